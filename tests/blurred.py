"""Bars and discs as a lens of known blur shows them, and noise to add."""

import numpy as np
from scipy import ndimage, special, stats

SHAPE, BLUR = (64, 64), 0.7
Y, X = np.indices(SHAPE).astype(float)


def heading(angle):
    return np.array([np.sin(angle), np.cos(angle)])


def along(centre, angle):
    """Return each pixel's distance from `centre` in the direction of `angle`."""
    return (Y - centre[0]) * np.sin(angle) + (X - centre[1]) * np.cos(angle)


def step(distances, blur=BLUR):
    return special.ndtr(distances / blur)


def bar(distances, width, blur=BLUR):
    return step(distances + width / 2, blur) - step(distances - width / 2, blur)


def disc(centre, radius, blur=BLUR, spacing=(1, 1)):
    """A disc convolved with a Gaussian is a noncentral chi-squared distribution."""
    distances = np.hypot((Y - centre[0]) * spacing[0], (X - centre[1]) * spacing[1])
    table = np.linspace(0, distances.max(), 3000)
    return np.interp(distances, table, stats.ncx2.cdf((radius / blur) ** 2, 2, (table / blur) ** 2))


def drawn(inside, blur=BLUR):
    """Return the blurred image of a shape, from a function that tells which points it holds."""
    y, x = (np.indices(np.multiply(SHAPE, 7)) - 3) / 7
    return ndimage.gaussian_filter(inside(y, x) * 1.0, blur * 7)[3::7, 3::7]


def noise(rng, level, correlation=0.0, shape=SHAPE):
    field = ndimage.gaussian_filter(rng.normal(size=shape), correlation, mode="wrap")
    return level * field / field.std()


def ellipse(centre, semi_axes, angle, count):
    """Return points on an ellipse whose first axis has the direction of `angle`."""
    turns = np.arange(count) * 2 * np.pi / count
    first = np.outer(semi_axes[0] * np.cos(turns), heading(angle))
    return centre + first + np.outer(semi_axes[1] * np.sin(turns), heading(angle + np.pi / 2))


def perimeter(path):
    return np.hypot(*(path - np.roll(path, 1, axis=0)).T).sum()


def skull(rng, centre, semi_axes, angle):
    """Return a speckled wall 12 pixels thick, with two gaps. Its outer side is the ellipse."""
    y, x = np.indices((220, 280)) - np.reshape(centre, (2, 1, 1))
    u, v = y * np.sin(angle) + x * np.cos(angle), y * np.cos(angle) - x * np.sin(angle)
    outer, inner = (np.hypot(u / (semi_axes[0] - d), v / (semi_axes[1] - d)) < 1 for d in (0, 12))
    wall = ndimage.gaussian_filter(1.0 * (outer & ~inner & (np.abs(v) > 15)), 3.5)
    return (0.2 + wall) * np.exp(noise(rng, 0.25, 1.5, wall.shape))
