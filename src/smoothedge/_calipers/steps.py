"""Fitting blurred steps to the pixels themselves, so that interpolation adds no error.

Levels and contrasts are linear, and are solved for at each trial of the other parameters (variable
projection). An unknown is an array shaped like the parameters, with 1 at each one that it moves.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._base.arrays import Array
from .crossings import PEAK_RADIUS, TAIL, Crossing
from .noise import ProfileNoise
from .significance import OUTLIER, TINY, beyond_chance
from .step_model import ASPECT, BENDS, FADE, LOG_BLUR, POSITION, Samples, step_shapes

#: Choice: the least Gaussian blur, in pixels. With less, a sharp edge gives the fit no slope.
LEAST_BLUR = 0.08
#: Choice: the deviation of the prior on a contrast, over the contrast that the derivative's peak
#: shows. A tighter prior steadies thin bars in noise, and biases them towards the peaks' distance.
_CONTRAST_PRIOR = 2.0
#: Choice: close edges share a blur up to this ratio. Sharing steadies thin bars, but would displace
#: a sharp edge beside a soft one.
_LIKE_BLURS = 2.5
#: Choice: cost beyond this multiple of what noise leaves is misfit. The noise is itself estimated.
_NOISE_MARGIN = 1.5
#: Choice: the least gap between steps, in pixels. A bar of no width needs an infinite contrast.
_LEAST_GAP = 0.5
#: The blur's variance is scaled by 1 ± `ASPECT`, which must stay above zero.
_MOST_ASPECT = 0.95
#: Choice: how often optional terms are added. One that is fitted can uncover another.
_TERM_ROUNDS = 2
#: Choice: a term is measurable if the others leave this share of its variance unexplained.
_MEASURABLE = 0.01
#: Choice: the least share of a profile's samples that count as degrees of freedom. It keeps the
#: misfit finite where steps are so dense that the unknowns use up the samples.
_LEAST_FREEDOM = 0.25
#: Levenberg–Marquardt's usual first damping and its factor, and where the search gives up.
_DAMPING, _DAMPING_FACTOR, _MOST_DAMPING, _MOST_ITERATIONS = 1e-3, 10, 1e4, 30
#: Choice: the search ends at steps below these shares of the error from noise, and of that from
#: misfit. Smaller ones cost time, and change nothing that the uncertainty lets one see.
_NOISE_TOLERANCE, _MISFIT_TOLERANCE = 0.2, 0.1
#: Added to normal equations with a unit diagonal, so that they can always be inverted.
_RIDGE = 1e-11


class StepData(NamedTuple):
    """Pixels, and the edges that are to be fitted to them."""

    samples: Samples
    crossings: Sequence[Crossing]
    noise: ProfileNoise
    blur: float | None = None  # Fitted unless given.

    @property
    def peak_contrasts(self) -> Array:
        """The contrasts (edges × channels) that the derivative's peaks show."""
        channels = self.samples.values.shape[1]
        return np.reshape([each.contrast for each in self.crossings], (-1, channels))


class StepFit(NamedTuple):
    """Fitted steps."""

    parameters: Array
    contrasts: Array  # Steps × channels.
    influence: Array  # Steps × pixels × channels: how each position moves with each value.
    misfit_variances: Array  # What misfit beyond the noise adds to each position's variance.
    prior_covariance: Array  # What the prior on the contrasts adds to the positions'.
    at_limit: Array  # The steps whose position ran into a limit.


class _Limits(NamedTuple):
    low: Array
    high: Array


class _Problem(NamedTuple):
    """Weighted least squares, with a row for each pixel and then one for each contrast's prior."""

    data: StepData
    root_weights: Array
    basis: Array  # The steps' columns, which each trial fills in, and then the background's.
    values: Array
    variance: float  # Of a pixel, against which the priors are weighed.


