"""Fitting blurred steps to the pixels themselves, so that interpolation adds no error.

A step is blurred by a Gaussian, and averaged over the pixel. Levels and contrasts are linear, and
are solved for at each trial of the other parameters (variable projection). An unknown is an array
shaped like the parameters, with 1 at each one that it moves.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse, special

from .._base.arrays import Floats, Integers, Mask
from .noise import MINOR, OUTLIER, UNIFORM_VARIANCE, gaussian
from .pixels import ROUNDOFF
from .profile import TAIL, Crossing

#: The columns of the parameters, which have a row for each step. `FADE` is the relative change of
#: contrast with distance, as in uneven light. From `BENDS` on they multiply `Samples.bends`.
POSITION, LOG_BLUR, FADE, BENDS = range(4)
#: The least Gaussian blur, in pixels. It adds 4% to the pixel's own, and gives the fit a slope.
_LEAST_BLUR = 0.08
#: A run of close edges is fitted so many at a time, with so many more on each side. That keeps time
#: and memory linear in their number.
_AT_ONCE, _OVERLAP = 6, 2
#: Keeps a divisor above zero.
TINY = 1e-300


class Samples(NamedTuple):
    """Pixels, in the order of their physical distance along the measurement."""

    distances: Floats
    values: Floats  # Pixels × channels.
    weights: Floats
    bends: Floats  # Pixels × terms: the ways in which an edge may lean or curve.
    aperture: float  # The width of a pixel along the measurement.

    def take(self, chosen: slice | Mask | Integers) -> "Samples":
        distances, values, weights, bends = (field[chosen] for field in self[:4])
        return Samples(distances, values, weights, bends, self.aperture)

    def between(self, low: float, high: float) -> "Samples":
        return self.take(slice(*np.searchsorted(self.distances, [low, high])))


class Steps(NamedTuple):
    """Fitted steps, in order."""

    parameters: Floats
    contrasts: Floats  # Steps × channels.
    blurs: Floats  # Of the Gaussian and the pixel together.
    resolved: Mask
    sources: Integers  # The crossing that each comes from.


def step_shapes(parameters: Floats, samples: Samples) -> tuple[Floats, Floats]:
    """Return steps from −½ to ½ (pixels × steps), and their derivatives by each parameter."""
    offsets = samples.distances[:, None] - parameters[:, POSITION]
    offsets -= samples.bends @ parameters[:, BENDS:].T
    blur, aperture = np.exp(parameters[:, LOG_BLUR]), samples.aperture
    ends = np.stack([offsets + aperture / 2, offsets - aperture / 2]) / blur
    cumulative, density = special.ndtr(ends), gaussian(ends) / math.sqrt(2 * math.pi)
    integral = ends * cumulative + density
    step = (integral[0] - integral[1]) * blur / aperture - 0.5
    slope, gain = (cumulative[0] - cumulative[1]) / aperture, 1 + offsets * parameters[:, FADE]
    derivatives = np.empty((*step.shape, parameters.shape[1]))
    derivatives[..., POSITION] = -slope * gain - step * parameters[:, FADE]
    derivatives[..., LOG_BLUR] = (density[0] - density[1]) * blur / aperture * gain
    derivatives[..., FADE] = step * offsets
    derivatives[..., BENDS:] = derivatives[..., POSITION, None] * samples.bends[:, None]
    return step * gain, derivatives


def fit_steps(
    samples: Samples, crossings: Sequence[Crossing], blur: float | None = None
) -> tuple[Steps, sparse.csr_array]:
    """Return the steps that the pixels bear out, and the covariance of their positions.

    Neighbours are fitted together. `blur` includes the pixel's, and is fitted unless given.
    """
    none, count = np.zeros(0, int), len(crossings)
    tables = np.zeros((0, BENDS + samples.bends.shape[1])), samples.values[:0]
    parts = [Steps(*tables, np.zeros(0), np.zeros(0, bool), none)]
    rows, columns, entries = [none], [none], [np.zeros(0)]
    for fitted, kept, low, high in _windows(crossings):
        fit = _fit_until_settled(samples.between(low, high), crossings, fitted, blur)
        if fit is not None:
            steps, covariance = fit
            own = np.isin(steps.sources, kept)
            parts.append(Steps._make(field[own] for field in steps))
            # Two edges of different windows take their covariance from the first one's.
            i, j = np.nonzero(own[:, None] & (steps.sources[:, None] <= steps.sources))
            rows.append(steps.sources[i])
            columns.append(steps.sources[j])
            entries.append(covariance[i, j] / (1 + (i == j)))
    steps = Steps._make(map(np.concatenate, zip(*parts, strict=True)))
    places = np.concatenate(rows), np.concatenate(columns)
    half = sparse.csr_array((np.concatenate(entries), places), shape=(count, count))
    return steps, (half + half.T)[steps.sources][:, steps.sources]


def _windows(crossings: Sequence[Crossing]) -> Iterator[tuple[Integers, Integers, float, float]]:
    """Split the edges into runs that reach into each other's pixels, and long runs into parts.

    Yield the edges to fit, those of them to keep, and the distances halfway to the next ones.
    """
    if not crossings:
        return
    distances, blurs, reaches = np.array([(c.distance, c.blur, c.reach) for c in crossings]).T
    apart = np.maximum(reaches[:-1] + TAIL * blurs[1:], reaches[1:] + TAIL * blurs[:-1])
    shares = reaches[:-1] / (reaches[:-1] + reaches[1:])
    bounds = [-np.inf, *(distances[:-1] + shares * np.diff(distances)), np.inf]
    for run in np.split(np.arange(len(blurs)), np.flatnonzero(np.diff(distances) > apart) + 1):
        for part in np.array_split(run, math.ceil(len(run) / _AT_ONCE)):
            first, last = max(part[0] - _OVERLAP, run[0]), min(part[-1] + _OVERLAP, run[-1])
            yield np.arange(first, last + 1), part, bounds[first], bounds[last + 1]


def _fit_until_settled(
    samples: Samples, crossings: Sequence[Crossing], sources: Integers, blur: float | None
) -> tuple[Steps, Floats] | None:
    """Fit some of the crossings, and again if some turn out to be no step, or a softer one."""
    chosen = [crossings[k] for k in sources]
    for _ in range(3):
        low = min(each.distance - each.reach for each in chosen)
        near = samples.between(low, max(each.distance + each.reach for each in chosen))
        if len(near.distances) < 3:
            return None
        fit = _Problem(near, chosen, blur).solve()
        blurs, (covariance, by_misfit) = fit.blurs, fit.covariance()
        peaks, spreads = (
            np.array([c.contrast for c in chosen]),
            np.array([c.spread for c in chosen]),
        )
        # A minor step that misfit could move out of its own peak is part of that misfit.
        heights = np.linalg.norm(peaks, axis=1)
        ringing = (2 * np.sqrt(by_misfit) > spreads) & (heights < MINOR * heights.max())
        kept = np.flatnonzero(
            (np.sum(fit.contrasts * peaks, axis=1) > MINOR * heights**2) & ~ringing
        )
        if not len(kept):
            return None
        # Noise narrows the peak of a soft edge, and then its window was too short.
        softer = (blurs > 1.5 * spreads) & [not each.cluttered for each in chosen]
        sources, settled = sources[kept], len(kept) == len(chosen) and not softer.any()
        if settled:
            break
        chosen = [
            chosen[k]._replace(blur=blurs[k], spread=blurs[k]) if softer[k] else chosen[k]
            for k in kept
        ]
    parameters, blurs = fit.parameters[kept], blurs[kept]
    covariance, merged = _allow_for_close_edges(parameters, blurs, covariance[np.ix_(kept, kept)])
    at_limit = (fit.parameters <= fit.problem.low) | (fit.parameters >= fit.problem.high)
    rough = at_limit[kept, POSITION] | np.append(merged, False) | np.append(False, merged)
    return Steps(parameters, fit.contrasts[kept], blurs, ~rough, sources), covariance


def _allow_for_close_edges(
    parameters: Floats, blurs: Floats, covariance: Floats
) -> tuple[Floats, Mask]:
    """Widen the covariance where the fit is far from linear, and tell which gaps are merged.

    Within two blurs of each other, the derivatives of two like steps merge to one peak (Sparrow's
    limit), and the width of a bar trades against its contrast.
    """
    differences = np.diff(np.eye(len(blurs)), axis=0)
    gaps, sparrow = np.diff(parameters[:, POSITION]), blurs[1:] + blurs[:-1]
    variances = np.sum(differences @ covariance * differences, axis=1).clip(0)
    margins = 3 * np.sqrt(variances)
    merged = (gaps < sparrow) | (gaps < margins)
    # A thin bar's profile changes ever less as it narrows, so its errors reach further towards zero
    # than the linear fit says. The deviation grows as the gap nears its margin, up to twofold.
    deviations = np.sqrt(variances) * (1 + margins / np.maximum(gaps, margins + TINY))
    # A merged gap rests on the blur's exact shape. It may be anything from 0 to Sparrow's limit.
    deviations[merged] = np.maximum(gaps, sparrow - gaps)[merged] / 2
    # Each of the two edges takes half of a gap's error.
    added = differences.T * (deviations**2 - variances).clip(0) @ differences / 4
    return covariance + added, merged


class _Problem:
    """Weighted least squares, with a row for each pixel and then one for each contrast's prior.

    A thin bar fits nearly as well if it is half as wide and twice as high, so noise would often
    shrink it to nothing. A weak prior around the contrast that its peaks show prevents that.
    """

    unknowns: Floats
    optional: Floats  # The unknowns that are fitted only if the pixels call for them.

    def __init__(self, samples: Samples, crossings: Sequence[Crossing], blur: float | None) -> None:
        self.samples, self.crossings = samples, crossings
        self.noise = max((each.noise for each in crossings), key=lambda noise: noise.effective)
        self.root_weights = np.sqrt(samples.weights)[:, None]
        self.peaks = np.array([each.contrast for each in crossings])
        #: The deviation of each prior. The peaks of a bar of one blur show a third of its contrast.
        self.plausible = 2 * np.linalg.norm(self.peaks, axis=1)
        self._set_unknowns(blur)
        self._weigh_priors(self.noise.effective)

    def solve(self) -> "_Trial":
        """Fit the steps, with those leans, curves and fades that the pixels clearly show."""
        trial = self._minimise(_Trial(self.start, self))
        for _ in range(2):  # A term that is fitted can uncover another.
            wanted = trial.score_test()
            if not wanted.any():
                break
            self.unknowns = np.concatenate([self.unknowns, self.optional[wanted]])
            self.optional = self.optional[~wanted]
            trial = self._minimise(trial)
        # Misfit can inflate a thin bar's contrast as noise does, so the prior must resist both.
        if trial.misfit and np.any(np.linalg.norm(trial.contrasts, axis=1) > self.plausible):
            by_misfit = trial.misfit / self.samples.weights.sum() * self.noise.rows
            self._weigh_priors(self.variance + by_misfit)
            trial = self._minimise(_Trial(trial.parameters, self))
        return trial

    def _set_unknowns(self, blur: float | None) -> None:
        """Set where the parameters start and may go, which are fitted, and which only at need."""
        samples, pitch = self.samples, self.noise.pitch
        distances, blurs, spreads = np.array([each[:3] for each in self.crossings]).T
        # Close edges of like blur share one, which lets the fit tell a thin bar from a faint one.
        unlike = np.maximum(blurs[1:], blurs[:-1]) > 2.5 * np.minimum(blurs[1:], blurs[:-1])
        apart = np.diff(distances) > TAIL * (spreads[1:] + spreads[:-1])
        groups = np.cumsum([0, *(unlike | apart)])
        if blur is not None:
            blurs[:] = math.sqrt(max(blur**2 - UNIFORM_VARIANCE * samples.aperture**2, TINY))
        span = float(np.ptp(samples.distances)) + pitch
        start = np.zeros((len(distances), BENDS + samples.bends.shape[1]))
        start[:, POSITION] = distances
        start[:, LOG_BLUR] = (np.bincount(groups, np.log(blurs)) / np.bincount(groups))[groups]
        # No term may take a step out of the window, or change the sign of its contrast there.
        high = np.empty_like(start)
        high[:, FADE], high[:, LOG_BLUR] = 1 / span, math.log(max(span / TAIL, blur or 0))
        high[:, BENDS:] = span / 2 / np.abs(samples.bends).max(axis=0, initial=ROUNDOFF * span)
        low = -high
        low[:, LOG_BLUR] = math.log(_LEAST_BLUR * pitch)
        # Steps stay under their peaks, and half a pixel apart: with no gap, contrasts are infinite.
        middles, gaps = (distances[1:] + distances[:-1]) / 2, np.diff(distances).clip(0, pitch / 2)
        high[:, POSITION] = np.minimum(distances + 2 * spreads, [*(middles - gaps / 2), np.inf])
        low[:, POSITION] = np.maximum(distances - 2 * spreads, [-np.inf, *(middles + gaps / 2)])
        self.start, self.low, self.high = start.clip(low, high), low, high

        singles = np.eye(start.size).reshape(-1, *start.shape)
        steps, columns = np.indices(start.shape).reshape(2, -1)
        self.unknowns = singles[columns == POSITION]
        if blur is None:
            members = groups == np.unique(groups)[:, None]
            shared = np.tensordot(members, singles[columns == LOG_BLUR], 1)
            self.unknowns = np.concatenate([self.unknowns, shared])
        # Fading shows only on the flat ground to both sides of a step that stands alone.
        alone = (np.bincount(groups)[groups] == 1) & [not c.cluttered for c in self.crossings]
        self.optional = singles[(columns > FADE) | ((columns == FADE) & alone[steps])]

    def _weigh_priors(self, variance: float) -> None:
        """Set up the linear part, for pixels whose errors have this `variance`."""
        samples, count, root = self.samples, len(self.peaks), self.root_weights
        background = [np.ones(len(root))]
        # The narrow window of clutter has no flat ground on which to tell a slope from blur.
        if not all(each.cluttered for each in self.crossings):
            background.append(samples.distances - samples.distances.mean())
        priors = math.sqrt(variance) / self.plausible
        self.variance = variance
        self.basis = np.zeros((len(root) + count, count + len(background)))
        self.basis[:-count, count:] = np.transpose(background) * root
        self.basis[-count:, :count] = np.diag(priors)
        centred = samples.values - samples.values.mean(axis=0)
        self.values = np.vstack([centred * root, self.peaks * priors[:, None]])

    def _minimise(self, trial: "_Trial") -> "_Trial":
        """Run Levenberg–Marquardt within limits. SciPy's is several times slower at this size."""
        damping, moves = 1e-3, self.unknowns.reshape(len(self.unknowns), -1)
        for _ in range(30):
            jacobian = trial.jacobian(self.unknowns)
            descent, normal = jacobian.T @ trial.residuals, jacobian.T @ jacobian
            at_low = moves @ (trial.parameters <= self.low).ravel() > 0
            at_high = moves @ (trial.parameters >= self.high).ravel() > 0
            free = ~np.where(descent > 0, at_high, at_low)
            descent, normal = descent[free], normal[free][:, free]
            # A step of a fifth of the error from noise, or a tenth of that from misfit, is unseen.
            negligible = trial.cost / len(trial.residuals) / 5**2 + trial.misfit / 10**2
            while True:
                step = _inverse(normal + damping * np.diag(normal.diagonal())) @ descent
                if not step @ descent > negligible or damping > 1e4:
                    return trial
                moved = trial.parameters + (step @ moves[free]).reshape(trial.parameters.shape)
                better = _Trial(moved.clip(self.low, self.high), self)
                if better.cost < trial.cost:
                    break
                damping = max(10 * damping, 1e-3)
            trial, damping = better, damping / 10
        return trial


