"""Running a pass over all blocks, in threads or on Dask, within the cores and the memory that are free."""
