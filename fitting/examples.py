"""Ridge pixels of a scene, with their features and whether they lie on a boundary."""

import numpy as np
from scipy import ndimage

from smoothedge._edges.automatic import features
from smoothedge._edges.automatic.choice import LEAST_SIGMAS, SIGMAS
from smoothedge._edges.automatic.expectation import draw
from smoothedge._edges.automatic.pyramid import Pyramid, find_standard, with_slack
from smoothedge._gradient.plan import FilterOptions

#: The scales drawn from each scene, and the ridge pixels from each of those.
SCALES, PIXELS = 3, 50
#: The side of the window in which ridges share the credit for a boundary.
_WINDOW = 9


def examples_of(scene, seed):
    """Return arrays whose rows are a ridge pixel's features and then its label, from 0 to 1."""
    rng, shape = np.random.default_rng(seed), scene.boundaries.shape
    values, valid = scene.image[:, None], None if scene.valid is None else scene.valid[None]
    if (standard := find_standard(values, valid)) is None:
        return []
    pyramid, truth = Pyramid(standard.apply(values, valid), valid, scene.spacing), _Truth(scene)
    rows = []
    for scale in _scales(rng, shape, scene.spacing):
        signed, level = features.find_ridges(pyramid, scale, 0), 0
        labels = truth.labels(signed)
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
    return rows


def _scales(rng, shape, spacing):
    """Draw scales from fine to coarse, and often those that the choice compares."""
    sigmas = SIGMAS[len(shape)]
    top = max(min(sigmas[-1], 1.2 * max(np.multiply(shape, spacing)) / LEAST_SIGMAS), 2)
    for share in (np.arange(SCALES) + rng.random(SCALES)) / SCALES:
        sigma = 0.75 * (top / 0.75) ** share**1.3
        if rng.random() < 0.5:
            sigma = sigmas[np.abs(np.log(np.divide(sigmas, sigma))).argmin()]
        options = FilterOptions(spacing=spacing, degree=4 if rng.random() < 0.04 else 2, workers=1)
        yield features.scale_at(options.plan(shape), sigma)


def _mean_on_ridges(labels, ridges, scene, level):
    shape = (1, *scene.boundaries.shape)
    values = with_slack((1, *shape))
    values[0] = labels.reshape(shape)
    pyramid = Pyramid(values, ridges.reshape(shape), scene.spacing)
    return np.where(pyramid.weights(level) > 0, pyramid.image(level)[0], 0).ravel()


class _Truth:
    """Where a scene's boundaries are."""

    def __init__(self, scene):
        marked = self.boundaries = scene.boundaries
        self.vague = scene.tolerance > 1.7
        self.near, self.nearest = np.zeros(marked.size), np.zeros(marked.size, int)
        if marked.any():
            distances, places = ndimage.distance_transform_edt(~marked, return_indices=True)
            self.near = np.exp(
                -np.square(np.square(distances.ravel() / scene.tolerance)).clip(0, 50)
            )
            self.nearest = np.ravel_multi_index(places, marked.shape).ravel()

    def labels(self, signed):
        """Return 1 for a ridge on a boundary, falling to 0 beyond the tolerance.

        A boundary is worth its length once: a stronger ridge beside this one takes the credit, and
        ridges that wander about a vague boundary share it.
        """
        ridges = np.flatnonzero(signed > 0)
        strengths, near, nearest = signed.flat[ridges], self.near[ridges], self.nearest[ridges]
        best, labels = np.zeros(signed.size), np.zeros(signed.size, np.float32)
        np.maximum.at(best, nearest, strengths * near)
        credit = near * (strengths >= 0.85 * best[nearest])
        if self.vague:
            claimed = np.bincount(nearest, credit, signed.size).reshape(self.boundaries.shape)
            claimed, length = (
                ndimage.uniform_filter(each, _WINDOW, np.float32).flat[nearest]
                for each in (claimed, self.boundaries / 2)  # Both of its sides are marked.
            )
            credit /= np.maximum(claimed / (length + 1e-6), 1)
        labels[ridges] = credit
        return labels
