"""Kinds of image. Each returns the pixels, their `Layout`, and the blur of its boundaries."""

import math

import numpy as np

from . import clutter, shapes
from .shapes import Layout, plain
from .storage import compress


def scan(grid, size, heavy=0.5):
    """A camera, a microscope, a CT or an MR scanner, and perhaps a body in air."""
    layout, blur, noisy = shapes.lay_out(grid, size), clutter.usual_blur(grid, size), 1
    image = clutter.add_textures(grid, layout.levels, layout.levels, size)
    if grid.chance(0.25):
        depth, tissue = shapes.body(grid), grid.between(0.7, 40)
        if grid.chance(0.5):  # Faint and soft, beside strong and sharp.
            image = grid.blur(image, grid.between(0.7, min(size / 3, 3)))
        parts = np.array([image, *layout]) + (tissue - layout.levels.min() * (tissue < 5))
        if grid.chance(0.5):  # A skull, or a layer of fat.
            shell = grid.between(3, 12) * (1 + 0.3 * grid.smooth(6))
            parts = np.where(depth > shell, parts, tissue + math.prod(grid.between(1.1, 9, 2)))
        image, *layout = np.where(depth > 0, parts, 0).astype(np.float32)
        layout, noisy = Layout(*layout), np.where(depth > 0, 1, grid.pick({0: 1, 0.1: 1, 1: 2}))
    image = clutter.shade(grid, clutter.defocus(grid, image, blur))
    if grid.chance(0.12):  # Sharpening leaves halos.
        image = image + grid.rng.uniform(0.3, 1.5) * (image - grid.blur(image, grid.between(1, 3)))
    return clutter.add_noise(grid, image, size, heavy, noisy), layout, blur


def anatomy(grid, size):
    """Organs, bones and layers that are crowded, uneven and only a few pixels wide, as in MR."""
    levels = grid.pick({shapes.contours: 2, shapes.cells: 1})(grid, size * 2).levels
    levels = levels.clip(-4, 4)
    for _ in range(grid.rng.integers(1, 4)):
        if grid.chance(0.5):
            field = grid.smooth(size * grid.between(1, 3), grid.between(1, 3))
            width = grid.between(0.1, 0.4) * (1 + 0.6 * grid.smooth(size))
            over = np.abs(field - grid.rng.uniform(0, 1.3)) < width
        else:
            over = shapes.scatter(grid, size * grid.between(0.4, 2), grid.between(0.03, 0.4), 2) > 0
        levels = np.where(over, np.float32(grid.sign() * grid.between(0.7, 8)), levels)
    inside = shapes.body(grid) > 0 if grid.chance(0.5) else True
    levels = (levels - levels.min() + grid.between(0.2, 10)) * inside
    blur = grid.between(0.5, max(size / 5, 1.6))
    uneven = grid.smooth(size * grid.between(0.4, 2)) * grid.between(0.03, 0.35)
    image = clutter.add_textures(grid, levels + uneven, levels, size, 0.25) * inside
    if grid.chance(0.35):  # Cortex, fascia and the shift of fat line a boundary here and there.
        lining = np.exp(-((shapes.depth_in(grid, levels) / grid.between(0.8, 2)) ** 2))
        image = image + lining * (grid.smooth(2 * size) + grid.sign()) * grid.between(0.2, 0.9)
    if grid.chance(0.4):  # An organ's brightness changes along its outline.
        image = image + grid.smooth(2 * size) * (grid.by_region(levels) - 0.5) * grid.between(
            0.3, 1.2
        )
    image = clutter.shade(grid, clutter.defocus(grid, image, blur))
    return clutter.add_noise(grid, image, size, 0.3), plain(levels), blur


