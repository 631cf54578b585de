"""Running the fitted network: how likely it is that a boundary runs through each pixel.

The network sees planes. It answers two questions, which differ only at a thin wall or line: that
is one `BOUNDARY`, along its middle, and two `STEP`s, where the gradient has its ridges.
"""

import functools
import itertools
import math
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ..._base.arrays import Array, Box, Floats, Mask
from ..._base.threads import run_shares, thread_count
from .inputs import CELL, describe
from .standard import Standard, find_standard

if TYPE_CHECKING:
    from onnxruntime import InferenceSession

#: Written by ``python -m fitting``.
WEIGHTS = Path(__file__).with_name("boundaries.onnx")
BOUNDARY, STEP = 0, 1
#: How far a pixel's probability looks: 39 pixels for the coarsest features, 32 for the two layers
#: on them, 14 for the layers on the way back, and 15 as the pixel may lie anywhere in its cell.
REACH = 100
#: Planes are cut into tiles of about this side, and small ones are run together up to this area.
_TILE, _BATCH = 1024, 1 << 16
#: A pixel takes about this many times as long as in a sweep, so threads are worth it sooner.
_COST = 16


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
    for batch in _cut(count, max(_BATCH // result[0].size, 1)):
        (cells,) = session.run(
            None, dict(zip(names, describe(planes[:, batch], smallness), strict=True))
        )
        for y, x in np.ndindex(2, 2):
            result[batch, y::2, x::2] = cells[:, 4 * answer + 2 * y + x]
    return result[:, :rows, :columns]


def boundary_probability(
    frame: Array, valid: Mask | None = None, *, answer: int = BOUNDARY, workers: int | None = 1
) -> Floats:
    """Return the probability at every pixel of channels × two or three spatial axes.

    It is near 1 along a clear boundary, and falls to a half within about a pixel. `valid` must
    leave out the pixels that are not finite.
    """
    standard = find_standard(
        frame[:, None], None if valid is None else valid[None], frame.shape[1:]
    )
    if standard is None:
        return np.zeros(frame.shape[1:], np.float32)
    whole = tuple(slice(0, length) for length in frame.shape[1:])
    return predict_box(frame, valid, standard, answer, whole, (0,) * len(whole), workers)


def predict_box(
    frame: Array,
    valid: Mask | None,
    standard: Standard,
    answer: int,
    box: Box,
    origin: tuple[int, ...],
    workers: int | None,
) -> Floats:
    """Return one answer in a `box` of a frame, whose first pixel is at `origin` in the image."""
    shape = [side.stop - side.start for side in box]
    total = np.zeros(shape, np.float32)
    least = np.ones(shape, np.float32) if len(box) == 3 else None

    def add(task: tuple[Box, int | None]) -> None:
        part, across = task
        inner = tuple(
            slice(side.start + own.start, side.start + own.stop)
            for side, own in zip(box, part, strict=True)
        )
        values, core = _surroundings(frame, valid, standard, inner, origin, across)
        if across is None or least is None:
            total[part] = predict(values[:, None], standard.smallness, answer)[0][core]
            return
        chances = np.moveaxis(
            predict(np.moveaxis(values, across + 1, 1), standard.smallness, answer), 0, across
        )[core]
        total[part] += chances
        np.minimum(least[part], chances, out=least[part])

    for across in [None] if least is None else range(3):
        sides = [_TILE] * len(shape)
        if across is not None:  # A cache line holds 16 pixels, which may be of as many planes.
            sides[across] = max(min(_TILE**2 * shape[across] // max(math.prod(shape), 1), 16), 1)
        tasks = [(part, across) for part in itertools.product(*map(_cut, shape, sides))]
        run_shares(add, tasks, min(thread_count(workers, _COST * total.size), max(len(tasks), 1)))
    if least is not None:
        # A surface may lie along the planes of one orientation, but it crosses the other two.
        total -= least
        total /= 2
    return total


def _surroundings(
    frame: Array,
    valid: Mask | None,
    standard: Standard,
    box: Box,
    origin: tuple[int, ...],
    across: int | None,
) -> tuple[Floats, Box]:
    """Return the standard values that a box's answer depends on, and where the box lies in them."""
    around, inner, pads = [], [], [(0, 0)]
    for axis, (side, start) in enumerate(zip(box, origin, strict=True)):
        reach, cell = (0, 1) if axis == across else (REACH, CELL)
        # Each tile starts on the whole image's grid of cells, even if that is before the frame.
        first = (start + max(side.start - reach, 0)) // cell * cell - start
        around.append(slice(max(first, 0), side.stop + reach))
        inner.append(slice(side.start - first, side.stop - first))
        pads.append((max(-first, 0), 0))
    values = standard.apply(frame[:, *around], None if valid is None else valid[*around])
    return np.pad(values, pads, constant_values=np.nan) if np.any(pads) else values, tuple(inner)


def _cut(length: int, most: int) -> list[slice]:
    """Cut an axis into the fewest nearly equal parts of at most `most`."""
    count = math.ceil(length / most)
    return [slice(length * k // count, length * (k + 1) // count) for k in range(count)]
