"""Values that wrap, such as angles."""

from typing import Any, NamedTuple

import numpy as np

from .._base import checks
from .._base.arrays import Array
from .stencil import Floats, spread


class Winding(NamedTuple):
    """For each channel, the latest finite value so far, and the whole turns added to it."""

    latest: Any = np.nan
    turns: Any = 0.0


def check_period(period: Any) -> float | None:
    """Return the period as a float, or None for values that don't wrap."""
    return None if period is None else checks.positive("period", period)


def unwrapping(y: Array, period: float, before: Winding) -> tuple[Floats, Winding]:
    """Return what to add to `y`, with time first, so that no step exceeds half a period.

    Unlike in `numpy.unwrap`, a NaN does not spoil what follows, and a signal can come in blocks.
    """
    values = np.concatenate([np.full((1, *y.shape[1:]), before.latest, np.float64), y])
    finite = np.isfinite(values)
    if not finite[1:].all():
        times = np.where(finite, spread(np.arange(len(values)), y.ndim), 0)
        values = np.take_along_axis(values, np.maximum.accumulate(times), axis=0)
    jumps = np.nan_to_num(np.rint(np.diff(values, axis=0) / period))
    turns = before.turns - np.cumsum(jumps, axis=0)
    return turns * period, Winding(values[-1].copy(), turns[-1].copy())
