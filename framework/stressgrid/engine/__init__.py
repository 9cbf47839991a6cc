"""From an exercise to results: a plan, one graph of tasks, and the ways to compute it. See docs/architecture.md."""
