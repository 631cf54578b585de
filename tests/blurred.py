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


def noise(rng, level, correlation=0.0):
    field = ndimage.gaussian_filter(rng.normal(size=SHAPE), correlation, mode="wrap")
    return level * field / field.std()
