"""One edge point for each short sector of a shape, by matching the edge's profile to its pixels."""

import math
from typing import NamedTuple

import numpy as np

from .._base.arrays import Array
from .crossings import MINOR, TAIL
from .profile import ProfileEdges
from .shapes import Shape, even_shares, grid_around
from .significance import ROUNDOFF, TINY
from .step_model import POSITION, Samples, step_shapes
from .surroundings import Surroundings

#: The terms of each sector's linear model. `_FAR_EDGES` scales the profile's other edges.
_SHIFT, _GAIN, _FAR_EDGES, _LEVEL, _SLOPE = _TERMS = range(5)
#: Choice: a weak prior on `_FAR_EDGES`. Outside the window they look like a level, and this leaves
#: that to `_LEVEL`. A stronger one would bias the sectors in which they do show.
_FAR_EDGES_RIDGE = 1e-5
#: Choice: Gauss–Newton steps, of at most one blur each. More reach further, and cost time.
_ITERATIONS = 4
#: Choice: the least gain that a shift is divided by. It keeps that of a hidden edge finite.
_LEAST_GAIN = 0.1
#: Choice: residuals beyond this multiple of the noise's variance are misfit. A sector has few
#: pixels, so with a smaller margin chance would change its weight.
_NOISE_MARGIN = 2


class TooFewPointsError(ValueError):
    """The image does not have enough of the shape."""

    def __init__(self, reason: str = "no edge along it stands out of the noise") -> None:
        super().__init__(reason)


class Rim(NamedTuple):
    """The valid pixels near a shape, in sectors of one `width`."""

    around: Surroundings
    samples: Samples
    sector: Array  # Of each pixel.
    sector_count: int
    width: float

    def take(self, chosen: Array) -> "Rim":
        return self._replace(samples=self.samples.take(chosen), sector=self.sector[chosen])

    def shifted(self, offsets: Array) -> Samples:
        """Return the pixels, with distances that count from each sector's offset."""
        return self.samples._replace(distances=self.samples.distances - offsets[self.sector])

    def sums(self, values: Array) -> Array:
        """Sum `values` (pixels × …) over each sector."""
        columns = values.reshape(len(values), math.prod(values.shape[1:])).T
        totals = np.stack(
            [np.bincount(self.sector, each, self.sector_count) for each in columns], -1
        )
        return totals.reshape(self.sector_count, *values.shape[1:])


class Template(NamedTuple):
    """The profile that all sectors together show."""

    edges: ProfileEdges
    own: int  # Which of them is the shape's.
    cluttered: bool

    @property
    def blur(self) -> float:
        return float(self.edges.blurs[self.own])

    def steps(self, samples: Samples, close: bool) -> tuple[Array, Array]:
        """Return the profile with the own edge at 0, and its derivative by a shift.

        It holds either the own edge and its `close` neighbours, or the edges further off.
        """
        parameters = self.edges.parameters.copy()
        parameters[:, POSITION] -= parameters[self.own, POSITION]
        overlapping = np.abs(parameters[:, POSITION]) < TAIL * (self.blur + self.edges.blurs)
        chosen = overlapping == close
        shapes, derivatives = step_shapes(parameters[chosen], samples)
        contrasts = self.edges.contrasts[chosen] @ self.colour
        return shapes @ contrasts, derivatives[..., POSITION] @ contrasts

    @property
    def colour(self) -> Array:
        contrast = self.edges.contrasts[self.own]
        return np.asarray(contrast / np.linalg.norm(contrast))


class Sectors(NamedTuple):
    """What matching the template gives for each sector."""

    offsets: Array
    variances: Array  # Of the offsets, from noise alone.
    long_run_variances: Array  # What those count for in a mean, as neighbours share their noise.
    misfit_variances: Array  # What the residuals add to both.
    seen: Array  # The sectors with pixels to both sides of the edge.
    found: Array  # Those of them in which the edge is not hidden.


