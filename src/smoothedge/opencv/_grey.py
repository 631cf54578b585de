"""BGR to grey, in the arithmetic of ``cv2.cvtColor``."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from .._base.arrays import Array
from .._base.jit import jit_in_place, stage
from .._base.simd import (
    LANES,
    Pointer,
    advance,
    pointer,
    pointer_at,
    read_one,
    read_strided,
    write,
    write_one,
)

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
def numbers_to_grey(views: Array, weights: NDArray[np.float64], rows: int, columns: int) -> None:
    """Weigh the three channels of a frame of any dtype, without rounding to integers.

    `views` describe the frame and the contiguous floats to fill.
    """
    source, target, like = views[0], views[1], pointer(weights)
    kind, stride, apart = source.pixel_type, source.column_stride, source.channel_stride
    for y in range(rows):
        x = 0
        while x < columns:
            blue = source.address + y * source.slab_stride + x * stride
            out = target.address + y * target.slab_stride + x * target.itemsize
            if x + LANES <= columns:
                grey = read_strided(blue, stride, kind, like[0], like)
                for k in range(1, 3):
                    grey = grey + read_strided(blue + k * apart, stride, kind, like[k], like)
                write(out, target.pixel_type, grey)
                x += LANES
            else:
                one = read_one(blue, stride, kind, like[0], like)
                for k in range(1, 3):
                    one = one + read_one(blue + k * apart, stride, kind, like[k], like)
                write_one(out, target.pixel_type, one)
                x += 1
