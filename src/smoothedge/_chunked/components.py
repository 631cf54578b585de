"""Listing the connected components of a bitmap that hold a seed."""

import numpy as np

from .._base.arrays import Array
from .._base.jit import jit


@jit
def flood(bits: Array, seeds: Array, row_offsets: Array, pixels: Array, ends: Array) -> int:
    """Move each component that holds one of `seeds` from `bits` to `pixels`; return how many.

    `bits` holds eight pixels to a byte, lowest bit first, inside an empty margin. Pixels are
    counted in bits. `row_offsets` lead from a pixel to those beside it in the touching rows, and
    to itself. Component k ends at ``pixels[ends[k]]``. `pixels` is also the queue.
    """
    count = done = queued = 0
    for seed in seeds:
        if not bits[seed >> 3] >> (seed & 7) & 1:
            continue
        bits[seed >> 3] ^= 1 << (seed & 7)
        pixels[queued] = seed
        queued += 1
        while done < queued:
            for offset in row_offsets:
                left = pixels[done] + offset - 1
                pair = np.int64(bits[left >> 3]) | np.int64(bits[(left >> 3) + 1]) << 8
                three = pair >> (left & 7) & 7
                while three:
                    if three & 1:
                        bits[left >> 3] ^= 1 << (left & 7)
                        pixels[queued] = left
                        queued += 1
                    three >>= 1
                    left += 1
            done += 1
        ends[count] = queued
        count += 1
    return count
