"""Condensing: large borrowers are simulated one by one, and the rest of each bank with one draw a year.

Given the factors, the small loans default independently, so their loss has a known mean and variance. A gamma
variable with those two stands for it. docs/condensing.md gives the method and its limits.

    loans ─▶ curves ─▶ tables ─▶ choice, with accuracy ─▶ building ─▶ losses, with rest and gamma
"""
