"""The probability on thin lines, on which adaptive edges are linked."""

from typing import NamedTuple

import numpy as np

from ..._base.arrays import Array, Floats, Mask
from ..._gradient.plan import FilterPlan
from ..detector import Detector
from .network import THINNING, thin
from .views import VIEWS, Viewer, reach

#: The levels of hysteresis, to each side of even odds.
WEAK, STRONG = 0.2, 2 / 3


def probability_levels(sensitivity: float) -> tuple[float, float]:
    """Return the low and the high level of hysteresis. Their odds fall as `sensitivity`³."""
    odds = min(max(sensitivity, 1e-9), 1e9) ** 3
    low, high = (level / (level + (1 - level) * odds) for level in (WEAK, STRONG))
    return low, high


class EdgeProbability(NamedTuple):
    """Gives the probability on lines that are one pixel wide, alike in any tiling."""

    #: It has its sizes.
    plan: FilterPlan
    #: None if the image is blank.
    viewer: Viewer | None = None
    #: The spatial lengths of the whole image.
    shape: tuple[int, ...] = ()
    #: The lines are the ridges of its gradient. Without it they are the network's own, in 2D.
    detector: Detector | None = None

    @property
    def halo(self) -> tuple[int, ...]:
        """How far a pixel's probability may look along each axis, if some pixels are masked."""
        kernel = [size // 2 + 2 for size in self.plan.sizes]
        return tuple(max(self._reach + THINNING, own + max(kernel)) for own in kernel)

    @property
    def largest_halo(self) -> tuple[int, ...]:
        """The halo, whichever views of the image may come to be chosen."""
        return tuple(max(depth, reach(VIEWS - 1) + THINNING) for depth in self.halo)

    @property
    def _reach(self) -> int:
        return reach(len(self.viewer.shares) - 1 if self.viewer else 0)

    def __call__(
        self,
        frame: Array,
        valid: Mask | None,
        origin: tuple[int, ...] | None = None,
        out: Floats | None = None,
    ) -> Floats:
        """Return a frame's map. A chunk gives the index of its first pixel, and 0 in its halo."""
        shape = frame.shape[1:]
        result = np.empty(shape, np.float32) if out is None else out
        result[...] = 0
        if self.viewer is None or not frame.size:
            return result
        origin, ends = (origin, self.shape) if origin else ((0,) * len(shape), shape)
        box = tuple(
            slice(self._reach * (start > 0), length - self._reach * (start + length < end))
            for start, length, end in zip(origin, shape, ends, strict=True)
        )
        chances = self.viewer.look(frame, valid, box, origin, self.plan.workers)
        if self.detector:
            ridges = self.detector.candidates(frame, valid, 0, 0).write(np.empty(shape, bool))
            np.multiply(chances, ridges[box], out=result[box])
        else:
            result[box] = thin(chances[None], self.viewer.standard.smallness)[0]
            if valid is not None:
                result *= valid
        lines = result > 0
        result[lines] = _calibrated(result[lines])
        return result


def _calibrated(heights: Floats) -> Floats:
    """Return how often a line of each height is on a boundary, as `test_scenes.py` counts it.

    The network draws a boundary as a bell, whose top a pixel's centre seldom hits.
    """
    on, off = (4 * heights) ** 1.75, 4 * (1 - heights).clip(0) ** 1.75
    return np.asarray(on / (on + off))
