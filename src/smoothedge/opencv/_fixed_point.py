"""The classic masks on 8-bit pixels, in integer additions and one shift.

The mask of size n is [1, 1] applied n − 3 times along each axis, and then [−1, 0, 1]. Its
denominator is 2^(2n − 5).
"""

import numpy as np

from .._gradient.plan import Array

#: The sums of a larger mask do not fit 64 bits.
LARGEST_SIZE = 29
#: Strips of this many values stay in the cache through all the additions.
_STRIP_VALUES = 1 << 16


def classic_derivatives(frame: Array, size: int) -> tuple[Array, Array]:
    """Return dx and dy of rows × columns × channels of uint8, times 8, with halves rounded up."""
    additions, radius = size - 3, size // 2
    # A sum has the pixel's 8 bits, one more for each addition, a sign, and room for the rounding.
    bits = 10 + 2 * additions
    wide = np.int16 if bits <= 16 else np.int32 if bits <= 32 else np.int64
    shift = 2 * additions - 2
    dx, dy = np.empty(frame.shape, np.int16), np.empty(frame.shape, np.int16)
    if not frame.size:
        return dx, dy
    padded = np.pad(frame, [(radius, radius), (radius, radius), (0, 0)], "edge")
    height = max(_STRIP_VALUES // padded[0].size, 4 * radius)
    for top in range(0, len(frame), height):
        sums: Array = padded[top : top + height + 2 * radius].astype(wide)
        for _ in range(additions):
            sums = sums[1:] + sums[:-1]
            sums = sums[:, 1:] + sums[:, :-1]
        differences = sums[1:-1, 2:] - sums[1:-1, :-2], sums[2:, 1:-1] - sums[:-2, 1:-1]
        for target, difference in zip((dx, dy), differences, strict=True):
            if shift > 0:
                difference += 1 << (shift - 1)
                difference >>= shift
            else:
                difference <<= -shift
            target[top : top + height] = difference
    return dx, dy
