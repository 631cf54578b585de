"""From sums of separable kernels to the list of 1D passes that computes them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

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
    radii: tuple[int, ...]
    passes: NDArray[np.void]
    taps: NDArray[Any]  # Its dtype is the precision of the whole sweep.


def compile_program(
    kernels: Sequence[Terms], weights: Sequence[float], dtype: np.dtype[Any]
) -> Program:
    """Plan 2D or 3D `kernels`, each times its weight. Terms that start alike share those passes."""
    ndim = len(kernels[0][0])
    terms = [
        (component, [*term[:-1], term[-1] * weight])
        for component, (kernel, weight) in enumerate(zip(kernels, weights, strict=True))
        for term in kernel
    ]
    terms.sort(key=lambda item: [taps.tobytes() for taps in item[1][:-1]])
    passes, halves, radii = [], list[NDArray[Any]](), [0] * ndim
    held: list[bytes] = []  # The filters behind each temporary slab.
    started = set()
    for component, term in terms:
        for axis, taps in enumerate(term):
            last = axis == ndim - 1
            if not last and held[axis : axis + 1] == [taps.tobytes()]:
                continue
            half = _visible_half(taps, dtype)
            radii[axis] = max(radii[axis], len(half) - 1)
            sign = 1 if np.array_equal(taps, taps[::-1]) else -1
            target, adds = (~component, component in started) if last else (axis, False)
            position = sum(map(len, halves))
            passes.append(
                (2 if last else axis, axis - 1, target, adds, position, len(half) - 1, sign)
            )
            halves.append(half)
            if not last:
                held[axis:] = [taps.tobytes()]
        started.add(component)
    all_taps = np.concatenate(halves).astype(dtype)
    return Program(ndim, len(kernels), tuple(radii), np.array(passes, PASS), all_taps)


def _visible_half(taps: NDArray[np.float64], dtype: np.dtype[Any]) -> NDArray[np.float64]:
    """Drop the tail that `dtype` cannot see, so that the cost grows as the root of the size."""
    half = taps[len(taps) // 2 :]
    tail = np.cumsum(np.abs(half[::-1]))[::-1]
    return half[: max(1, np.count_nonzero(tail > tail[0] * np.finfo(dtype).eps / 16))]
