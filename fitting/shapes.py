"""Layouts of regions. Each returns the level of every pixel, with a typical step of 1."""

import math

import numpy as np
from scipy import ndimage


def levels_for(grid, count):
    """Draw the levels of regions that stand on a background of 0."""
    rng = grid.rng
    kind = grid.pick({"same": 2, "similar": 4, "few": 2, "any": 2, "wide": 1.5})
    signs = rng.choice([-1, 1], count) if grid.chance(0.4) else 1
    if kind == "few":
        return rng.integers(1, rng.integers(3, 7), count) * 1.0
    if kind == "any":
        return rng.normal(size=count) * 1.5
    low, high = {"same": (1, 1), "similar": (0.6, 1.8), "wide": (0.7, grid.between(4, 60))}[kind]
    return signs * grid.between(low, high, count)


def depth_in(grid, centre, radii, positions, rough=None):
    """Return how deep each position lies in an ellipsoid, a box or a polytope, as a share."""
    offsets = [x - np.float32(c) for x, c in zip(positions, centre, strict=True)]
    kind, ndim = grid.pick({"round": 6, "box": 1.5, "facets": 1}), len(centre)
    ways = grid.rotation() / np.asarray(radii)[:, None]
    if kind == "facets":
        ways = np.vstack([ways, grid.rotation() / np.mean(radii)])[: ndim + 1]
    along = [sum(x * np.float32(w) for x, w in zip(offsets, way, strict=True)) for way in ways]
    if kind == "round":
        distance = np.sqrt(sum(x * x for x in along))
    else:
        distance = np.max(np.abs(along), axis=0) * 1.15
    return 1 - distance + (0 if rough is None else rough)


def objects(grid, size):
    """Blobs and boxes, from a lone one to a heap, some with a wall."""
    rng, ndim = grid.rng, len(grid.shape)
    room = np.maximum(grid.extent / (2 * size), 1).prod()
    count = int(np.clip(room * grid.between(0.03, 2), 1, 120))
    image, spread = np.zeros(grid.shape, np.float32), grid.between(1.1, 3)
    rough = grid.smooth(size * rng.uniform(0.25, 0.7)) * rng.uniform(0, 0.22) * grid.chance(0.6)
    wall = grid.between(1.5, max(size / 2, 2)) * grid.chance(0.2)
    inside, adds, positions = rng.choice([0, 0.4, -0.5]), grid.chance(0.2), grid.positions()
    for level in levels_for(grid, count):
        radius = max(size * grid.between(1 / spread, spread), 2)
        radii = radius * grid.between(0.65, 1.4, ndim)
        centre = rng.uniform(0.05, 0.95, ndim) * grid.extent
        box = tuple(
            slice(max(int((c - 2 * radius) / h), 0), int((c + 2 * radius) / h) + 2)
            for c, h in zip(centre, grid.spacing, strict=True)
        )
        near = [x[(slice(None),) * axis + (box[axis],)] for axis, x in enumerate(positions)]
        depth = depth_in(grid, centre, radii, near, rough[box])
        values = np.where(depth * radius > wall, inside * level, level) if wall else level
        image[box] = np.where(depth > 0, values + image[box] * adds, image[box])
    return image


def contours(grid, size):
    """A random field cut at one height or several, which winds and nests like a brain."""
    stretch = grid.between(1, 4) if grid.chance(0.3) else 1
    field = grid.smooth(size * 0.8, stretch)
    if grid.chance(0.5):
        field += grid.smooth(grid.between(1.2, size / 3)) * grid.rng.uniform(0.1, 0.5)
    count = grid.pick({1: 3, 2: 2, 3: 1.5})
    cuts = grid.rng.uniform(-1.2, 0.8) + np.cumsum(grid.rng.uniform(0.4, 1.3, count)) - 0.5
    levels = levels_for(grid, count)
    levels = np.cumsum(levels) if grid.chance(0.6) else levels
    return np.r_[0, levels].astype(np.float32)[np.digitize(field, cuts)]


def territories(grid, size):
    """Number the pixels by the nearest of some random seeds."""
    count = int(np.clip(np.maximum(grid.extent / (2.5 * size), 1).prod(), 3, 600))
    seeds = np.zeros(grid.shape, int)
    seeds.flat[np.sort(grid.rng.integers(0, seeds.size, count))] = np.arange(1, count + 1)
    nearest = ndimage.distance_transform_edt(
        seeds == 0, grid.spacing, return_distances=False, return_indices=True
    )
    return seeds[tuple(nearest)]


