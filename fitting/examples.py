"""Ridge pixels of a scene, with their features and whether they lie on a boundary."""

import numpy as np
from scipy import ndimage

from smoothedge._edges.automatic.choice import LEAST_SIGMAS, SIGMAS
from smoothedge._edges.automatic.expectation import draw
from smoothedge._edges.automatic.features import (
    Describer,
    find_ridges,
    list_ridges,
    overview_of,
    scale_at,
)
from smoothedge._edges.automatic.pyramid import Pyramid, find_standard
from smoothedge._gradient.plan import make_plan

#: The scales drawn from each scene, and the ridge pixels from each of those.
SCALES, PIXELS = 3, 50


def examples_of(scene, seed):
    """Return rows of features, each followed by its label from 0 to 1."""
    rng, ndim = np.random.default_rng(seed), scene.boundaries.ndim
    values, valid = scene.image[:, None], None if scene.valid is None else scene.valid[None]
    if (standard := find_standard(values, valid)) is None:
        return []
    pyramid = Pyramid(standard.apply(values, valid), valid, scene.spacing)
    distances, nearest = _nearest(scene.boundaries)
    longest = max(np.multiply(scene.boundaries.shape, scene.spacing))
    top = max(min(SIGMAS[ndim][-1], 1.2 * longest / LEAST_SIGMAS), 2)
    rows = []
    for share in (np.arange(SCALES) + rng.random(SCALES)) / SCALES:
        sigma = 0.75 * (top / 0.75) ** share**1.3
        if rng.random() < 0.4:  # The scales that are compared.
            sigma = min(SIGMAS[ndim], key=lambda each: abs(np.log(each / sigma)))
        degree = 4 if rng.random() < 0.04 else 2
        plan = make_plan(scene.boundaries.shape, spacing=scene.spacing, degree=degree, workers=1)
        scale = scale_at(plan, sigma)
        signed = find_ridges(pyramid, scale, 0)
        ridges, counts = list_ridges(signed)
        if not len(ridges):
            continue
        labels = np.zeros(signed.size, np.float32)
        labels[ridges] = _label(
            signed.ravel()[ridges], distances[ridges] / scene.tolerance, nearest[ridges]
        )
        drawn = draw(signed, ridges, counts, 2 * PIXELS)
        drawn = np.sort(rng.permutation(drawn)[:PIXELS])
        overview = overview_of(counts, scale, len(values))
        level, wanted = 0, labels[drawn]
        if scale.level and rng.random() < 0.5:
            # The choice finds coarse ridges on the pyramid, where it knows their places less well.
            level, fine = scale.level, signed
            signed = np.zeros(pyramid.image(level).shape[1:], np.float32)
            places = np.transpose(np.unravel_index(drawn, fine.shape)) // (1, *pyramid.bins(level))
            coarse, first = np.unique(
                np.ravel_multi_index(places.T, signed.shape), return_index=True
            )
            signed.flat[coarse] = fine.flat[drawn[first]]
            drawn, wanted = coarse.astype(np.int32), wanted[first]
        features = Describer(pyramid, scale, level, overview)(signed, drawn)[:, : len(drawn)]
        constants = np.tile(overview.constants, (len(drawn), 1))
        rows.append(np.column_stack([features.T, constants, wanted]).astype(np.float32))
    return rows


def _nearest(boundaries):
    """Return each pixel's distance from the nearest boundary pixel, and that one's flat index."""
    if not boundaries.any():
        return np.full(boundaries.size, 1e3), np.zeros(boundaries.size, int)
    distances, places = ndimage.distance_transform_edt(~boundaries, return_indices=True)
    return distances.ravel(), np.ravel_multi_index(places, boundaries.shape).ravel()


def _label(strengths, distances, nearest):
    """Return 1 on a boundary, falling to 0 beyond the tolerance, and 0 beside a better ridge."""
    near = np.exp(-(np.minimum(distances, 3) ** 4))
    best = np.zeros(nearest.max() + 1)
    np.maximum.at(best, nearest, strengths * near)
    return near * (strengths >= 0.85 * best[nearest])
