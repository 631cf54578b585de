"""From the rough crossings of a profile to fitted edges, with the covariance of their positions."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from .._base.arrays import Array
from .crossings import MINOR, TAIL, Crossing, half_window
from .significance import COVERAGE, DISTINCT, TINY, UNIFORM_VARIANCE
from .step_model import BENDS, LOG_BLUR, POSITION
from .steps import LEAST_BLUR, StepData, StepFit, fit_steps

#: Choice: a run of close edges is fitted so many at a time, with so many more on each side. Larger
#: numbers are more exact, and the time grows with their cube.
_AT_ONCE, _OVERLAP = 6, 2
#: Choice: how often the fit is repeated with corrected crossings. Each time may cost a whole fit.
_REFITS = 2
#: Choice: an edge that is this much softer than its peak is fitted again, in a wider window.
_SOFTER = 1.5
#: Choice: an edge needs pixels so many spreads to each side. Fewer admit edges nearer to a border,
#: whose level there is a guess.
_LEAST_SIDE = 1.2


class ProfileEdges(NamedTuple):
    """The fitted edges of one profile, in order."""

    parameters: Array  # As in `step_model`.
    contrasts: Array  # Edges × channels.
    blurs: Array  # Of the Gaussian and the pixel together.
    covariance: Array  # Of the positions.
    resolved: Array


class _Window(NamedTuple):
    """Edges that are fitted together, on the pixels between two distances."""

    fitted: slice
    kept: slice
    low: float
    high: float


def fit_profile(data: StepData, gains: Callable[[Array], Array] = np.ones_like) -> ProfileEdges:
    """Fit the crossings, neighbours together. Those that turn out to be no step are dropped.

    `data.blur` includes the pixel's. `gains` says how many times stronger the noise is at given
    distances.
    """
    apertures, pitch = data.samples.apertures, data.noise.pitch
    aperture = float(np.mean(apertures)) if len(apertures) else pitch
    pixel_blur = aperture * math.sqrt(UNIFORM_VARIANCE)
    if data.blur is not None:
        variance = max(data.blur**2 - pixel_blur**2, (LEAST_BLUR * pitch) ** 2)
        data = data._replace(blur=math.sqrt(variance))
    data = _without_cut_edges(data)
    fit, blurs = _fit_until_settled(data, pixel_blur)
    covariance = fit.prior_covariance + np.diag(_aliasing_variances(blurs, aperture))
    if len(blurs):
        by_noise = data.noise.covariance(data.samples.distances, fit.influence)
        # Locally stronger noise also shows as misfit, so only the larger of the two counts.
        by_misfit = np.sqrt(1 + fit.misfit_variances / by_noise.diagonal().clip(TINY))
        inflation = np.maximum(by_misfit, gains(fit.parameters[:, POSITION]))
        covariance += by_noise * np.outer(inflation, inflation)
    covariance, merged = _allow_for_close_edges(fit.parameters[:, POSITION], blurs, covariance)
    resolved = ~fit.at_limit
    resolved[1:] &= ~merged
    resolved[:-1] &= ~merged
    return ProfileEdges(fit.parameters, fit.contrasts, blurs, covariance, resolved)


def gap_variances(covariance: Array) -> Array:
    """Return the variances of the distances between neighbouring edges."""
    own = covariance.diagonal()
    return np.asarray((own[1:] + own[:-1] - 2 * covariance.diagonal(1)).clip(0))


def _without_cut_edges(data: StepData) -> StepData:
    """Leave out the edges that a border or a mask cuts through, and the pixels that they touch."""
    samples, whole, cut = data.samples, list[Crossing](), list[Crossing]()
    for each in data.crossings:
        offsets = samples.distances - each.distance
        near = offsets[np.abs(offsets) <= half_window(each.blur, data.noise.pitch, cluttered=True)]
        is_whole = len(near) > 2 and min(-near.min(), near.max()) >= _LEAST_SIDE * each.spread
        (whole if is_whole else cut).append(each)
    for each in cut:
        halfway = (abs(other.distance - each.distance) / 2 for other in whole)
        reach = min([TAIL * each.spread, *halfway])
        samples = samples.take(np.abs(samples.distances - each.distance) > reach)
    return data._replace(samples=samples, crossings=whole)


def _fit_until_settled(data: StepData, pixel_blur: float) -> tuple[StepFit, Array]:
    """Return the steps that the fit bears out, in order, and their blurs."""
    cache: dict[object, StepFit] = {}
    for _ in range(1 + _REFITS):
        fit = _fit_windows(data, cache)
        blurs = np.hypot(np.exp(fit.parameters[:, LOG_BLUR]), pixel_blur)
        is_step = _are_steps(data, fit)
        # Noise narrows the peak of a soft edge, and then its window was too short.
        softer = blurs > [np.inf if c.cluttered else _SOFTER * c.spread for c in data.crossings]
        if is_step.all() and not softer.any():
            break
        crossings = [
            each._replace(blur=blurs[k], spread=blurs[k]) if softer[k] else each
            for k, each in enumerate(data.crossings)
            if is_step[k]
        ]
        data = data._replace(crossings=crossings)
    kept = np.flatnonzero(is_step)
    kept = kept[np.argsort(fit.parameters[kept, POSITION])]
    fit = StepFit(*(field[kept] for field in fit))
    return fit._replace(prior_covariance=fit.prior_covariance[:, kept]), blurs[kept]


def _are_steps(data: StepData, fit: StepFit) -> Array:
    """Tell the steps from the peaks that the fit does not bear out."""
    same_sense = np.sum(fit.contrasts * data.peak_contrasts, axis=1) > 0
    # A minor step that misfit could move out of its own peak is part of that misfit, as ringing is.
    heights = np.linalg.norm(data.peak_contrasts, axis=1)
    unsure = COVERAGE * np.sqrt(fit.misfit_variances) > [each.spread for each in data.crossings]
    return np.asarray(same_sense & ~(unsure & (heights < MINOR * heights.max(initial=0))))


def _fit_windows(data: StepData, cache: dict[object, StepFit]) -> StepFit:
    """Fit each window that is not in the `cache`, and join the results."""
    samples, count = data.samples, len(data.crossings)
    joined = StepFit(
        parameters=np.zeros((count, BENDS + samples.bends.shape[1])),
        contrasts=np.zeros((count, samples.values.shape[1])),
        influence=np.zeros((count, *samples.values.shape)),
        misfit_variances=np.zeros(count),
        prior_covariance=np.zeros((count, count)),
        at_limit=np.zeros(count, bool),
    )
    for fitted, kept, low, high in _windows(data.crossings, data.noise.pitch):
        chosen = np.flatnonzero((samples.distances >= low) & (samples.distances <= high))
        crossings = data.crossings[fitted]
        key = (low, high, *((each.distance, each.blur) for each in crossings))
        if key not in cache:
            cache[key] = fit_steps(data._replace(samples=samples.take(chosen), crossings=crossings))
        fit, own = cache[key], slice(kept.start - fitted.start, kept.stop - fitted.start)
        joined.parameters[kept] = fit.parameters[own]
        joined.contrasts[kept] = fit.contrasts[own]
        joined.influence[kept, chosen] = fit.influence[own]
        joined.misfit_variances[kept] = fit.misfit_variances[own]
        joined.prior_covariance[kept, kept] = fit.prior_covariance[own, own]
        joined.at_limit[kept] = fit.at_limit[own]
    return joined


def _windows(crossings: Sequence[Crossing], pitch: float) -> Iterator[_Window]:
    """Split the edges into runs that reach into each other's pixels, and long runs into parts."""
    if not crossings:
        return
    distances, blurs = np.array([(each.distance, each.blur) for each in crossings]).T
    halves = np.array([half_window(each.blur, pitch, each.cluttered) for each in crossings])
    reach = np.maximum(halves[:-1] + TAIL * blurs[1:], halves[1:] + TAIL * blurs[:-1])
    breaks = np.flatnonzero(np.diff(distances) > reach) + 1
    for run in np.split(np.arange(len(crossings)), breaks):
        for part in np.array_split(run, math.ceil(len(run) / _AT_ONCE)):
            first, last = max(part[0] - _OVERLAP, run[0]), min(part[-1] + _OVERLAP, run[-1])
            low, high = distances[first] - halves[first], distances[last] + halves[last]
            if first > run[0]:
                low = max(low, (distances[first - 1] + distances[first]) / 2)
            if last < run[-1]:
                high = min(high, (distances[last + 1] + distances[last]) / 2)
            yield _Window(slice(first, last + 1), slice(part[0], part[-1] + 1), low, high)


