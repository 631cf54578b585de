"""Drawing a sample of ridge pixels, and running a small network on their features."""

from typing import Any

from ..._base.jit import jit_in_place
from ..._base.records import BLOCK
from ..._base.simd import advance, fma, load_block, maximum, pointer, store

#: A strength's bin is the top bits of its `float32`, which gives eight bins to an octave.
_BIN_SHIFT = 20
#: The bits of infinity, and of a strength that is as good as flat: 2⁻¹² of a typical step.
_INFINITY, _FLAT = 0x7F800000, (127 - 12) << 23


@jit_in_place
def list_ridges(bits: Any, ridges: Any, counts: Any) -> tuple[int, int]:
    """List the indices of the positive strengths, and count them by bin.

    Return their number, and that of the pixels that are neither flat nor NaN.
    """
    strengths, found, tally = pointer(bits), pointer(ridges), pointer(counts)
    n = varying = 0
    for index in range(len(bits)):
        found[n] = index
        n += (strengths[index] > 0) & (strengths[index] < _INFINITY)
    for index in range(len(bits)):
        size = strengths[index] & 0x7FFFFFFF
        varying += (size > _FLAT) & (size < _INFINITY)
    for k in range(n):
        tally[strengths[found[k]] >> _BIN_SHIFT] += 1
    return n, varying


@jit_in_place
def draw_ridges(bits: Any, ridges: Any, chances: Any) -> int:
    """Move a random share of each bin's ridges to the front, and return their number.

    The draw is a hash of the pixel's index, so one ridge more or less changes no other.
    """
    found, strengths, chance, n = pointer(ridges), pointer(bits), pointer(chances), 0
    for k in range(len(ridges)):
        index = found[n] = found[k]
        draw = (index * 0x9E3779B9) & 0xFFFFFFFF  # Knuth's multiplicative hash.
        n += draw < chance[strengths[index] >> _BIN_SHIFT] * 2.0**32
    return n


@jit_in_place
def dense(weights: Any, biases: Any, least: float, source: Any, target: Any) -> None:
    """Apply a layer with an even number of units to each column, and keep it above `least`.

    Rows are whole `BLOCK`s long. A library's matrix product would round by a column's place.
    """
    units, inputs = weights.shape
    pitch, rows, out = source.shape[1], pointer(source), pointer(target)
    n = 0
    while n < pitch:
        unit = 0
        while unit < units:
            w = advance(pointer(weights), unit * inputs)
            values = load_block(rows, n)
            one = fma(values, w[0], pointer(biases)[unit])
            two = fma(values, w[inputs], pointer(biases)[unit + 1])
            k = 1
            while k < inputs:
                values = load_block(rows, n + k * pitch)
                one, two = fma(values, w[k], one), fma(values, w[inputs + k], two)
                k += 1
            store(out, n + unit * pitch, maximum(one, least))
            store(out, n + (unit + 1) * pitch, maximum(two, least))
            unit += 2
        n += BLOCK
