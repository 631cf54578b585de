"""Ways of imaging a subject. Each returns the image, its levels, and how vague their borders are."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage


class Subject(NamedTuple):
    """Regions whose typical step is 1."""

    levels: np.ndarray
    #: The levels as each pixel sees them, which thick slices and soft borders mix.
    means: np.ndarray
    #: The pixels that are not air, if there is air.
    body: np.ndarray | None
    #: The typical radius of a region.
    size: float


def scan(grid, subject):
    """A camera, a microscope, a CT or an MR scanner."""
    blur = _usual_blur(grid, subject.size)
    image = _shade(grid, _blur(grid, _textured(grid, subject), blur))
    if grid.chance(0.1):  # Sharpening leaves halos.
        soft = ndimage.gaussian_filter(image, grid.between(1, 2.5))
        image = image + grid.rng.uniform(0.3, 1.2) * (image - soft)
    return _add_noise(grid, image, subject), subject.levels, 0.25 * blur


def defocused(grid, subject):
    """Large, soft objects, on a background that may be mottled."""
    blur = grid.between(2, min(subject.size / 3, 14))
    image = _blur(grid, subject.means, blur)
    if grid.chance(0.4):
        image = image + grid.smooth(blur * grid.between(0.5, 2)) * grid.between(0.01, 0.12)
    return _add_noise(grid, image, subject, 0.7), subject.levels, 0.15 * blur


def emission(grid, subject):
    """Uneven uptake, counted by a few photons and smoothed, as in PET and fluorescence."""
    light = np.abs(subject.means) + grid.between(0.02, 1)
    light *= np.exp(
        grid.smooth(grid.between(0.8, max(subject.size / 2, 1))) * grid.between(0.05, 0.35)
    )
    counts = light + np.sqrt(light) * grid.white() * grid.between(0.03, 1)
    blur = grid.between(0.7, min(max(subject.size / 3, 1), 3))
    image = _blur(grid, counts, blur) + grid.white() * grid.between(0.003, 0.1) * grid.chance(0.5)
    return image, subject.levels, 0.3 * blur


def ultrasound(grid, subject):
    """Speckle with a long grain, compressed, perhaps smoothed by the scanner, in a fan."""
    grain, stretch = grid.between(0.8, min(subject.size / 8, 3.5)), grid.between(1.3, 4)
    beam = grid._replace(spacing=(*grid.spacing[:-1], grid.spacing[-1] / stretch))
    looks = grid.pick({1: 2, 2: 1})
    speckle = sum(beam.smooth(grain) ** 2 for _ in range(2 * looks)) / (2 * looks)
    echo = np.tanh((subject.means - np.median(subject.means)) / 3) * grid.between(4, 10)
    echo += beam.smooth(grain * grid.between(1, 3)) * grid.rng.uniform(0, 0.9) + grid.gentle()
    if grid.chance(0.6):  # Bright streaks, where something faces the probe.
        echo += grid.between(1, 4) * np.maximum(beam.smooth(1.5 * grain) - 1.3, 0)
    echo = _blur(beam, np.exp(echo), grain * 0.7)
    image = (echo * speckle + grid.between(0.01, 0.5)) ** grid.rng.uniform(0.1, 0.5)
    image = _blur(beam, image, grain * grid.rng.uniform(0.3, 0.8) * grid.chance(0.6))
    image, levels = (
        np.maximum(image - np.quantile(image, grid.between(0.003, 0.5)), 0),
        subject.levels,
    )
    if grid.chance(0.6):
        *_, y, x = grid.positions()
        height, width = grid.extent[-2:]
        y, x = y + height * grid.rng.uniform(0, 0.3), x - width / 2
        fan = (np.abs(x) < y * grid.rng.uniform(0.5, 1.1)) & (np.hypot(y, x) < 1.1 * height)
        image, levels = image * fan, np.where(fan, levels, -77)
    return image, levels, grain * stretch**0.5


def drawing(grid, subject):
    """No noise at all: labels, or a drawing that may be blurred and shaded."""
    levels, kind = (
        subject.levels,
        grid.pick({"labels": 3, "ids": 1, "plain": 2, "ramp": 1, "shaded": 3}),
    )
    if kind == "labels":
        return levels, levels, 0
    if kind == "ids":  # Most are near each other, and a few far off.
        ids = np.unique(levels, return_inverse=True)[1].reshape(levels.shape)
        return ids + 1e4 * (_by_region(grid, levels) > 0.98), levels, 0
    blur = _usual_blur(grid, subject.size)
    image = _blur(grid, subject.means, blur)
    if kind == "ramp":
        image = image + sum(x * grid.rng.normal() * 0.02 for x in grid.positions())
    elif kind == "shaded":
        image = _shade(grid, image + grid.gentle() * grid.between(0.2, 6))
    return image, levels, 0.25 * blur


def _usual_blur(grid, size):
    return grid.pick({0: 1.5, grid.rng.uniform(0.4, 1.1): 5, grid.between(1, min(size / 4, 5)): 3})


def _blur(grid, image, blur):
    """Blur by a length, at times more in some places."""
    if not blur:
        return image
    sharp = ndimage.gaussian_filter(image, np.divide(blur, grid.spacing), mode="nearest")
    if not grid.chance(0.2):
        return sharp
    more = np.divide(grid.between(1, 2.5), grid.spacing)
    soft = ndimage.gaussian_filter(sharp, more, mode="nearest")
    return sharp + (soft - sharp) * (0.5 + grid.gentle()).clip(0, 1)


def _by_region(grid, levels):
    """Return a random number from 0 to 1 for each level."""
    return (np.sin(levels * np.float32(grid.rng.uniform(50, 99)) + grid.rng.uniform(0, 7)) + 1) / 2


def _textured(grid, subject):
    """Add what varies inside regions and is no boundary."""
    levels, image, body, size = subject
    background = np.median(levels) if body is None else levels[body].mean()
    for _ in range(grid.pick({0: 4, 1: 5, 2: 1.5})):
        field = _texture(grid, size)
        where = grid.pick({"everywhere": 2, "objects": 3.5, "regions": 2})
        if where == "objects":
            field *= np.minimum(np.abs(levels - background), grid.rng.choice([2, 100]))
        elif where == "regions":
            field *= 1.5 * _by_region(grid, levels) ** 2
        image = image + field * grid.between(0.03, 0.3) * (1 if body is None else body)
    return image


def _texture(grid, size):
    kind = grid.pick({"grain": 4, "fractal": 3, "specks": 2, "fibres": 1.2})
    if kind == "fractal":
        power = np.float32(grid.rng.uniform(0.3, 0.9) + (len(grid.shape) - 2) / 4)

        def response(frequencies):
            square = sum((f / h) ** 2 for f, h in zip(frequencies, grid.spacing, strict=True))
            return (square + (0.2 / size) ** 2) ** -power

        return grid.filtered(response)
    stretch = grid.between(2, 5) if kind == "fibres" else 1
    field = grid.smooth(grid.between(0.6, max(size / 4, 1)), stretch)
    return field * np.abs(field) / 2 if kind == "specks" else field


def _shade(grid, image):
    """Add shading, or multiply by uneven light."""
    if grid.chance(0.2):
        image = image + grid.gentle() * grid.between(0.2, 6)
    if grid.chance(0.25):
        light = np.exp(grid.gentle() * grid.between(0.1, 1.3))
        image = (image - image.min() + grid.between(0.05, 2)) * light
    return image


def _spectrum(grid):
    """Return a function that draws noise of one spectrum, and how many pixels its grain is."""
    kind = grid.pick({"white": 5, "smooth": 4, "tomographic": 1.5, "streaked": 0.8, "band": 0.8})
    grain = grid.between(0.5, 2.2)
    plain = grid._replace(spacing=grid.spacing if grid.chance(0.5) else (1,) * len(grid.shape))
    if len(grid.shape) == 3 and grid.chance(0.3):  # Independent from slice to slice.
        plain = grid._replace(spacing=(9, 1, 1))

    def ramp(frequencies):  # Filtered back-projection.
        radius = np.hypot(*frequencies[-2:]) * np.float32(max(grain, 1))
        return np.sqrt(radius) * np.cos(np.pi * np.minimum(radius, 0.5)) ** 2

    def band(frequencies):  # An MR image, interpolated by filling its spectrum up with zeros.
        return np.maximum(*map(np.abs, frequencies[-2:])) < 0.22 / grain

    return {
        "white": (grid.white, 0),
        "smooth": (lambda: plain.smooth(grain), grain),
        "tomographic": (lambda: grid.filtered(ramp), grain / 4),
        "streaked": (lambda: 0.7 * (plain.smooth(0.7, 2 + 3 * grain) + plain.smooth(0.6)), 1),
        "band": (lambda: grid.filtered(band), grain),
    }[kind]


def _add_noise(grid, image, subject, heavy=0.55):
    """Add noise, which with the chance `heavy` comes near to hiding the steps."""
    draw, grain = _spectrum(grid)
    most = min(1 + subject.size / 12, 1.6) / (1 + 0.7 * grain) * (len(grid.shape) - 1) ** 0.5
    level = grid.between(0.13, most) if grid.chance(heavy) else grid.between(0.006, 0.13)
    if grid.chance(0.2):
        level = level * np.exp(grid.gentle() * grid.rng.uniform(0.3, 1.2))
    light = image - image.min()
    kind = grid.pick({"added": 6, "rician": 2, "photons": 2, "speckle": 1, "counts": 0.5})
    if kind == "added":
        air = grid.rng.choice([0, 0.1, 0.5, 1])
        image = image + level * draw() * (
            1 if subject.body is None else np.where(subject.body, 1, air)
        )
    elif kind == "rician":
        image = np.hypot(light + level * draw(), level * draw())
    else:
        light += grid.between(0.02, 2)
        share, photon = light / light.mean(), level**2 / light.mean()
        if kind == "counts":
            image = grid.rng.poisson(light / photon) * photon
        else:
            image = light + level * draw() * (np.sqrt(share) if kind == "photons" else share)
    if grid.chance(0.25):
        image = image + grid.white() * np.mean(level) * grid.between(0.05, 0.7)
    return image