class _Trial:
    """The best levels for given parameters, and what is left of the weighted values."""

    def __init__(self, parameters: Array, problem: _Problem) -> None:
        self.parameters, self.problem = parameters, problem
        count, data = len(parameters), problem.data
        shapes, self._derivatives = step_shapes(parameters, data.samples)
        self._basis = problem.basis.copy()
        self._basis[:-count, :count] = shapes * problem.root_weights
        self._solver = _inverse(self._basis.T @ self._basis) @ self._basis.T
        levels = self._solver @ problem.values
        self.contrasts = levels[:count]
        self.residuals = (problem.values - self._basis @ levels).ravel()
        self.cost = float(self.residuals @ self.residuals)
        by_noise = data.noise.pixel.variance * float(data.samples.weights.sum())
        self.misfit = max(self.cost - _NOISE_MARGIN * by_noise, 0.0)

    def jacobian(self, unknowns: Array) -> Array:
        """Return values × unknowns, less what a change of the levels can make up for."""
        rows, (steps, channels) = len(self._basis), self.contrasts.shape
        moves = unknowns.transpose(1, 2, 0)[:, :, None] * self.contrasts[:, None, :, None]
        moves = moves.reshape(self.parameters.size, -1)
        derivatives = self._derivatives.reshape(rows - steps, -1)
        columns = np.zeros((rows, moves.shape[1]))
        columns[:-steps] = derivatives @ moves * self.problem.root_weights
        columns -= self._basis @ (self._solver @ columns)
        return np.asarray(columns.reshape(rows * channels, -1))


def fit_steps(data: StepData) -> StepFit:
    """Fit one step for each crossing, on a common background."""
    groups = np.cumsum([0, *map(_has_own_blur, data.crossings, data.crossings[1:])])
    start, limits = _start_and_limits(data, groups)
    unknowns, optional = _unknowns(data, start.shape, groups)
    trial = _minimise(_Trial(start, _pose(data, data.noise.effective)), unknowns, limits)
    for _ in range(_TERM_ROUNDS):
        wanted = _score_test(trial, unknowns, optional)
        if not wanted.any():
            break
        unknowns, optional = np.concatenate([unknowns, optional[wanted]]), optional[~wanted]
        trial = _minimise(trial, unknowns, limits)
    # Misfit can inflate a thin bar's contrast as noise does, so the prior is weighed against both.
    plausible = _CONTRAST_PRIOR * np.linalg.norm(data.peak_contrasts, axis=1)
    if trial.misfit and np.any(np.linalg.norm(trial.contrasts, axis=1) > plausible):
        by_misfit = trial.misfit / data.samples.weights.sum() * data.noise.rows
        problem = _pose(data, data.noise.effective + by_misfit)
        trial = _minimise(_Trial(trial.parameters, problem), unknowns, limits)
    return _with_errors(trial, unknowns, limits)


def _has_own_blur(previous: Crossing, edge: Crossing) -> bool:
    """Close edges share one blur, which is what lets the fit tell a thin bar from a faint one."""
    unlike = max(previous.blur, edge.blur) > _LIKE_BLURS * min(previous.blur, edge.blur)
    return unlike or edge.distance - previous.distance > TAIL * (previous.spread + edge.spread)


