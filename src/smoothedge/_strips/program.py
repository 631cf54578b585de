"""From sums of separable kernels to the list of 1D passes that computes them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._loops.records import PASS
from ..kernels._terms import Terms

#: The taps that leave an axis as it is.
IDENTITY = np.ones(1)


@dataclass(frozen=True, eq=False)
class Program:
    """The passes that turn one channel into `components` filtered images."""

    ndim: int
    components: int
    temporaries: int
    radii: tuple[int, ...]
    passes: NDArray[np.void]
    taps: NDArray[Any]  # Its dtype is the precision of the whole sweep.


class _Filter(NamedTuple):
    axis: int  # 0 for slabs, 1 for rows, 2 for columns.
    source: int
    target: int
    adds: bool
    odd: bool
    half: NDArray[np.float64]


def compile_program(
    kernels: Sequence[Terms], weights: Sequence[float], dtype: np.dtype[Any]
) -> Program:
    """Plan 2D or 3D `kernels`, each times its weight. Terms that start alike share those passes."""
    ndim = len(kernels[0][0])
    slots: dict[tuple[bytes, ...], int] = {(): -1}  # The temporary slab after these filters.
    filters = []
    for component, (kernel, weight) in enumerate(zip(kernels, weights, strict=True)):
        for number, term in enumerate(kernel):
            done: tuple[bytes, ...] = ()
            for axis, taps in enumerate(term):
                source, done = slots[done], (*done, taps.tobytes())
                odd, half = not np.array_equal(taps, taps[::-1]), _visible_half(taps, dtype)
                if axis == ndim - 1:
                    filters.append(_Filter(2, source, component, number > 0, odd, half * weight))
                elif done not in slots:
                    slots[done] = len(slots) - 1
                    filters.append(_Filter(axis, source, slots[done], False, odd, half))

    passes, halves, radii = [], list[NDArray[Any]](), [0, 0, 0]
    for group in _paired(filters):
        radius = max(len(each.half) for each in group) - 1
        radii[group[0].axis] = max(radii[group[0].axis], radius)
        for each in group:
            pairs = each is not group[-1]
            passes.append((*each[:4], sum(map(len, halves)), radius, each.odd, pairs))
            halves.append(np.pad(each.half, (0, radius + 1 - len(each.half))))
    return Program(
        ndim,
        len(kernels),
        len(slots) - 1,
        tuple(radii if ndim == 3 else radii[::2]),
        np.array(passes, PASS),
        np.concatenate(halves).astype(dtype),
    )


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


def _visible_half(taps: NDArray[np.float64], dtype: np.dtype[Any]) -> NDArray[np.float64]:
    """Drop the tail that `dtype` cannot see, so that the cost grows as the root of the size."""
    half = taps[len(taps) // 2 :]
    tail = np.cumsum(np.abs(half[::-1]))[::-1]
    return half[: max(1, np.count_nonzero(tail > tail[0] * np.finfo(dtype).eps / 16))]
