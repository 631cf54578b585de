"""The public functions on images. Each takes the path in memory, or the one through dask."""
