"""Fitting blurred steps to the pixels themselves, so that interpolation adds no error.

A step is blurred by a Gaussian and averaged over the pixel. Levels and contrasts are linear, and
are solved for at each trial of the other parameters (variable projection).
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from .._gradient.plan import Array
from .crossings import Crossing
from .noise import ProfileNoise

#: The columns of the parameters, which have a row for each step. `FADE` is the relative change of
#: contrast with distance, as in uneven light. `ASPECT` is how the blur varies along the edge.
#: From `BENDS` on come the coefficients of `Samples.bends`.
POSITION, LOG_BLUR, FADE, ASPECT, BENDS = range(5)
#: The least Gaussian blur, in pixels. Below it the fit has no slope to follow.
LEAST_BLUR = 0.08
#: A term beyond position and blur is fitted if it stands out by this many deviations.
_SIGNIFICANT = 3.5
#: The deviation of the prior on a contrast, over the contrast that the derivative's peak shows.
_CONTRAST_DOUBT = 2.0


class Samples(NamedTuple):
    """Pixels, placed by their physical distance along the measurement."""

    distances: Array
    values: Array  # Pixels × channels.
    weights: Array
    apertures: Array  # The width of each pixel along the measurement.
    bends: Array  # Pixels × terms: the ways in which an edge may lean or curve.
    turns: Array  # From −1 to 1: the cosine of twice the edge's direction, if that varies.

    def take(self, chosen: Array) -> "Samples":
        return Samples(*(field[chosen] for field in self))


class StepFit(NamedTuple):
    """Steps that were fitted together."""

    parameters: Array
    contrasts: Array  # Steps × channels.
    influence: Array  # Steps × pixels × channels: how each position moves with each value.
    excess: Array  # The variance of the misfit around each step, over what the noise explains.
    assumed: Array  # The covariance of the positions that comes from the prior on contrasts.
    held: Array  # The steps whose position ran into a limit.


def blurred_step(offsets: Array, blur: Array, aperture: Array) -> tuple[Array, Array, Array]:
    """Return a step from −½ to ½, and its derivatives by offset and by the blur's logarithm."""
    ends = np.stack([offsets + aperture / 2, offsets - aperture / 2]) / blur
    cumulative, density = special.ndtr(ends), np.exp(-0.5 * ends**2) / math.sqrt(2 * math.pi)
    integral = ends * cumulative + density
    return (
        (integral[0] - integral[1]) * blur / aperture - 0.5,
        (cumulative[0] - cumulative[1]) / aperture,
        (density[0] - density[1]) * blur / aperture,
    )


def step_shapes(parameters: Array, samples: Samples) -> tuple[Array, Array]:
    """Return unit steps (pixels × steps), and their derivatives by each parameter."""
    offsets = samples.distances[:, None] - parameters[:, POSITION]
    offsets -= samples.bends @ parameters[:, BENDS:].T
    stretch = 1 + samples.turns[:, None] * parameters[:, ASPECT]
    blur = np.exp(parameters[:, LOG_BLUR]) * np.sqrt(stretch)
    step, slope, widening = blurred_step(offsets, blur, samples.apertures[:, None])
    gain = 1 + offsets * parameters[:, FADE]
    derivatives = np.empty((*step.shape, parameters.shape[1]))
    derivatives[..., POSITION] = -slope * gain - step * parameters[:, FADE]
    derivatives[..., LOG_BLUR] = widening * gain
    derivatives[..., FADE] = step * offsets
    derivatives[..., ASPECT] = widening * gain * samples.turns[:, None] / (2 * stretch)
    derivatives[..., BENDS:] = derivatives[..., POSITION, None] * samples.bends[:, None]
    return step * gain, derivatives


class _Problem(NamedTuple):
    """The pixels, and after them one row for each step that holds a prior on its contrast."""

    samples: Samples
    root: Array  # Of the pixels' weights.
    basis: Array  # The levels' columns, in which each trial fills in the steps.
    values: Array
    noise_cost: float  # What noise alone leaves of the cost.


