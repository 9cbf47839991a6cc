"""Pure functions on NumPy arrays: factors, defaults, risk measures and closed forms."""
