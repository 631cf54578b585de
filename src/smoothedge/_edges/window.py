"""Clipping values to a window, as a viewer does."""

from typing import Any

import numpy as np

from .._base import checks
from .options import CannyOptions


def clip_to_window(values: Any, options: CannyOptions) -> Any:
    """Return a NumPy or dask array, clipped. Integers stay integers if the window's ends are."""
    if options.window is None:
        return values
    whole = values.dtype.kind in "iu" and all(end % 1 == 0 for end in options.window)
    dtype = values.dtype.newbyteorder("=") if whole else checks.float_type(values.dtype)
    limits: Any = np.iinfo(dtype) if whole else np.finfo(dtype)
    least, most = (limits.min, limits.max) if whole else (float(limits.min), float(limits.max))
    low, high = (dtype.type(min(max(end, least), most)) for end in options.window)
    return np.clip(values, low, high).astype(dtype, copy=False)


def windowed_dtype(dtype: np.dtype[Any], options: CannyOptions) -> np.dtype[Any]:
    """Return the dtype that `clip_to_window` gives."""
    return np.asarray(clip_to_window(np.zeros(0, dtype), options)).dtype
