"""Scenes whose boundaries are known, spoilt as scanners, microscopes, cameras and files spoil them.

When the automatic choice fails on some kind of image, add that kind here and refit.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from . import imaging
from .fields import Grid
from .shapes import lay_out
from .storage import enlarge, store


class Scene(NamedTuple):
    """Channels × spatial axes, and the pixels on both sides of each true boundary."""

    image: np.ndarray
    boundaries: np.ndarray
    spacing: tuple
    valid: np.ndarray | None
    #: How many pixels from a boundary an edge may lie. A soft boundary has no exact place.
    tolerance: float


#: How often each way of imaging is drawn, by the number of axes.
_FORMS = {
    2: {
        imaging.scan: 12,
        imaging.defocused: 1,
        imaging.ultrasound: 2,
        imaging.emission: 1.3,
        imaging.drawing: 2.2,
    },
    3: {
        imaging.scan: 12,
        imaging.defocused: 0.5,
        imaging.ultrasound: 0.3,
        imaging.emission: 2,
        imaging.drawing: 1.5,
    },
}


def make_scene(seed, ndim):
    """Return the scene of a seed."""
    chance = Grid((), (), np.random.default_rng([ndim, seed]))
    form = chance.pick(_FORMS[ndim])
    large = form in (imaging.defocused, imaging.ultrasound)
    zoom = chance.between(1.5, 5 if ndim == 2 else 2.2) if chance.chance(0.15) else 1
    grid = _grid(chance, ndim, large, zoom)
    longest = grid.extent.max()
    size = max(grid.between(longest / 12 if large or grid.chance(0.35) else 2, longest / 4), 2)
    subject = _subject(grid, size)
    image, levels, slack = form(grid, subject)
    if zoom > 1:
        image, levels, factor = enlarge(grid, image, levels, zoom)
        slack = np.hypot(slack, 0.4) * factor
    image, levels = store(grid, image, levels)
    grid = grid._replace(shape=image.shape)
    channels = image[None]
    if grid.chance(0.06):
        grain = np.median(np.abs(np.diff(image))) * grid.rng.uniform(0, 1)
        channels = np.array([image * grid.rng.normal() + grain * grid.white() for _ in range(3)])
    valid = grid.gentle() > grid.rng.uniform(-0.6, 0.2) if grid.chance(0.07) else None
    return Scene(channels, _boundaries(levels), grid.spacing, valid, float(np.hypot(1.5, slack)))


def _grid(chance, ndim, large, zoom):
    """Return the grid on which a scene is drawn, before it is enlarged by `zoom`."""
    if ndim == 2:
        sides = (200, 480) if large else chance.pick({(24, 80): 1, (80, 260): 6, (260, 400): 0.3})
    else:
        sides = (45, 70) if large else (24, 56)
    shape, spacing = chance.between(*sides) * chance.rng.uniform(0.85, 1.2, ndim), np.ones(ndim)
    if chance.chance(0.55 if ndim == 3 else 0.05):
        axis = 0 if chance.chance(0.85) else chance.rng.integers(ndim)
        spacing[axis] = chance.between(1.2, 10)
        shape *= spacing[axis] ** (0.8 / ndim)
        shape[axis] /= spacing[axis] ** 0.8
    elif ndim == 3 and chance.chance(0.25):
        spacing[1:] = chance.between(1.1, 2)
    shape[-2:] /= zoom ** (1 if large or ndim == 3 else 0.7)
    shape = tuple(np.maximum(shape, 10).astype(int).tolist())
    return Grid(shape, tuple(spacing.tolist()), chance.rng)


def _subject(grid, size):
    """Lay out regions. A thick slice may show their mean over its thickness."""
    if grid.spacing[0] < 2 or grid.chance(0.5):
        return imaging.Subject(*lay_out(grid, size), size)
    shape, spacing = (3 * grid.shape[0], *grid.shape[1:]), (grid.spacing[0] / 3, *grid.spacing[1:])
    levels, seen, body = lay_out(Grid(shape, spacing, grid.rng), size)
    means = (seen[::3] + seen[1::3] + seen[2::3]) / 3
    return imaging.Subject(levels[1::3], means, None if body is None else body[1::3], size)


def _boundaries(levels):
    cross = ndimage.generate_binary_structure(levels.ndim, 1)
    return ndimage.morphological_gradient(levels, footprint=cross, mode="nearest") != 0
