"""Checking a call on a dask array before anything is computed."""

import math
from typing import Any

import dask.array as da
import numpy as np
from dask.array.utils import meta_from_array

from .._base import checks


def checked(name: str, array: Any) -> Any:
    """Return a dask array of real numbers whose shape is known."""
    checks.real_array(name, np.empty(0, array.dtype))
    if any(map(math.isnan, array.shape)):
        raise ValueError(
            f"{name} must have a known shape, got {array.shape}; "
            f"call {name}.compute_chunk_sizes() first"
        )
    if array.size and any(0 in lengths for lengths in array.chunks):
        # dask's own broadcasting and reductions trip over empty chunks.
        chunks = tuple(tuple(filter(None, lengths)) for lengths in array.chunks)
        return array.rechunk(chunks, method="tasks")
    return array


def as_chunked_image(image: Any) -> Any:
    """Check an image. The masked values of a masked array become NaN."""
    image = checked("image", image)
    if isinstance(meta_from_array(image), np.ma.MaskedArray):
        return da.ma.filled(image.astype(checks.float_type(image.dtype)), np.nan)
    return image
