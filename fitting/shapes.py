"""Layouts of regions, whose typical step is 1 and whose typical radius is `size`."""

import math
from typing import NamedTuple

import numpy as np
from PIL import Image, ImageDraw
from scipy import ndimage

#: A person draws a wall or a line of up to this width as one boundary, and a wider one as two.
_THIN_WALL, _THIN_LINE = 4.5, 2.6


class Layout(NamedTuple):
    """Maps of numbers that are constant in each region."""

    #: The brightness. A step runs wherever it changes, and so on both sides of a wall.
    levels: np.ndarray
    #: A boundary runs wherever this changes, and so in the middle of a thin wall.
    regions: np.ndarray


def plain(levels):
    levels = np.asarray(levels, np.float32)
    return Layout(levels, levels)


def levels_for(grid, count):
    """Draw the levels of regions that stand on a background of 0, which comes first."""
    kind = grid.pick({"same": 2, "similar": 4, "few": 2, "any": 2, "wide": 1.5})
    if kind == "few":
        levels = grid.rng.integers(1, grid.rng.integers(3, 7), count)
    elif kind == "any":
        levels = grid.rng.normal(size=count) * 1.5
    else:
        ends = {"same": (1, 1), "similar": (0.6, 1.8), "wide": (0.7, grid.between(4, 60))}[kind]
        signs = grid.rng.choice([-1, 1], count) if grid.chance(0.4) else 1
        levels = signs * grid.between(*ends, count)
    # Two levels are the same or clearly apart, as a boundary that can't be seen teaches guessing.
    return (np.round(np.r_[0, levels] * 2.5) / 2.5).astype(np.float32)


def outlines(grid, count, form):
    """Return closed curves of a radius of about 1, as complex numbers."""
    rng = grid.rng
    corners = {"box": 4, "facets": int(rng.integers(3, 8))}.get(form, 64)
    turns = (np.arange(corners) + 0.5) / corners + np.zeros((count, 1))
    if form == "facets":
        turns += rng.uniform(-0.3, 0.3, turns.shape) / corners
    radii = np.ones(turns.shape)
    if form in ("round", "lobed"):
        depth, decay = rng.uniform(0, 0.15 if form == "round" else 0.55), rng.uniform(0.8, 1.6)
        for k in range(2, 12):
            wave = np.cos(2 * np.pi * (k * turns + rng.random((count, 1))))
            radii *= np.exp(wave * rng.normal(size=(count, 1)) * depth / (k - 1) ** decay / 1.5)
    elif form == "star":  # Spread cells, with a few pointed arms.
        radii *= 0.6
        for _ in range(4):
            away = np.abs((turns - rng.random((count, 1)) + 0.5) % 1 - 0.5)
            radii += rng.uniform(0, 1.4, (count, 1)) * np.exp(-away / rng.uniform(0.02, 0.07))
    curves = radii * np.exp(2j * np.pi * turns)
    stretch = grid.between(1, grid.pick({1.15: 3, 1.5: 4, 2.5: 1}), (count, 1))
    upright = form == "box" and grid.chance(0.4)
    spin = 1 if upright else np.exp(2j * np.pi * rng.random((count, 1)))
    return (curves.real * stretch + 1j * curves.imag / stretch) * spin


def scatter(grid, size, cover, spread, apart=False, core=0.0):
    """Number the pixels by the object on top. An object's `core`, if any, has the next number."""
    rng, height = grid.rng, grid.side * grid.aspect
    count = int(np.clip(cover * grid.side * height / (math.pi * size**2), 1, 250))
    radii = np.maximum(size * grid.between(1 / spread, spread, count), 1.2)
    radii = np.sort(radii)[::-1] if grid.chance(0.6) else radii
    centres = rng.random(count) * grid.side + 1j * rng.random(count) * height
    form = grid.pick({"round": 6, "lobed": 4, "star": 1, "box": 1.5, "facets": 1.2})
    canvas, placed = Image.new("I", grid.shape), np.zeros(count, bool)
    pen, room = ImageDraw.Draw(canvas), rng.uniform(0.75, 1.2)
    for k, curve in enumerate(outlines(grid, count, form)):
        if apart and (placed & (np.abs(centres - centres[k]) < room * (radii + radii[k]))).any():
            continue
        placed[k] = True
        for number, share in ((2 * k + 1, 1), (2 * k + 2, core * rng.uniform(0.8, 1.15))):
            if share:
                points = centres[k] + curve * radii[k] * share
                pen.polygon(np.c_[points.real, points.imag / grid.aspect].ravel().tolist(), number)
    return np.asarray(canvas)


