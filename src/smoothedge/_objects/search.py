"""Finding a box around the object that was clicked."""

import numpy as np
from scipy import ndimage

from . import outline
from .boxes import Box, bounding_box, bounds, box_between, widened
from .grid import Grid, standardise
from .inputs import Scan
from .prompts import Prompts


def find_box(scan: Scan, prompts: Prompts) -> Box:
    """Try windows of growing size around the clicks, and return the box of the clearest object."""
    spacing = np.array(scan.plan.spacing)
    first, last = prompts.inside.min(axis=0), prompts.inside.max(axis=0) + 1
    best, best_score, radius = None, -1.0, 8 * spacing.min()
    while True:
        box = box_between(first - radius / spacing, last + radius / spacing, scan.shape)
        starts, stops = bounds(box)
        region = widened(box, 2 + (stops - starts) // 10, scan.shape)
        corner = bounds(region)[0]
        channels = standardise(scan.read(region))[0]
        grid = Grid.over(channels.shape[1:], spacing, 48**2 if len(box) == 2 else 24**3)
        local = box_between(starts - corner, stops - corner, grid.pixels)
        found = outline.find_outline(
            grid.reduce(channels), grid, local, *prompts.within(region), outline.WEIGHTS
        )
        rim = found.mask & ~ndimage.binary_erosion(found.mask, border_value=1)
        score = (
            np.quantile(found.strength[rim], 0.2) / (np.median(found.strength) + 0.02)
            if rim.any()
            else 0
        )
        if score > best_score:
            low, high = bounds(bounding_box(found.mask))
            margin = (high - low) * 0.15 + 2
            best, best_score = (
                box_between(
                    corner + (low - margin) * grid.zoom,
                    corner + (high + margin) * grid.zoom,
                    scan.shape,
                ),
                score,
            )
        elif best_score > 3:
            break
        if tuple(stops - starts) == scan.shape:
            break
        radius *= 1.6
    return best