def particles(grid, size):
    """Particles or cells that are alike and may touch, as light and electrons show their rims."""
    core = grid.rng.uniform(0.4, 0.75) * grid.chance(0.2)
    cover, spread = grid.between(0.04, 2), grid.between(1.1, 2.5)
    labels = shapes.scatter(grid, size, cover, spread, grid.chance(0.55), core)
    labels = shapes.warp(grid, labels, size) if grid.chance(0.35) else labels
    inside, depth = labels > 0, shapes.depth_in(grid, labels)
    heights = np.r_[0, grid.between(1, grid.between(1.05, 2.5), labels.max())].astype(np.float32)
    if core:
        heights[2::2] *= grid.rng.uniform(-0.6, 0.2)
    image = levels = heights[labels]
    rim = np.exp(-depth / grid.between(1, max(size / 3, 1.5)))
    look = grid.pick({"dome": 3, "glow": 2.5, "phase": 3, "relief": 1, "outside": 1})
    if look == "dome":
        image = image * (1 - grid.rng.uniform(0.3, 0.8) * rim)
    elif look == "glow":
        image = image * (grid.rng.uniform(0.2, 1) + grid.rng.uniform(0.4, 1) * rim)
    elif look == "outside":
        image = image - grid.rng.uniform(0.2, 0.8) * rim * np.where(inside, 0.6, 1)
    grain = clutter.texture(grid, size / 5, 3) * grid.between(0.03, 0.5)
    image = image + grain * inside * (1 - rim * grid.chance(0.4))
    if grid.chance(0.3):  # Nuclei, vesicles and facets.
        spots = grid.smooth(max(size / 6, 1)) > grid.rng.uniform(0.8, 1.8)
        image = image + spots * (depth > 2) * inside * grid.rng.uniform(-0.5, 0.5)
    if size > 12 and grid.chance(0.12):  # A second, far smaller kind.
        dots = shapes.scatter(grid, grid.between(2, 4), grid.between(0.01, 0.1), 1.4, True) > 0
        image, levels = (each + np.float32(0.9) * (dots & ~inside) for each in (image, levels))
    if look == "phase":  # Only fine detail passes, and it leaves a halo.
        image = image * (1 - 0.5 * np.exp(-depth) * grid.chance(0.5))
        image = 1.5 * (image - grid.rng.uniform(0.6, 1) * grid.blur(image, grid.between(1.5, 7)))
    if look == "relief" or grid.chance(0.25):  # Lit from one side.
        slopes = np.gradient(grid.blur(levels * (1 - 0.7 * rim), grid.between(0.7, 2.5)))
        relief = slopes[0] * grid.rng.normal() + slopes[1] * grid.rng.normal()
        image = image * (grid.rng.uniform(0.1, 0.6) if look == "relief" else 1) + 2 * relief
    if grid.chance(0.5):
        image = image + clutter.texture(grid, size / 3, 3) * grid.between(0.015, 0.22) * ~inside
    if grid.chance(0.6):
        image = image + clutter.smudges(grid)
    if size > 12 and grid.chance(0.4):
        where = grid.pick({"inside": 1, "outside": 1}) == "inside"
        marks = clutter.markings(grid, grid.between(2.5, size / 4)) * grid.between(0.05, 0.4)
        image = image + marks * (inside == where)
    if grid.chance(0.5):
        image = image + clutter.debris(grid, min(size / 12, 1.5))
    blur = grid.between(0.5, max(size / 8, 1.5))
    image = clutter.shade(grid, clutter.defocus(grid, image, blur))
    return clutter.add_noise(grid, image, size, 0.2), plain(levels), blur