def _aliasing_variances(blurs: Array, aperture: float) -> Array:
    """Return the variance of the error that depends on where in its pixel an edge lies.

    A binary edge has the sawtooth of rounding, whose first harmonic is sin(2πx)/π. Blur damps that
    by the Gaussian's transfer function at one cycle a pixel.
    """
    amplitudes = aperture / np.pi * np.exp(-2 * (np.pi * blurs / aperture) ** 2)
    return np.asarray(amplitudes**2 / 2)


def _allow_for_close_edges(
    positions: Array, blurs: Array, covariance: Array
) -> tuple[Array, Array]:
    """Widen the covariance where the fit is far from linear, and tell which gaps are merged.

    Within two blurs of each other, the derivatives of two like steps merge to one peak (Sparrow's
    limit), and the width of a bar trades against its contrast.
    """
    gaps, sparrow = np.diff(positions), blurs[1:] + blurs[:-1]
    variances = gap_variances(covariance)
    margins = DISTINCT * np.sqrt(variances)
    merged = (gaps < sparrow) | (gaps < margins)
    # A thin bar's profile changes ever less as it narrows, so its errors reach further towards zero
    # than the linear fit says. The deviation grows as the gap nears its margin, up to twofold.
    deviations = np.sqrt(variances) * (1 + margins / np.maximum(gaps, margins + TINY))
    # A merged gap rests on the blur's exact shape. It may be anything from 0 to Sparrow's limit.
    deviations[merged] = np.maximum(gaps, sparrow - gaps)[merged] / 2
    # Each of the two edges takes half of a gap's error.
    halves = np.diff(np.eye(len(blurs)), axis=0) / 2
    return covariance + halves.T * (deviations**2 - variances).clip(0) @ halves, merged
