"""Scenes whose boundaries are known, spoilt as scanners, microscopes, cameras and files spoil them.

When the automatic choice fails on some kind of image, add that kind here and refit.
"""

import io
from typing import NamedTuple

import numpy as np
from PIL import Image
from scipy import ndimage

from .fields import Grid
from .shapes import lay_out


class Scene(NamedTuple):
    """Channels × spatial axes, and the pixels on both sides of each true boundary."""

    image: np.ndarray
    boundaries: np.ndarray
    spacing: tuple
    valid: np.ndarray | None
    #: How many pixels from a boundary an edge may lie. A soft boundary has no exact place.
    tolerance: float


def make_scene(seed, ndim):
    """Return the scene of a seed."""
    grid, zoom = _grid(np.random.default_rng([ndim, seed]), ndim)
    longest = grid.extent.max()
    size = (
        grid.between(2.5, longest / 4)
        if grid.chance(0.6)
        else grid.between(longest / 14, longest / 4)
    )
    size = max(size, 2.5)
    levels, partial, body = _slice(grid, size)
    blur = grid.pick({0: 1.2, grid.rng.uniform(0.4, 1.1): 5, grid.between(1, min(size / 4, 14)): 3})
    image = _blur(grid, partial + _texture(grid, levels, size, body), blur)
    form = grid.pick(
        {_photograph: 12, _ultrasound: 1.3 if ndim == 2 else 0.4, _emission: 1, _drawing: 1.3}
    )
    image, levels, softness = form(
        grid,
        image if form is not _drawing else _blur(grid, partial, blur),
        levels,
        body,
        blur,
        size,
    )
    if zoom > 1:
        order = grid.pick({0: 1, 1: 1.5, 3: 1 if ndim == 2 else 0})
        factors = [1] * (ndim - 2) + [round(zoom) if order == 0 else zoom] * 2
        image, levels = (
            ndimage.zoom(each, factors, order=how, mode="nearest", grid_mode=True)
            for each, how in ((image, order), (levels, 0))
        )
        softness = np.hypot(softness, 1.2) * factors[-1]
    image, levels = _store(grid, image, levels)
    grid = grid._replace(shape=image.shape)
    channels, valid = image[None], None
    if grid.chance(0.06):
        grain = np.median(np.abs(np.diff(image))) * grid.rng.uniform(0, 1)
        channels = np.array([image * grid.rng.normal() + grain * grid.white() for _ in range(3)])
    if grid.chance(0.07):
        valid = grid.gentle() > grid.rng.uniform(-0.6, 0.2)
    boundaries = np.zeros(levels.shape, bool)
    for axis in range(ndim):
        steps = np.moveaxis(np.diff(levels, axis=axis) != 0, axis, 0)
        np.moveaxis(boundaries, axis, 0)[1:] |= steps
        np.moveaxis(boundaries, axis, 0)[:-1] |= steps
    return Scene(channels, boundaries, grid.spacing, valid, float(np.hypot(1.5, 0.3 * softness)))


def _grid(rng, ndim):
    """Return the grid on which a scene is drawn, and the factor by which it is then enlarged."""
    grid = Grid((), (), rng)
    side = {
        2: grid.between(*grid.pick({(24, 90): 1, (90, 300): 6, (300, 440): 0.5})),
        3: grid.between(26, 60),
    }[ndim]
    zoom = grid.between(1.5, 4 if ndim == 2 else 2.2) if grid.chance(0.12) else 1
    shape, spacing = side * rng.uniform(0.85, 1.2, ndim), np.ones(ndim)
    if grid.chance(0.55 if ndim == 3 else 0.05):
        axis = 0 if grid.chance(0.85) else rng.integers(ndim)
        spacing[axis] = grid.between(1.2, 7)
        shape *= spacing[axis] ** (0.8 / ndim)
        shape[axis] /= spacing[axis] ** 0.8
    elif ndim == 3 and grid.chance(0.2):
        spacing[1:] = grid.between(1.1, 2)
    shape[-2:] /= zoom
    shape = tuple(np.maximum(shape, 10).astype(int).tolist())
    return Grid(shape, tuple(spacing.tolist()), rng), zoom


def _slice(grid, size):
    """Return the levels, their means over each slice's thickness, and the body."""
    if grid.spacing[0] < 2 or grid.chance(0.5):
        levels, body = lay_out(grid, size)
        return levels, levels, body
    fine = Grid(
        (3 * grid.shape[0], *grid.shape[1:]), (grid.spacing[0] / 3, *grid.spacing[1:]), grid.rng
    )
    levels, body = lay_out(fine, size)
    means = (levels[::3] + levels[1::3] + levels[2::3]) / 3
    return levels[1::3], means, None if body is None else body[1::3]


