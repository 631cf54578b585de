"""Hysteresis on bitmaps, 64 pixels at a time.

A bitmap has an empty word after each row, and empty rows around the image, so that a word's
neighbours need no bounds checks.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._jit import jit_in_place
from .simd import advance, expand_bits, pointer, store

Array = NDArray[Any]

_ONE, _LAST = np.uint64(1), np.uint64(63)


@jit_in_place
def spread(weak_words: Array, strong_words: Array, row_offsets: Array, links: Array) -> None:
    """Add to `strong_words` every weak pixel that is connected to a strong one.

    `row_offsets` lead from a word to those beside it in the touching rows, and to itself. One
    pass carries edges forwards. A word behind it that gains pixels goes on a stack, which is
    threaded through `links`: zeros, one for each word. Each visit to a word adds a pixel, so the
    time is linear however the edges wind.
    """
    weak, strong, link = pointer(weak_words), pointer(strong_words), pointer(links)
    offsets = pointer(row_offsets)
    for front in range(len(strong_words)):
        if not strong[front]:
            continue
        word, link[front] = front, -1
        while word >= 0:
            top, link[word] = link[word], 0
            seeds = strong[word]
            reach = seeds | seeds << _ONE | seeds >> _ONE
            while weak[word] & reach & ~seeds:
                seeds |= weak[word] & reach
                reach = seeds | seeds << _ONE | seeds >> _ONE
            strong[word] = seeds
            side, last = (-1 if seeds & _ONE else 0), (1 if seeds >> _LAST else 0)
            while side <= last:
                touched = reach if side == 0 else _ONE << _LAST if side < 0 else _ONE
                for k in range(len(row_offsets)):
                    other = word + offsets[k] + side
                    gained = weak[other] & touched & ~strong[other]
                    strong[other] |= gained
                    if other <= front and gained and not link[other]:
                        link[other], top = top, other
                side += 1
            word = top


@jit_in_place
def unpack(words: Array, first: int, row_words: int, slab_words: int, on: int, out: Array) -> None:
    """Write a bitmap to a contiguous 3D array of bytes, as 0 and `on`."""
    line = pointer(out)
    slabs, rows, columns = out.shape
    for z in range(slabs):
        for y in range(rows):
            row = advance(pointer(words), first + z * slab_words + y * row_words)
            for k in range(columns >> 6):
                store(line, k << 6, expand_bits(row[k], on))
            for x in range(columns & -64, columns):
                line[x] = on if row[x >> 6] >> np.uint64(x & 63) & _ONE else 0
            line = advance(line, columns)
