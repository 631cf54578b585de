from ..formats.zarr import coarser_levels as coarser_levels  # moved
