"""Kernels as weighted sums of differences: which one serves which sample, and running it.

Differences make a constant give exactly 0, keep the precision of a signal with a large offset,
and turn into slopes where the samples are unevenly spaced.
"""

import functools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._base import checks
from .._base.arrays import Array, Floats, Integers
from .._base.jit import compiled
from ..kernels._exact import solve
from ..kernels._families import Design, check_design
from .samples import spread

#: The most that size × degree² may be. The ends need about `degree` kernels of their own.
MAX_WORK = 2_000_000
#: Below this many products NumPy is done long before the compiled loop could be loaded.
COMPILED_FROM = 1 << 21
#: Values that NumPy handles in one go, so that its temporaries stay in the cache.
BLOCK = 1 << 14
#: Samples whose sums stay in the first-level cache while every term passes over them.
_SUMS = 512


class Stencil(NamedTuple):
    """The estimate at sample i is Σ weights·(y[i + plus] − y[i + minus]), with y[i] if asked."""

    weights: Floats
    plus: Integers
    minus: Integers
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


def check_signal_design(
    family: str, size: int, order: int, degree: int | None, causal: bool
) -> Design:
    """Check the arguments that choose the kernel."""
    design = check_design(family, size, order, degree, causal)
    if design.size * design.degree**2 > MAX_WORK:
        remedy = (
            "central differences can have up to 125 taps"
            if design.family == "central"
            else f"at this size, degree can be up to {math.isqrt(MAX_WORK // design.size)}"
        )
        raise ValueError(
            f"size × degree² must be at most {MAX_WORK}, got size {design.size} and degree "
            f"{design.degree}; {remedy}"
        )
    return design


def step_factor(spacing: float, order: int) -> float:
    """Return 1 / spacing**order."""
    step = checks.positive("spacing", spacing)
    if abs(order * math.log10(step)) > 280:
        raise ValueError(
            f"spacing {step} to the power {order} is out of range for floats; use another unit"
        )
    return step**-order


@functools.lru_cache(maxsize=256)
def stencil_at(design: Design, size: int, at: int) -> Stencil:
    """Return the stencil for sample `at` of a window of `size` samples."""
    taps = solve(design.family, size, design.order, design.degree, at).rounded()
    return Stencil.from_taps(taps, at, design.order)


def causal_windows(design: Design, start: int, stop: int) -> Iterator[tuple[int, int, int]]:
    """Yield (first, last, window) for the samples from `start` to `stop` of a causal signal.

    The window grows until it reaches the full size. It is 0 while there are too few samples to fix
    a polynomial of the design's degree.
    """
    while start < stop:
        seen = start + 1
        if seen >= design.size:
            last, window = stop, design.size
        elif seen > design.degree:
            # Past 32 samples it grows in steps of 3 to 6 per cent, to keep the kernels few.
            step = 1 << max(0, seen.bit_length() - 5)
            rounded = seen - seen % step
            last = min(stop, rounded + step - 1, design.size - 1)
            window = max(rounded, design.degree + 1)
        else:
            last, window = min(stop, design.degree), 0
        yield start, last, window
        start = last


def causal_runs(design: Design, start: int, stop: int) -> Iterator[tuple[int, int, Stencil | None]]:
    """Like `causal_windows`, with each window's stencil, or None if there is no estimate yet."""
    for first, last, window in causal_windows(design, start, stop):
        if window:
            yield first, last, stencil_at(design, window, window - 1)
        else:
            # A polynomial through the few samples so far has the latest one as its value.
            yield first, last, None if design.order else Stencil.from_taps(np.ones(1), 0, 0)


def end_stencils(design: Design, window: int, count: int) -> Iterator[tuple[Stencil, Stencil]]:
    """Yield the stencils of the first sample and the last, then of the next inwards, and so on."""
    blend, kernels = _end_kernels(design, window, count)
    for at, shares in enumerate(blend):
        left = Stencil.from_taps(shares @ kernels, at, design.order)
        mirrored = left.weights * (-1) ** design.order
        yield left, Stencil(mirrored, -left.plus, -left.minus, left.add_sample)


@functools.lru_cache(maxsize=32)
def _end_kernels(design: Design, window: int, count: int) -> tuple[Floats, Floats]:
    """Return two matrices whose product has the taps for samples 0 … count−1 as its rows.

    In every family each tap is a polynomial in the sample's position, of degree (degree − order).
    So a few kernels are solved exactly, near Chebyshev's nodes, and the rest are interpolated.
    """
    known = min(count, design.degree - design.order + 1)
    slack = (count - known) * (1 - np.cos(np.linspace(0, np.pi, known))) / 2
    nodes = np.arange(known) + np.rint(slack).astype(int)
    blend = np.ones((count, known))
    for column, node in enumerate(nodes):
        for other in nodes[nodes != node]:
            blend[:, column] *= (np.arange(count) - other) / (node - other)
    kernels = [solve(design.family, window, design.order, design.degree, int(at)) for at in nodes]
    return blend, np.array([taps.rounded() for taps in kernels])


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
        _sum_differences(samples, *flat, first, last, np.empty(_SUMS), out.reshape(-1))


# The three sums add their terms in the same order, so they agree to the last bit.


@compiled
def _sum_differences(
    y: Array,
    weights: Floats,
    plus: Integers,
    minus: Integers,
    add_sample: bool,
    start: int,
    stop: int,
    sums: Floats,
    out: Array,
) -> None:
    for first in range(start, stop, _SUMS):
        count = min(_SUMS, stop - first)
        for i in range(count):
            sums[i] = 0.0
        for term in range(len(weights)):
            weight = weights[term]
            # Slices spare the inner loop the check for negative indices, so that it vectorises.
            high, low = y[first + plus[term] :], y[first + minus[term] :]
            for i in range(count):
                sums[i] += weight * (np.float64(high[i]) - np.float64(low[i]))
        source, target = y[first:], out[first:]
        for i in range(count):
            target[i] = sums[i] + source[i] if add_sample else sums[i]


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
