"""What an image shows of its objects: values of a standard range, slopes, and boundaries."""

import numpy as np

from .._base import checks
from .._base.arrays import Array, Floats, Mask
from .._edges.masking import fill_masked
from .._gradient import run
from .._gradient.plan import FilterOptions

#: How far the image is continued into masked pixels, so that their outline is no edge.
_FILLED_LAYERS = 12


def standardise(channels: Array, mask: Mask | None = None) -> tuple[Floats, Mask]:
    """Return `float32` values of about unit range, and which pixels are finite and in `mask`.

    The values are the same for any offset, gain or dtype, and whatever the masked pixels hold.
    """
    valid = np.ones(channels.shape[1:], bool) if mask is None else mask
    if channels.dtype.kind == "f":
        valid = valid & np.isfinite(channels).all(axis=0)
    if not valid.any():
        return np.zeros(channels.shape, np.float32), valid
    complete = valid.all()
    pixels = channels.reshape(len(channels), -1) if complete else channels[:, valid]
    sample = np.sort(spread_out(pixels, 2000).astype(float))
    count = sample.shape[1]
    middle = sample[:, count // 2].reshape(-1, *[1] * valid.ndim)
    # A value such as 1e38 for "no data" may overflow here, and is clipped below.
    with np.errstate(over="ignore"):
        values = np.subtract(channels, middle, dtype=checks.float_type(channels.dtype))
        if not complete:
            values[:, ~valid] = 0
        spread = (sample[:, -1 - count // 100] - sample[:, count // 100]).max()
        # Where nearly all is flat, or the far tail of a blur, what little there is sets the range.
        peak = np.abs(values).max()
        flat = sample[:, count * 3 // 4] == sample[:, count // 4]
        values /= (max(spread, peak / 100) if flat.all() else spread) or 1.0
    values = np.clip(values, -1e6, 1e6, out=values).astype(np.float32, "C", copy=False)
    return values if complete else fill_masked(values, valid, _FILLED_LAYERS), valid


def spread_out(values: Array, count: int) -> Array:
    """Return about `count` places along the last axis, by golden steps that match no row length."""
    length = values.shape[-1]
    if length <= 2 * count:
        return values
    return values[..., (np.arange(count) * 0.6180339887498949 % 1 * length).astype(np.intp)]


def principal_components(channels: Floats, most: int) -> Floats:
    """Return the combinations of channels that vary most, without those that hardly do."""
    if len(channels) == 1:
        return channels
    flat = channels.reshape(len(channels), -1)
    variances, axes = np.linalg.eigh(np.cov(spread_out(flat, 20_000), bias=True))
    # Grey that is stored as colour leaves only rounding in the other components.
    count = np.clip(np.count_nonzero(variances > 1e-5 * variances[-1]), 1, most)
    axes = axes[:, ::-1][:, :count].T
    axes *= np.where(axes.sum(axis=1, keepdims=True) < 0, -1, 1)
    return np.asarray(axes.astype(np.float32) @ flat).reshape(count, *channels.shape[1:])


def gradient(channels: Floats, sigma: float, spacing: Floats, workers: int | None) -> Floats:
    """Return each channel's gradient, with the components on a new first axis."""
    options = FilterOptions(
        sigma=sigma, spacing=spacing.tolist(), channel_axis=0, mode="reflect", workers=workers
    )
    plan = options.plan(channels.shape)
    return run.apply(channels, plan, run.gradient_operators(plan))


def shows_boundary(channels: Floats) -> bool:
    """Tell whether the image has any boundary."""
    return bool(np.ptp(channels) > 0)