def _start_and_limits(data: StepData, groups: Array) -> tuple[Array, _Limits]:
    """Return where the parameters start and may go. Each of the `groups` has one blur."""
    samples, pitch = data.samples, data.noise.pitch
    distances, blurs, spreads = np.array([each[:3] for each in data.crossings]).T
    span = float(np.ptp(samples.distances)) + pitch
    start = np.zeros((len(distances), BENDS + samples.bends.shape[1]))
    start[:, POSITION], start[:, LOG_BLUR] = distances, np.log(data.blur or blurs)
    # No term may take a step out of the window, or change the sign of its contrast there.
    high = np.empty_like(start)
    high[:, FADE], high[:, ASPECT] = 1 / span, _MOST_ASPECT
    high[:, BENDS:] = span / 2 / np.abs(samples.bends).max(axis=0, initial=TINY)
    high[:, LOG_BLUR] = math.log(max(span / TAIL, data.blur or 0))
    high[:, POSITION] = distances + PEAK_RADIUS * spreads
    low = -high
    low[:, LOG_BLUR] = math.log(LEAST_BLUR * pitch)
    low[:, POSITION] = distances - PEAK_RADIUS * spreads
    # Steps keep their order.
    middles = (distances[1:] + distances[:-1]) / 2
    gaps = np.minimum(np.diff(distances), _LEAST_GAP * pitch)
    high[:-1, POSITION] = np.minimum(high[:-1, POSITION], middles - gaps / 2)
    low[1:, POSITION] = np.maximum(low[1:, POSITION], middles + gaps / 2)
    start = start.clip(low, high)
    start[:, LOG_BLUR] = (np.bincount(groups, start[:, LOG_BLUR]) / np.bincount(groups))[groups]
    return start, _Limits(low, high)


def _unknowns(data: StepData, shape: tuple[int, ...], groups: Array) -> tuple[Array, Array]:
    """Return the unknowns to fit, positions first, and those to fit only if they are needed."""
    singles = np.eye(math.prod(shape)).reshape(-1, *shape)
    steps, columns = np.indices(shape).reshape(2, -1)
    unknowns = singles[columns == POSITION]
    if data.blur is None:
        members = groups == np.unique(groups)[:, None]
        blurs = np.tensordot(members, singles[columns == LOG_BLUR], 1)
        unknowns = np.concatenate([unknowns, blurs])
    # Fading shows only on the flat ground to both sides of a step that stands alone.
    alone = (np.bincount(groups)[groups] == 1) & [not each.cluttered for each in data.crossings]
    return unknowns, singles[(columns > FADE) | ((columns == FADE) & alone[steps])]


def _pose(data: StepData, variance: float) -> _Problem:
    """Set up the least squares, for pixels whose errors have this `variance`.

    A thin bar fits nearly as well if it is half as wide and twice as high, so noise would often
    shrink it to nothing. A weak prior around the contrast that its peaks show prevents that.
    """
    samples, count, contrasts = data.samples, len(data.crossings), data.peak_contrasts
    root = np.sqrt(samples.weights)[:, None]
    background = [np.ones(len(root))]
    # The narrow window of clutter has no flat ground on which to tell a slope from blur.
    if not all(each.cluttered for each in data.crossings):
        background.append(samples.distances - samples.distances.mean())
    priors = math.sqrt(variance) / (_CONTRAST_PRIOR * np.linalg.norm(contrasts, axis=1))
    basis = np.zeros((len(root) + count, count + len(background)))
    basis[:-count, count:] = np.transpose(background) * root
    basis[-count:, :count] = np.diag(priors)
    centred = samples.values - samples.values.mean(axis=0)
    values = np.vstack([centred * root, contrasts * priors[:, None]])
    return _Problem(data, root, basis, values, variance)


def _inverse(normal: Array) -> Array:
    """Invert normal equations. What the data leave open gets a huge variance, not an error."""
    norms = np.sqrt(normal.diagonal())
    norms[norms == 0] = 1
    scale = np.outer(norms, norms)
    return np.asarray(np.linalg.inv(normal / scale + _RIDGE * np.eye(len(normal))) / scale)


