"""A kernel as a weighted sum of differences, and the running of it.

Differences make a constant give exactly 0, keep the precision of a signal with a large offset,
and turn into slopes where the samples are unevenly spaced.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._base.arrays import Array

Floats = NDArray[np.float64]

#: Below this many products NumPy is done long before the compiled loop could be loaded.
COMPILED_FROM = 1 << 21

#: Values that NumPy handles in one go, so that its temporaries stay in the cache.
BLOCK = 1 << 14


class Stencil(NamedTuple):
    """The estimate at sample i is Σ weights·(y[i + plus] − y[i + minus]), with y[i] if asked."""

    weights: Floats
    plus: NDArray[np.intp]
    minus: NDArray[np.intp]
    add_sample: bool

    @classmethod
    def from_taps(cls, taps: Floats, at: int, order: int) -> "Stencil":
        """Rewrite correlation taps, of which the one at index `at` has offset 0."""
        offsets = np.arange(len(taps), dtype=np.intp) - at
        # Without the tails that rounding cannot see, a smooth kernel's cost grows with √size.
        used = (abs(taps) > 1e-20 * abs(taps).max()) & (offsets != 0)
        if 2 * at + 1 == len(taps) and np.array_equal(taps, -taps[::-1]):
            used &= offsets > 0
            return cls(taps[used], offsets[used], -offsets[used], False)
        return cls(taps[used], offsets[used], 0 * offsets[used], order == 0)

    def scaled(self, factor: float) -> "Stencil":
        """Return the stencil for another spacing."""
        return self._replace(weights=self.weights * factor)


def apply(stencil: Stencil, y: Array, x: Floats | None, start: int, stop: int, out: Array) -> None:
    """Fill out[start:stop], along the first axis. With `x`, the differences become slopes."""
    step = max(1, BLOCK // max(1, math.prod(y.shape[1:])))
    with np.errstate(invalid="ignore", over="ignore"):  # Infinities spread as in any filter.
        for first in range(start, stop, step):
            last = min(first + step, stop)
            few = 0 < (last - first) * y[0].size * len(stencil.weights) <= BLOCK // 4
            total = (_sum_at_once if few else _sum_by_term)(stencil, y, x, first, last)
            out[first:last] = total + y[first:last] if stencil.add_sample else total


def apply_evenly(stencil: Stencil, y: Array, axis: int, start: int, stop: int, out: Array) -> None:
    """Like `apply` without `x`, along any axis of C-contiguous arrays.

    It may leave rubbish in `out` before `start` and from `stop` on.
    """
    stride = math.prod(y.shape[axis + 1 :])
    # In the flat array a step along the axis is a fixed stride, so one long run does every line.
    # Only the ends of a line then read from its neighbours.
    flat = stencil._replace(plus=stencil.plus * stride, minus=stencil.minus * stride)
    first, last = start * stride, y.size - (y.shape[axis] - stop) * stride
    samples = y.reshape(-1)
    if y.size * len(stencil.weights) < COMPILED_FROM:
        apply(flat, samples, None, first, last, out.reshape(-1))
    else:
        from .sums import sum_differences

        samples.flags.writeable = False  # One compiled signature then serves every input.
        sum_differences(samples, *flat, first, last, out.reshape(-1))


# Both sums add the terms in the compiled loop's order, so that all three agree to the last bit.


def _sum_by_term(stencil: Stencil, y: Array, x: Floats | None, first: int, last: int) -> Floats:
    total = np.zeros((last - first, *y.shape[1:]))
    for weight, plus, minus in zip(stencil.weights, stencil.plus, stencil.minus, strict=True):
        high, low = slice(first + plus, last + plus), slice(first + minus, last + minus)
        if x is not None:
            weight = spread(weight * (plus - minus) / (x[high] - x[low]), y.ndim)
        difference = np.subtract(y[high], y[low], dtype=np.float64)
        difference *= weight
        total += difference
    return total


def _sum_at_once(stencil: Stencil, y: Array, x: Floats | None, first: int, last: int) -> Floats:
    samples = np.arange(first, last)
    high, low = stencil.plus[:, None] + samples, stencil.minus[:, None] + samples
    weights = stencil.weights[:, None]
    if x is not None:
        weights = weights * (high - low) / (x[high] - x[low])
    terms = np.subtract(y[high], y[low], dtype=np.float64) * spread(weights, y.ndim + 1)
    total: Floats = np.add.accumulate(terms)[-1] + 0.0  # Adding zero turns −0 into 0.
    return total


def spread(values: Array, ndim: int) -> Array:
    """Append axes, so that `values` broadcasts over the channels."""
    return values.reshape(values.shape + (1,) * (ndim - values.ndim))
