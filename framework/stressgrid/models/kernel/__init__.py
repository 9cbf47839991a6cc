"""The compiled simulation of defaults. docs/architecture.md explains how it works."""