def _minimise(trial: _Trial, unknowns: Array, limits: _Limits) -> _Trial:
    """Run Levenberg–Marquardt within limits. SciPy's is several times slower at this size."""
    damping, moves = _DAMPING, unknowns.reshape(len(unknowns), -1)
    for _ in range(_MOST_ITERATIONS):
        jacobian = trial.jacobian(unknowns)
        descent, normal = jacobian.T @ trial.residuals, jacobian.T @ jacobian
        at_low = moves @ (trial.parameters <= limits.low).ravel() > 0
        at_high = moves @ (trial.parameters >= limits.high).ravel() > 0
        free = ~np.where(descent > 0, at_high, at_low)
        descent, normal = descent[free], normal[free][:, free]
        variance = trial.cost / len(trial.residuals)
        negligible = _NOISE_TOLERANCE**2 * variance + _MISFIT_TOLERANCE**2 * trial.misfit
        while True:
            step = _inverse(normal + damping * np.diag(normal.diagonal())) @ descent
            if not step @ descent > negligible or damping > _MOST_DAMPING:
                return trial
            moved = trial.parameters + (step @ moves[free]).reshape(trial.parameters.shape)
            better = _Trial(moved.clip(*limits), trial.problem)
            if better.cost < trial.cost:
                break
            damping = max(_DAMPING_FACTOR * damping, _DAMPING)
        trial, damping = better, damping / _DAMPING_FACTOR
    return trial


def _score_test(trial: _Trial, unknowns: Array, optional: Array) -> Array:
    """Tell which `optional` terms would explain more of the residuals than chance does."""
    both = trial.jacobian(np.concatenate([unknowns, optional]))
    fitted, whole = both[:, : len(unknowns)], both[:, len(unknowns) :]
    columns = whole - fitted @ (_inverse(fitted.T @ fitted) @ (fitted.T @ whole))
    norms = np.sum(columns**2, axis=0)
    # A term that the others nearly repeat, such as a curve through two rows, can't be measured.
    measurable = norms > _MEASURABLE * np.sum(whole**2, axis=0)
    columns = columns / np.sqrt(np.where(measurable, norms, np.inf))
    scores = trial.residuals @ columns
    # A score's variance comes from what the term would leave, and is at least that of the noise.
    left = trial.residuals[:, None] - columns * scores
    variances = np.sum((columns * left) ** 2, axis=0).clip(trial.problem.variance + TINY)
    return np.asarray(scores**2 > OUTLIER**2 * variances)


def _with_errors(trial: _Trial, unknowns: Array, limits: _Limits) -> StepFit:
    """Linearise a finished fit, to learn how its positions depend on pixels and priors."""
    problem, count = trial.problem, len(trial.parameters)
    jacobian = trial.jacobian(unknowns)
    solver = (_inverse(jacobian.T @ jacobian) @ jacobian.T)[:count]
    solver = solver.reshape(count, *problem.values.shape)
    influence, by_prior = solver[:, :-count] * problem.root_weights, solver[:, -count:]
    at_limit = (trial.parameters <= limits.low) | (trial.parameters >= limits.high)
    return StepFit(
        trial.parameters,
        trial.contrasts,
        influence,
        _misfit_variances(trial, influence, fitted=len(unknowns) + problem.basis.shape[1]),
        problem.variance * np.tensordot(by_prior, by_prior, ((1, 2), (1, 2))),
        at_limit[:, POSITION],
    )


def _misfit_variances(trial: _Trial, influence: Array, fitted: int) -> Array:
    """Return the variance that misfit adds to each position, after `fitted` unknowns.

    The residuals are averaged across the band. What is left of them beyond the noise is texture,
    or a shape of edge that the model lacks, and is taken for further noise on the profile.
    """
    problem = trial.problem
    samples, noise, pixel = problem.data.samples, problem.data.noise, problem.data.noise.pixel
    bins = np.rint((samples.distances - samples.distances.min()) / noise.pitch)
    member = (bins == np.unique(bins)[:, None]).astype(float)
    rows = member @ samples.weights
    residuals = trial.residuals.reshape(problem.values.shape)[: len(bins)] * problem.root_weights
    freedom = max(len(rows) - fitted, _LEAST_FREEDOM * len(rows))
    squares = np.sum((member @ residuals / rows[:, None]) ** 2, axis=1) * len(rows) / freedom
    expected = pixel.white / rows.clip(1) + pixel.correlated * noise.kept + pixel.rounding**2
    excess = max(np.average(beyond_chance(squares, expected, freedom), weights=rows), 0)
    return np.asarray(excess * np.sum((member @ influence) ** 2, axis=(1, 2)))