def _pose(
    samples: Samples, crossings: Sequence[Crossing], noise: ProfileNoise, variance: float
) -> _Problem:
    """Set up the weighted least squares, for pixels that are in effect off by this `variance`.

    A thin bar fits nearly as well if it is half as wide and twice as high, so noise would often
    shrink it to nothing. A weak prior around the contrast that its peaks show prevents that.
    """
    count, root = len(crossings), np.sqrt(samples.weights)[:, None]
    background = [np.ones(len(root))]
    # Without flat stretches beside the steps, a slope can't be told from their blur and contrast.
    flat = [np.abs(samples.distances - each.distance) > 2 * each.reach for each in crossings]
    if np.all(flat, axis=0).mean() > 0.2 and not all(each.cluttered for each in crossings):
        background.append(samples.distances - samples.distances.mean())
    seen = np.array([each.contrast for each in crossings])
    priors = math.sqrt(variance) / (_CONTRAST_DOUBT * np.linalg.norm(seen, axis=1))
    basis = np.zeros((len(root) + count, count + len(background)))
    basis[:-count, count:], basis[-count:, :count] = (
        np.transpose(background) * root,
        np.diag(priors),
    )
    values = np.vstack(
        [(samples.values - samples.values.mean(axis=0)) * root, seen * priors[:, None]]
    )
    noise_cost = (noise.noise.white + noise.noise.correlated) * float(samples.weights.sum())
    return _Problem(samples, root, basis, values, noise_cost)


class _Trial:
    """The best levels for given parameters, and what is left of the weighted values."""

    def __init__(self, parameters: Array, problem: _Problem) -> None:
        self.parameters, self.problem, count = parameters, problem, len(parameters)
        shapes, self._derivatives = step_shapes(parameters, problem.samples)
        self._basis = problem.basis.copy()
        self._basis[:-count, :count] = shapes * problem.root
        self._solver = _inverse(self._basis.T @ self._basis) @ self._basis.T
        levels = self._solver @ problem.values
        self.contrasts = levels[:count]
        self.residuals = (problem.values - self._basis @ levels).ravel()
        self.cost = float(self.residuals @ self.residuals)
        self.misfit = max(self.cost - 1.5 * problem.noise_cost, 0.0)

    def jacobian(self, ties: Array) -> Array:
        """Return values × unknowns. `ties` (unknowns × steps × columns) says what each moves."""
        count, (steps, channels) = len(self._basis), self.contrasts.shape
        moves = ties.transpose(1, 2, 0)[:, :, None] * self.contrasts[:, None, :, None]
        moves = moves.reshape(steps * ties.shape[2], -1)
        columns = np.zeros((count, moves.shape[1]))
        columns[:-steps] = self._derivatives.reshape(count - steps, -1) @ moves * self.problem.root
        columns -= self._basis @ (self._solver @ columns)
        return np.asarray(columns.reshape(count * channels, -1))


def fit_steps(
    samples: Samples, crossings: Sequence[Crossing], noise: ProfileNoise, blur: float | None
) -> StepFit:
    """Fit one step for each crossing, on a sloping background. `blur` is fitted unless given."""
    count, pitch = len(crossings), noise.pitch
    start, low, high = _start_and_limits(samples, crossings, pitch, blur)
    start, high, ties, optional = _unknowns(crossings, start, high, blur is None)
    variance = noise.effective
    trial = _Trial(start, _pose(samples, crossings, noise, variance))
    for last in (False, False, True):
        trial = _minimise(trial, ties, low, high)
        if last or not len(optional):
            break
        wanted = _significant(trial, noise, ties, optional)
        if not wanted.any():
            break
        ties, optional = np.concatenate([ties, optional[wanted]]), optional[~wanted]
    # Misfit inflates contrasts just as noise does, so the prior must weigh against it too.
    seen = np.linalg.norm([each.contrast for each in crossings], axis=1)
    if trial.misfit and np.any(np.linalg.norm(trial.contrasts, axis=1) > _CONTRAST_DOUBT * seen):
        variance += trial.misfit / samples.weights.sum() * noise.rows
        trial = _Trial(trial.parameters, _pose(samples, crossings, noise, variance))
        trial = _minimise(trial, ties, low, high)

    jacobian = trial.jacobian(ties)
    influence = (_inverse(jacobian.T @ jacobian) @ jacobian.T)[:count]
    influence = influence.reshape(count, *trial.problem.values.shape)
    influence, by_prior = influence[:, :-count] * trial.problem.root, influence[:, -count:]
    assumed = variance * np.tensordot(by_prior, by_prior, ((1, 2), (1, 2)))
    positions = trial.parameters[:, POSITION]
    held = (positions <= low[:, POSITION]) | (positions >= high[:, POSITION])
    excess = _excess(trial, samples, noise, influence, len(ties) + count + 2)
    return StepFit(trial.parameters, trial.contrasts, influence, excess, assumed, held)