def rim_of(around: Surroundings, shape: Shape, count: int, reach: float) -> Rim:
    """Return the valid pixels within `reach` of a shape."""
    pixels = around.pixels
    step = float(pixels.spacing.min())
    shares = even_shares(math.ceil(shape.length * (1 + reach * shape.curvature) / step))
    offsets = np.arange(-reach, reach + step, step)
    grid = grid_around(shape, shares, offsets[offsets * shape.curvature > -1])
    indices = pixels.near(grid / pixels.spacing)
    shares, distances = shape.locate(indices * pixels.spacing)
    values, normals = pixels.at(indices), shape.normals(shares)
    samples = Samples(
        distances,
        values,
        weights=np.ones(len(values)),
        apertures=pixels.aperture(normals),
        bends=np.zeros((len(values), 0)),
        turns=turns(normals) * (shape.curvature > 0),
    )
    kept = np.isfinite(values[:, 0]) & (np.abs(distances) <= reach) & (shares >= 0) & (shares < 1)
    sector = (shares[kept] * count).astype(np.intp)
    return Rim(around, samples.take(kept), sector, count, shape.length / count)


def turns(directions: Array) -> Array:
    """Return the cosine of twice the angle of unit vectors."""
    return np.asarray(directions[:, 1] ** 2 - directions[:, 0] ** 2)


def match_sectors(rim: Rim, template: Template, offsets: Array, inliers: Array) -> Sectors:
    """Shift the template from `offsets` to fit each sector, with its own level and contrast."""
    if not len(rim.sector):
        raise TooFewPointsError
    blur, sector = template.blur, rim.sector
    values = rim.samples.values @ template.colour
    values -= values.mean()
    ridge = np.diag([_FAR_EDGES_RIDGE if term == _FAR_EDGES else ROUNDOFF for term in _TERMS])
    # A close neighbour moves and fades with the edge. One further off may be there or not. It
    # follows where the whole outline bends, and stays where the edge alone has a burr.
    far_edges = template.steps(rim.shifted(offsets * inliers), close=False)[0]
    basis = np.empty((len(sector), len(_TERMS)))
    for _ in range(_ITERATIONS):
        samples = rim.shifted(offsets)
        basis[:, _GAIN], basis[:, _SHIFT] = template.steps(samples, close=True)
        basis[:, _FAR_EDGES], basis[:, _LEVEL] = far_edges, 1
        basis[:, _SLOPE] = 0 if template.cluttered else samples.distances
        scales = np.sqrt(np.sum(basis**2, axis=0)).clip(TINY)
        basis /= scales
        inverse = np.linalg.inv(
            rim.sums(basis[:, :, None] * basis[:, None]) + ridge / rim.sector_count
        )
        solved = np.einsum("sij,sj->si", inverse, rim.sums(basis * values[:, None]))
        gains = solved[:, _GAIN] / scales[_GAIN]
        per_shift = scales[_SHIFT] * gains.clip(_LEAST_GAIN)
        offsets = offsets + (solved[:, _SHIFT] / per_shift).clip(-blur, blur)

    freedom = rim.sums(np.ones(len(sector))) - len(_TERMS)
    both_sides = (rim.sums(samples.distances < -blur) > 0) & (
        rim.sums(samples.distances > blur) > 0
    )
    seen = both_sides & (freedom > 1)
    found = seen & (gains > MINOR)
    influence = np.sum(inverse[sector, _SHIFT] * basis, axis=1) / per_shift[sector]
    weights = (influence * found[sector])[:, None] * template.colour
    single, long_run = _pixel_variances(rim._replace(samples=samples), weights, int(found.sum()))
    squares = rim.sums((values - np.sum(basis * solved[sector], axis=1)) ** 2) / freedom.clip(1)
    misfits = (squares - _NOISE_MARGIN * rim.around.noise.variance).clip(0)
    gain = rim.sums(influence**2)
    return Sectors(offsets, gain * single, gain * long_run, gain * misfits, seen, found)


def _pixel_variances(rim: Rim, weights: Array, used: int) -> tuple[float, float]:
    """Return the white variance that acts as the noise does on one sector, and on all `used` ones.

    `weights` (pixels × channels) say how each value moves its sector's offset.
    """
    if not weights.any():
        raise TooFewPointsError

    def variance(width: float, share: float) -> float:
        """Return that of the weighted sum, with a `share` of the noise common to pixels."""
        noise = rim.around.averaged(width)
        pixel = noise.pixel._replace(rounding=noise.pixel.rounding * math.sqrt(share))
        scaled = noise._replace(pixel=pixel, kept=noise.kept * share)
        return float(scaled.covariance(rim.samples.distances, weights[None])[0, 0])

    # Summing all sectors as one band counts their shared noise `used` times too often for one.
    norm = float(np.sum(weights**2))
    return variance(rim.width, 1 / used) / norm, variance(rim.width * used, 1) / norm
