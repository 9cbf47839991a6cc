"""Writing, checking and opening the Zarr store that holds the results."""
