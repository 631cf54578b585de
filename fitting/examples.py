"""Ridge pixels of a scene, with their features and whether they lie on a boundary."""

import numpy as np
from scipy import ndimage

from smoothedge._edges.automatic import features
from smoothedge._edges.automatic.choice import LEAST_SIGMAS, SIGMAS
from smoothedge._edges.automatic.expectation import draw
from smoothedge._edges.automatic.pyramid import Pyramid, bins_at, find_standard, with_slack
from smoothedge._gradient.plan import FilterOptions

#: The scales drawn from each scene, and the ridge pixels from each of those.
SCALES, PIXELS = 3, 56
#: The side of the window in which ridges share the credit for a boundary.
_WINDOW = 9


def examples_of(scene, seed):
    """Return rows that each have a ridge pixel's features and then its label, from 0 to 1."""
    rng, shape = np.random.default_rng(seed), scene.boundaries.shape
    values, valid = scene.image[:, None], None if scene.valid is None else scene.valid[None]
    if (standard := find_standard(values, valid)) is None:
        return None
    pyramid, truth = Pyramid(standard.apply(values, valid), valid, scene.spacing), _Truth(scene)
    rows = []
    for scale in _scales(rng, shape, scene.spacing):
        signed, level = features.find_ridges(pyramid, scale, 0), 0
        labels = truth.labels(signed, pyramid, scale)
        if scale.level and scale.plan.degree == 2 and rng.random() < 0.65:
            # The choice finds coarse ridges on the pyramid. They take the labels of those nearby.
            level = scale.level
            labels = _mean_on_ridges(labels, signed > 0, scene, level)
            signed = features.find_ridges(pyramid, scale, level)
        ridges = features.list_ridges(signed)
        overview = features.overview_of(ridges, scale, level, len(values))
        drawn = np.sort(rng.permutation(draw(signed, ridges, 3 * PIXELS))[:PIXELS])
        described = features.Describer(pyramid, scale, signed, level, overview)(drawn)
        constants = np.tile(overview.constants, (len(drawn), 1))
        columns = [described[:, : len(drawn)].T, constants, labels[drawn]]
        rows.append(np.column_stack(columns).astype(np.float32))
    return np.concatenate(rows)


def _scales(rng, shape, spacing):
    """Draw scales from fine to coarse, and often those that the choice compares."""
    sigmas = SIGMAS[len(shape)]
    top = max(min(sigmas[-1], 1.2 * max(np.multiply(shape, spacing)) / LEAST_SIGMAS), 2)
    for share in (np.arange(SCALES) + rng.random(SCALES)) / SCALES:
        sigma = 0.75 * (top / 0.75) ** share ** (1.3 if top < 10 else 1)
        if rng.random() < 0.5:
            sigma = sigmas[np.abs(np.log(np.divide(sigmas, sigma))).argmin()]
        options = FilterOptions(spacing=spacing, degree=4 if rng.random() < 0.04 else 2, workers=1)
        yield features.scale_at(options.plan(shape), sigma)


def _pyramid(image, valid, scene):
    shape = (1, *scene.boundaries.shape)
    values = with_slack((1, *shape))
    values[0] = image.reshape(shape)
    return Pyramid(values, None if valid is None else valid.reshape(shape), scene.spacing)


def _mean_on_ridges(labels, ridges, scene, level):
    pyramid = _pyramid(labels, ridges, scene)
    return np.where(pyramid.weights(level) > 0, pyramid.image(level)[0], 0).ravel()


class _Truth:
    """Where a scene's boundaries are, and which way they face."""

    def __init__(self, scene):
        self.scene, marked = scene, scene.boundaries
        self.distances, self.nearest = np.full(marked.size, np.inf), np.zeros(marked.size, int)
        if marked.any():
            distances, places = ndimage.distance_transform_edt(~marked, return_indices=True)
            self.distances = distances.ravel() / scene.tolerance
            self.nearest = np.ravel_multi_index(places, marked.shape).ravel()
        self.clean = _pyramid(scene.levels, None, scene)

    def labels(self, signed, pyramid, scale):
        """Return 1 for a ridge that a boundary made, falling to 0 beyond the tolerance.

        A boundary is worth its length once: a stronger ridge beside this one takes the credit, and
        ridges that wander about a vague boundary share it.
        """
        shape, labels = self.scene.boundaries.shape, np.zeros(signed.size, np.float32)
        ridges = np.flatnonzero((signed.ravel() > 0) & (self.distances < 1.6))
        if not len(ridges):
            return labels
        # Where boundaries are dense, noise comes near them by chance, but faces any way.
        seen, true = (_directions(each, scale, ridges, shape) for each in (pyramid, self.clean))
        facing = (((seen * true).sum(axis=0) - 0.6) / 0.25).clip(0, 1)
        near = facing * np.exp(-(self.distances[ridges] ** 4))
        strengths, nearest, best = (
            signed.ravel()[ridges],
            self.nearest[ridges],
            np.zeros(signed.size),
        )
        np.maximum.at(best, nearest, strengths * near)
        labels[ridges] = near * (strengths >= 0.85 * best[nearest])
        if self.scene.tolerance > 2:
            claimed = np.bincount(nearest, labels[ridges], signed.size).reshape(shape)
            claimed, length = (
                ndimage.uniform_filter(each, _WINDOW, np.float32).ravel()[nearest]
                for each in (claimed, self.scene.boundaries / 2)  # Both of its sides are marked.
            )
            labels[ridges] /= np.maximum(claimed / (length + 1e-6), 1)
        return labels


def _directions(pyramid, scale, pixels, shape):
    """Return the unit gradients of the first channel at some flat indices of the whole `shape`."""
    level = max(scale.level - 1, 0)
    image, ndim = pyramid.image(level)[:1, 0], len(shape)
    detector = features.standard_detector(features.stand_in(scale.plan, level)[0])
    gradients = detector.components(image.reshape(1, *image.shape[-ndim:]), None)
    places = zip(
        np.unravel_index(pixels, shape), bins_at(level, pyramid.spacing)[-ndim:], strict=True
    )
    vectors = gradients[(slice(None), *(place // step for place, step in places))].astype(float)
    return vectors / (np.linalg.norm(vectors, axis=0) + 1e-30)
