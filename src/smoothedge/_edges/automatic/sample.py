"""Which pixels the choice looks at: a small image whole, and a bounded part of a large one.

That takes two rounds at most. A sparse grid shows where the image varies, and tiles are read there.
"""

import itertools
import math

import numpy as np

from ..._base.arrays import Array, Box
from ..masked_image import MaskedImage

# These bound the cost, and are by the number of spatial axes.
#: The most pixels that are taken whole, and the pixels in one tile of a larger image.
_WHOLE, _TILE = {2: 210_000, 3: 1_200_000}, {2: 80**2, 3: 48**3}
#: The tiles that are spread over an image, and the most that are searched if the grid sees nothing.
_TILES, _SEARCHED = {2: 9, 3: 8}, 2048
#: The grid has one pixel in this many, but no more than the second number.
_SPARSITY, _MOST_POINTS = 64, 1 << 20


def survey_box(shape: tuple[int, ...], ndim: int) -> Box | None:
    """Return the sparse grid that `sample_boxes` needs, or None if the image is taken whole."""
    if math.prod(shape) <= _WHOLE[ndim]:
        return None
    points = min(math.prod(shape) / _SPARSITY, _MOST_POINTS)
    frames = fit_box(shape[:-ndim], points / _SPARSITY)
    counts = (*frames, *fit_box(shape[-ndim:], points / math.prod(frames)))
    strides = [math.ceil(length / count) for length, count in zip(shape, counts, strict=True)]
    return tuple(slice(stride // 2, None, stride) for stride in strides)


def sample_boxes(shape: tuple[int, ...], ndim: int, survey: MaskedImage | None) -> list[Box]:
    """Return the boxes that the choice needs, given the pixels of `survey_box`."""
    grid = survey_box(shape, ndim)
    if grid is None or survey is None:
        return [tuple(slice(0, length) for length in shape)]
    sides = np.array((*[1] * (len(shape) - ndim), *fit_box(shape[-ndim:], _TILE[ndim])))
    strides = np.array([axis.step for axis in grid])
    change = _change(survey)
    if change.any():
        # The greatest change comes first, so that a lone object is seen.
        peak = np.unravel_index((change >= 0.999 * change.max()).argmax(), change.shape)
        places = np.vstack([peak, _spread(change > 0, sides / strides, _TILES[ndim])])
        starts = ((places + 0.5) * strides - sides / 2).astype(int)
    else:
        cells = -(-np.array(shape) // sides)
        some = np.unique(np.linspace(0, cells.prod() - 1, _SEARCHED).astype(int))
        starts = np.transpose(np.unravel_index(some, cells)) * sides
    corners = dict.fromkeys(map(tuple, starts.clip(0, shape - sides).tolist()))
    return [tuple(map(slice, corner, np.add(corner, sides).tolist())) for corner in corners]


def take_sample(image: MaskedImage) -> list[MaskedImage]:
    """Return the pieces of an image in memory that the choice needs."""

    def cut(box: Box) -> MaskedImage:
        values = image.values[(*box[: -image.ndim], slice(None), *box[-image.ndim :])]
        return MaskedImage(values, None if image.valid is None else image.valid[box], image.ndim)

    grid = survey_box(shape_of(image), image.ndim)
    survey = None if grid is None else cut(grid)
    return [cut(box) for box in sample_boxes(shape_of(image), image.ndim, survey)]


def shape_of(image: MaskedImage) -> tuple[int, ...]:
    """Return the lengths of the looped and the spatial axes."""
    return (*image.looped_shape, *image.values.shape[-image.ndim :])


def stack_tiles(pieces: list[MaskedImage]) -> tuple[Array, Array | None]:
    """Return the pieces' frames as channels × tiles × spatial axes, and their valid pixels."""
    ndim, parts = pieces[0].ndim, [_channels_first(piece) for piece in pieces]
    if len(parts) > _TILES[ndim] + 1:  # They were searched, and most are blank.
        varied = (part for part in parts if _varies(*part))
        parts = list(itertools.islice(varied, _TILES[ndim])) or parts[:1]
    shape = (math.prod(pieces[0].looped_shape), *pieces[0].values.shape[-ndim:])
    tiles = [values.reshape(len(values), *shape) for values, _ in parts]
    values = tiles[0] if len(tiles) == 1 else np.concatenate(tiles, axis=1)
    if all(valid is None for _, valid in parts):
        return values, None
    masks = [np.ones(shape, bool) if valid is None else valid.reshape(shape) for _, valid in parts]
    return values, np.concatenate(masks)


def fit_box(shape: tuple[int, ...], volume: float) -> tuple[int, ...]:
    """Return the sides of a box of about `volume` that is as near a cube as `shape` allows."""
    sides = list(shape)
    for done, axis in enumerate(sorted(range(len(shape)), key=shape.__getitem__)):
        sides[axis] = max(1, min(shape[axis], round(volume ** (1 / (len(shape) - done)))))
        volume /= sides[axis]
    return tuple(sides)


def _channels_first(piece: MaskedImage) -> tuple[Array, Array | None]:
    values, valid = np.moveaxis(piece.values, -piece.ndim - 1, 0), piece.valid
    if values.dtype.kind == "f" and not (finite := np.isfinite(values)).all():
        valid = np.asarray(finite.all(axis=0) & (True if valid is None else valid))
    return values, None if valid is None or valid.all() else valid


def _varies(values: Array, valid: Array | None) -> bool:
    known = values.reshape(len(values), -1) if valid is None else values[:, valid]
    return bool((known != known[:, :1]).any())


def _change(survey: MaskedImage) -> Array:
    """Return how much each point differs from the next ones, summed over the spatial axes."""
    values, valid = _channels_first(survey)
    values = np.multiply(values, 1 / 16, dtype=np.float64, order="C")  # Room for the sums.
    if valid is not None:
        values[:, ~valid] = 0
    change = np.zeros(values.shape[1:])
    for axis in range(survey.ndim):
        here, there = ((..., part, *[slice(None)] * axis) for part in (slice(-1), slice(1, None)))
        steps = np.abs(values[here] - values[there]).max(axis=0)
        change[here] += steps if valid is None else steps * (valid[here] & valid[there])
    # A mask may be so small that the grid has single points in it.
    return change if valid is None or change.any() else 1.0 * valid


def _spread(varies: Array, sides: Array, count: int) -> Array:
    """Return up to `count` places where the grid `varies`, spread evenly and `sides` apart."""
    axes = range(varies.ndim)
    spans = [np.flatnonzero(varies.any(axis=tuple(b for b in axes if b != a))) for a in axes]
    room = [math.ceil((at[-1] + 1 - at[0]) / side) for at, side in zip(spans, sides, strict=True)]
    lines = [
        at[((np.arange(n) + 0.5) / n * len(at)).astype(int)]
        for at, n in zip(spans, fit_box(tuple(room), count), strict=True)
    ]
    wanted = np.array(list(itertools.product(*lines))[:count])
    places = wanted[varies[tuple(wanted.T)]]
    if len(places) < len(wanted):
        # The others move to the nearest place that varies, and that no tile holds yet.
        found = np.flatnonzero(varies)
        free = np.array(np.unravel_index(found[:: len(found) // 1024 + 1], varies.shape))
        for place in [*places, *wanted[~varies[tuple(wanted.T)]]]:
            if not varies[tuple(place)] and free.size:
                place = free[:, np.square((free.T - place) / sides).sum(axis=1).argmin()]
                places = np.vstack([places, place])
            free = free[:, (np.abs(free - place[:, None]) > 0.75 * sides[:, None]).any(axis=0)]
    return np.asarray(places)