def warp(grid, labels, size):
    """Bend the regions, and at times make their outlines ragged."""
    grain, depth = max(size * grid.between(0.3, 1), 2), grid.rng.uniform(0.1, 0.35)
    if grid.chance(0.25):
        grain, depth = grid.between(1.5, 4), grid.rng.uniform(0.2, 0.45)
    y, x = np.indices(grid.shape, sparse=True)
    y = y + np.rint(grid.smooth(grain) * (grain * depth / grid.aspect)).astype(int)
    x = x + np.rint(grid.smooth(grain) * (grain * depth)).astype(int)
    return labels[y.clip(0, grid.side - 1), x.clip(0, grid.side - 1)]


def territories(grid, size):
    """Number the pixels by the nearest of some seeds, which may lie about evenly."""
    step, loose = 2 * size, grid.rng.uniform(0.2, 0.7)
    y, x = np.mgrid[0 : grid.side * grid.aspect + step : step, 0 : grid.side + step : step]
    x[::2] -= size
    y, x = ((each + grid.rng.normal(size=x.shape) * loose * size).ravel() for each in (y, x))
    seeds = np.zeros(grid.shape, np.int32)
    places = [each.astype(int).clip(0, grid.side - 1) for each in (y / grid.aspect, x)]
    seeds[tuple(places)] = grid.rng.permutation(len(x)) + 1
    nearest = ndimage.distance_transform_edt(seeds == 0, (grid.aspect, 1), False, True)
    return seeds[tuple(nearest)]


def depth_in(grid, labels):
    """Return each pixel's distance from the nearest boundary."""
    beside = ndimage.morphological_gradient(labels, footprint=[[0, 1, 0], [1, 1, 1], [0, 1, 0]])
    if not beside.any():
        return np.full(grid.shape, grid.side, np.float32)
    return ndimage.distance_transform_edt(beside == 0, (grid.aspect, 1)).astype(np.float32) + 0.5


def with_walls(grid, labels, size):
    """Put walls between regions that are alike, or nearly so."""
    width = grid.between(1.6, max(size * 0.7, 2.5))
    walls = depth_in(grid, labels) < np.maximum(width / 2 * (1 + 0.25 * grid.gentle()), 0.6)
    inside = 0.5 * np.tanh(levels_for(grid, labels.max())[labels] - 1) * grid.chance(0.3)
    levels = np.where(walls, np.float32(1), inside)
    return Layout(levels, labels.astype(np.float32) if width < _THIN_WALL else levels)


def objects(grid, size):
    """Blobs and boxes, from a lone one to a heap. Some are rings, or have small ones among them."""
    core = grid.rng.uniform(0.4, 0.8) * (size > 5 and grid.chance(0.15))
    cover, spread = grid.between(0.02, 2), grid.between(1.1, 3.5)
    labels = scatter(grid, size, cover, spread, grid.chance(0.4), core)
    labels = warp(grid, labels, size) if grid.chance(0.35) else labels
    if size > 6 and not core and grid.chance(0.1):
        return with_walls(grid, labels, size)
    levels = levels_for(grid, labels.max())
    if core and grid.chance(0.7):
        levels[2::2] = grid.rng.uniform(-0.6, 0.3)
    levels = levels[labels]
    if grid.chance(0.15):
        small = scatter(grid, grid.between(1.8, 4), grid.between(0.005, 0.1), 1.4, apart=True)
        levels = levels + ((small > 0) & (labels == 0)) * np.float32(grid.between(0.7, 1.5))
    return plain(levels)


