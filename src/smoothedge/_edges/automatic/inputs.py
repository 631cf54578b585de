"""What the network is shown: smooth derivatives on a pyramid, relative to their surroundings.

A `Standard` first takes away the offset and the gain. Masked pixels, and those beyond the image,
are NaN in the pyramid and 0 in every feature. `fitting/` fits the network to these features, so
a change here takes a new fit.
"""

from typing import Any, NamedTuple

import numpy as np

from ..._base.arrays import Array, Floats, Mask
from ..._base.jit import compiled, inline

LEVELS = 4
#: The width of the network's coarsest cells, in pixels. Planes are padded to whole cells.
CELL = 2**LEVELS
#: For each channel: the gradient, the curvature, and the value. They change sign with the image.
SIGNED = 4
#: For all channels together: whether the pixel counts, how much it and its surroundings vary, and
#: how small the image is.
UNSIGNED = 4

#: As `float32`, or the loops would work in double precision.
_ZERO, _QUARTER, _HALF, _ONE, _TWO, _THREE = np.array([0, 0.25, 0.5, 1, 2, 3], np.float32)
#: Changes below this share of the spread, or of the value itself, may be rounding in `float32`.
_FLOOR = np.float32(1e-5)
#: Standard values stay within this, so that their squares fit a `float32`.
_LIMIT = 2.0**50
#: About this many pixels are compared with their neighbours, or more if few of those differ.
_PROBES, _ENOUGH = 4096, 256
#: A step that is this many times the next smaller one leads to a no-data value or a hot pixel.
_OUTLYING = 1000
#: Images of these sides are wholly small, and not small at all.
_SMALL, _LARGE = 112, 384


class Standard(NamedTuple):
    """All that the network needs to know of the whole image."""

    #: A typical value of each channel.
    centre: tuple[float, ...]
    #: The deviation of the values, over all channels together.
    spread: float
    #: From 0 to 1. A detail of a few pixels is texture in a large image, and an organ in a small.
    smallness: float

    def apply(self, values: Array, valid: Mask | None) -> Floats:
        """Return channels × any axes in standard values, with NaN for the masked pixels."""
        centre = np.reshape(self.centre, (-1, *[1] * (values.ndim - 1)))
        with np.errstate(all="ignore"):
            # In double precision, so that a large offset costs no digits and dtypes agree.
            shifted = np.subtract(values, centre, dtype=np.float64, order="C")
            shifted *= 1 / self.spread
            result: Floats = shifted.astype(np.float32)
        result.clip(-_LIMIT, _LIMIT, out=result)
        if valid is not None:
            np.copyto(result, np.nan, where=~valid)
        return result


