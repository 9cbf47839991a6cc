"""Planning a run, simulating it in chunks on Dask, reducing the chunks, and resuming."""
