"""The terms by which an outline in a box is judged, on a coarse grid.

They are those of GrabCut (C. Rother, V. Kolmogorov and A. Blake, ACM Trans. Graphics 23, 2004).
A boundary costs little on an edge and much elsewhere, so it crosses a gap by the shortest way,
and a cell gains by looking like the object. Lengths are in half-widths of the box.
"""

import numpy as np

from .._base.arrays import Array
from .appearance import Appearance
from .boxes import bounds
from .channels import gradient, principal_components
from .graph import CutGraph
from .grid import blur
from .weights import Weights
from .window import Window

#: A gain that no boundary outweighs.
CERTAIN = 1000.0
#: The scale of edges, about one cell, and that over which texture is averaged.
_EDGE_SIGMA, _TEXTURE_SIGMA = 0.03, 0.08
#: What a boundary still costs on the strongest edge, so that it does not wander along edges.
_LEAST_COST = 0.08
#: The share of the box's width that a user usually leaves free on each side.
USUAL_MARGIN = 0.12
#: A look counts as the box's own if it is more than so many times commoner there than around it.
_RARE = 5


class Energy:
    """The edges, colours and box of one window."""

    def __init__(self, window: Window, weights: Weights) -> None:
        grid, (starts, stops) = window.grid, bounds(window.box)
        self.weights = weights
        sides = (stops - starts) / grid.zoom * grid.steps
        #: The size of a cell.
        self.steps: Array = grid.steps / (np.exp(np.log(sides).mean()) / 2)
        #: How far out each cell is, where the box's ellipse has 1, and how far in from its sides.
        self.radius, self.inset, self.in_box = _places(window)

        components = principal_components(window.cells, 3)
        self.colours = blur(components, _EDGE_SIGMA / 2 / self.steps)
        self.slopes = gradient(components, _EDGE_SIGMA, self.steps, 1)
        self.strength: Array = np.sqrt(np.square(self.slopes).sum(axis=(0, 1)))
        sample = np.sort(self.strength[self.in_box][::3])
        # The mean takes over where most of the box is flat and free of noise. The steepest tenth
        # is clipped, or a little air or bone would hide the edges between soft tissues.
        mean = np.minimum(sample, sample[len(sample) * 9 // 10]).mean() + sample.mean() / 10
        self.usual_strength = float((sample[len(sample) // 2] + mean) / 2 + 1e-4)
        relative = self.strength / (weights.edge_scale * self.usual_strength)
        self.cost: Array = _LEAST_COST + 1 / (1 + np.square(relative))
        texture = blur(np.sqrt(self.strength), _TEXTURE_SIGMA / self.steps)
        self.appearance = Appearance(self.colours, texture)
        # A ball has twice the curvature of a disc, and would shrink twice as readily.
        self._graph = CutGraph(self.cost / (len(sides) - 1), self.steps)
        #: 0 for a look that only occurs in the box, and 1 for one that is common around it. The
        #: first belongs to the object wherever it lies, or a tight box would cut off the corners.
        self.ordinary: Array = np.ones(grid.shape, np.float32)
        if not self.in_box.all():
            odds = self.appearance.log_odds(self.in_box.astype(np.float32), 0.0)
            self.ordinary = np.clip(_RARE * np.exp(-odds), 0, 1)
        near_rim = np.clip(1 - self.inset / USUAL_MARGIN, 0, 1) * self.ordinary
        #: The loss for lying in the margin that the user has probably left.
        self.rim_loss: Array = weights.rim_loss * near_rim
        self._loss = np.where(self.in_box, np.float32(0), np.float32(CERTAIN))

    def likeness(self, belief: Array) -> Array:
        """Return the log odds that a cell is inside, by its look alone, if `belief` is right."""
        return self.appearance.log_odds(belief * self.in_box, self.weights.mixing)

    def cut(self, gain: Array, stiffness: float) -> Array:
        """Return the cells that have the most gain for the cost of their boundary. Never none."""
        field = self._graph.cut(gain - self._loss, stiffness)
        top = field.max()
        return field > 0 if top > 0 else field >= (top + np.median(field[self.in_box])) / 2


def _places(window: Window) -> tuple[Array, Array, Array]:
    grid = window.grid
    squares, inset = np.zeros(grid.shape, np.float32), np.ones(grid.shape, np.float32)
    in_box = np.ones(grid.shape, bool)
    axes = zip(grid.centres(), window.box, grid.pixels, grid.zoom / 2, strict=True)
    for centres, side, length, half_cell in axes:
        in_box &= (centres > side.start - half_cell) & (centres < side.stop + half_cell)
        # Where the image's border stops the box, the user had no room for a margin.
        slack = USUAL_MARGIN / 2 * (side.stop - side.start)
        start = side.start - slack * (side.start == 0)
        stop = side.stop + slack * (side.stop == length)
        offsets = np.abs(2 * centres - start - stop) / (stop - start)
        squares += np.square(offsets)
        np.minimum(inset, (1 - offsets) / 2, out=inset)
    return np.sqrt(squares), inset, in_box
