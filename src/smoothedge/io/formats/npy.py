"""NumPy's .npy files. Only the header is parsed, so nothing is ever unpickled."""

import numpy as np

from .._errors import ReadError
from .._image import ImageData, arrange, doubt_about_z, guess_axes
from .._lazy import Block
from .._limits import Limits
from .._source import ImageSource


def read(source: ImageSource, limits: Limits) -> ImageData:
    """Read an array, guessing its axes from its shape."""
    with source.path.open("rb") as file:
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
    block = Block(source.path, "NumPy", shape, dtype, start=offset)
    data, axes = arrange(block.read(axes, limits), axes)
    rgb = "c" in axes and data.shape[-1] == 3 and data.dtype == np.uint8
    return ImageData(data, axes, format="NumPy", rgb=rgb, notes=doubt_about_z(data, axes))
