import sys  # moved

from ..formats import zarr  # moved

sys.modules[__name__] = zarr  # moved
