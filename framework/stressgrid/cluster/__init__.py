"""Getting a Dask client, and submitting to batch systems."""