def membranes(grid, size):
    """Cells that fill the picture, whose walls fade in and out, and whose insides are busy."""
    labels = shapes.territories(grid, size)
    if grid.chance(0.3):
        small = shapes.scatter(grid, max(size / 2, 5), grid.between(0.1, 1), 1.6, apart=True)
        labels = np.where(small > 0, small + labels.max(), labels)
    labels = shapes.warp(grid, labels, size) if grid.chance(0.75) else labels
    width = grid.between(0.8, min(size / 4, 3.2))
    depth = shapes.depth_in(grid, labels) / np.exp(grid.smooth(size / 2) * grid.rng.uniform(0, 0.3))
    strength = np.exp(grid.smooth(grid.between(2, 15)) * grid.rng.uniform(0.05, 0.5))
    image = np.exp(-((depth / width) ** 2) / 2) * strength
    image = image + grid.by_region(labels) * grid.between(0.03, 0.6)
    image = image + clutter.texture(grid, size / 5) * grid.between(0.03, 0.3)
    if grid.chance(0.4):
        spots = grid.blur(grid.smooth(max(size / 7, 1)) > grid.rng.uniform(1.2, 2), 1)
        image = image + spots * grid.rng.uniform(-0.3, 0.8)
    blur = grid.between(0.4, 1.2)
    image = clutter.add_noise(grid, clutter.shade(grid, grid.blur(image, blur)), size / 3, 0.35)
    return image, Layout(1.0 * (depth < width + 0.4), labels), max(blur, width)


def photograph(grid, size):
    """Things in front of each other, each with its own shading, markings and texture."""
    labels = shapes.scatter(grid, size, grid.between(0.2, 1.6), grid.between(1.5, 3))
    labels = np.where(labels > 0, labels + 3, np.digitize(grid.gentle(), grid.rng.normal(size=2)))
    if grid.chance(0.3):  # A few small parts, such as eyes and handles.
        parts = shapes.scatter(grid, grid.between(4, 12), grid.between(0.01, 0.08), 1.8)
        labels = np.where(parts > 0, parts + labels.max(), labels)
    labels = shapes.warp(grid, labels, size) if grid.chance(0.7) else labels
    count, rng = labels.max() + 1, grid.rng
    image = levels = np.resize(rng.permutation(6) * 0.7, count).astype(np.float32)[labels]
    kinds, bold = rng.integers(0, 4, count), grid.between(0.14, 0.75)
    for kind in range(3):
        amounts = ((kinds == kind) * grid.between(0.4, 1.2, count) * bold).astype(np.float32)
        image = image + clutter.texture(grid, min(size / 7, 5), 3.5) * amounts[labels]
    for _ in range(2):  # Folds and soft shadows.
        folds = grid.smooth(grid.between(4, 30), grid.between(1, 3)) * grid.between(0.04, 0.35)
        image = image + folds * rng.normal(size=count).astype(np.float32)[labels]
    for _ in range(grid.pick({0: 1, 1: 2, 2: 1})):
        amounts = grid.between(0.1, 0.75, count) * (rng.random(count) < 0.7)
        image = image + clutter.markings(grid, grid.between(3, 14)) * amounts[labels]
    image, layout = image + 1.5 * clutter.smudges(grid) * grid.chance(0.6), plain(levels)
    if grid.chance(0.15):
        marks, paint = shapes.lines(grid, grid.between(5, 20)), grid.sign() * grid.between(1, 2.5)
        image = image + marks.levels * paint
        layout = Layout(levels + marks.levels * paint, levels + marks.regions * paint)
    blur = grid.between(0.4, 1.3) if grid.chance(0.8) else grid.between(1.3, 4)
    image = clutter.defocus(grid, np.tanh((image - 1.75) / 4) * 4, blur)
    if grid.chance(0.3):
        image = image + rng.uniform(0.3, 1) * (image - grid.blur(image, 1.2))
    return image + clutter.spectrum(grid, 1)[0]() * grid.between(0.01, 0.1), layout, blur


def defocused(grid, size):
    """Large, soft objects, on a background that may be mottled."""
    layout = grid.pick({shapes.objects: 3, shapes.contours: 1})(grid, size)
    blur = grid.between(2, min(size / 3, 15))
    image = grid.blur(layout.levels, blur)
    if grid.chance(0.3):
        image = image + grid.smooth(blur * grid.between(0.5, 2)) * grid.between(0.01, 0.08)
    return clutter.add_noise(grid, image, size / 3) if grid.chance(0.85) else image, layout, blur


