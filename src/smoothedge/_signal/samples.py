"""A signal's samples and their positions: checking them, and unwrapping angles."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._base import checks
from .._base.arrays import Array, Floats


def check_samples(name: str, values: ArrayLike) -> Array:
    """Return the samples in the dtype of the result, with NaN for any that are masked."""
    array = checks.real_array(name, values)
    array = np.require(array, checks.float_type(array.dtype), ["C_CONTIGUOUS", "ALIGNED"])
    mask = getattr(values, "mask", None)
    return np.where(mask, np.nan, array) if isinstance(mask, np.ndarray | np.bool_) else array


def check_positions(x: ArrayLike, count: int) -> Array:
    """Return `x` as an array of `count` rising numbers, times or durations."""
    array = np.asarray(x)
    if array.dtype.kind not in "iufmM":
        raise TypeError(f"x must hold numbers, datetime64 or timedelta64, got dtype {array.dtype}")
    if array.shape != (count,):
        hint = "; for an even step, use spacing=" if array.ndim == 0 else ""
        raise ValueError(
            f"x must have one position for each of the {count} samples, "
            f"got shape {array.shape}{hint}"
        )
    finite = np.isfinite(array)
    if not finite.all():
        index = int(np.argmin(finite))
        raise ValueError(f"x must be finite, got x[{index}] = {array[index]}")
    rising = array[1:] > array[:-1]
    if not rising.all():
        i = int(np.argmin(rising))
        if array[i] == array[i + 1]:
            fault = f"x[{i}] = {array[i]} is repeated at x[{i + 1}]; drop or average the repeats"
        else:
            fault = f"x[{i + 1}] = {array[i + 1]} follows {array[i]}; sort the samples by x"
        raise ValueError(f"x must be strictly increasing, but {fault}")
    return array


def elapsed(x: Array, origin: np.generic) -> Floats:
    """Return the distances from `origin` as floats, in seconds for times.

    Times and wide integers are subtracted first, as floats can't hold nanoseconds since 1970.
    """
    if x.dtype.kind in "mM":
        since = x - origin
        if np.datetime_data(since.dtype)[0] in {"Y", "M"} and x.dtype.kind == "M":
            since = x.astype("datetime64[D]") - origin
        return np.asarray(since / np.timedelta64(1, "s"), dtype=np.float64)
    if x.dtype.kind in "iu" and x.dtype.itemsize == 8:
        return np.asarray(x - origin, dtype=np.float64)
    return x.astype(np.float64) - float(origin)


def even_step(x: Array) -> float | None:
    """Return the step of rising positions if they are evenly spaced but for rounding."""
    if len(x) < 2:
        return 1.0
    positions = elapsed(x, x[0])
    grid, step = np.linspace(positions[0], positions[-1], len(x), retstep=True)
    precision = np.finfo(x.dtype if x.dtype.kind == "f" else np.float64).eps
    rounding = 4 * float(precision) * float(abs(x if x.dtype.kind == "f" else positions).max())
    tolerance = min(max(rounding, 1e-7 * step), 0.01 * step)
    return float(step) if abs(positions - grid).max() <= tolerance else None


class Winding(NamedTuple):
    """For each channel, the latest finite value so far, and the whole turns added to it."""

    latest: Floats | float = np.nan
    turns: Floats | float = 0.0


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


def spread(values: Array, ndim: int) -> Array:
    """Append axes, so that `values` broadcasts over the channels."""
    return values.reshape(values.shape + (1,) * (ndim - values.ndim))
