"""Scenes whose boundaries are known, spoilt as scanners, microscopes, cameras and files spoil them.

When the automatic choice fails on some kind of image, add that kind here and refit.
"""

import zlib
from collections.abc import Callable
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
    #: A clean image that steps up and down at the boundaries as the first channel does.
    levels: np.ndarray
    spacing: tuple
    valid: np.ndarray | None
    #: How many pixels from a boundary an edge may lie. A soft boundary has no exact place.
    tolerance: float


class Kind(NamedTuple):
    """A way of imaging, how many scenes of it are fitted in 2D and in 3D, and how they vary."""

    form: Callable
    counts: tuple[int, int]
    #: Whether the image and its regions are large, and whether it is then enlarged and stored.
    large: bool = False
    stored: bool = True


KINDS = {
    "scan": Kind(imaging.scan, (4000, 1500)),
    "large scan": Kind(imaging.scan, (250, 100), large=True),
    "defocused": Kind(imaging.defocused, (500, 60), large=True),
    "ultrasound": Kind(imaging.ultrasound, (900, 30), large=True),
    "stained": Kind(imaging.stained, (900, 200)),
    "head": Kind(imaging.head, (500, 200), large=True),
    "emission": Kind(imaging.emission, (600, 250)),
    "drawing": Kind(imaging.drawing, (500, 130), stored=False),
    "shaded": Kind(imaging.shaded, (450, 80), stored=False),
    "labels": Kind(imaging.labels, (350, 70), stored=False),
    "jpeg": Kind(imaging.jpeg, (300, 0), large=True, stored=False),
    "noise": Kind(imaging.noise, (900, 400)),
}


def recipes(ndim):
    """Return the kind and the seed of each scene that is fitted."""
    return [(name, seed) for name, kind in KINDS.items() for seed in range(kind.counts[ndim - 2])]


def make_scene(name, seed, ndim):
    """Return a scene of one of the `KINDS`."""
    form, _, large, stored = KINDS[name]
    chance = Grid((), (), np.random.default_rng([ndim, zlib.crc32(name.encode()), seed]))
    enlarged = chance.chance(0.16 if ndim == 2 else 0.25) and stored
    zoom = np.ones(ndim)
    if enlarged and ndim == 3 and chance.chance(0.6):  # Thick slices, resampled.
        zoom[0] = chance.between(1.5, 6)
    elif enlarged:
        zoom[-2:] = chance.between(1.5, 5 if ndim == 2 else 2.2)
    grid = _grid(chance, ndim, large, zoom)
    longest = grid.extent.max()
    least = longest / 12 if large or grid.chance(0.35) else 0
    size = grid.between(max(least, 2.3 if ndim == 2 else 3.3), longest / 4)
    image, levels, slack = form(grid, _subject(grid, size))
    if enlarged:
        image, levels = enlarge(grid, image, levels, zoom)
        slack = np.hypot(slack, 0.4) * zoom[-1]
        spacing = np.divide(grid.spacing, zoom)
        grid = grid._replace(spacing=tuple((spacing / spacing.min()).tolist()))
    if stored:
        image, levels = store(grid, image, levels)
    grid = grid._replace(shape=image.shape)
    channels = image[None]
    if grid.chance(0.06):
        grain = np.median(np.abs(np.diff(image))) * grid.rng.uniform(0, 1)
        channels = np.array(
            [image * gain + grain * grid.white() for gain in (1, *grid.rng.normal(size=2))]
        )
    valid = grid.gentle() > grid.rng.uniform(-0.6, 0.2) if grid.chance(0.07) else None
    tolerance = float(np.hypot(1.5, slack))
    return Scene(channels, _boundaries(levels), levels, grid.spacing, valid, tolerance)


def _grid(chance, ndim, large, zoom):
    """Return the grid on which a scene is drawn, before it is enlarged by `zoom`."""
    if ndim == 2:
        sides = (180, 440) if large else chance.pick({(24, 80): 1, (80, 260): 6, (260, 400): 0.3})
    else:
        sides = (50, 72) if large else (28, 54)
    shape, spacing = chance.between(*sides) * chance.rng.uniform(0.85, 1.2, ndim), np.ones(ndim)
    if chance.chance(0.55 if ndim == 3 else 0.05):
        axis = 0 if chance.chance(0.85) else chance.rng.integers(ndim)
        spacing[axis] = chance.between(1.2, 10)
        shape *= spacing[axis] ** (0.8 / ndim)
        shape[axis] /= spacing[axis] ** 0.8
    elif ndim == 3 and chance.chance(0.25):
        spacing[1:] = chance.between(1.1, 2)
    shape /= zoom ** (1 if large or ndim == 3 else 0.7)
    spacing[0] *= (zoom[0] / zoom[-1]) ** 0.7
    shape = tuple(np.maximum(shape, 6).astype(int).tolist())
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