def emission(grid, size):
    """Uneven uptake, counted by a few photons and smoothed, as in PET."""
    layout = grid.pick({shapes.objects: 3, shapes.contours: 1})(grid, size)
    light = layout.levels - layout.levels.min() + grid.between(0.02, 1)
    light *= np.exp(grid.smooth(grid.between(0.8, max(size / 2, 1))) * grid.between(0.05, 0.35))
    blur = grid.between(0.7, min(max(size / 3, 1), 3))
    image = grid.blur(light + np.sqrt(light) * grid.white() * grid.between(0.03, 0.8), blur)
    return image + grid.white() * grid.between(0.003, 0.1) * grid.chance(0.5), layout, blur


def stained(grid, size):
    """Bright, mottled bodies with spots in them on a dark ground, such as nuclei or a tumour."""
    labels = shapes.scatter(grid, size, grid.between(0.02, 1.2), grid.between(1.1, 1.8), True)
    levels = np.r_[0, grid.between(1, grid.between(1.2, 6), labels.max())].astype("f4")[labels]
    mottle = grid.smooth(grid.between(0.7, max(size / 5, 1))) * grid.between(0.04, 0.3)
    mottle += grid.smooth(size / 2) * grid.between(0.03, 0.25)
    mottle += (grid.smooth(max(size / 7, 1)) > grid.rng.uniform(1, 2)) * grid.rng.uniform(-0.7, 0.7)
    rim = np.exp(-shapes.depth_in(grid, labels) / grid.between(1, max(size / 3, 1)))
    blur = grid.between(0.6, max(size / 8, 1.2))
    light = clutter.defocus(
        grid, levels * np.exp(mottle) * (1 - grid.rng.uniform(0, 0.6) * rim), blur
    )
    light += grid.blur(light, min(4 * blur, 6)) * grid.between(0.03, 0.6)  # Out of focus.
    if grid.chance(0.3):
        light += np.abs(clutter.texture(grid, 5)) * grid.between(0.02, 0.2)
    noise = np.sqrt(light + grid.between(0.01, 0.5)) * clutter.spectrum(grid, 1.5)[0]()
    return light + noise * grid.between(0.01, 0.2), plain(levels), blur


def ultrasound(grid, size):
    """Speckle with a long grain and bright interfaces, compressed, in a fan."""
    grain, stretch = grid.between(0.7, min(size / 10, 3)), grid.between(1.3, 4)
    layout = grid.pick({shapes.objects: 3, shapes.contours: 1, shapes.nothing: 0.5})(grid, size)
    looks = grid.pick({1: 1, 2: 1})
    speckle = sum(grid.smooth(grain, stretch, 0) ** 2 for _ in range(2 * looks)) / (2 * looks)
    echo = np.tanh((layout.levels - np.median(layout.levels)) / 3) * grid.between(4, 10)
    if grid.chance(0.4):  # Bone, or a capsule.
        wall = shapes.depth_in(grid, layout.regions) < grid.between(2, 6)
        echo = echo * grid.rng.uniform(0, 0.4) + wall * (3.5 + grid.smooth(grid.between(5, 20)))
        layout = Layout(1.0 * wall, layout.regions)
    echo += grid.smooth(grain * grid.between(1, 3), stretch, 0) * grid.rng.uniform(0, 0.9)
    if grid.chance(0.6):  # Bright streaks, where something faces the probe.
        echo += grid.between(1, 4) * np.maximum(grid.smooth(1.5 * grain, stretch, 0) - 1.3, 0)
    echo = grid.blur(np.exp(echo + grid.gentle()), grain)
    image = (echo * speckle + grid.between(0.01, 0.5)) ** grid.rng.uniform(0.1, 0.45)
    image = grid.blur(image, grain * grid.rng.uniform(0.3, 0.9) * grid.chance(0.6))
    image = np.maximum(image - np.quantile(image[::4, ::4], grid.between(0.003, 0.5)), 0)
    if grid.chance(0.25):
        y, x = grid.positions()
        fan = np.abs(x - grid.side / 2) < (y + grid.side * grid.rng.random() / 2) * grid.between(
            0.5, 1.1
        )
        image, layout = image * fan, Layout(*np.where(fan, layout, np.min(layout) - 3))
    return image / (image.std() + 1e-9), layout, 2 * grain * stretch**0.5


