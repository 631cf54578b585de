"""The stages for dask arrays. Each gives the same bits as its counterpart in memory."""
