"""NumPy's .npy files. Only the header is parsed, so nothing is ever unpickled."""

from pathlib import Path

import numpy as np

from ._axes import guess_axes
from ._errors import ReadError
from ._image import ImageData, arrange
from ._lazy import RawArray, chunk_shape
from ._limits import Limits


def read(path: Path, limits: Limits) -> ImageData:
    """Read an array, guessing its axes from its shape."""
    with path.open("rb") as file:
        if np.lib.format.read_magic(file) == (1, 0):
            shape, fortran_order, dtype = np.lib.format.read_array_header_1_0(file)
        else:
            shape, fortran_order, dtype = np.lib.format.read_array_header_2_0(file)
        offset = file.tell()
    if dtype.hasobject:
        raise ReadError("it holds pickled Python objects, which are never loaded")
    axes = guess_axes(shape)
    if fortran_order:
        shape, axes = shape[::-1], axes[::-1]
    lazy = limits.go_lazy(shape, dtype, whole=path.stat().st_size - offset)
    stored = RawArray(path, "NumPy", shape, dtype, offset)
    data = stored.to_dask(chunk_shape(shape, axes, [1] * len(shape))) if lazy else stored.load()
    data, axes = arrange(data, axes)
    rgb = "c" in axes and data.shape[-1] == 3 and data.dtype == np.uint8
    return ImageData(data, axes, format="NumPy", rgb=rgb)
