"""Scenes whose boundaries are known, spoilt as scanners, microscopes, cameras and files spoil them.

When the network fails on some kind of image, add that kind to `KINDS` and fit it again.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from PIL.Image import Resampling
from scipy import ndimage

from . import clutter, imaging, shapes
from .fields import Grid
from .storage import resize, store

#: The side of a scene, in pixels.
SIDE = 160


class Scene(NamedTuple):
    #: Channels × rows × columns. Masked pixels are NaN.
    image: np.ndarray
    #: What the network is to give: lines of height 1 along the boundaries, and along the steps.
    truth: np.ndarray
    #: From 0 to 1: how small an image the scene stands for.
    smallness: float


class Kind(NamedTuple):
    """A way of imaging."""

    form: Callable
    #: Its share of the large images, and of the small ones.
    weights: tuple[float, float]
    #: The least and the greatest radius of a region.
    sizes: tuple[float, float]
    #: Whether the image is then resampled, rounded and so on.
    stored: bool = True
    #: What its share gains in the last stage of the fit, which dwells on rare and hard kinds.
    extra: float = 0


KINDS = (
    Kind(imaging.scan, (19, 36), (2.5, 70)),
    Kind(imaging.anatomy, (12, 30), (3, 24)),
    Kind(imaging.particles, (23, 5), (5, 70)),
    Kind(imaging.membranes, (5.5, 3), (6, 40)),
    Kind(imaging.photograph, (21, 2), (20, 110)),
    Kind(imaging.stained, (5, 6), (3.5, 35)),
    Kind(imaging.emission, (1, 6), (3, 25)),
    Kind(imaging.ultrasound, (5.5, 0.5), (25, 90)),
    Kind(imaging.defocused, (4.5, 3), (15, 80)),
    Kind(imaging.textures, (0.7, 0.5), (30, 80), extra=2),
    Kind(imaging.noise, (4, 14), (1, 1), extra=4),
    Kind(imaging.drawing, (2.5, 3.5), (2.5, 60), stored=False),
    Kind(imaging.labels, (1.5, 1.5), (5, 45), stored=False),
    Kind(imaging.backlit, (6.5, 6.5), (20, 90), stored=False),
    Kind(imaging.graphics, (0, 0), (4, 40), stored=False, extra=7),
)


def make_scene(seed, kind=None, colour=False, last=False):
    """Return a scene of one of the `KINDS`, or of any. It has three channels if it is in colour."""
    grid = Grid(SIDE, 1, np.random.default_rng(seed))
    small = grid.pick({0: 5.5, grid.rng.random(): 2.7, 1: 1.8})
    shares = {each: np.interp(small, (0, 1), each.weights) + each.extra * last for each in KINDS}
    form, _, (least, greatest), stored, _ = kind or grid.pick(shares)
    zooms = {1: 8, grid.between(1.3, 4): 1.7 - 1.2 * small, 2 / 3: (0.3 + 4 * small) * (least < 5)}
    zoom = grid.pick(zooms) if stored else 1
    aspect = grid.between(1.3, 6) if least < 5 and grid.chance(0.06 + 0.12 * small) else 1
    drawn = Grid(round(SIDE / zoom), aspect, grid.rng)
    # Small images have small regions more often.
    size = least * max(greatest / max(zoom, 1) / least, 1) ** grid.rng.random() ** (
        0.65 + 0.8 * small
    )
    image, layout, blur = form(drawn, size * aspect**0.5)
    image = _coloured(drawn, image, layout, blur) if colour else image[None]
    image = np.array(image - np.median(image[:, ::8, ::8]), np.float32)
    if zoom != 1:
        how = grid.pick({Resampling.NEAREST: 1, Resampling.BILINEAR: 1.5, Resampling.BICUBIC: 1.5})
        image = resize(image, SIDE, how if zoom > 1 else Resampling.BOX)
    image = store(grid, image) if stored else image
    # A soft boundary has no exact place, so its line is wider.
    width = float(np.hypot(0.7 * max(zoom / 2, 1), 0.25 * blur * zoom))
    steps = _line(layout.levels, width, zoom)
    boundaries = steps if np.array_equal(*layout) else _line(layout.regions, width, zoom)
    return Scene(*_with_gaps(grid, image, np.array([boundaries, steps])), small)


def _line(regions, width, zoom):
    """Return a line of height 1 and deviation `width` wherever `regions` changes."""
    regions = np.asarray(regions, np.float32)
    padded = np.pad(regions, 1, "edge")
    # With signs, the two sides of a narrow band stay two lines, as they do in the gradient.
    down, along = np.sign(np.diff(padded[:, 1:-1], axis=0)), np.sign(np.diff(padded[1:-1], axis=1))
    parts = np.array([down[1:] + down[:-1], along[:, 1:] + along[:, :-1]]) / 2
    parts = parts if zoom == 1 else resize(parts, SIDE) / zoom
    parts = ndimage.gaussian_filter(parts, width, axes=(1, 2), mode="nearest", truncate=3)
    height = 1 / np.sqrt(2 * np.pi * (width**2 + max(zoom, 1) ** 2 / 3))
    return np.minimum(np.hypot(*parts) / height, 1) ** 1.5


def _coloured(grid, image, layout, blur):
    """Return three channels: of hues that follow the regions, or of stains that show little."""
    hues = []
    for _ in range(2):
        hue = grid.blur(grid.by_region(layout.levels), blur + grid.between(0.3, 1.5))
        hue += clutter.texture(grid, 6, 3) * grid.between(
            0.015, 0.2
        ) + grid.gentle() * grid.between(0.01, 0.3)
        hues.append(hue + clutter.spectrum(grid)[0]() * grid.between(0.005, 0.1))
    step = np.abs(np.diff(image[::4])).mean() + 1e-3
    kind = grid.pick({"hues": 6, "hue alone": 1.5, "noise": 2.5})
    if kind == "noise":
        draw = clutter.spectrum(grid)[0]
        gains = [1, *grid.rng.normal(size=2) * grid.chance(0.6)]
        return np.array([image * gain + draw() * step * grid.between(0.3, 1.2) for gain in gains])
    if kind == "hue alone":
        image = clutter.texture(grid, 3) * grid.between(0.02, 0.3) + grid.gentle()
        return np.array([image, 2 * hues[0], 2 * hues[1]])
    # Texture and shading show in the hues too, but less.
    hues = np.multiply(hues, grid.between(0.4, 3) * min(image.std(), 1.5))
    return np.array([image, *(hue + image * grid.rng.normal() * 0.25 for hue in hues)])


def _with_gaps(grid, image, truth):
    """At times mask some pixels, or give them a no-data value, whose outline is a boundary."""
    kind = grid.pick({"whole": 90, "mask": 4, "dropouts": 1.5, "strip": 2, "no data": 2.5})
    if kind == "mask":
        image[:, grid.smooth(grid.between(5, 50)) > grid.rng.uniform(-0.3, 1)] = np.nan
    elif kind == "dropouts":
        image[:, grid.rng.random(grid.shape) < grid.between(0.005, 0.4)] = np.nan
    elif kind == "strip":  # As across a stack of few slices.
        image[:, np.arange(SIDE) % 48 >= grid.between(2, 20)] = np.nan
    elif kind == "no data":
        gone = shapes.scatter(grid, grid.between(10, 50), 0.05, 1.5) > 0
        image[:, gone] = image.min() - (np.ptp(image) + 1) * grid.pick({0.3: 1, 3: 1, 1e6: 2})
        truth = np.maximum(truth * ~gone, _line(gone, 0.7, 1))
    return image, truth
