"""Reducing simulated paths to measures, a chunk at a time."""
