"""A bounded part of an image, binned and brought to a standard range."""

import functools
import itertools
import math
import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from ..._gradient.plan import Array, FilterPlan
from ..detector import make_detector
from ..masked_image import MaskedImage
from ..masking import fill_masked
from .survey import Box, Point, fetch, fit_box, scene_shape, split

#: By the number of spatial axes: the most binned pixels that are taken whole, the pixels of a
#: tile, the tiles of an unbinned sample, the margin around a tile, and the side of a block.
_WHOLE = {2: 400_000, 3: 700_000}
_TILE = {2: 80**2, 3: 32**3}
_TILES = {2: 8, 3: 8}
_MARGIN = {2: 8, 3: 6}
_BLOCK = {2: 16, 3: 8}
#: A binned tile covers more, and costs more to read.
_BINNED_TILES = 4
#: In a sample, whose range is about 1, anything less than this is rounding.
NEGLIGIBLE = 2.0**-20
#: The most pixels, before binning, that are read in one piece.
_MOST_READ = 1 << 23
#: This many pixels may be hot without setting the range.
_OUTLIERS = 9
#: The pixels that `lines` gives, and those of `points_in`, by whether the sample is whole.
_LINE_PIXELS, _POINTS = 8000, {True: 6000, False: 4000}


@dataclass(frozen=True, eq=False)
class Sample:
    """Tiles of an image. Its maps are tiles × spatial axes, and leave the margins out."""

    #: Channels × the tiles with their margins, end to end along the first spatial axis.
    mosaic: Array
    shape: tuple[int, ...]
    margin: int
    valid: Array | None
    bins: tuple[int, ...]
    #: The change in the image's values that is a change of 1 in the mosaic.
    unit: float
    whole: bool

    def crop(self, mosaic: Array) -> Array:
        """View a map of the mosaic as tiles without margins."""
        tiles = mosaic.reshape(self.shape[0], -1, *mosaic.shape[1:])
        return tiles[(slice(None), *(slice(self.margin, self.margin + n) for n in self.shape[1:]))]

    def ridges(self, plan: FilterPlan) -> Array:
        """Return signed strengths as `Detector.ridges` does, but 0 where masked."""
        detector = make_detector(plan, self.mosaic.dtype, lambda: (-1.0, 1.0), low=math.inf)
        signed = self.crop(detector.ridges(self.mosaic, None)) * np.float32(detector.unit)
        return signed if self.valid is None else signed * self.valid

    def blocks(self, values: Array) -> Array:
        """Cut a map into small blocks, one to a row."""
        return split(values, self._block)

    def points_in(self, chosen: Array) -> Array:
        """Return the flat indices of some thousand valid pixels, spread over `chosen` blocks."""
        within = np.arange(math.prod(self._block))
        step = int(self.counts[chosen].sum()) // _POINTS[self.whole] | 1
        rows = np.flatnonzero(chosen)
        block, pixel = np.divmod(np.arange(0, len(rows) * len(within), step), len(within))
        known = self.valid_blocks[rows[block], pixel]
        grid = [-(-length // side) for length, side in zip(self.shape, self._block, strict=True)]
        strides = [math.prod(self.shape[axis + 1 :]) for axis in range(len(self.shape))]
        corners = np.multiply(strides, self._block) @ np.array(np.unravel_index(rows, grid))
        offsets = strides @ np.array(np.unravel_index(within, self._block))
        return np.asarray(corners[block[known]] + offsets[pixel[known]])

    def lines(self, channel: Array) -> Iterator[tuple[Array, Array]]:
        """Yield some of a channel's lines along each axis, one to a row, and their valid pixels."""
        tiles = self.crop(channel)
        valid = np.broadcast_to(True, self.shape) if self.valid is None else self.valid
        step = math.ceil((tiles.size / _LINE_PIXELS) ** (1 / (len(self.bins) - 1)))
        for axis, length in enumerate(self.shape[1:], 1):
            some = tuple(
                slice(None, None, 1 if a in (0, axis) else step) for a in range(tiles.ndim)
            )
            values, known = (each[some].swapaxes(axis, -1) for each in (tiles, valid))
            yield values.reshape(-1, length), known.reshape(-1, length)

    def lower_quartile(self, values: Array) -> float:
        """Return about the lower quartile of a map's valid pixels."""
        step = values.size // 2000 | 1
        few = values.ravel()[::step]
        few = few if self.valid is None else few[self.valid.ravel()[::step]]
        return float(np.sort(few)[len(few) // 4]) if len(few) else 0.0

    @property
    def block_side(self) -> int:
        return _BLOCK[len(self.bins)]

    @property
    def _block(self) -> tuple[int, ...]:
        return (1, *(min(self.block_side, length) for length in self.shape[1:]))

    @functools.cached_property
    def valid_blocks(self) -> Array:
        """The valid pixels, as `blocks` arranges them."""
        return self.blocks(np.ones(self.shape, bool) if self.valid is None else self.valid)

    @functools.cached_property
    def counts(self) -> Array:
        """The number of valid pixels in each block."""
        return count_rows(self.valid_blocks)


def count_rows(blocks: Array) -> Array:
    """Count the true pixels in each block, faster than `numpy.count_nonzero` does along an axis."""
    return np.asarray(blocks.view(np.uint8).sum(axis=1, dtype=np.uint16), np.intp)


def take_sample(
    scene: MaskedImage, bins: tuple[int, ...], places: Callable[[], list[Point]]
) -> Sample | None:
    """Take the whole scene if it is small, or else tiles around `places`. None if it is blank."""
    ndim, shape = scene.ndim, scene_shape(scene)
    binned = tuple(length // step for length, step in zip(shape[-ndim:], bins, strict=True))
    frames, pixels = math.prod(shape[:-ndim]), math.prod(binned)
    if not frames * pixels:
        return None
    whole = (
        frames <= _TILES[ndim]
        and frames * pixels <= _WHOLE[ndim]
        and math.prod(shape) <= _MOST_READ
    )
    core = binned if whole else fit_box(binned, _TILE[ndim])
    if whole:
        starts = [(*index, *[0] * ndim) for index in np.ndindex(shape[:-ndim])]
    else:
        count = _TILES[ndim] if max(bins) == 1 else _BINNED_TILES
        starts = _tile_starts(places(), bins, binned, core, count)
    if not starts:
        return None
    margin = 0 if whole and frames == 1 else _MARGIN[ndim]
    values, valid = _read_mosaic(scene, starts, bins, binned, core, margin)
    unit = _standardise(values, valid)
    if not unit:
        return None
    mosaic = fill_masked(values.astype(np.float32), valid, 2 * _MARGIN[ndim])
    sample = Sample(mosaic, (len(starts), *core), margin, None, bins, unit, whole)
    if valid is None:
        return sample
    return Sample(mosaic, sample.shape, margin, sample.crop(valid).copy(), bins, unit, whole)


def _tile_starts(
    places: list[Point], bins: Point, binned: Point, core: Point, count: int
) -> list[Point]:
    """Centre up to `count` tiles on the first places that no earlier tile holds."""
    if not places:
        return []
    looped = (1,) * (len(places[0]) - len(bins))
    points, sides = np.array(places) // (*looped, *bins), np.array((*looped, *core))
    starts = np.maximum(points - sides // 2, 0)
    starts[:, len(looped) :] = np.minimum(starts[:, len(looped) :], np.subtract(binned, core))
    chosen: list[Point] = []
    waiting = np.ones(len(points), bool)
    while len(chosen) < count and waiting.any():
        first = waiting.argmax()
        chosen.append(tuple(starts[first].tolist()))
        waiting &= ((points < starts[first]) | (points >= starts[first] + sides)).any(axis=1)
        waiting[first] = False
    return chosen


def _read_mosaic(
    scene: MaskedImage, starts: list[Point], bins: Point, binned: Point, core: Point, margin: int
) -> tuple[Array, Array | None]:
    """Return the binned tiles end to end, and their valid pixels."""
    boxes: list[Box] = []
    overhangs = []
    for start in starts:
        box = [slice(k, k + 1) for k in start[: -scene.ndim]]
        overhang = []
        for first, side, length, step in zip(start[-scene.ndim :], core, binned, bins, strict=True):
            low, high = first - margin, first + side + margin
            box.append(slice(max(low, 0) * step, min(high, length) * step))
            overhang.append((max(-low, 0), max(high - length, 0)))
        boxes.append(tuple(box))
        overhangs.append(overhang)

    tiles, masks = [], []
    for (values, valid), overhang in zip(fetch(scene, boxes), overhangs, strict=True):
        values = _bin(values.reshape(-1, *values.shape[-scene.ndim :]), bins)
        if valid is not None:
            share = _bin(valid.reshape(-1, *valid.shape[-scene.ndim :]), bins)[0]
            valid = share >= 0.5
            values = values / np.maximum(share, 0.5)
        if any(itertools.chain(*overhang)):
            values = np.pad(values, [(0, 0), *overhang], "edge")
            valid = None if valid is None else np.pad(valid, overhang, "edge")
        tiles.append(values)
        masks.append(valid)
    mosaic = np.concatenate(tiles, axis=1, dtype=np.float64, casting="unsafe")
    if all(mask is None for mask in masks):
        return np.ascontiguousarray(mosaic), None
    full = np.ones(tiles[0].shape[1:], bool)
    return np.ascontiguousarray(mosaic), np.concatenate([full if m is None else m for m in masks])


def _bin(values: Array, bins: Point) -> Array:
    """Average channels × spatial axes over `bins`, which are powers of two."""
    if max(bins) == 1:
        return values
    share = 1 / math.prod(bins)
    if values.dtype.kind == "f" and values.itemsize >= 8:  # The sums might overflow.
        values, share = values * share, 1
    for axis, step in enumerate(bins, 1):
        before = (slice(None),) * axis
        for _ in range(step.bit_length() - 1):
            even, odd = values[(*before, slice(0, None, 2))], values[(*before, slice(1, None, 2))]
            values = np.add(even, odd, dtype=np.float64)
    return values * share


def _standardise(values: Array, valid: Array | None) -> float:
    """Remove the offset and the gain in place, and return the gain: 0 if nothing varies."""
    pixels = values.reshape(len(values), -1)
    known = pixels if valid is None else pixels[:, valid.ravel()]
    if not known.size:
        return 0.0
    few = np.sort(known[:, :: known.shape[1] // 1024 | 1], axis=1)
    # The mean of the two middle values, so that an inverted image gives the exact negative.
    with np.errstate(over="ignore"):
        pixels -= (few[:, few.shape[1] // 2] / 2 + few[:, (few.shape[1] - 1) // 2] / 2)[:, None]
    if valid is not None:
        values[:, ~valid] = 0
    distances = np.abs(pixels).ravel()
    # The tops of many short runs are as good as the top pixels, and far fewer to sort.
    runs = np.arange(0, len(distances), len(distances) // 1024 + 1)
    tops = np.sort(np.maximum.reduceat(distances, runs)).clip(max=sys.float_info.max)
    unit = float(tops[-min(_OUTLIERS + 1, len(tops))] or tops[-1])
    unit = float(tops[-1]) if tops[-1] < 100 * unit else unit
    if unit:
        if tops[-1] >= (most := min(1e9 * unit, sys.float_info.max)):
            np.clip(pixels, -most, most, out=pixels)
        pixels /= unit
    return unit
