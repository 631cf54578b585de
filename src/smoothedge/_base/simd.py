"""Vectors and pointers for compiled loops. `lowering.py` gives each function its instructions.

LLVM vectorises only an innermost loop, and ours run over a number of taps that is not known when
they compile. Explicit vectors keep the sums in registers at any size, let a loop skip a vector
that holds nothing, and have no scalar tail that might round differently. They are LLVM's portable
vectors, so they become SSE, AVX or NEON instructions as the processor allows.

Vectors support ``+ - * /``, comparisons, ``& | ^ ~ << >>`` and ``abs``. A number beside a vector
is broadcast in the vector's type. Integers wrap, compare as signed, and shift in zeros. Nothing
here checks bounds. An argument called `like` is a pointer that only lends its type.
"""
# mypy: disable-error-code="empty-body"

from typing import Any

import numpy as np

from .arrays import Array
from .machine_code import processor

#: Values in a vector of `load`. Without AVX-512, the most would not fit the registers.
MOST_LANES = 16
LANES = MOST_LANES if "+avx512bw" in processor().features else 8
#: Values in a vector of the filter loops: enough registers to hide the latency of a multiply-add.
BLOCK = 32
#: Words of a bitmap in a vector of hysteresis. More would span several rows of a small image.
WORDS = 4

#: What pixels can be read as.
PIXEL_TYPES = tuple(np.dtype(f"{kind}{size}") for kind in "ui" for size in (1, 2, 4, 8))
PIXEL_TYPES += (np.dtype("f4"), np.dtype("f8"))
#: What results can be written as.
RESULT_TYPES = tuple(map(np.dtype, ("u1", "u2", "i2", "f4", "f8")))

#: These types exist only while a loop is compiled.
Vec = Any
Pointer = Any


def pointer(array: Array) -> Pointer:
    """Point at an array's first element. Unlike an array, a pointer takes negative indices."""


def advance(start: Pointer, offset: int) -> Pointer:
    """Point `offset` elements past `start`."""


def aligned(start: Pointer) -> Pointer:
    """Advance a pointer to the start of a cache line."""


def pointer_at(place: int | Pointer, like: Pointer) -> Pointer:
    """Give an address or a pointer another type."""


def bytes_at(place: int | Pointer) -> Pointer:
    """Point at `uint8`."""


def shorts_at(place: int | Pointer) -> Pointer:
    """Point at `uint16`."""


def bits_at(place: int | Pointer) -> Pointer:
    """Point into a bitmap, at words that hold the `bits` of LANES values."""


def pair_bits_at(place: int | Pointer) -> Pointer:
    """Point into a bitmap, at words that hold the `bits` of 2 × LANES values."""


def prefetch(address: int) -> None:
    """Start to bring an address into the cache. Any address is harmless."""


def load(start: Pointer, index: int) -> Vec:
    """Return LANES values from ``start[index]`` on."""


def load_pair(start: Pointer, index: int) -> Vec:
    """Return 2 × LANES values."""


def load_block(start: Pointer, index: int) -> Vec:
    """Return BLOCK values."""


def load_words(start: Pointer, index: int) -> Vec:
    """Return WORDS values."""


def store(start: Pointer, index: int, vector: Vec) -> None:
    """Write a vector of any length, from ``start[index]`` on."""


def read_block(address: int, stride: int, pixel_type: int, gain: float, like: Pointer) -> Vec:
    """Convert BLOCK contiguous pixels to floats, times `gain`.

    `pixel_type` is an index into PIXEL_TYPES, so one compilation serves every dtype.
    """


def read_strided(address: int, stride: int, pixel_type: int, gain: float, like: Pointer) -> Vec:
    """Convert LANES pixels that lie `stride` bytes apart."""


def read_one(address: int, stride: int, pixel_type: int, gain: float, like: Pointer) -> Vec:
    """Convert one pixel, to a vector of one."""


def write(address: int, pixel_type: int, vector: Vec) -> None:
    """Store LANES floats as one of RESULT_TYPES. Integers round to even and saturate; NaN is 0."""


def write_one(address: int, pixel_type: int, vector: Vec) -> None:
    """Like `write`, for the first value only."""


def sqrt(a: Vec) -> Vec:
    """Return the square roots."""


def fma(a: Vec, b: Vec, c: Vec) -> Vec:
    """Return a·b + c, in one instruction where the processor has it."""


def maximum(a: Vec, b: Vec) -> Vec:
    """Return the greater values, or `b` beside NaN."""


def minimum(a: Vec, b: Vec) -> Vec:
    """Return the lesser values, or `b` beside NaN."""


def where(condition: Vec, a: Vec, b: Vec) -> Vec:
    """Return `a` where the condition holds, and else `b`."""


def high_product(a: Vec, b: Vec) -> Vec:
    """Return the upper half of the product of integers that are not negative."""


def widen(vector: Vec, like: Pointer) -> Vec:
    """Convert unsigned integers to wider ones, or to floats."""


def as_floats(vector: Vec, like: Pointer) -> Vec:
    """Convert signed integers to floats. Floats pass as they are."""


def as_integers(vector: Vec) -> Vec:
    """Read the bits of `float32` as `int32`. That keeps their signs, and the order of positives."""


def bits(condition: Vec) -> int:
    """Pack booleans into an integer, with the first lane in the lowest bit."""


def lowest_bit(word: int) -> int:
    """Return the position of the lowest set bit in an `int64` that is not 0."""


def expand_bits(word: int, byte: int) -> Vec:
    """Return `byte` for each set bit of 64, and 0 for the others."""
