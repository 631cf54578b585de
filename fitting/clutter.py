"""What varies in an image and is no boundary: texture, shading, blur and noise."""

import numpy as np

from . import shapes


def texture(grid, coarsest, sharp=2):
    """Return a texture of deviation 1, with a grain up to `coarsest`, or `sharp` for steps."""
    kind = grid.pick(
        {
            "grain": 4,
            "fractal": 4,
            "specks": 2,
            "fibres": 2,
            "pebbles": 1.5,
            "veins": 1,
            "weave": 0.4,
        }
    )
    grain, fine = (
        grid.between(0.6, max(coarsest, 1)),
        grid.between(0.6, min(max(coarsest, 1), sharp)),
    )
    if kind == "fractal":
        power, knee = grid.rng.uniform(0.3, 0.85), (0.05 / max(coarsest, 1)) ** 2
        field = grid.filtered(lambda fy, fx: (fy * fy + fx * fx + knee) ** -power)
    elif kind == "fibres":
        field = grid.smooth(fine * 0.8, grid.between(2, 8))
        field = shapes.warp(grid, field, 30) if grid.chance(0.4) else field
    elif kind == "pebbles":  # Gravel and foliage have sharp steps, but too many to draw.
        field = sum(
            np.tanh(4 * grid.smooth(fine * each, grid.between(1, 2)) - grid.rng.uniform(0, 4))
            for each in (0.8, 1.3)
        )
    elif kind == "veins":
        field = np.abs(grid.smooth(fine * 1.3, grid.between(1, 3))) ** 0.7
    elif kind == "weave":
        field = np.sin(
            grid.along(grid.angle()) * grid.between(1.8, 3) / sharp**0.8 * 1.7 + grid.smooth(6)
        )
        field += grid.smooth(fine) * grid.between(0.2, 1)
    else:
        field = grid.smooth(grain if kind == "grain" else fine)
        field = field if kind == "grain" else np.maximum(field - grid.rng.uniform(0, 1.5), 0)
    field = (field - field.mean()) * (grid.sign() / (field.std() + 1e-9))
    if grid.chance(0.5):  # Natural textures come in patches.
        field *= np.exp(grid.smooth(grid.between(3, 20)) * grid.rng.uniform(0.1, 0.5) - 0.15)
    return field


def add_textures(grid, image, levels, size, most=0.3):
    """Add up to two textures: everywhere, in the objects, or differently in each region."""
    for _ in range(grid.pick({0: 3.5, 1: 5, 2: 1.5})):
        field = texture(grid, size / 4)
        where = grid.pick({"everywhere": 2, "objects": 3.5, "regions": 2})
        if where == "objects":
            field *= np.minimum(
                np.abs(levels - np.median(levels[::4, ::4])), grid.pick({2: 1, 99: 1})
            )
        elif where == "regions":
            field *= 1.5 * grid.by_region(levels) ** 2
        image = image + field * grid.between(0.025, most)
    return image


def debris(grid, most):
    """Return sparse specks and scratches, which are small or faint beside the objects."""
    specks = np.zeros(grid.shape, np.float32)
    count, grain = int(grid.between(3, 150)), grid.between(0.6, 1.6)
    specks.flat[grid.rng.integers(0, specks.size, count)] = grid.between(0.15, 1, count)
    specks = grid.blur(specks, grain) * (6 * grain**2 * grid.sign())
    if grid.chance(0.3):
        specks += 0.25 * np.maximum(grid.smooth(0.9, grid.between(8, 25)) - 1.8, 0) * grid.sign()
    return specks * grid.between(most / 4, most)


def smudges(grid):
    """Return faint marks of any shape: dirt, what lies out of focus, and the grain of a surface."""
    return texture(grid, 8, 4) * grid.between(0.008, 0.07)