def _by_region(grid, levels):
    """Return a random number from 0 to 1 for each level."""
    return (np.sin(levels * np.float32(grid.rng.uniform(50, 99)) + grid.rng.uniform(0, 7)) + 1) / 2


def _texture(grid, levels, size, body):
    """Return what varies inside regions and is no boundary."""
    total = np.zeros(grid.shape, np.float32)
    for _ in range(grid.pick({0: 4, 1: 5, 2: 1})):
        kind = grid.pick({"grain": 4, "fractal": 3, "specks": 1.5, "fibres": 1})
        grain = grid.between(0.6, max(size / 3, 1.2))
        if kind == "fractal":
            power = grid.rng.uniform(0.3, 0.8) + (len(grid.shape) - 2) / 4
            field = grid.filtered(
                lambda fs, power=power: (
                    (
                        sum((f / h) ** 2 for f, h in zip(fs, grid.spacing, strict=True))
                        + (0.2 / size) ** 2
                    )
                    ** -np.float32(power)
                )
            )
        else:
            field = grid.smooth(grain, grid.between(2, 5) if kind == "fibres" else 1)
        if kind == "specks":
            field = field * np.abs(field) / 2
        where = grid.pick({"everywhere": 2, "objects": 3, "regions": 2})
        if where == "objects":
            field *= np.minimum(np.abs(levels - (np.median(levels) if body is None else 0)), 2)
        elif where == "regions":
            field *= 1.5 * _by_region(grid, levels) ** 2
        total += field * grid.between(0.03, 0.3)
    return total if body is None else total * body


def _blur(grid, image, blur):
    if not blur:
        return image
    sharp = ndimage.gaussian_filter(image, np.divide(blur, grid.spacing), mode="nearest")
    if not grid.chance(0.2):
        return sharp
    soft = ndimage.gaussian_filter(
        sharp, np.divide(grid.between(1, 2.5), grid.spacing), mode="nearest"
    )
    return sharp + (soft - sharp) * (0.5 + grid.gentle()).clip(0, 1)


def _noise(grid):
    """Return a function that draws noise of one spectrum, and how many pixels its grain is."""
    kind = grid.pick({"white": 5, "smooth": 4, "tomographic": 1.5, "streaked": 0.8, "band": 0.8})
    grain = grid.between(0.5, 2.2)
    # A scanner's noise is often independent from slice to slice.
    plain = grid._replace(spacing=grid.spacing if grid.chance(0.5) else (1,) * len(grid.shape))
    if len(grid.shape) == 3 and grid.chance(0.3):
        plain = grid._replace(spacing=(9, 1, 1))

    def ramp(frequencies):
        radius = np.hypot(*frequencies[-2:]) * np.float32(max(grain, 1))
        return np.sqrt(radius) * np.cos(np.pi * np.minimum(radius, 0.5)) ** 2 + 0 * frequencies[0]

    def band(frequencies):  # An MR image, interpolated by filling its spectrum up with zeros.
        return (np.maximum(*map(np.abs, frequencies[-2:])) < 0.22 / grain) + 0 * frequencies[0]

    return {
        "white": (grid.white, 0),
        "smooth": (lambda: plain.smooth(grain), grain),
        "tomographic": (lambda: grid.filtered(ramp), grain / 2),
        "streaked": (lambda: plain.smooth(0.7, 2 + 3 * grain) * 0.7 + 0.7 * plain.smooth(0.6), 1),
        "band": (lambda: grid.filtered(band), grain),
    }[kind]


def _shade(grid, image):
    if grid.chance(0.25):
        image = image + grid.gentle() * grid.between(0.2, 6)
    if grid.chance(0.25):
        image = (image - image.min() + grid.between(0.05, 2)) * np.exp(
            grid.gentle() * grid.between(0.1, 1.3)
        )
    return image


