"""BGR to grey, in the arithmetic of ``cv2.cvtColor``."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._jit import jit_in_place, stage
from .simd import Pointer, advance, pointer, pointer_at

# The weights of ITU-R BT.601, times 2¹⁵.
_BLUE, _GREEN, _RED = np.uint32(3735), np.uint32(19235), np.uint32(9798)
_HALF, _SHIFT = np.uint32(1 << 14), np.uint32(15)


def _row_converter(step: int) -> Callable[[Pointer, Pointer, int], None]:
    # LLVM vectorises the loop only if the step is a constant when it compiles.
    @stage
    def convert(pixels: Pointer, grey: Pointer, count: int) -> None:
        for x in range(count):
            b, g, r = pixels[step * x], pixels[step * x + 1], pixels[step * x + 2]
            total = np.uint32(b) * _BLUE + np.uint32(g) * _GREEN + np.uint32(r) * _RED + _HALF
            grey[x] = np.uint32(total) >> _SHIFT

    return convert


_convert_bgr, _convert_bgra = _row_converter(3), _row_converter(4)


@jit_in_place
def bytes_to_grey(address: int, row_stride: int, step: int, out: NDArray[np.uint8]) -> None:
    """Fill the contiguous `out` from the frame at `address`, whose pixels are 3 or 4 bytes."""
    line = pointer(out)
    rows, columns = out.shape
    for y in range(rows):
        pixels = pointer_at(address + y * row_stride, line)
        if step == 3:
            _convert_bgr(pixels, line, columns)
        else:
            _convert_bgra(pixels, line, columns)
        line = advance(line, columns)


@jit_in_place
def numbers_to_grey(frame: NDArray[Any], out: NDArray[Any]) -> None:
    """Fill the floats of `out` from a frame of any dtype, without rounding to integers."""
    for y in range(out.shape[0]):
        for x in range(out.shape[1]):
            out[y, x] = 0.114 * frame[y, x, 0] + 0.587 * frame[y, x, 1] + 0.299 * frame[y, x, 2]
