"""The part of an image around a box."""

from typing import NamedTuple, Self

from .._base.arrays import Array, Box
from .boxes import bounds, box_between, widened
from .channels import standardise
from .grid import Grid
from .inputs import ImageReader

#: The grid has a cell for so many pixels, within these limits in 2D and 3D. They trade thin parts
#: for time. The boundary's position comes from the pixels, and does not depend on them.
_PIXELS_PER_CELL = 16
_CELLS = {2: (48**2, 112**2), 3: (28**3, 48**3)}


class Window(NamedTuple):
    """A box with a margin that shows the background, in pixels and on a coarse grid."""

    #: Where the window lies in the image, and where the box lies in the window.
    region: Box
    box: Box
    #: Channels × pixels, of about unit range.
    channels: Array
    #: The pixels that are not masked.
    valid: Array
    grid: Grid
    #: Channels × cells.
    cells: Array

    @classmethod
    def read(cls, scan: ImageReader, box: Box, *, roughly: bool = False) -> Self:
        """Read the window around `box`, and nothing else."""
        starts, stops = bounds(box)
        region = widened(box, 2 + (stops - starts) // 10, scan.shape)
        corner = bounds(region)[0]
        channels, valid = standardise(scan.read(region))
        fewest, most = _CELLS[len(box)]
        count = fewest if roughly else min(max(channels[0].size // _PIXELS_PER_CELL, fewest), most)
        grid = Grid.over(channels.shape[1:], scan.spacing, count)
        box = box_between(starts - corner, stops - corner, grid.pixels)
        return cls(region, box, channels, valid, grid, grid.reduce(channels))
