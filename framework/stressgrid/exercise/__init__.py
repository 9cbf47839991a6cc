"""The validated exercise: its settings, its loan books, and its scenarios expanded to a grid."""
