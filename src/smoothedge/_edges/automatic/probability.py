"""The probability on thin lines, on which adaptive edges are linked."""

from typing import NamedTuple

import numpy as np

from ..._base.arrays import Array, Box, Floats, Mask
from ..._base.jit import compiled, inline
from ..._gradient.plan import FilterPlan
from ..detector import Detector
from .network import BOUNDARY, REACH, STEP, predict_box
from .standard import Standard

#: The levels of hysteresis. Where marking is worth it from a probability of F/2, and F is about
#: 0.7, they lie to each side of that (Lipton, Elkan and Narayanaswamy, ECML 2014).
WEAK, STRONG = 0.25, 0.5
#: How far `thin` looks.
_THINNING = 4
#: Lower probabilities are taken for 0, which spares thinning most pixels.
_NEGLIGIBLE = 0.02
#: A ridge that lies just between two pixels goes to the first of them, if it is within this many
#: pixels of the middle. Without that margin, a straight step would zigzag between the two.
_LEAN = np.float32(0.15)


def probability_levels(sensitivity: float) -> tuple[float, float]:
    """Return the low and the high level of hysteresis. Their odds fall as `sensitivity`²."""
    odds = min(max(sensitivity, 1e-9), 1e9) ** 2
    low, high = (level / (level + (1 - level) * odds) for level in (WEAK, STRONG))
    return low, high


class EdgeProbability(NamedTuple):
    """Gives the probability on lines that are one pixel wide, alike in any tiling."""

    #: It has its sizes.
    plan: FilterPlan
    #: None if the image is blank.
    standard: Standard | None = None
    #: The spatial lengths of the whole image.
    shape: tuple[int, ...] = ()
    #: The lines are the ridges of its gradient. Without it they are the network's own, in 2D.
    detector: Detector | None = None

    @property
    def halo(self) -> tuple[int, ...]:
        """How far a pixel's probability looks along each axis, if some pixels are masked."""
        kernel = [size // 2 + 2 for size in self.plan.sizes]
        return tuple(max(REACH + _THINNING, own + max(kernel)) for own in kernel)

    def __call__(
        self,
        frame: Array,
        valid: Mask | None,
        origin: tuple[int, ...] | None = None,
        out: Floats | None = None,
    ) -> Floats:
        """Return a frame's map. A chunk gives the index of its first pixel, and gets no halo."""
        shape = frame.shape[1:]
        result = np.empty(shape, np.float32) if out is None else out
        result[...] = 0
        if self.standard is None or not frame.size:
            return result
        box = tuple(slice(0, n) for n in shape) if origin is None else self._core(shape, origin)
        answer, origin = STEP if self.detector else BOUNDARY, origin or (0,) * len(shape)
        chances = predict_box(frame, valid, self.standard, answer, box, origin, self.plan.workers)
        if self.detector:
            chances *= self.detector.candidates(frame, valid, 0, 0).write(np.empty(shape, bool))[
                box
            ]
        else:
            chances = thin(chances[None], self.standard.smallness)[0]
            if valid is not None:
                chances *= valid[box]
        result[box] = chances
        return result

    def _core(self, shape: tuple[int, ...], origin: tuple[int, ...]) -> Box:
        """Return the part of a chunk whose surroundings the network can see in full."""
        return tuple(
            slice(REACH if start else 0, length - (REACH if start + length < whole else 0))
            for start, length, whole in zip(origin, shape, self.shape, strict=True)
        )


def thin(chances: Floats, smallness: float) -> Floats:
    """Return planes × rows × columns of probabilities on their own ridges, and 0 elsewhere."""
    smooth = np.pad(chances, [(0, 0), (_THINNING, _THINNING), (_THINNING, _THINNING)], "edge")
    # A binomial of size 3 steadies the lines, but would merge the close ones of a small image.
    side = np.float32((1 - smallness) / 2)
    smooth = smooth[:, 1:-1] + side * (smooth[:, :-2] + smooth[:, 2:])
    smooth = smooth[..., 1:-1] + side * (smooth[..., :-2] + smooth[..., 2:])
    lines = np.array(chances, order="C")
    _keep_ridges(np.ascontiguousarray(smooth), lines)
    return lines


@inline
def _profile(p: Floats, y: int, x: int, dy: int, dx: int) -> tuple[float, float, bool]:
    """Return the slope and the bend along one axis, and whether the pixel has the peak."""
    a, b, c = (
        _beside(p, y - 2 * dy, x - 2 * dx, dx, dy),
        _beside(p, y - dy, x - dx, dx, dy),
        _beside(p, y, x, dx, dy),
    )
    d, e = _beside(p, y + dy, x + dx, dx, dy), _beside(p, y + 2 * dy, x + 2 * dx, dx, dy)
    # Two neighbours compute the slope on the face between them alike, so just one gets the peak.
    before = (c - b) + _LEAN / 2 * ((d - c) - (b - a))
    after = (d - c) + _LEAN / 2 * ((e - d) - (c - b))
    # These span two pixels, so the network's cells of two leave no ripple in them.
    return abs(e + 2 * (d - b) - a) / 2, 2 * c - a - e, before > 0 >= after


@inline
def _beside(p: Floats, y: int, x: int, dy: int, dx: int) -> float:
    """Smooth along one axis, which steadies a line and keeps it apart from the next."""
    return p[y - dy, x - dx] + p[y + dy, x + dx] + p[y, x] + p[y, x]


@compiled
def _keep_ridges(padded: Floats, lines: Floats) -> None:
    count, rows, columns = lines.shape
    frame = _THINNING - 1
    for n in range(count):
        for y in range(rows):
            for x in range(columns):
                if lines[n, y, x] < _NEGLIGIBLE:
                    lines[n, y, x] = 0
                    continue
                slope_y, bend_y, peak_y = _profile(padded[n], y + frame, x + frame, 1, 0)
                slope_x, bend_x, peak_x = _profile(padded[n], y + frame, x + frame, 0, 1)
                # A peak counts across a line, but not along its crest or its flank.
                across_y = peak_y and 2 * bend_y >= max(bend_x, slope_x)
                across_x = peak_x and 2 * bend_x >= max(bend_y, slope_y)
                if not (across_y or across_x):
                    lines[n, y, x] = 0
