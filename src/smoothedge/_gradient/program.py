"""From sums of separable kernels to the list of 1D passes that computes them."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._base.arrays import Array, Floats
from ..kernels._terms import Terms
from .records import PASS

#: The taps that leave an axis as it is.
IDENTITY = np.ones(1)


@dataclass(frozen=True, eq=False)
class Program:
    """The passes that turn one channel into `components` filtered images.

    A program with no passes is the 2D gradient of size 3, and its taps are `stencil`'s weights.
    """

    ndim: int
    components: int
    temporaries: int
    radii: tuple[int, ...]
    passes: NDArray[np.void]
    taps: Array  # Its dtype is the precision of the whole sweep.
    #: It is for 8-bit pixels, which first get the binomial of radius `smoothing` in integers.
    from_bytes: bool = False
    smoothing: int = 0
    #: A faster program with identical results, for 8-bit pixels.
    for_bytes: "Program | None" = None


class _Filter(NamedTuple):
    axis: int  # 0 for slabs, 1 for rows, 2 for columns.
    source: int
    target: int
    adds: bool
    odd: bool
    half: Floats
    scale: float


def compile_program(
    kernels: Sequence[Terms], weights: Sequence[float], dtype: np.dtype[Any]
) -> Program:
    """Plan 2D or 3D `kernels`, each times its weight. Terms that start alike share those passes."""
    ndim = len(kernels[0][0])
    slots: dict[tuple[bytes, ...], int] = {(): -1}  # The temporary slab after these filters.
    filters = []
    shortcut = _shortcut(kernels, weights, dtype)
    if shortcut and not shortcut.from_bytes:
        return shortcut
    for component, (kernel, weight) in enumerate(zip(kernels, weights, strict=True)):
        for number, term in enumerate(kernel):
            done: tuple[bytes, ...] = ()
            factors, scale = _exact_factors(term, weight)
            for axis, taps in enumerate(factors):
                source, done = slots[done], (*done, taps.tobytes())
                odd, half = not np.array_equal(taps, taps[::-1]), _significant_half(taps, dtype)
                if axis == ndim - 1:
                    filters.append(_Filter(2, source, component, number > 0, odd, half, scale))
                elif done not in slots:
                    slots[done] = len(slots) - 1
                    filters.append(_Filter(axis, source, slots[done], False, odd, half, 1.0))

    passes, halves, radii = [], list[Array](), [0, 0, 0]
    for group in _paired(filters):
        radius = max(len(each.half) for each in group) - 1
        radii[group[0].axis] = max(radii[group[0].axis], radius)
        for each in group:
            pairs = each is not group[-1]
            passes.append((*each[:4], sum(map(len, halves)), radius, each.odd, pairs))
            halves.append(np.r_[each.half, np.zeros(radius + 1 - len(each.half)), each.scale])
    return Program(
        ndim,
        len(kernels),
        len(slots) - 1,
        tuple(radii if ndim == 3 else radii[::2]),
        np.array(passes, PASS),
        np.concatenate(halves).astype(dtype),
        for_bytes=shortcut,
    )


def _exact_factors(term: Sequence[Floats], scale: float) -> tuple[list[Floats], float]:
    """Make short taps integers over a power of two, so that sums of integer pixels are exact.

    What was taken out of them goes into the scale, which is applied last.
    """
    factors = []
    for taps in term:
        unit = float(np.abs(taps[taps != 0]).min(initial=np.inf))
        if taps.any() and np.abs(taps).sum() < 4096 * unit:
            whole = np.round(taps / unit)
            if np.allclose(taps / unit, whole, rtol=1e-14, atol=0):
                power = 2.0 ** math.ceil(math.log2(np.abs(whole).sum()))
                taps, scale = whole / power, scale * unit * power
        factors.append(taps)
    return factors, scale


def _shortcut(
    kernels: Sequence[Terms], weights: Sequence[float], dtype: np.dtype[Any]
) -> Program | None:
    """Recognise a 2D gradient that is a binomial of radius 0 to 2, then a 3×3 stencil.

    With a binomial, the program suits only bytes.
    """
    if [[len(term) for term in kernel] for kernel in kernels] != [[2], [2]]:
        return None
    (y_factors, y_scale), (x_factors, x_scale) = map(
        _exact_factors, [k[0] for k in kernels], weights
    )
    along, across = y_factors
    radius = len(along) // 2 - 1
    if not 0 <= radius <= 2 or not all(map(np.array_equal, y_factors, x_factors[::-1])):
        return None
    binomial = [math.comb(2 * radius, k) for k in range(2 * radius + 1)]
    for cross in ([1, 4, 1], [1, 2, 1], [0, 1, 0]):  # Separable, Sobel and classic.
        whole = np.convolve(binomial, cross)
        if np.array_equal(along, np.convolve(binomial, [-1, 0, 1]) * along[-1]) and np.array_equal(
            across * whole.max(), whole * across.max()
        ):
            unit = along[-1] * across.max() / whole.max()
            no_passes = functools.partial(Program, 2, 2, 1, (1, 1), np.zeros(0, PASS))
            # The unit is a power of two, so it can move between taps and scales without rounding.
            taps = np.array([*cross[:2], unit * y_scale, unit * x_scale], dtype)
            for_bytes = no_passes(taps, from_bytes=True, smoothing=radius)
            taps = np.array([cross[0] * unit, cross[1] * unit, y_scale, x_scale], dtype)
            return for_bytes if radius else no_passes(taps, for_bytes=for_bytes)
    return None


def _paired(filters: list[_Filter]) -> list[list[_Filter]]:
    """Join even filters to odd ones that can share their loop, and put the groups in order."""

    def kind(each: _Filter) -> tuple[int, bool, int]:
        return each.axis, each.adds, each.source if each.axis < 2 else 0

    groups = [[each] for each in filters if not each.odd]
    for odd in (each for each in filters if each.odd):
        for group in groups:
            even = group[0]
            if (
                len(group) == 1
                and not even.odd
                and kind(even) == kind(odd)
                and even.target != odd.target
            ):
                group.append(odd)
                break
        else:
            groups.append([odd])
    return sorted(groups, key=lambda group: (group[0].axis, group[0].adds, len(group)))


def _significant_half(taps: Floats, dtype: np.dtype[Any]) -> Floats:
    """Drop the taps that are below the rounding of `dtype`, so that cost grows as √size."""
    half = taps[len(taps) // 2 :]
    tail = np.cumsum(np.abs(half[::-1]))[::-1]
    return half[: max(1, np.count_nonzero(tail > tail[0] * np.finfo(dtype).eps / 16))]