def _unknowns(
    crossings: Sequence[Crossing], start: Array, high: Array, fit_blur: bool
) -> tuple[Array, Array, Array, Array]:
    """Return the start, the upper limits, the unknowns to fit, and those to fit only if needed.

    Close edges share one blur, which is what lets the fit tell a thin bar from a faint one.
    """
    singles = np.eye(start.size).reshape(-1, *start.shape)
    columns = np.tile(np.arange(start.shape[1]), len(start))
    ties = singles[columns == POSITION]
    shared = np.cumsum([0, *map(_is_apart, crossings, crossings[1:])])
    if fit_blur:
        members = shared == np.arange(shared[-1] + 1)[:, None]
        ties = np.concatenate([ties, np.tensordot(members, singles[columns == LOG_BLUR], 1)])
        start, high = start.copy(), high.copy()
        start[:, LOG_BLUR] = (members @ start[:, LOG_BLUR] / members.sum(axis=1))[shared]
        high[:, LOG_BLUR] = np.where(members, high[:, LOG_BLUR], -np.inf).max(axis=1)[shared]
    # Fading shows only on clear ground to both sides.
    clean = [not each.cluttered for each in crossings]
    alone = np.repeat((np.bincount(shared)[shared] == 1) & clean, start.shape[1])
    return start, high, ties, singles[(columns > FADE) | ((columns == FADE) & alone)]


def _is_apart(first: Crossing, second: Crossing) -> bool:
    unlike = max(first.blur, second.blur) > 2.5 * min(first.blur, second.blur)
    return unlike or second.distance - first.distance > 3 * (first.reach + second.reach)


def _start_and_limits(
    samples: Samples, crossings: Sequence[Crossing], pitch: float, blur: float | None
) -> tuple[Array, Array, Array]:
    distances, blurs, reaches = np.array([each[:3] for each in crossings]).T
    span = float(np.ptp(samples.distances)) + pitch
    start = np.zeros((len(crossings), BENDS + samples.bends.shape[1]))
    start[:, POSITION], start[:, LOG_BLUR] = distances, np.log(blur or blurs)
    high = np.empty_like(start)
    high[:, FADE], high[:, ASPECT] = 1 / span, 0.95
    high[:, BENDS:] = span / 2 / np.abs(samples.bends).max(axis=0, initial=1e-300)
    # In clutter a step would gladly widen to take in its surroundings.
    widest = np.where([each.cluttered for each in crossings], 1.5 * reaches, span / 3)
    high[:, LOG_BLUR] = np.log(np.maximum(widest, blur or 0))
    high[:, POSITION] = distances + 2 * reaches
    low = -high
    low[:, LOG_BLUR] = math.log(LEAST_BLUR * pitch)
    low[:, POSITION] = distances - 2 * reaches
    # Steps keep their order. A bar of no width would need an infinite contrast.
    middles, gaps = (distances[1:] + distances[:-1]) / 2, np.minimum(np.diff(distances), pitch / 2)
    high[:-1, POSITION] = np.minimum(high[:-1, POSITION], middles - gaps / 2)
    low[1:, POSITION] = np.maximum(low[1:, POSITION], middles + gaps / 2)
    return start.clip(low, high), low, high


def _inverse(normal: Array) -> Array:
    """Invert normal equations. What the data leave open gets a huge variance, not an error."""
    scale = np.sqrt(normal.diagonal())
    scale = np.outer(*[np.where(scale > 0, scale, 1)] * 2)
    return np.asarray(np.linalg.inv(normal / scale + 1e-11 * np.eye(len(normal))) / scale)


