"""The memory of tables that have been let go."""

import pyarrow as pa

LEAST_BYTES = 2**26  # Below this it is not worth a call to the system.


def give_back() -> None:
    """Arrow keeps freed memory for its own later use, so NumPy and other processes would have to take more."""
    pool = pa.default_memory_pool()
    if (pool.max_memory() or 0) > LEAST_BYTES:
        pool.release_unused()
