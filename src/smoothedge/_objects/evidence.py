"""What an image shows of its objects: values of a standard range, their slopes, and noise."""

import numpy as np

from .._base.arrays import Array, Floats, Integers, Mask
from .._edges.automatic.inputs import find_standard
from .._edges.masking import fill_masked
from .._gradient import run
from .._gradient.plan import FilterOptions, FilterPlan

#: The boundary model gives this probability to clear edges, and not to noise.
SURE = 0.8
#: A spot differs from its surroundings by this multiple of their median deviation, which is 5σ.
DISTINCT = 7.4
#: The lower quartile of the slopes of Gaussian noise, over their root mean square (the χ law).
_LOWER_QUARTILE = {2: 0.536, 3: 0.636}
#: A slope of less than this share of the image's range in a pixel is no edge.
_FLAT = 2e-4
#: How far the image is continued into masked pixels, so that their outline is no edge.
_FILLED_LAYERS = 12


def standardise(channels: Array, mask: Mask | None = None) -> tuple[Floats, Mask]:
    """Return `float32` values of about unit range, and which pixels are finite and in `mask`.

    The values are the same for any offset, gain or dtype, and whatever the masked pixels hold.
    """
    valid = np.ones(channels.shape[1:], bool) if mask is None else mask
    if channels.dtype.kind == "f":
        valid = valid & np.isfinite(channels).all(axis=0)
    standard = find_standard(channels[:, None], valid[None], valid.shape) if valid.any() else None
    if standard is None:
        return np.zeros(channels.shape, np.float32), valid
    # Values range over about four deviations. One such as 1e38 for "no data" is clipped.
    values = standard._replace(spread=4 * standard.spread).apply(channels, valid)
    return fill_masked(values.clip(-1e6, 1e6, out=values), valid, _FILLED_LAYERS), valid


def sample_pixels(mask: Mask, count: int) -> tuple[Integers, ...]:
    """Return the indices of about `count` pixels of a mask, by golden steps that match no row."""
    total = np.count_nonzero(mask)
    if total <= 2 * count:
        return np.nonzero(mask)
    turns = np.arange(count * mask.size // total) * 0.6180339887498949 % 1
    places = np.unravel_index((turns * mask.size).astype(np.intp), mask.shape)
    return tuple(along[mask[places]] for along in places)


def usual_colour(channels: Floats, mask: Mask) -> Floats:
    """Return the median of each channel in a mask."""
    points = sample_pixels(mask, 5000)
    return np.array([np.median(channel[points]) for channel in channels])


def principal_components(channels: Floats, most: int) -> Floats:
    """Return the combinations of channels that vary most, without those that hardly do."""
    if len(channels) == 1:
        return channels
    flat = channels.reshape(len(channels), -1)
    variances, axes = np.linalg.eigh(np.cov(flat, bias=True))
    # Grey that is stored as colour leaves only rounding in the other components.
    count = np.clip(np.count_nonzero(variances > 1e-5 * variances[-1]), 1, most)
    axes = axes[:, ::-1][:, :count].T
    axes *= np.where(axes.sum(axis=1, keepdims=True) < 0, -1, 1)
    return np.asarray(axes.astype(np.float32) @ flat).reshape(count, *channels.shape[1:])


def gradient(channels: Floats, sigma: float, spacing: Floats, workers: int | None) -> Floats:
    """Return each channel's gradient, with the components on a new first axis."""
    plan = _plan(channels, sigma, spacing, workers)
    return run.apply(channels, plan, run.gradient_operators(plan))


def steepness(channels: Floats, sigma: float, spacing: Floats, workers: int | None) -> Floats:
    """Return the magnitude of the gradient, over all channels."""
    return run.magnitude(channels, _plan(channels, sigma, spacing, workers))


def noise_level(slopes: Floats, ndim: int) -> float:
    """Return the root mean square of the slopes of noise, from the flattest quarter of `slopes`."""
    return float(np.quantile(slopes, 0.25)) / _LOWER_QUARTILE[ndim] + _FLAT


def _plan(channels: Floats, sigma: float, spacing: Floats, workers: int | None) -> FilterPlan:
    options = FilterOptions(
        sigma=sigma, spacing=spacing.tolist(), channel_axis=0, mode="reflect", workers=workers
    )
    return options.plan(channels.shape)
