"""Ways of imaging a subject. Each returns the image, its levels, and their borders' vagueness."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from . import shapes
from .storage import compress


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
    light = np.maximum(subject.means - subject.levels.min(), 0) + grid.between(0.02, 1)
    light *= np.exp(
        grid.smooth(grid.between(0.8, max(subject.size / 2, 1))) * grid.between(0.05, 0.35)
    )
    counts = light + np.sqrt(light) * grid.white() * grid.between(0.03, 1)
    blur = grid.between(0.7, min(max(subject.size / 3, 1), 3))
    image = _blur(grid, counts, blur) + grid.white() * grid.between(0.003, 0.1) * grid.chance(0.5)
    return image, subject.levels, 0.3 * blur


def stained(grid, subject):
    """Bright, mottled bodies with spots in them on a dark ground, such as nuclei or a tumour."""
    size = min(subject.size, 25)
    levels = np.abs(shapes.objects(grid, size)).clip(0, 4)
    grain = grid.between(0.7, max(size / 5, 1))
    mottle = grid.smooth(grain) * grid.between(0.05, 0.25) + grid.smooth(size / 2) * grid.between(
        0.03, 0.2
    )
    spots = (grid.smooth(max(size / 7, 1)) > grid.rng.uniform(1, 2)) * grid.rng.uniform(-0.5, 0.5)
    blur = grid.between(0.6, max(size / 8, 1))
    light = _blur(grid, levels * np.exp(mottle + spots), blur)
    light += _blur(grid, light, min(4 * blur, 5)) * grid.between(0.03, 0.5)  # Out of focus.
    noise = (
        np.sqrt(light + grid.between(0.01, 0.5)) * _spectrum(grid)[0]() * grid.between(0.01, 0.1)
    )
    return light + noise, levels, 0.3 * blur


def head(grid, subject):
    """Faint, soft regions in tissue, inside a bright shell: a CT, whole or in a narrow window."""
    inner = grid.pick({shapes.objects: 1, shapes.contours: 1})(grid, grid.between(4, subject.size))
    inner = (inner - np.median(inner)).clip(-2, 2)
    blur = grid.between(0.7, 3.5)
    soft = _blur(grid, inner, blur) + grid.smooth(grid.between(3, 12)) * grid.between(0.02, 0.12)
    radii = np.median(grid.extent) * grid.rng.uniform(0.35, 0.55, len(grid.shape))
    depth = (
        shapes.depth_in(grid, grid.extent / 2, radii, grid.positions(), 0.05 * grid.gentle())
        * radii.mean()
    )
    bone, air, shell = (
        grid.between(10, 60),
        -grid.between(10, 50),
        grid.between(3, radii.mean() / 5),
    )
    marrow = bone * np.exp(grid.smooth(grid.between(1.5, 4)) * grid.between(0.02, 0.15))
    levels, image = (
        np.where(depth > shell, tissue, np.where(depth > 0, rim, air))
        for tissue, rim in ((inner, bone), (soft, marrow))
    )
    image = ndimage.gaussian_filter(image, np.divide(grid.between(0.5, 1.2), grid.spacing))
    image = image + _spectrum(grid)[0]() * grid.between(0.08, 0.35)
    if grid.chance(0.4):
        window = -grid.between(1.2, 3), grid.between(2, 4)
        image, levels = image.clip(*window), levels.clip(*window)
    return image, levels, 0.45 * blur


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
        image, levels = image * fan, np.where(fan, levels, levels.min() - 3)
    return image, levels, grain * stretch**0.5


def drawing(grid, subject):
    """No noise at all, and perhaps no blur."""
    blur = _usual_blur(grid, subject.size) * grid.chance(0.5)
    image = _blur(grid, subject.means, blur) if blur else subject.levels
    return (
        np.round(image * grid.between(15, 200)) if grid.chance(0.3) else image,
        subject.levels,
        0.25 * blur,
    )


def shaded(grid, subject):
    """A ramp or smooth shading with no noise, which rounding cuts into terraces."""
    levels, blur = subject.levels * grid.chance(0.8), _usual_blur(grid, subject.size)
    slope = grid.between(0.04, 3)
    if grid.chance(0.4):
        way = grid.rotation()[0]
        shading = sum(x * w for x, w in zip(grid.positions(), way, strict=True)) * slope
    else:
        shading = grid.gentle() * slope * grid.extent.max() / 3
    image = _blur(grid, levels, blur) * grid.between(15, 100) + shading
    return np.round(image) if grid.chance(0.8) else image, levels, 0.25 * blur


def labels(grid, subject):
    """Regions that are numbered in turn, but for a few whose numbers are far off."""
    ids = grid.pick({shapes.table: 2, shapes.territories: 1})(grid, subject.size)
    if grid.chance(0.25):
        ids = np.unique(subject.levels, return_inverse=True)[1].reshape(grid.shape)
    ids = ids + 1e5 * (_by_region(grid, ids) > 0.99) * grid.chance(0.4)
    return ids, ids, 0


def jpeg(grid, subject):
    """Plain parts in good light, whose faint noise a JPEG turns into blocks."""
    levels = np.tanh(subject.levels - np.median(subject.levels)).round(1) * grid.rng.choice([-1, 1])
    blur = grid.between(0.5, 1.5)
    image = (
        128
        + grid.between(40, 120) * _blur(grid, levels, blur)
        + grid.between(1, 25) * grid.gentle()
    )
    return compress(grid, image + grid.between(0.5, 5) * grid.white()), levels, 0


def noise(grid, subject):
    """Nothing but noise: of any spectrum, or a few photons, or cut down to a few values."""
    kind = grid.pick(
        {"any": 6, "smooth": 4, "photons": 1, "rounded": 1, "binary": 0.4, "half": 0.6}
    )
    if kind == "photons":
        image = grid.rng.poisson(grid.between(0.03, 3), grid.shape)
    elif kind == "any":
        image = _spectrum(grid)[0]()
    elif kind == "smooth":
        image = grid._replace(spacing=(1,) * len(grid.shape)).smooth(grid.between(0.6, 3))
    else:
        image = grid.white() * grid.between(0.25, 1)
        image = {"rounded": image.round(), "binary": image > 0, "half": image.clip(0)}[kind]
    return image * 1.0, np.zeros(grid.shape, np.float32), 0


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
    most = min(0.6 + subject.size / 8, 1.6) / (1 + 0.7 * grain) * (len(grid.shape) - 1) ** 0.3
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
