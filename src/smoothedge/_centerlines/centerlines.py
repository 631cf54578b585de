"""`find_centerlines`, from its arguments to its result."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from .._base import checks
from .._base.arrays import Array, Floats, Mask
from .._edges.masked_image import mask_image
from .._edges.masking import fill_masked
from .._gradient.plan import Axes, FilterOptions, Lengths, as_image
from .cross_sections import Sampler, measure
from .junctions import join
from .line_points import find_line_points
from .linking import FULL_SCORE, NEUTRAL_SCORE, Path, choose_scales, least_evidence, link, resampled
from .scale_space import default_scales, grain, levels

Polarity = Literal["auto", "bright", "dark"]

_SIGNS = {"auto": (1, -1), "bright": (1,), "dark": (-1,)}


@dataclass(frozen=True, eq=False)
class Centerline:
    """One line, from an end or a junction to the next.

    Attributes
    ----------
    points : ndarray, shape (K, ndim)
        Array indices, at most a pixel apart. Lines that meet share a point, and a ring ends where
        it starts.
    widths : ndarray, shape (K,)
        The full width at each point, or a tube's diameter, in the units of `spacing`.
    length : float
        In the units of `spacing`.
    contrast : float
        How far the line differs from its background, in the image's values. It is positive.
    polarity : {"bright", "dark"}
    """

    points: Floats
    widths: Floats
    length: float
    contrast: float
    polarity: Literal["bright", "dark"]


def find_centerlines(
    image: ArrayLike,
    *,
    polarity: Polarity = "auto",
    sigma: float | Sequence[float] | None = None,
    sensitivity: float = 1.0,
    min_length: float = 0.0,
    spacing: Lengths = None,
    mask: ArrayLike | None = None,
    axes: Axes = None,
    channel_axis: int | None = None,
    workers: int | None = None,
) -> list[Centerline]:
    """Find thin structures in a 2D image or a volume, with their lengths and widths.

    Parameters
    ----------
    image : array_like
        Real numbers of any dtype. Pixels that are not finite are masked.
    polarity : {"auto", "bright", "dark"}
        Whether lines are brighter or darker than their background. "auto" takes the one kind that
        stands out more in the whole image.
    sigma : float or sequence of float, optional
        The scales to search, in the units of `spacing`. A scale suits lines about twice as wide.
        By default they run from 1 pixel to 1/24 of the image's longest side, or 32 pixels.
    sensitivity : float
        Above 1 for fainter and shorter lines, below 1 for fewer.
    min_length : float
        Lines shorter than this are left out, in the units of `spacing`.
    spacing : float or sequence of float, optional
        The distance between pixels along each spatial axis.
    mask : array_like of bool, optional
        Lines are sought only where it is true, and its outline is no line.
    axes : sequence of int, optional
        The spatial axes, for a volume so thin that it looks like colour.
    channel_axis : int, optional
        The axis of colour. Channels are mixed in the proportions in which fine detail shows.
    workers : int, optional
        The most threads to use. The result does not depend on it.

    Returns
    -------
    list of Centerline
        The longest first. It is empty if nothing stands out from the image's noise and grain.

    References
    ----------
    C. Steger, "An Unbiased Detector of Curvilinear Structures", IEEE TPAMI 20(2), 1998.

    Examples
    --------
    >>> import numpy as np, smoothedge
    >>> image = np.zeros((64, 101))
    >>> image[30:36] = 80
    >>> (line,) = smoothedge.find_centerlines(image, spacing=0.5)
    >>> print(f"{line.length:.0f} long, {line.widths.mean():.1f} wide, {line.polarity}")
    50 long, 3.0 wide, bright
    """
    signs = _SIGNS[checks.choice("polarity", polarity, get_args(Polarity))]
    sensitivity = checks.positive("sensitivity", sensitivity)
    min_length = checks.non_negative("min_length", min_length)
    image = as_image(image)
    options = FilterOptions(spacing=spacing, axes=axes, channel_axis=channel_axis, workers=workers)
    plan = options.plan(image.shape)
    if plan.ndim not in (2, 3) or plan.looped_axes:
        raise ValueError(
            f"centre lines need one 2D image or one volume, got shape {image.shape}; name colour "
            "with channel_axis=, and pass one time point at a time"
        )
    order = np.argsort(plan.axes)
    plan = plan._replace(axes=tuple(sorted(plan.axes)))
    # From here on, lengths are counted in the shortest side of a pixel.
    unit = min(plan.spacing)
    pitch = np.array(plan.spacing)[order] / unit
    frame, valid = mask_image(image, mask, plan).frame(())
    shape = frame.shape[1:]
    scales = default_scales(shape, pitch) if sigma is None else _given_scales(sigma, unit)
    if min(shape) < 3 or (valid is not None and not valid.any()):
        return []
    grey, gain, rounding = _grey(frame, valid, math.ceil(4 * scales[-1]))

    least = least_evidence(shape, sensitivity)
    paths: dict[int, list[Path]] = {sign: [] for sign in signs}
    for level in levels(grey, pitch, scales, plan.workers):
        # Sensitivity is shared between how faint a line may be, and how short.
        deviation = grain(level, valid, rounding) / sensitivity**0.5
        kinds = find_line_points(level, deviation, pitch, signs, valid)
        for sign, points in zip(signs, kinds, strict=True):
            paths[sign] += link(points, least)
    lines: list[Centerline] = []
    for sign in sorted(signs, key=lambda sign: -_promise(paths[sign])):
        # The other kind is measured too, unless it is far behind what the first came to.
        if _promise(paths[sign]) * gain > _prominence(lines):
            sample = Sampler(grey, pitch, sign, valid)
            strands = measure(choose_scales(paths[sign], shape, pitch, least), sample)
            found = [_as_centerline(rows, sample, unit, gain) for rows in join(strands, sample)]
            lines = max(lines, found, key=_prominence)
    return sorted((line for line in lines if line.length >= min_length), key=lambda x: -x.length)


def _promise(paths: Sequence[Path]) -> float:
    """Return about the `_prominence` that paths would have if all were lines, or somewhat more.

    Contrast is twice the strength, and a width of 2σ earns up to twice FULL_SCORE − NEUTRAL_SCORE.
    A line is counted at each of the scales that see it.
    """
    earned = sum(path.strength * float(path.evidence[0]) for path in paths if path.certain)
    return earned / (FULL_SCORE - NEUTRAL_SCORE)


def _prominence(lines: Sequence[Centerline]) -> float:
    """Weigh lines by contrast and slenderness. The spaces between lines are wider than they are."""
    return sum(line.contrast * line.length / float(line.widths.mean()) for line in lines)


def _given_scales(sigma: float | Sequence[float], unit: float) -> list[float]:
    scales = np.unique(checks.one_or_each("sigma", sigma, checks.positive)) / unit
    if not len(scales) or scales[0] < 0.5 or scales[-1] > 30:
        raise ValueError(
            f"sigma must be from {unit / 2:g} to {30 * unit:g}, which is 0.5 to 30 pixels, got "
            f"{sigma!r}. Is it in the units of spacing? For wider lines, shrink the image first"
        )
    return [float(scale) for scale in scales]


def _grey(frame: Array, valid: Mask | None, reach: int) -> tuple[Floats, float, float]:
    """Return one channel in float32, continued into the mask.

    With it come the gain that undoes its scaling, and the least grain that rounding leaves.
    """
    frame = fill_masked(frame, valid, reach)
    few = frame.reshape(len(frame), -1)[:, slice(None) if valid is None else valid.ravel()]
    few = few[:, :: max(few.shape[1] // 4099, 1)].astype(float)
    # Typical values become about 1 and no-data values are capped, so that float32 holds them all.
    typical = np.median(few, axis=1).reshape(-1, *[1] * (frame.ndim - 1))
    spread = np.abs(few - typical.reshape(-1, 1))
    # Each value counts once, so neither a flat background nor a region of no data sets the gain.
    usual = np.quantile(np.unique(spread), 0.9, method="lower")
    gain = float(usual or spread.max() or np.abs(frame - typical).max() or 1)
    channels = np.empty(frame.shape, np.float32)
    for channel, values, offset in zip(channels, frame, typical, strict=True):
        channel[...] = (values - offset).clip(-1e12 * gain, 1e12 * gain) / gain
    # A line one grey level deep is rounding, unless the image is a drawing of few levels.
    gaps = np.diff(np.unique(few))
    rounding = float(gaps.min() / 4 / gain) if len(gaps) > 32 else 0.0
    if len(channels) == 1:
        return channels[0], gain, rounding
    return np.tensordot(_mixture(channels).astype(np.float32), channels, 1), gain, rounding


def _mixture(channels: Floats) -> Floats:
    """Return weights for the channels: the colour along which fine detail mostly varies."""
    spatial = tuple(range(1, channels.ndim))
    fine, wide = (ndimage.uniform_filter(channels, size, axes=spatial) for size in (3, 9))
    detail = (fine - wide).reshape(len(channels), -1)[:, ::7].astype(float)
    # The few strongest details, such as the rim of a fundus photograph, must not decide.
    norms = np.linalg.norm(detail, axis=0)
    detail /= np.maximum(norms, np.quantile(norms, 0.95) or 1)
    weights = np.linalg.eigh(detail @ detail.T)[1][:, -1]
    return np.asarray(weights / math.copysign(np.abs(weights).sum(), weights.sum()))


def _as_centerline(rows: Floats, sample: Sampler, unit: float, gain: float) -> Centerline:
    positions, widths, contrasts = resampled(rows[:, :-2], 1, *rows[:, -2:].T)
    return Centerline(
        (positions / sample.pitch).clip(0, np.array(sample.image.shape) - 1),
        widths * unit,
        float(np.linalg.norm(np.diff(positions, axis=0), axis=1).sum()) * unit,
        float(np.abs(np.median(contrasts))) * gain,
        "bright" if sample.sign > 0 else "dark",
    )