def find_standard(values: Array, valid: Mask | None, shape: tuple[int, ...]) -> Standard | None:
    """Measure channels × tiles × spatial axes, cut from an image with the spatial `shape`.

    Return None if no two neighbours differ. Only pixels that differ from a neighbour count, so a
    constant surround changes nothing.
    """
    pixels = values[0].size
    for count in (_PROBES, 16 * _PROBES, pixels):
        # An odd stride, in the golden ratio to a round one, follows no row or block.
        pairs, steps = _differing_pairs(values, valid, int(pixels / count * 0.618) | 1)
        if len(steps) >= _ENOUGH or count >= pixels:
            break
    if not len(steps):
        return None
    larger = np.sort(steps)[len(steps) // 2 :]
    if len(gaps := np.flatnonzero(larger[1:] / _OUTLYING > larger[:-1])):
        pairs = pairs[..., steps <= larger[gaps[0]]]
    ranked = np.sort(pairs.reshape(len(values), -1))
    count = ranked.shape[1]
    # Relative to the median, and within ±1, sums lose no digits and can't overflow.
    median = ranked[:, count // 2, None]
    offsets = ranked / 2 - median / 2
    limited = offsets.clip(offsets[:, count // 100, None], offsets[:, -1 - count // 100, None])
    unit = float(np.abs(limited).max())
    limited /= unit
    # The mean of the middle half is the background's value if there is one, and never jumps.
    centre = median[:, 0] + limited[:, count // 4 : count - count // 4].mean(axis=1) * 2 * unit
    spread = float(np.linalg.norm(limited.std(axis=1))) * 2 * unit
    smallness = np.interp(np.log(max(shape)), np.log([_SMALL, _LARGE]), [1, 0])
    return Standard(tuple(centre.tolist()), min(spread, 2.0**1020), float(smallness))


def _differing_pairs(values: Array, valid: Mask | None, stride: int) -> tuple[Floats, Floats]:
    """Return channels × 2 × pairs of neighbours that differ, and half of each pair's step."""
    shape = values.shape[1:]
    here: tuple[Any, ...] = np.unravel_index(np.arange(0, values[0].size, stride), shape)
    own, pairs, steps = values[:, *here].astype(np.float64), [], []
    for axis in range(1, len(shape)):
        there = (*here[:axis], np.minimum(here[axis] + 1, shape[axis] - 1), *here[axis + 1 :])
        other = values[:, *there].astype(np.float64)
        with np.errstate(invalid="ignore"):
            step = np.abs(own / 2 - other / 2).max(axis=0)
        differ = step > 2.0**-1000
        if valid is not None:
            differ &= valid[here] & valid[there]
        pairs.append(np.stack([own, other], axis=1).compress(differ, axis=2))
        steps.append(step[differ])
    return np.concatenate(pairs, axis=2), np.concatenate(steps)


def describe(planes: Floats, smallness: float | Floats) -> list[Floats]:
    """Return each level's signed and unsigned features, for channels × planes × rows × columns."""
    channels, count, rows, columns = planes.shape
    height, width = rows + -rows % CELL, columns + -columns % CELL
    features = []
    for level in range(LEVELS):
        image = np.full((channels, count, height + 2, width + 2), np.nan, np.float32)
        image[..., 1 : planes.shape[2] + 1, 1 : planes.shape[3] + 1] = planes
        signed = np.empty((channels, count, SIGNED, height, width), np.float32)
        unsigned = np.empty((count, UNSIGNED, height, width), np.float32)
        _differentiate(image, signed)
        if level + 1 < LEVELS:
            planes = halve(image[..., 1:-1, 1:-1] + signed[:, :, 2])
        _normalise(image, signed, unsigned, np.zeros((3, width + 4), np.float32))
        unsigned[:, 3] = unsigned[:, 0] * np.reshape(np.float32(smallness), (-1, 1, 1))
        features += [signed, unsigned]
        height, width = height // 2, width // 2
    return features


def halve(planes: Floats) -> Floats:
    """Return the means of 2×2 pixels in the last two axes, of those that are not NaN."""
    if any(odd := [length % 2 for length in planes.shape[2:]]):
        planes = np.pad(planes, [(0, 0), (0, 0), (0, odd[0]), (0, odd[1])], constant_values=np.nan)

    def sums(each: Floats) -> Floats:
        upper, lower = each[..., ::2, :], each[..., 1::2, :]
        return upper[..., ::2] + upper[..., 1::2] + lower[..., ::2] + lower[..., 1::2]

    known = planes == planes
    if known.all():
        return sums(planes) / 4
    with np.errstate(invalid="ignore"):
        return sums(np.where(known, planes, 0)) / sums(known.astype(np.float32))


@inline
def _change(neighbour: float, centre: float) -> float:
    """Return the step to a neighbour, or 0 if either is masked: a mask's outline is no edge."""
    step = neighbour - centre
    return step if step == step else _ZERO


@compiled
def _differentiate(image: Floats, signed: Floats) -> None:
    """Write the gradient of size 3, and what a binomial of size 3 would add to each pixel."""
    channels, count, _, height, width = signed.shape
    eighth = _QUARTER * _HALF
    for c in range(channels):
        for n in range(count):
            for y in range(height):
                above, row, below = image[c, n, y], image[c, n, y + 1], image[c, n, y + 2]
                down, along, bend = signed[c, n, 0, y], signed[c, n, 1, y], signed[c, n, 2, y]
                for x in range(width):
                    v = row[x + 1]
                    nw, ne = _change(above[x], v), _change(above[x + 2], v)
                    sw, se = _change(below[x], v), _change(below[x + 2], v)
                    north, south = _change(above[x + 1], v), _change(below[x + 1], v)
                    west, east = _change(row[x], v), _change(row[x + 2], v)
                    down[x] = (sw + se - nw - ne + _TWO * (south - north)) * eighth
                    along[x] = (ne + se - nw - sw + _TWO * (east - west)) * eighth
                    bend[x] = (north + south + west + east + _HALF * (nw + ne + sw + se)) * eighth


@compiled
def _normalise(image: Floats, signed: Floats, unsigned: Floats, scratch: Floats) -> None:
    """Divide the derivatives by their mean length over 5×5 pixels, and write the other features."""
    channels, count, _, height, width = signed.shape
    sums, counts, gains = scratch[0], scratch[1], scratch[2]
    for n in range(count):
        for y in range(height):
            row, known, length = image[0, n, y + 1], unsigned[n, 0, y], unsigned[n, 1, y]
            for x in range(width):
                known[x] = _ONE if row[x + 1] == row[x + 1] else _ZERO
                length[x] = _ZERO
            for c in range(channels):
                down, along, bend = signed[c, n, 0, y], signed[c, n, 1, y], signed[c, n, 2, y]
                for x in range(width):
                    length[x] += down[x] * down[x] + along[x] * along[x] + bend[x] * bend[x]
            for x in range(width):
                length[x] = np.sqrt(length[x])

        for y in range(height):
            for x in range(width + 4):
                sums[x] = counts[x] = _ZERO
            for other in range(max(y - 2, 0), min(y + 3, height)):
                known, length = unsigned[n, 0, other], unsigned[n, 1, other]
                for x in range(width):
                    sums[x + 2] += length[x]
                    counts[x + 2] += known[x]
            for x in range(width):
                total = sums[x] + sums[x + 1] + sums[x + 2] + sums[x + 3] + sums[x + 4]
                number = counts[x] + counts[x + 1] + counts[x + 2] + counts[x + 3] + counts[x + 4]
                gains[x] = total / max(number, _ONE) + _FLOOR
            known, busy = unsigned[n, 0, y], unsigned[n, 2, y]
            for x in range(width):
                # Like a logarithm over the usual range, but bounded.
                root = np.sqrt(np.sqrt(gains[x]))
                busy[x] = known[x] * _THREE * (root - _HALF) / (root + _HALF)
            for c in range(channels):
                row = image[c, n, y + 1]
                down, along, bend = signed[c, n, 0, y], signed[c, n, 1, y], signed[c, n, 2, y]
                for x in range(width):
                    gain = _ONE / (gains[x] + _FLOOR * abs(_change(row[x + 1], _ZERO)))
                    down[x] *= gain
                    along[x] *= gain
                    bend[x] *= gain * _TWO
            _write_values(image, signed, n, y, gains)

        for y in range(height):
            length = unsigned[n, 1, y]
            for x in range(width):
                length[x] = _THREE * length[x] / (length[x] + _QUARTER)


@inline
def _write_values(image: Floats, signed: Floats, n: int, y: int, squares: Floats) -> None:
    """Write a row's values, shrunk so that their length over the channels stays below 2."""
    channels, width = signed.shape[0], signed.shape[4]
    for x in range(width):
        squares[x] = _TWO
    for c in range(channels):
        row = image[c, n, y + 1]
        for x in range(width):
            squares[x] += _change(row[x + 1] * row[x + 1], _ZERO)
    for c in range(channels):
        row, value = image[c, n, y + 1], signed[c, n, 3, y]
        for x in range(width):
            value[x] = _TWO * _change(row[x + 1], _ZERO) / np.sqrt(squares[x])
