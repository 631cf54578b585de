"""The centre and the spread of an image's values, which take away its offset and its gain."""

from typing import NamedTuple

import numpy as np

from ..._base.arrays import Array, Floats, Mask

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
            result = shifted.astype(np.float32)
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
    here = np.unravel_index(np.arange(0, values[0].size, stride), shape)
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
