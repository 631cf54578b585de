"""Which kernel serves which sample: the interior, the ends, and the start of a causal run."""

import functools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from .._base import checks
from ..kernels._exact import solve
from ..kernels._families import Design, check_design
from .stencil import Floats, Stencil

#: The most that size × degree² may be. The ends need about `degree` kernels of their own.
MAX_WORK = 2_000_000


def check_signal_design(family: Any, size: Any, order: Any, degree: Any, causal: Any) -> Design:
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


def step_factor(spacing: Any, order: int) -> float:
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