def _photograph(grid, image, levels, body, blur, size):
    """Add the noise of a camera, a CT or an MR scanner."""
    image = _shade(grid, image)
    if grid.chance(0.1):  # Sharpening leaves halos.
        image = image + grid.rng.uniform(0.3, 1.2) * (
            image - ndimage.gaussian_filter(image, grid.between(1, 2.5))
        )
    draw, grain = _noise(grid)
    most = min(0.6 + size / 12, 1.6) / (1 + 0.9 * grain) * (len(grid.shape) - 1) ** 0.5
    level = grid.between(0.1, most) if grid.chance(0.55) else grid.between(0.008, 0.12)
    if grid.chance(0.2):
        level = level * np.exp(grid.gentle() * grid.rng.uniform(0.3, 1.2))
    light = image - image.min()
    kind = grid.pick({"added": 5, "rician": 2, "photons": 2, "speckle": 1, "counts": 0.5})
    if kind == "added":
        air = 1 if body is None else np.where(body, 1, grid.rng.choice([0, 0.1, 0.5, 1]))
        image = image + level * air * draw()
    elif kind == "rician":
        image = np.hypot(light + level * draw(), level * draw())
    else:
        light += grid.between(0.02, 2)
        share = light / light.mean()
        if kind == "counts":
            image = grid.rng.poisson(share * light.mean() ** 2 / level**2) * level**2 / light.mean()
        else:
            image = light + level * draw() * (np.sqrt(share) if kind == "photons" else share)
    if grid.chance(0.25):
        image = image + grid.white() * np.mean(level) * grid.between(0.05, 0.7)
    return image, levels, blur


def _emission(grid, image, levels, body, blur, size):
    """Count a few photons and smooth them, as PET does."""
    light = np.abs(image) + grid.between(0.05, 1)
    counts = light + np.sqrt(light) * grid.white() * grid.between(0.1, 1.2)
    width = grid.between(0.7, min(max(size / 3, 1), 3))
    return _blur(grid, counts, width), levels, np.hypot(blur, width)


def _ultrasound(grid, image, levels, body, blur, size):
    """Multiply by speckle with a long grain, compress, and cut out a fan."""
    grain, stretch = grid.between(0.6, max(min(size / 8, 2.5), 0.7)), grid.between(1.2, 4)
    beam = grid._replace(spacing=(*grid.spacing[:-1], grid.spacing[-1] / stretch))
    looks = grid.pick({1: 2, 2: 1, 3: 1})
    speckle = sum(beam.smooth(grain) ** 2 for _ in range(2 * looks)) / (2 * looks)
    echo = np.exp(np.tanh((image - np.median(image)) / 3) * grid.between(3, 9) + grid.gentle())
    image = (echo * speckle + grid.between(0.01, 0.5)) ** grid.rng.uniform(0.1, 0.4)
    image = np.maximum(image - np.quantile(image, grid.between(0.001, 0.3)), 0)
    if grid.chance(0.6):
        *_, y, x = grid.positions()
        height, width = grid.extent[-2:]
        y, x = y + height * grid.rng.uniform(0, 0.3), x - width / 2
        fan = (np.abs(x) < y * grid.rng.uniform(0.5, 1.1)) & (np.hypot(y, x) < 1.1 * height)
        image, levels = image * fan, np.where(fan, levels, -77)
    return image, levels, np.hypot(blur, 3 * grain * stretch**0.5)


def _drawing(grid, image, levels, body, blur, size):
    """Leave a scene free of noise: labels, or a drawing with smooth shading."""
    if grid.chance(0.35):
        return (levels if grid.chance(0.6) else _by_region(grid, levels) ** 8), levels, 0
    if grid.chance(0.3):
        return image + sum(x * grid.rng.normal() * 0.02 for x in grid.positions()), levels, blur
    return _shade(grid, _shade(grid, image)), levels, blur


def _store(grid, image, levels):
    """Clip, round, compress and pad, as files do."""
    if grid.chance(0.1):
        low, high = np.quantile(image, [grid.between(0.001, 0.4), 1 - grid.between(0.001, 0.1)])
        image = image.clip(low, high) if low < high else image
    kind = grid.pick({"floats": 4, "rounded": 4, "jpeg": 1.6 * (image.ndim == 2)})
    if kind != "floats" and np.ptp(image):
        top = grid.between(60, 255) if kind == "jpeg" else grid.between(25, 2000)
        top = max(top, min(8 * np.ptp(image), 255 if kind == "jpeg" else 1e4))
        image = np.round((image - image.min()) / np.ptp(image) * top + grid.rng.random()).clip(
            0, top
        )
    if kind == "jpeg":
        Image.fromarray(image.astype(np.uint8)).save(
            file := io.BytesIO(), "JPEG", quality=int(grid.rng.integers(30, 96))
        )
        image = np.asarray(Image.open(file))
    image = image.astype(np.float32)
    if grid.chance(0.08):
        corner = tuple(
            slice(int(length * grid.rng.uniform(0.1, 0.5))) for length in image.shape[-2:]
        )
        levels = levels.copy()
        levels[(..., *corner)] = -99
        image[(..., *corner)] = image.min() - (np.ptp(image) + 1) * grid.pick(
            {0.3: 1, 2: 1, 1e6: 1}
        )
    if grid.chance(0.03):
        image.flat[grid.rng.integers(0, image.size, 4)] += np.ptp(image) * grid.between(1, 1e3)
    return image, levels