def contours(grid, size):
    """A random field cut at one height or several, which winds and nests like a brain."""
    field = grid.smooth(size * 0.8, grid.between(1, 4) if grid.chance(0.3) else 1)
    if grid.chance(0.5):
        field += grid.smooth(grid.between(1.2, size / 3)) * grid.rng.uniform(0.05, 0.4)
    count = grid.pick({1: 3, 2: 2, 3: 1.5})
    cuts = grid.rng.uniform(-1.2, 0.8) + np.cumsum(grid.rng.uniform(0.4, 1.3, count)) - 0.5
    levels = levels_for(grid, count)
    return plain(
        (np.cumsum(levels).round(1) if grid.chance(0.6) else levels)[np.digitize(field, cuts)]
    )


def cells(grid, size):
    """Regions that touch, with or without walls between them."""
    labels = territories(grid, max(size, 3))
    labels = warp(grid, labels, size) if grid.chance(0.6) else labels
    if size > 4 and grid.chance(0.55):
        return with_walls(grid, labels, size)
    return plain(levels_for(grid, labels.max())[labels])


def lines(grid, size):
    """Straight or winding lines, such as road markings, vessels and cracks."""
    width, field = grid.between(1.2, max(size / 2, 3)), grid.smooth(max(size, 5) * 1.5)
    if grid.chance(0.4):
        field = np.sin(grid.along(grid.angle()) / grid.between(6, 40) + 0.1 * grid.gentle())
    field = field - grid.rng.uniform(0, 0.7)
    distance = field / (np.hypot(*np.gradient(field, grid.aspect, 1)) + 1e-9)
    levels = (np.abs(distance) < width / 2 * (1 + 0.3 * grid.gentle())).astype(np.float32)
    return Layout(levels, (field > 0).astype(np.float32) if width < _THIN_LINE else levels)


def table(grid, size):
    """Number the boxes of a table. Return each pixel's row and column."""
    angle, bands = grid.angle() if grid.chance(0.4) else 0, []
    for along in (grid.along(angle), grid.along(angle + math.pi / 2)):
        widths = max(1.4 * size, 4) * grid.between(1, grid.pick({1: 1, 3: 1}), 400)
        bands.append(
            np.searchsorted(widths.cumsum(), along - along.min() + size * grid.rng.random())
        )
    return bands


def pattern(grid, size):
    """Bars, a chequerboard, or a table of boxes."""
    rows, columns = table(grid, size)
    if grid.chance(0.35):
        labels = rows * (columns.max() + 1) + columns
        return plain(levels_for(grid, labels.max())[labels])
    return plain((rows + columns * grid.chance(0.6)) % 2)


def nothing(grid, size):
    return plain(np.zeros(grid.shape))


LAYOUTS = {objects: 10, contours: 5, cells: 3, lines: 1.2, pattern: 1, nothing: 0.8}


def lay_out(grid, size):
    """Return one layout, or at times two: one over the other, and of another size and contrast."""
    layout = np.array(grid.pick(LAYOUTS)(grid, size))
    if grid.chance(0.25):
        other = np.array(grid.pick(LAYOUTS)(grid, max(size * grid.between(0.3, 3), 2.5)))
        over = other[0] != 0 if grid.chance(0.5) else grid.gentle() > 0
        contrast = grid.between(0.5, grid.pick({3: 6, 10: 3, 2000: 1}))
        layout = np.where(over, other * contrast, layout)
    return Layout(*layout)


def body(grid):
    """Return the depth below the skin of a body that lies in air."""
    y, x = grid.positions()
    radii = grid.side * grid.rng.uniform(0.3, 0.6, 2)
    (cy, cx), (ry, rx) = grid.side * grid.rng.uniform(0.4, 0.6, 2), radii
    reach = np.hypot((y - cy * grid.aspect) / ry / grid.aspect**0.7, (x - cx) / rx)
    return ((1 - reach + 0.08 * grid.gentle()) * radii.mean()).astype(np.float32)