def _minimise(trial: _Trial, ties: Array, low: Array, high: Array) -> _Trial:
    """Run Levenberg–Marquardt within limits. SciPy's takes several times as long on so little."""
    damping, moves = 1e-3, ties.reshape(len(ties), -1)
    for _ in range(30):
        jacobian = trial.jacobian(ties)
        descent, normal = jacobian.T @ trial.residuals, jacobian.T @ jacobian
        at_low = moves @ (trial.parameters <= low).ravel() > 0
        at_high = moves @ (trial.parameters >= high).ravel() > 0
        free = ~np.where(descent > 0, at_high, at_low)
        descent, normal = descent[free], normal[free][:, free]
        # A step of a fifth of the result's deviation, be that from noise or from misfit.
        negligible = 0.04 * trial.cost / len(trial.residuals) + 0.01 * trial.misfit
        while True:
            step = _inverse(normal + damping * np.diag(normal.diagonal())) @ descent
            if not step @ descent > negligible or damping > 1e4:
                return trial
            moved = trial.parameters + (step @ moves[free]).reshape(low.shape)
            better = _Trial(moved.clip(low, high), trial.problem)
            if better.cost < trial.cost:
                break
            damping = max(10 * damping, 1e-3)
        trial, damping = better, damping / 10
    return trial


def _significant(trial: _Trial, noise: ProfileNoise, ties: Array, optional: Array) -> Array:
    """Tell which optional terms the residuals ask for: a score test, the clearest first."""
    both = trial.jacobian(np.concatenate([ties, optional]))
    fitted, whole = both[:, : len(ties)], both[:, len(ties) :]
    columns = whole - fitted @ (_inverse(fitted.T @ fitted) @ (fitted.T @ whole))
    norms = np.sum(columns**2, axis=0)
    # A term that the others nearly repeat, such as a curve through two rows, can't be measured.
    distinct = norms > 0.01 * np.sum(whole**2, axis=0)
    columns = columns / np.sqrt(np.where(distinct, norms, np.inf))
    scores = trial.residuals @ columns
    left = (trial.residuals[:, None] - columns * scores) ** 2
    ratios = scores**2 / np.maximum(np.sum(columns**2 * left, axis=0), noise.effective + 1e-300)
    steps = optional.any(axis=2).argmax(axis=1)
    best = np.zeros(optional.shape[1])
    np.maximum.at(best, steps, ratios)
    return np.asarray((ratios > _SIGNIFICANT**2) & (ratios >= best[steps] / 2))


def _excess(
    trial: _Trial, samples: Samples, noise: ProfileNoise, influence: Array, unknowns: int
) -> Array:
    """Return the variance that the misfit around each step adds to its position.

    The residuals are averaged across the band. What is left of them beyond the noise is texture,
    or a shape of edge that the model lacks, and is taken for further noise on the profile.
    """
    bins = np.rint((samples.distances - samples.distances.min()) / noise.pitch).astype(np.intp)
    member = (bins == np.arange(bins.max() + 1)[:, None]).astype(float)
    member = member[member.any(axis=1)]
    rows = member @ samples.weights
    residuals = (
        trial.residuals.reshape(trial.problem.values.shape)[: len(bins)] * trial.problem.root
    )
    squares = np.sum((member @ residuals / rows[:, None]) ** 2, axis=1)
    model = noise.noise
    expected = model.white / rows.clip(1) + model.correlated * noise.kept + model.rounding**2
    freedom = max(len(rows) - unknowns, len(rows) / 4)
    squares *= len(rows) / freedom
    # One deviation of the chance variation is let pass, or clean noise would be inflated.
    beyond = squares - expected * (1 + math.sqrt(2 / freedom))
    gains = np.sum((member @ influence) ** 2, axis=2)
    overall = np.average(beyond, weights=rows) * gains.sum(axis=1)
    nearby = gains @ (squares - 3 * expected)
    return np.asarray(np.maximum(overall, nearby).clip(0))
