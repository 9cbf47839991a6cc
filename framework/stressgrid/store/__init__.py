"""The result variables, and writing, checking and opening the Zarr store that holds them."""