class _Trial:
    """The best levels for given parameters, and what is left of the weighted values."""

    def __init__(self, parameters: Floats, problem: _Problem) -> None:
        self.parameters, self.problem = parameters, problem
        count, samples, noise = len(parameters), problem.samples, problem.noise.pixel
        shapes, self._derivatives = step_shapes(parameters, samples)
        self._basis = problem.basis.copy()
        self._basis[:-count, :count] = shapes * problem.root_weights
        self._solver = _inverse(self._basis.T @ self._basis) @ self._basis.T
        levels = self._solver @ problem.values
        self.contrasts = levels[:count]
        self.residuals = (problem.values - self._basis @ levels).ravel()
        self.cost = float(self.residuals @ self.residuals)
        # The noise is itself estimated, so half as much again is not yet misfit.
        by_noise = noise.variance() * float(samples.weights.sum())
        self.misfit = max(self.cost - 1.5 * by_noise, 0.0)

    @property
    def blurs(self) -> Floats:
        by_pixel = UNIFORM_VARIANCE * self.problem.samples.aperture**2
        return np.asarray(np.sqrt(np.exp(2 * self.parameters[:, LOG_BLUR]) + by_pixel))

    def jacobian(self, unknowns: Floats) -> Floats:
        """Return values × unknowns, less what a change of the levels can make up for."""
        rows, (steps, channels) = len(self._basis), self.contrasts.shape
        moves = unknowns.transpose(1, 2, 0)[:, :, None] * self.contrasts[:, None, :, None]
        moves = moves.reshape(self.parameters.size, -1)
        derivatives = self._derivatives.reshape(rows - steps, -1)
        columns = np.zeros((rows, moves.shape[1]))
        columns[:-steps] = derivatives @ moves * self.problem.root_weights
        columns -= self._basis @ (self._solver @ columns)
        return np.asarray(columns.reshape(rows * channels, -1))

    def score_test(self) -> Mask:
        """Tell which optional terms would explain more of the residuals than chance does."""
        unknowns = self.problem.unknowns
        both = self.jacobian(np.concatenate([unknowns, self.problem.optional]))
        fitted, whole = both[:, : len(unknowns)], both[:, len(unknowns) :]
        columns = whole - fitted @ (_inverse(fitted.T @ fitted) @ (fitted.T @ whole))
        norms = np.sum(columns**2, axis=0)
        # A term that the others nearly repeat, such as a curve through two rows, can't be measured.
        measurable = norms > np.sum(whole**2, axis=0) / 10**2
        columns = columns / np.sqrt(np.where(measurable, norms, np.inf))
        scores = self.residuals @ columns
        # A score's variance comes from what the term would leave, and is at least the noise's.
        left = self.residuals[:, None] - columns * scores
        variances = np.sum((columns * left) ** 2, axis=0).clip(self.problem.variance + TINY)
        return np.asarray(scores**2 > OUTLIER**2 * variances)

    def covariance(self) -> tuple[Floats, Floats]:
        """Return the covariance of the positions, and what misfit has added to each variance."""
        problem, samples, count = self.problem, self.problem.samples, len(self.parameters)
        jacobian = self.jacobian(problem.unknowns)
        solver = (_inverse(jacobian.T @ jacobian) @ jacobian.T)[:count]
        solver = solver.reshape(count, *problem.values.shape)
        influence, priors = solver[:, :-count] * problem.root_weights, solver[:, -count:]
        by_noise = problem.noise.covariance(samples.distances, influence)
        by_prior = problem.variance * np.tensordot(priors, priors, ((1, 2), (1, 2)))
        by_misfit = self._misfit_variances(influence)
        inflation = np.sqrt(1 + by_misfit / by_noise.diagonal().clip(TINY))
        # A binary edge is off by the sawtooth of rounding, whose first harmonic is sin(2πx)/π.
        # Blur damps that by the Gaussian's transfer function at one cycle a pixel.
        damping = gaussian(2 * np.pi * self.blurs / samples.aperture)
        by_aliasing = np.diag((samples.aperture / np.pi * damping) ** 2 / 2)
        return by_noise * np.outer(inflation, inflation) + by_prior + by_aliasing, by_misfit

    def _misfit_variances(self, influence: Floats) -> Floats:
        """Return the variance that misfit adds to each position.

        The residuals are averaged across the band. What is left of them beyond the noise is
        texture, or a shape of edge that the model lacks, and is taken for further noise.
        """
        problem, samples, noise = self.problem, self.problem.samples, self.problem.noise
        bins = np.rint((samples.distances - samples.distances[0]) / noise.pitch)
        starts = np.flatnonzero(np.diff(bins, prepend=-1))
        rows = np.add.reduceat(samples.weights, starts)
        residuals = self.residuals.reshape(problem.values.shape)[: len(bins)] * problem.root_weights
        means = np.add.reduceat(residuals, starts) / rows[:, None]
        # Dense steps would use up all degrees of freedom, so a quarter are always left.
        freedom = max(len(rows) - len(problem.unknowns) - problem.basis.shape[1], len(rows) / 4)
        squares = np.sum(means**2, axis=1) * len(rows) / freedom
        pixel = noise.pixel
        expected = pixel.white / rows.clip(1) + pixel.correlated * noise.kept + pixel.rounding
        excess = max(np.average(beyond_chance(squares, expected, freedom), weights=rows), 0)
        return np.asarray(excess * np.sum(np.add.reduceat(influence, starts, 1) ** 2, axis=(1, 2)))


def beyond_chance(squares: Floats, variances: Floats, freedom: float) -> Floats:
    """Return by how much squared residuals exceed what noise of these `variances` explains.

    A variance with so many degrees of `freedom` scatters by √(2/freedom) of itself. That much is
    allowed for, or pure noise would show an excess half of the time.
    """
    return squares - variances * (1 + math.sqrt(2 / freedom))


def _inverse(normal: Floats) -> Floats:
    """Invert normal equations. What the data leave open gets a huge variance, not an error."""
    norms = np.sqrt(normal.diagonal())
    norms[norms == 0] = 1
    scale = np.outer(norms, norms)
    return np.asarray(np.linalg.inv(normal / scale + ROUNDOFF / 100 * np.eye(len(normal))) / scale)
