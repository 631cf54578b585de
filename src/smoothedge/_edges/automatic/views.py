"""Showing an image to the network: in tiles, plane by plane, and shrunk if its edges are soft."""

import functools
import itertools
import math
from typing import NamedTuple

import numpy as np

from ..._base.arrays import Array, Box, Floats, Mask
from ..._base.threads import run_shares, thread_count
from ..masked_image import MaskedImage
from .inputs import CELL, Standard, find_standard, halve
from .network import BOUNDARY, REACH, STEP, predict, thin
from .sample import stack_tiles

#: An image is seen at its own size, and up to twice at half of the last.
VIEWS = 3
#: Each halving costs this share of a view's score, as it places the lines less exactly.
_TOLL, _SOFTNESS = 0.05, 0.03
#: If the lines at the image's own size are this likely, no other view is tried.
_CLEAR = 0.66
#: The shares for a large photograph, in which people draw outlines and leave out the detail.
#: One size of the gradient must be coarser for that than the network's own lines.
_PHOTOGRAPH = {BOUNDARY: (0.5, 0.35, 0.15), STEP: (0.25, 0.4, 0.35)}
#: Where lines are counted, they come to count between these probabilities.
_DOUBTFUL, _SURE = 0.2, 0.55
#: The terms of `credit_for`.
_CREDIT, _DOUBT, _USUAL_DOUBT = 2.0, 12.0, 0.07
#: No view is narrower than this many pixels, at which the network has too little to go by.
_LEAST_SIDE = 20
#: The squares on which adaptive edges compare the views: how many, and their side.
_SQUARES, _SQUARE = 3, 80
#: `Viewer.doubled` at two values of `Standard.smallness`.
_DOUBLED = (0.55, 0.75), (0.0, 0.8)
#: Planes are cut into tiles of about this side. Many channels get less, to fit the same memory.
_TILE = 1024
#: A pixel takes about this many times as long as in a sweep, so threads are worth it sooner.
_COST = 16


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
    return Viewer(standard, answer).look(frame, valid, whole, (0,) * len(whole), workers)


