"""The model of an edge: a step that is blurred by a Gaussian, and averaged over the pixel."""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from .._base.arrays import Array
from .noise import gaussian

#: The columns of the parameters, which have a row for each step. `FADE` is the relative change of
#: contrast with distance, as in uneven light. `ASPECT` is how the blur varies along the edge.
#: From `BENDS` on come the coefficients of `Samples.bends`.
POSITION, LOG_BLUR, FADE, ASPECT, BENDS = range(5)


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


def blurred_step(offsets: Array, blur: Array, aperture: Array) -> tuple[Array, Array, Array]:
    """Return a step from −½ to ½, and its derivatives by offset and by the blur's logarithm."""
    ends = np.stack([offsets + aperture / 2, offsets - aperture / 2]) / blur
    cumulative, density = special.ndtr(ends), gaussian(ends) / math.sqrt(2 * math.pi)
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
