"""The fitted network: how likely it is that a boundary runs through each pixel of a plane.

It answers two questions, which differ only at a thin wall or line: that is one `BOUNDARY`, along
its middle, and two `STEP`s, where the gradient has its ridges. An answer is a band of a few pixels,
which `thin` reduces to a line.
"""

import functools
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ..._base.arrays import Floats
from ..._base.jit import compiled, inline
from .inputs import CELL, describe

if TYPE_CHECKING:
    from onnxruntime import InferenceSession

#: Written by ``python -m fitting``.
WEIGHTS = Path(__file__).with_name("boundaries.onnx")
BOUNDARY, STEP = 0, 1
#: How far a pixel's probability looks: 39 pixels for the coarsest features, 32 for the two layers
#: on them, 14 for the layers on the way back, and 15 as the pixel may lie anywhere in its cell.
REACH = 100
#: Small planes are run together up to this many pixels, which stay in the cache.
_BATCH = 1 << 16
#: How far `thin` looks.
THINNING = 4
#: Lower probabilities are taken for 0, which spares thinning most pixels.
_NEGLIGIBLE = 0.02
#: A ridge that lies just between two pixels goes to the first of them, if it is within this many
#: pixels of the middle. Without that margin, a straight step would zigzag between the two.
_LEAN = np.float32(0.25)


@functools.cache
def _session() -> "InferenceSession":
    import onnxruntime

    options = onnxruntime.SessionOptions()
    # Our own threads take a tile each. They survive a fork, and obey `workers`.
    options.intra_op_num_threads = 1
    options.enable_mem_pattern = False  # It would be planned anew for each shape.
    return onnxruntime.InferenceSession(WEIGHTS.read_bytes(), options, ["CPUExecutionProvider"])


def predict(planes: Floats, smallness: float, answer: int) -> Floats:
    """Return one answer for channels × planes × rows × columns of standard values."""
    session, (_, count, rows, columns) = _session(), planes.shape
    names = [each.name for each in session.get_inputs()]
    result = np.empty((count, rows + -rows % CELL, columns + -columns % CELL), np.float32)
    together = max(_BATCH // result[0].size, 1)
    for first in range(0, count, together):
        batch = slice(first, first + together)
        (cells,) = session.run(
            None, dict(zip(names, describe(planes[:, batch], smallness), strict=True))
        )
        for y, x in np.ndindex(2, 2):
            result[batch, y::2, x::2] = cells[:, 4 * answer + 2 * y + x]
    return result[:, :rows, :columns]


def thin(chances: Floats, smallness: float) -> Floats:
    """Return planes × rows × columns of probabilities on their own ridges, and 0 elsewhere."""
    smooth = np.pad(chances, [(0, 0), (THINNING, THINNING), (THINNING, THINNING)], "edge")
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
    return abs(e + 2 * (d - b) - a) / 2, 2 * c - a - e, bool(before > 0 >= after)


@inline
def _beside(p: Floats, y: int, x: int, dy: int, dx: int) -> float:
    """Smooth along one axis, which steadies a line and keeps it apart from the next."""
    total: float = p[y - dy, x - dx] + p[y + dy, x + dx] + p[y, x] + p[y, x]
    return total


@compiled
def _keep_ridges(padded: Floats, lines: Floats) -> None:
    count, rows, columns = lines.shape
    frame = THINNING - 1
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