def cells(grid, size):
    """Regions that touch, with or without walls between them."""
    labels = territories(grid, size)
    if grid.chance(0.5):
        where = np.indices(grid.shape)
        for axis in (-1, -2):
            shift = grid.smooth(size * 0.7) * size * 0.2 / grid.spacing[axis]
            where[axis] = (where[axis] + shift).clip(0, grid.shape[axis] - 1)
        labels = labels[tuple(where)]
    image = levels_for(grid, labels.max() + 1).astype(np.float32)[labels]
    if grid.chance(0.6):
        width = grid.between(1.5, max(size * 0.7, 2))
        reach = [max(round(width / step), 1) + 1 for step in grid.spacing]
        walls = ndimage.maximum_filter(labels, reach) != ndimage.minimum_filter(labels, reach)
        image = np.where(walls, 1, 0.5 * np.tanh(image - 1) * grid.chance(0.3))
    return image


def lines(grid, size):
    """Winding lines, sheets or tubes, such as vessels and membranes."""
    width, distance = grid.between(0.7, max(size / 3, 1)), 0
    for _ in range(grid.rng.integers(1, len(grid.shape))):
        field = grid.smooth(size * 1.5)
        slopes = np.gradient(field, *grid.spacing)
        distance = distance + (field - grid.rng.uniform(0, 1)) ** 2 / (
            sum(g * g for g in slopes) + 1e-9
        )
    return 1.0 * (distance < (width * (1 + 0.4 * grid.gentle())) ** 2)


def _bands(grid, size, ways):
    """Yield the number of each pixel's band, across each of some directions."""
    for way in ways:
        along = sum(x * np.float32(w) for x, w in zip(grid.positions(), way, strict=True))
        widths = 2 * size * grid.between(1, grid.rng.choice([1, 3]), 400)
        yield np.searchsorted(np.cumsum(widths), along - along.min() + size * grid.rng.random())


def table(grid, size):
    """Number the boxes of a table, row by row."""
    ways = grid.rotation() if grid.chance(0.4) else np.eye(len(grid.shape))
    bands = list(_bands(grid, 0.7 * size, grid.rng.permutation(ways)))
    return np.ravel_multi_index(bands, [band.max() + 1 for band in bands])


def pattern(grid, size):
    """Bars, a chequerboard, or a table of boxes."""
    if grid.chance(0.35):
        labels = table(grid, size)
        return levels_for(grid, labels.max() + 1)[labels]
    ways = grid.rotation()[: grid.rng.integers(1, len(grid.shape) + 1)]
    return sum(_bands(grid, size, ways)) % 2 * 1.0


def nothing(grid, size):
    return np.zeros(grid.shape, np.float32)


LAYOUTS = {objects: 9, contours: 5, cells: 3, lines: 1, pattern: 1, nothing: 1}


def lay_out(grid, size):
    """Return a scene's levels, the same with some parts softened, and its body if it is in air."""
    layout = grid.pick(LAYOUTS)
    in_air = grid.chance(0.3)
    levels = seen = layout(grid, size).astype(np.float32)
    mixed = layout is not nothing and grid.chance(0.2)
    if (in_air or mixed) and grid.chance(0.5):  # Faint and soft, beside strong and sharp.
        blur = np.divide(grid.between(0.7, min(size / 3, 3.5)), grid.spacing)
        seen = ndimage.gaussian_filter(levels, blur, mode="nearest")
    both = np.array([levels, seen])
    if mixed:
        other = grid.pick(LAYOUTS)(grid, max(size * grid.between(0.3, 3), 2.5))
        other = other * grid.between(0.4, 8)
        over = other != 0 if grid.chance(0.5) else grid.gentle() > 0
        both = np.where(over, other, both)
    if not in_air:
        return *both.astype(np.float32), None
    radii = np.median(grid.extent) * grid.rng.uniform(0.28, 0.5, len(grid.shape))
    centre = grid.extent * grid.rng.uniform(0.45, 0.55, len(radii))
    depth = depth_in(grid, centre, radii, grid.positions(), 0.06 * grid.gentle()) * radii.mean()
    tissue = grid.between(0.7, 40)
    both = both - both.min() * (tissue < 5) + tissue
    if grid.chance(0.5):  # A skull, or a layer of fat.
        shell = grid.between(2, radii.mean() / 6)
        both = np.where(depth > shell, both, tissue + math.prod(grid.between(1.1, 9, 2)))
    return *np.where(depth > 0, both, 0).astype(np.float32), depth > 0
