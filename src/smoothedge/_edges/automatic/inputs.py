"""What the network is shown: smooth derivatives on a pyramid, relative to their surroundings.

Masked pixels, and those beyond the image, are NaN in the pyramid and 0 in every feature. `fitting/`
fits the network to exactly these features, so a change here takes a new fit.
"""

import numpy as np

from ..._base.arrays import Floats
from ..._base.jit import compiled, inline

LEVELS = 4
#: The width of the network's coarsest cells, in pixels. Planes are padded to whole cells.
CELL = 2**LEVELS
#: For each channel: the gradient, the curvature, and the value. They change sign with the image.
SIGNED = 4
#: For all channels together: whether the pixel counts, how much it and its surroundings vary, and
#: how small the image is.
UNSIGNED = 4

_ZERO, _QUARTER, _HALF, _ONE, _TWO, _THREE = np.float32([0, 0.25, 0.5, 1, 2, 3])
#: Changes below this share of the spread, or of the value itself, may be rounding in `float32`.
_FLOOR = np.float32(1e-5)


def describe(planes: Floats, smallness: float | Floats) -> list[Floats]:
    """Return each level's signed and unsigned features, for channels × planes × rows × columns."""
    channels, count, rows, columns = planes.shape
    height, width = rows + -rows % CELL, columns + -columns % CELL
    image = np.full((channels, count, height + 2, width + 2), np.nan, np.float32)
    image[..., 1 : rows + 1, 1 : columns + 1] = planes
    features = []
    for _ in range(LEVELS):
        signed = np.empty((channels, count, SIGNED, height, width), np.float32)
        unsigned = np.empty((count, UNSIGNED, height, width), np.float32)
        coarser = np.full((channels, count, height // 2 + 2, width // 2 + 2), np.nan, np.float32)
        _differentiate(image, signed)
        _halve(image, signed, coarser)
        _normalise(image, signed, unsigned, np.zeros((3, width + 4), np.float32))
        np.multiply(
            unsigned[:, 0], np.reshape(np.float32(smallness), (-1, 1, 1)), out=unsigned[:, 3]
        )
        features += [signed, unsigned]
        image, height, width = coarser, height // 2, width // 2
    return features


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
def _halve(image: Floats, signed: Floats, coarser: Floats) -> None:
    """Write the means of 2×2 smoothed pixels, of those that count."""
    channels, count, _, height, width = signed.shape
    for c in range(channels):
        for n in range(count):
            for y in range(height // 2):
                upper, lower = image[c, n, 2 * y + 1], image[c, n, 2 * y + 2]
                upper_bend, lower_bend = signed[c, n, 2, 2 * y], signed[c, n, 2, 2 * y + 1]
                out = coarser[c, n, y + 1]
                for x in range(width // 2):
                    total = known = _ZERO
                    for value in (
                        upper[2 * x + 1] + upper_bend[2 * x],
                        upper[2 * x + 2] + upper_bend[2 * x + 1],
                        lower[2 * x + 1] + lower_bend[2 * x],
                        lower[2 * x + 2] + lower_bend[2 * x + 1],
                    ):
                        total += value if value == value else _ZERO
                        known += _ONE if value == value else _ZERO
                    out[x + 1] = total / known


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
