"""Finding where to look in an image that is too large to look at whole."""

import itertools
import math
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from ..._gradient.plan import Array
from ..masked_image import MaskedImage

#: A position, or a box, along the looped axes and then the spatial ones.
Point = tuple[int, ...]
Box = tuple[slice, ...]

#: The survey reads one pixel in this many, within the bounds that follow.
_SPARSITY = 64
_LEAST_POINTS, _MOST_POINTS, _MOST_FRAMES = 1 << 16, 1 << 20, 256
#: The side of a cell in the survey's points, by the number of spatial axes.
_CELL = {2: 12, 3: 5}
#: The pixels in one piece of a search that skips none, and the most pieces searched.
_PIECE, _MOST_PIECES = 1 << 20, 1024
_MOST_PLACES = 128


def fetch(scene: MaskedImage, boxes: Iterable[Box]) -> Iterator[tuple[Array, Array | None]]:
    """Yield each box's values, channels first, and its valid pixels. The others become 0.

    Nothing else reads the scene, and this only slices it, so it may hold lazy arrays.
    """
    for box in boxes:
        looped, spatial = box[: -scene.ndim], box[-scene.ndim :]
        values = np.asarray(scene.values[(*looped, slice(None), *spatial)])
        values = np.moveaxis(values, len(looped), 0) if looped else values
        valid = None if scene.valid is None else np.asarray(scene.valid[box])
        if values.dtype.kind == "f" and not (finite := np.isfinite(values)).all():
            valid = finite.all(axis=0) & (True if valid is None else valid)
        if valid is None or valid.all():
            yield values, None
        else:
            yield np.where(valid, values, 0), valid


def scene_shape(scene: MaskedImage) -> tuple[int, ...]:
    """Return the lengths of the looped and the spatial axes."""
    return (*scene.looped_shape, *scene.values.shape[-scene.ndim :])


def fit_box(shape: tuple[int, ...], volume: float) -> tuple[int, ...]:
    """Return the sides of a box of about `volume` that is as near a cube as `shape` allows."""
    sides = list(shape)
    for done, axis in enumerate(sorted(range(len(shape)), key=shape.__getitem__)):
        sides[axis] = max(1, min(shape[axis], round(volume ** (1 / (len(shape) - done)))))
        volume /= sides[axis]
    return tuple(sides)


def find_places(scene: MaskedImage) -> list[Point]:
    """Return places at which the image varies. Any first few are a fair choice among them.

    The busiest place comes first, so a lone object is seen. Quiet ones follow too, for the noise.
    """
    shape = scene_shape(scene)
    looped, spatial = shape[: -scene.ndim], shape[-scene.ndim :]
    frames = fit_box(looped, _MOST_FRAMES)
    points = min(max(math.prod(shape) / _SPARSITY, _LEAST_POINTS), _MOST_POINTS)
    counts = (*frames, *fit_box(spatial, points / math.prod(frames)))
    strides = [math.ceil(length / count) for length, count in zip(shape, counts, strict=True)]
    box = tuple(slice(stride // 2, None, stride) for stride in strides)
    activity = _activity(*next(fetch(scene, [box])), scene.ndim)

    cell = (1,) * len(looped) + (_CELL[scene.ndim],) * scene.ndim
    cells = split(activity, cell)
    scores = cells.sum(axis=1)
    if not scores.any():
        return _search(scene)
    # Coarse scores keep rounding errors from reordering cells that are alike.
    busy = np.flatnonzero(scores > scores.max() * 1e-12)
    ranked = busy[np.argsort(-np.round(32 * np.log(scores[busy] / scores.max())), kind="stable")]
    # Multiples of the golden ratio fill [0, 1) evenly, and squaring favours the top ranks.
    fractions = (np.arange(_MOST_PLACES) * (math.sqrt(5) - 1) / 2 % 1) ** 2
    chosen = ranked[list(dict.fromkeys((fractions * len(ranked)).astype(int).tolist()))]
    peaks = cells[chosen] > 0.999 * cells[chosen].max(axis=1, keepdims=True)
    grid = [math.ceil(length / side) for length, side in zip(activity.shape, cell, strict=True)]
    places = np.transpose(np.unravel_index(chosen, grid)) * cell
    places += np.transpose(np.unravel_index(peaks.argmax(axis=1), cell))
    return list(map(tuple, (places * strides + np.array(strides) // 2).tolist()))


def split(array: Array, sides: tuple[int, ...]) -> Array:
    """Cut an array into blocks, one to a row. Zeros fill up those at the far ends."""
    counts = [math.ceil(length / side) for length, side in zip(array.shape, sides, strict=True)]
    whole = tuple(count * side for count, side in zip(counts, sides, strict=True))
    if whole != array.shape:
        padded = np.zeros(whole, array.dtype)
        padded[tuple(map(slice, array.shape))] = array
        array = padded
    nested = array.reshape([n for pair in zip(counts, sides, strict=True) for n in pair])
    order = [*range(0, nested.ndim, 2), *range(1, nested.ndim, 2)]
    return nested.transpose(order).reshape(-1, math.prod(sides))


def _activity(values: Array, valid: Array | None, ndim: int) -> Array:
    """Return how much each point differs from points after it, one and three places on."""
    values = np.multiply(values, 1 / 64, dtype=np.float64, order="C")  # Room for the sums.
    activity = np.zeros(values.shape[1:])
    for axis, lag in itertools.product(range(-ndim, 0), (1, 3)):
        rest = (slice(None),) * (-1 - axis)
        here: Any = (..., slice(None, -lag), *rest)
        there: Any = (..., slice(lag, None), *rest)
        for channel in values:
            change = channel[here] - channel[there]
            np.abs(change, out=change)
            activity[here] += change if valid is None else change * (valid[here] & valid[there])
    peak = activity.max()
    return np.square(activity / peak) if peak else activity


def _search(scene: MaskedImage) -> list[Point]:
    """Look at every pixel for those that differ from the first. The survey saw none."""
    shape = scene_shape(scene)
    sides = fit_box(shape, _PIECE)
    grid = [math.ceil(length / side) for length, side in zip(shape, sides, strict=True)]
    pieces = range(0, math.prod(grid), math.ceil(math.prod(grid) / _MOST_PIECES))
    starts = np.transpose(np.unravel_index(pieces, grid)) * sides
    boxes = (tuple(map(slice, start.tolist(), (start + sides).tolist())) for start in starts)
    places, first = [], None
    for start, (values, valid) in zip(starts, fetch(scene, boxes), strict=True):
        if valid is not None and not valid.any():
            continue
        if first is None:
            pixel = np.unravel_index(0 if valid is None else valid.argmax(), values.shape[1:])
            first = values[(slice(None), *(slice(k, k + 1) for k in pixel))].copy()
        differs = (values != first).any(axis=0) & (True if valid is None else valid)
        if differs.any():
            places.append(
                tuple((start + np.unravel_index(differs.argmax(), differs.shape)).tolist())
            )
    return places[:_MOST_PLACES]
