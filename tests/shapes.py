"""Test images whose edges are known."""

import numpy as np
from scipy import ndimage, special


def distance(shape, centre, spacing=1.0):
    """Return each pixel's physical distance from `centre`, which is given as an index."""
    offsets = np.moveaxis(np.indices(shape), 0, -1) - np.asarray(centre)
    return np.linalg.norm(offsets * spacing, axis=-1)


def ball(shape, centre, radius, spacing=1.0, blur=0.0):
    """Return a disc or a sphere of height 1: binary, or with an erf profile."""
    inside = radius - distance(shape, centre, spacing)
    return special.ndtr(inside / blur) if blur else (inside > 0).astype(float)


def covered_disc(shape, centre, radius, spacing=1.0):
    """Return the share of each pixel that a disc covers, as a camera would see it."""
    fine = ball(np.multiply(shape, 8), np.multiply(centre, 8) + 3.5, radius * 8, spacing)
    return fine.reshape(shape[0], 8, shape[1], 8).mean(axis=(1, 3))


def textured(shape, seed=0):
    """Return smooth random shapes with integer values from 0 to 100."""
    field = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=shape), 1.5)
    return np.round((field - field.min()) / np.ptp(field) * 100)


def encloses(edges, point):
    """Tell whether a fill from `point`, through faces only, stays away from the corner."""
    labels, _ = ndimage.label(~edges)
    return labels[tuple(np.round(point).astype(int))] not in (0, labels.flat[0])