def drawing(grid, size):
    """No noise at all, and perhaps no blur."""
    layout, blur = shapes.lay_out(grid, size), clutter.usual_blur(grid, size) * grid.chance(0.5)
    image = grid.blur(layout.levels, blur)
    return np.round(image * grid.between(15, 200)) if grid.chance(0.3) else image, layout, blur


def graphics(grid, size):
    """Bars, squares or dots in two values, which must not pass for terraces or hot pixels."""
    if grid.chance(0.4):
        levels = shapes.scatter(grid, grid.between(2, 6), grid.between(0.002, 0.05), 1.3, True) > 0
    else:
        rows, columns = (np.indices(grid.shape) + grid.rng.integers(99)) // round(size)
        levels = (columns + rows * grid.chance(0.25)) % 2
    return 1.0 * levels, plain(levels), 0


def labels(grid, size):
    """Regions that are numbered in turn, but for a few whose numbers are far off."""
    rows, columns = shapes.table(grid, size)
    ids = rows * (columns.max() + grid.rng.integers(1, 9)) + columns
    if grid.chance(0.5):
        ids = (
            shapes.territories(grid, size) if grid.chance(0.5) else shapes.scatter(grid, size, 1, 2)
        )
    ids = ids + 1e6 * (grid.by_region(ids) > 0.96) * grid.chance(0.4)
    return ids, plain(ids), 0


def backlit(grid, size):
    """Plain parts in smooth light, which rounding cuts into terraces and a JPEG into blocks."""
    layout = grid.pick({shapes.objects: 3, shapes.nothing: 2})(grid, size)
    layout, blur = plain(np.round(2 * np.tanh(layout.levels)) / 2), grid.between(0.5, 2.5)
    slope = grid.between(0.025, 2)
    ramps = {grid.angle(): 1, 0: 1}  # A ramp along the rows has the cleanest terraces.
    light = slope * (30 * grid.gentle() if grid.chance(0.5) else grid.along(grid.pick(ramps)))
    image = grid.blur(layout.levels, blur) * grid.sign() * grid.between(20, 120) + light
    if grid.chance(0.5):
        return np.round(image) if grid.chance(0.85) else image, layout, blur
    image = (image - image.min()) * min(220 / (np.ptp(image) + 1), 1) + grid.rng.uniform(5, 30)
    noise = clutter.spectrum(grid, 4)[0]() * grid.between(0.2, 5)
    image = image + noise * (image / image.max() if grid.chance(0.5) else 1)
    return compress(grid, image) if grid.chance(0.7) else np.round(image), layout, blur


def noise(grid, size):
    """Nothing but noise: of any spectrum, or a few photons, or cut down to a few values."""
    kind = grid.pick(
        {"any": 6, "smooth": 8, "photons": 1, "rounded": 1, "binary": 0.5, "half": 0.6}
    )
    if kind == "photons":
        image = grid.rng.poisson(grid.between(0.03, 3), grid.shape)
    elif kind in ("any", "smooth"):
        image = (
            clutter.spectrum(grid)[0]() if kind == "any" else grid.smooth(grid.between(0.8, 5.5))
        )
    else:
        image = grid.white() * grid.between(0.25, 1)
        image = {"rounded": image.round(), "binary": image > 0, "half": image.clip(0)}[kind]
    if kind == "any" and grid.chance(0.3):  # Padding, as around a rotated or a stitched image.
        image = image * (shapes.scatter(grid, 50, 0.5, 1.5) > 0)
    return image * 1.0, shapes.nothing(grid, size), 0


def textures(grid, size):
    """Regions of the same brightness, one of which is rough and the other smooth."""
    layout = plain(shapes.scatter(grid, size, grid.between(0.2, 0.8), 1.5) > 0)
    rough = layout.levels if grid.chance(0.5) else 1 - layout.levels
    image = clutter.texture(grid, 1.2) * rough + grid.white() * grid.between(0.01, 0.25)
    return image, layout, 2
