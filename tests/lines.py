"""Pictures of lines whose course and width are known, and of things that are no lines."""

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree


def length_of(curve):
    return np.linalg.norm(np.diff(curve, axis=0), axis=1).sum()


def drawn(shape, curve, width, spacing=1.0):
    """Return the share of each pixel that lies within width / 2 of a densely sampled curve."""
    tree, ndim = KDTree(curve), len(shape)
    spacing = np.broadcast_to(spacing, ndim)
    seeds = np.zeros(shape, bool)
    seeds[tuple(np.clip(np.rint(curve / spacing), 0, np.array(shape) - 1).astype(int).T)] = True
    near = np.argwhere(ndimage.maximum_filter(seeds, (width / spacing).astype(int) + 4))
    within = (np.indices((4,) * ndim).reshape(ndim, -1).T - 1.5) / 4
    places = (near[:, None] + within) * spacing
    image = np.zeros(shape)
    image[tuple(near.T)] = (tree.query(places, distance_upper_bound=width)[0] < width / 2).mean(1)
    return image


def segment(start, end):
    return np.linspace(start, end, 1000)


def waves(widths, rng, length=320):
    """Return an image of contrast 1 with a wavy line of each width, and the lines' courses."""
    shape, x = (64 * len(widths) + 16, length), np.linspace(20, length - 20, 2 * length)
    curves = [
        np.stack([40 + 64 * k + 14 * np.sin(x / rng.uniform(22, 40) + rng.uniform(0, 6)), x], 1)
        for k in range(len(widths))
    ]
    return sum(drawn(shape, *each) for each in zip(curves, widths, strict=True)), curves


def helix(diameter, spacing=(2.0, 1.0, 1.0)):
    """Return a volume of contrast 1 with two turns of a tube, and its axis in units of spacing."""
    turn = np.linspace(0, 4 * np.pi, 1000)
    curve = np.stack([14 + 4 * turn, 32 + 18 * np.sin(turn), 32 + 18 * np.cos(turn)], 1)
    return drawn(
        tuple((np.array([80, 64, 64]) / spacing).astype(int)), curve, diameter, spacing
    ), curve


def field(shape, grain, rng):
    """Return Gaussian noise of deviation 1, smoothed by `grain`."""
    noise = ndimage.gaussian_filter(rng.normal(size=shape), grain, mode="wrap")
    return noise / noise.std()


def asphalt(shape, rng):
    """Return grit of several sizes, bright and dark, with a deviation of 1."""
    stones = sum(
        sign * rng.uniform(0.5, 1.5) * (field(shape, size * rng.uniform(0.8, 1.3), rng) > 1.3)
        for size, sign in [(0.8, 1), (0.8, -1), (1.5, 1), (1.5, -1), (2.5, 1)]
    )
    image = ndimage.gaussian_filter(stones, 0.6) + 0.2 * field(shape, 0.5, rng)
    return (image - image.mean()) / image.std()


def crack(shape, rng):
    """Return the depth of a jagged crack that fades and swells, about 1, and its course."""
    x = np.linspace(0, shape[1] - 1, 4 * shape[1])
    slope = sum(share * field(len(x), grain, rng) for share, grain in [(0.6, 8), (0.3, 60)])
    y = np.cumsum(slope - slope.mean()) / 4
    curve = np.stack([y - y.mean() + shape[0] / 2, x], 1)
    depth = ndimage.gaussian_filter(drawn(shape, curve, rng.uniform(1.5, 4)), 0.6)
    return depth * (1 + 0.4 * field(shape, 5, rng)).clip(0), curve


def discs(shape, rng, count=25):
    """Return discs of contrast 1 and radii from 3 to 25, which don't touch."""
    y, x = np.indices(shape)
    image = np.zeros(shape)
    for _ in range(count):
        radius, centre = rng.uniform(3, 25), rng.uniform(0, shape)
        distance = np.hypot(y - centre[0], x - centre[1])
        if not image[distance < radius + 3].any():
            image += np.clip(radius + 0.5 - distance, 0, 1)
    return image
