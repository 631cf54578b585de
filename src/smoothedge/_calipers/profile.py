"""From the rough crossings of a profile to fitted edges, with the covariance of their positions."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from .._gradient.plan import Array
from .crossings import Crossing, half_window
from .noise import ProfileNoise
from .steps import BENDS, LEAST_BLUR, LOG_BLUR, POSITION, Samples, fit_steps

#: A long run of close edges is fitted this many at a time, with two more on each side.
_AT_ONCE = 6


class ProfileEdges(NamedTuple):
    """The fitted edges of one profile, in order."""

    parameters: Array  # As in `steps`.
    contrasts: Array  # Edges × channels.
    blurs: Array  # Of the Gaussian and the pixel together.
    covariance: Array  # Of the positions.
    resolved: Array


def fit_profile(
    samples: Samples,
    crossings: Sequence[Crossing],
    noise: ProfileNoise,
    blur: float | None = None,
    gains: Callable[[Array], Array] = np.ones_like,
) -> ProfileEdges:
    """Fit the `crossings`, neighbours together. Those that turn out to be no step are dropped.

    `gains` says how many times stronger the noise is at given distances.
    """
    aperture = float(np.mean(samples.apertures)) if len(samples.apertures) else noise.pitch
    if blur is not None:
        blur = math.sqrt(max(blur**2 - aperture**2 / 12, (LEAST_BLUR * noise.pitch) ** 2))
    samples, crossings = _without_cut_edges(samples, crossings, noise.pitch)
    done = {}
    for last in (False, False, True):
        count = len(crossings)
        parameters = np.zeros((count, BENDS + samples.bends.shape[1]))
        contrasts = np.zeros((count, samples.values.shape[1]))
        influence = np.zeros((count, *samples.values.shape))
        excess, held = np.zeros(count), np.zeros(count, bool)
        assumed = np.zeros((count, count))
        for group, core, low, high in _groups(crossings, noise.pitch):
            chosen = np.flatnonzero((samples.distances >= low) & (samples.distances <= high))
            key = (low, high, *(each[:3] for each in crossings[group]))
            if key not in done:
                done[key] = fit_steps(samples.take(chosen), crossings[group], noise, blur)
            fit, own = done[key], slice(core.start - group.start, core.stop - group.start)
            parameters[core], contrasts[core] = fit.parameters[own], fit.contrasts[own]
            influence[core, chosen] = fit.influence[own]
            excess[core], held[core] = fit.excess[own], fit.held[own]
            assumed[core, core] = fit.assumed[own, own]
        blurs = np.hypot(np.exp(parameters[:, LOG_BLUR]), aperture / math.sqrt(12))
        real = _are_steps(crossings, contrasts, excess)
        # Noise narrows the peak of a soft edge, and then the window was too short.
        softer = blurs > [np.inf if each.cluttered else 1.5 * each.reach for each in crossings]
        if last or (real.all() and not softer.any()):
            break
        crossings = [
            each._replace(blur=blurs[k], reach=blurs[k]) if softer[k] else each
            for k, each in enumerate(crossings)
            if real[k]
        ]
    kept = np.flatnonzero(real)
    kept = kept[np.argsort(parameters[kept, POSITION])]
    parameters, blurs = parameters[kept], blurs[kept]
    covariance = assumed[np.ix_(kept, kept)]
    if len(kept):
        by_noise = noise.covariance(samples.distances, influence[kept])
        by_misfit = np.sqrt(1 + excess[kept] / by_noise.diagonal().clip(1e-300))
        inflation = np.maximum(by_misfit, gains(parameters[:, POSITION]))
        covariance += by_noise * np.outer(inflation, inflation)
        covariance += np.diag(_aliasing(samples, blurs, aperture) ** 2)
    gaps = np.diff(parameters[:, POSITION])
    merged = _merge(gaps, blurs, covariance)
    covariance += _doubt_about_gaps(gaps, blurs, merged, gap_variances(covariance))
    resolved = ~held[kept]
    resolved[1:] &= ~merged
    resolved[:-1] &= ~merged
    return ProfileEdges(parameters, contrasts[kept], blurs, covariance, resolved)


def _are_steps(crossings: Sequence[Crossing], contrasts: Array, excess: Array) -> Array:
    """Tell the steps from the peaks that the fit does not bear out."""
    seen = np.reshape([each.contrast for each in crossings], contrasts.shape)
    heights, reaches = np.linalg.norm(seen, axis=1), np.array([each.reach for each in crossings])
    # A step keeps its sense, and a fair part of the contrast that its peak promised.
    borne_out = np.sum(contrasts * seen, axis=1) > heights**2 / 4
    # A minor one that the misfit around it could move out of its own blur is part of that misfit.
    lost = (excess > reaches**2 / 4) & (heights < heights.max(initial=0) / 4)
    return np.asarray(borne_out & ~lost)


def gap_variances(covariance: Array) -> Array:
    """Return the variances of the distances between neighbouring edges."""
    own = covariance.diagonal()
    return np.asarray((own[1:] + own[:-1] - 2 * covariance.diagonal(1)).clip(0))


def _without_cut_edges(
    samples: Samples, crossings: Sequence[Crossing], pitch: float
) -> tuple[Samples, list[Crossing]]:
    """Leave out the edges that a border or a mask cuts through, and the pixels that they touch."""

    def is_whole(samples: Samples, crossing: Crossing) -> bool:
        offsets = samples.distances - crossing.distance
        near = offsets[np.abs(offsets) <= half_window(crossing.blur, pitch, cluttered=True)]
        return len(near) > 2 and min(-near.min(), near.max()) >= 1.2 * crossing.reach

    whole = [is_whole(samples, each) for each in crossings]
    for cut in itertools.compress(crossings, np.logical_not(whole)):
        gaps = [abs(each.distance - cut.distance) for each in itertools.compress(crossings, whole)]
        reach = min([3 * cut.reach, *(gap / 2 for gap in gaps)])
        samples = samples.take(np.abs(samples.distances - cut.distance) > reach)
    return samples, list(itertools.compress(crossings, whole))


def _groups(
    crossings: Sequence[Crossing], pitch: float
) -> Iterator[tuple[slice, slice, float, float]]:
    """Yield the edges to fit together, those of them to keep, and the ends of their window."""
    if not crossings:
        return
    distances, blurs = np.array([each[:2] for each in crossings]).T
    halves = np.array([half_window(each.blur, pitch, each.cluttered) for each in crossings])
    reach = np.maximum(halves[:-1] + 3 * blurs[1:], halves[1:] + 3 * blurs[:-1])
    breaks = np.flatnonzero(np.diff(distances) > reach) + 1
    for run in np.split(np.arange(len(crossings)), breaks):
        for core in np.array_split(run, math.ceil(len(run) / _AT_ONCE)):
            first, last = max(core[0] - 2, run[0]), min(core[-1] + 2, run[-1])
            low, high = distances[first] - halves[first], distances[last] + halves[last]
            if first > run[0]:
                low = max(low, (distances[first - 1] + distances[first]) / 2)
            if last < run[-1]:
                high = min(high, (distances[last + 1] + distances[last]) / 2)
            yield slice(first, last + 1), slice(core[0], core[-1] + 1), low, high


def _aliasing(samples: Samples, blurs: Array, aperture: float) -> Array:
    """Return the error that depends on where in its pixel an edge lies.

    A binary edge has the sawtooth of rounding, whose first harmonic is sin(2πx)/π. Blur damps it,
    and so do rows that meet the edge at different phases, though never by more than five times.
    """
    coherence = np.abs(np.exp(2j * np.pi * samples.distances / aperture).mean()).clip(0.2)
    return np.asarray(
        coherence * aperture * np.exp(-2 * (np.pi * blurs / aperture) ** 2) / np.pi / 2**0.5
    )


def _doubt_about_gaps(gaps: Array, blurs: Array, merged: Array, variances: Array) -> Array:
    """Return the covariance of the positions that a linear view of the fit leaves out."""
    # The profile of a thin bar tells the fourth power of its width, so errors reach further
    # towards zero. This is the second-order term of that, at two deviations.
    deviations = np.sqrt(variances)
    doubts = deviations * (1 + 3 * deviations / np.maximum(gaps, 3 * deviations + 1e-300))
    # A merged gap rests on the blur's exact shape. It may be anything from 0 to Sparrow's limit.
    doubts[merged] = np.maximum(gaps, blurs[1:] + blurs[:-1] - gaps)[merged] / 2
    halves = np.diff(np.eye(len(blurs)), axis=0) / 2
    return np.asarray(halves.T * (doubts**2 - variances).clip(0) @ halves)


def _merge(gaps: Array, blurs: Array, covariance: Array) -> Array:
    """Tell which neighbours are too close to be told apart.

    Within two blurs of each other, the derivatives of two like steps merge to one peak
    (Sparrow's limit), and the width of a bar trades against its contrast.
    """
    return np.asarray((gaps < blurs[1:] + blurs[:-1]) | (gaps**2 < 9 * gap_variances(covariance)))