class Viewer(NamedTuple):
    """Puts the parts of one image to the network, with the same result in any tiling."""

    standard: Standard
    answer: int
    #: How much the answer counts at the image's own size, at half of that, and so on.
    shares: tuple[float, ...] = (1.0,)
    #: The share that a 2D image has at twice its size, where lines two pixels apart stay two.
    doubled: float = 0.0

    def look(
        self,
        frame: Array,
        valid: Mask | None,
        box: Box,
        origin: tuple[int, ...],
        workers: int | None,
    ) -> Floats:
        """Return the answer in a `box` of a frame whose first pixel is at `origin` in the image."""
        shape = [side.stop - side.start for side in box]
        total = np.zeros(shape, np.float32)
        least = np.ones(shape, np.float32) if len(box) == 3 else None

        def add(across: int | None, part: Box) -> None:
            tile = tuple(
                slice(side.start + own.start, side.start + own.stop)
                for side, own in zip(box, part, strict=True)
            )
            chances = sum(
                share * self._view(frame, valid, tile, origin, across, octave)
                for octave, share in enumerate(self.shares)
                if share
            )
            total[part] += chances
            if least is not None:
                np.minimum(least[part], chances, out=least[part])

        longest = max(int(_TILE * min(3 / len(frame), 1) ** 0.5), _TILE // 4)
        for across in [None] if least is None else range(3):
            sides = [longest] * len(shape)
            if across is not None:  # A cache line holds 16 pixels, which may be of as many planes.
                sides[across] = min(longest**2 * shape[across] // (total.size + 1) + 1, 16)
            parts = list(itertools.product(*map(_cut, shape, sides)))
            threads = min(thread_count(workers, _COST * total.size), len(parts))
            run_shares(functools.partial(add, across), parts, threads)
        if least is not None and min(frame.shape[1:]) < CELL:
            total /= 3  # Two orientations are mere strips, in which noise looks like bands.
        elif least is not None:
            # A surface may lie along the planes of one orientation, but it crosses the other two.
            total -= least
            total /= 2
        return total

    def _view(
        self,
        frame: Array,
        valid: Mask | None,
        tile: Box,
        origin: tuple[int, ...],
        across: int | None,
        octave: int,
    ) -> Floats:
        """Return the answer in a tile, from the planes `across` an axis, halved `octave` times."""
        around, inner, pads = [], [], [(0, 0)]
        for axis, (side, start) in enumerate(zip(tile, origin, strict=True)):
            far, cell = (0, 1) if axis == across else (reach(octave), CELL << octave)
            # Each tile starts on the whole image's grid of cells, even if that is before the frame.
            first = (start + max(side.start - far, 0)) // cell * cell - start
            around.append(slice(max(first, 0), side.stop + far))
            inner.append(slice(side.start - first, side.stop - first))
            pads.append((max(-first, 0), 0))
        values = self.standard.apply(frame[:, *around], None if valid is None else valid[*around])
        values = np.pad(values, pads, constant_values=np.nan) if np.any(pads) else values
        planes = seen = values[:, None] if across is None else np.moveaxis(values, across + 1, 1)
        for _ in range(octave):
            seen = halve(seen)
        chances = predict(seen, self.standard.smallness, self.answer)
        if self.doubled and not octave:
            larger = predict(seen.repeat(2, 2).repeat(2, 3), self.standard.smallness, self.answer)
            chances += self.doubled * (halve(larger[None])[0] - chances)
        chances = _enlarge(chances, octave, planes.shape)
        return (chances[0] if across is None else np.moveaxis(chances, 0, across))[*inner]


def reach(octave: int) -> int:
    """Return how far a probability looks in an image that is halved `octave` times."""
    return (REACH + 2 * bool(octave)) << octave  # Halving and enlarging add two of its pixels.


def find_viewer(
    pieces: list[MaskedImage], shape: tuple[int, ...], answer: int, photograph: bool = False
) -> Viewer | None:
    """Decide from a sample how the network is to see an image. Return None if it is blank."""
    values, valid = stack_tiles(pieces)
    standard = find_standard(values, valid, shape)
    if standard is None:
        return None
    # The few squares with the most contrast show well enough how soft the edges are.
    planes = standard.apply(values, valid).reshape(len(values), -1, *values.shape[-2:])
    rows, columns = (_cut(length, _SQUARE) for length in planes.shape[2:])
    height, width = rows[0].stop, columns[0].stop  # The first part is the shortest.
    parts = [planes[..., y, x][..., :height, :width] for y in rows for x in columns]
    squares = np.concatenate(parts, axis=1)
    some = np.nan_to_num(squares[..., ::4, ::4]).clip(-3, 3)
    contrast = some.var(axis=(2, 3), dtype=float).sum(axis=0).round(4)
    busiest = squares[:, np.argsort(-contrast, kind="stable")[:_SQUARES]]
    shares, _ = clearest_view(busiest, standard.smallness, answer, photograph)
    doubled = float(np.interp(standard.smallness, *_DOUBLED)) if answer == BOUNDARY else 0.0
    return Viewer(standard, answer, shares, doubled)


def clearest_view(
    planes: Floats, smallness: float, answer: int, photograph: bool
) -> tuple[tuple[float, ...], Floats]:
    """Return the `Viewer.shares` that favour the view that the network is surest of, and its map.

    A soft edge in noise is a tangle of doubtful lines, until the image is shrunk.
    """
    views, kept, right, credit, small = [], [], [], 0.0, planes
    for octave in range(VIEWS):
        views.append(predict(small, smallness, answer))
        lines = thin(views[-1], smallness)
        weights = weight_of(lines)
        kept.append(float(weights.sum(dtype=float)) * 2**octave)
        right.append(float((weights * lines).sum(dtype=float)) * 2**octave)
        # Or else, in coarse noise, the view that imagines the most would win.
        credit = max(credit, credit_for(weights) * 2**octave)
        # The F score that each view can expect, if the most that any view finds is all there is.
        scores = (2 * np.array(right) + credit) / (np.array(kept) + max(right) + credit)
        shares = softly_best(scores * (1 - _TOLL) ** np.arange(len(scores)), _SOFTNESS)
        settled = not shares[-1] or right[0] > _CLEAR * kept[0]
        if max(small.shape[2:]) < 2 * _LEAST_SIDE or (settled and not photograph):
            break
        small = halve(small)
    if photograph:
        usual = np.array(_PHOTOGRAPH[answer][: len(shares)])
        shares = smallness * shares + (1 - smallness) * usual / usual.sum()
    used = tuple(np.trim_zeros(shares, "b").tolist())
    parts = [share * _enlarge(views[k], k, planes.shape) for k, share in enumerate(used) if share]
    return used, sum(parts[1:], parts[0])


def weight_of(lines: Floats) -> Floats:
    """Return how much each pixel counts as a boundary. It rises gradually, so nothing jumps."""
    return ((lines - _DOUBTFUL) / (_SURE - _DOUBTFUL)).clip(0, 1)


def credit_for(weights: Floats) -> float:
    """Return the pixels that count as found in an F score, which make it right to find nothing.

    They are few, unless the network doubts more of its lines than it does in a real scene. It then
    sees coarse noise.
    """
    doubts = weights * (np.square(1 - weights) * (1 - weights) - _USUAL_DOUBT)
    return _CREDIT + _DOUBT * max(float(doubts.sum(dtype=float)), 0)


def softly_best(scores: Floats, softness: float) -> Floats:
    """Return weights that favour the best score, and that a near tie can't flip.

    They fall by e for each share `softness` below the best, and end at three times that.
    """
    weights = (np.exp((scores / scores.max() - 1) / softness) - math.exp(-3)).clip(0)
    return np.asarray(weights / weights.sum())


def _enlarge(chances: Floats, octave: int, shape: tuple[int, ...]) -> Floats:
    """Interpolate an answer for planes that were halved `octave` times, up to their `shape`."""
    for _ in range(2 * octave):  # Rows, then columns. Repeated, this gives a smooth spline.
        padded = np.concatenate([chances[:, :1], chances, chances[:, -1:]], axis=1) / 4
        pairs = np.stack([padded[:, :-2], padded[:, 2:]], axis=2) + 3 * padded[:, 1:-1, None]
        chances = pairs.reshape(len(pairs), -1, pairs.shape[-1]).swapaxes(1, 2)
    return chances[:, : shape[-2], : shape[-1]]


def _cut(length: int, most: int) -> list[slice]:
    """Cut an axis into the fewest nearly equal parts of at most `most`."""
    count = math.ceil(length / most)
    return [slice(length * k // count, length * (k + 1) // count) for k in range(count)]