def markings(grid, size):
    """Return steps of up to 1 that a person leaves out: patches, joints, facets and twigs."""
    kind, size = grid.pick({"patches": 3, "shadows": 2, "joints": 1.5, "twigs": 2}), max(size, 2.5)
    if kind == "patches":
        field = grid.by_region(shapes.scatter(grid, size, grid.between(0.1, 1.5), 2))
    elif kind == "shadows":
        field = grid.smooth(size, grid.between(1, 4)) + 0.2 * grid.smooth(size / 4)
        field = np.tanh(grid.between(3, 20) * (field - grid.rng.random())) / 2
    elif kind == "joints":
        rows, columns = shapes.table(grid, size)
        bricks = shapes.warp(grid, 99 * rows + columns * grid.chance(0.6), 6 * size)
        field = (
            0.5 * grid.by_region(bricks) + (shapes.depth_in(grid, bricks) < 1) * grid.rng.random()
        )
    else:
        field = np.exp(-((grid.smooth(size / 1.5, grid.between(1.5, 6)) * size / 2) ** 2))
        field *= (grid.smooth(size) + 0.3).clip(0, 1.5)
    return grid.blur(field, grid.between(0.3, 1.5)) * grid.sign()


def usual_blur(grid, size):
    return grid.pick({0: 1, grid.rng.uniform(0.4, 1.1): 5, grid.between(1, min(size / 4, 5)): 3})


def defocus(grid, image, blur):
    """Blur by a length, and at times more in some places."""
    sharp = grid.blur(image, blur)
    if not blur or not grid.chance(0.25):
        return sharp
    return sharp + (grid.blur(sharp, grid.between(1, 2.5)) - sharp) * (0.5 + grid.gentle()).clip(
        0, 1
    )


def shade(grid, image):
    """Add shading, or multiply by uneven light."""
    if grid.chance(0.2):
        image = image + grid.gentle() * grid.between(0.2, 6)
    if grid.chance(0.25):
        light = np.exp(grid.gentle() * grid.between(0.1, 1.3))
        image = (image - image.min() + grid.between(0.05, 2)) * light
    return image


def spectrum(grid, coarsest=2.5):
    """Return a function that draws noise of one spectrum, and how many pixels its grain is."""
    kind = grid.pick({"white": 5, "smooth": 4.5, "tomographic": 1.5, "streaked": 1, "band": 0.8})
    grain, angle = grid.between(0.5, coarsest), grid.angle()
    grid = grid if grid.chance(0.5) else grid._replace(aspect=1)

    def ramp(fy, fx):  # Filtered back-projection.
        radius = np.hypot(fy, fx) * max(grain, 1)
        return np.sqrt(radius) * np.cos(np.pi * np.minimum(radius, 0.5)) ** 2

    def band(fy, fx):  # An MR image, interpolated by filling its spectrum up with zeros.
        return np.maximum(np.abs(fy), fx) < 0.22 / grain

    def streaks():
        return 0.7 * (grid.smooth(0.7, 2 + 3 * grain, angle) + grid.smooth(0.6))

    return {
        "white": (grid.white, 0),
        "smooth": (lambda: grid.smooth(grain), grain),
        "tomographic": (lambda: grid.filtered(ramp), grain / 4),
        "streaked": (streaks, 1),
        "band": (lambda: grid.filtered(band), grain),
    }[kind]


def add_noise(grid, image, size, heavy=0.45, where=1):
    """Add noise, which with the chance `heavy` comes near to hiding the steps."""
    draw, grain = spectrum(grid)
    most = min(0.2 + size / 14, 1.4) / (1 + 0.8 * grain)
    level = grid.between(0.12, most) if grid.chance(heavy) else grid.between(0.005, 0.12)
    if grid.chance(0.2):
        level = level * np.exp(grid.gentle() * grid.rng.uniform(0.3, 1))
    light = image - image.min()
    kind = grid.pick({"added": 6, "rician": 2, "photons": 2, "speckle": 1, "counts": 0.5})
    if kind == "added":
        image = image + level * draw() * where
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
