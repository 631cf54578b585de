"""Bridging from the loose end of a line to the edge that lies ahead of it."""

import math

import numpy as np

from .._base.arrays import Array
from .._base.jit import jit

_EMPTY, _EDGE, _OUTSIDE = 0, 1, 2
# A pixel's neighbours, in order around it.
_DY, _DX = (-1, -1, 0, 1, 1, 1, 0, -1), (0, 1, 1, 1, 0, -1, -1, -1)
#: A line's direction is that of its last few pixels. A shorter speck has none.
_TAIL = 4
#: A bridge may turn this far from the line, as a cosine. Lines bend away as they near a junction.
_CONE = 0.3


@jit
def _state(image: Array, y: int, x: int) -> int:
    inside = 0 <= y < image.shape[0] and 0 <= x < image.shape[1]
    return int(image[y, x]) if inside else _OUTSIDE


@jit
def _is_loose_end(image: Array, y: int, x: int) -> bool:
    neighbours = runs = 0
    for k in range(8):
        here = _state(image, y + _DY[k], x + _DX[k])
        if here == _OUTSIDE and k % 2 == 0:
            return False  # The line has reached the border or the mask.
        neighbours += here == _EDGE
        runs += here == _EDGE and _state(image, y + _DY[k - 1], x + _DX[k - 1]) != _EDGE
    return runs == 1 and neighbours <= 3


@jit
def bridge_gaps(slices: Array, length: int, bridges: Array) -> None:
    """Mark in `bridges` the gaps in each slice. `slices` is 0 off edges, 1 on them, 2 if masked.

    Each end looks only at the original edges, so the order of the ends does not matter.
    """
    reach = length + 1
    own = np.zeros((2 * _TAIL + 1, 2 * _TAIL + 1), np.bool_)
    trail = np.empty((own.size, 3), np.int64)
    for z in range(len(slices)):
        image = slices[z]
        for y in range(image.shape[0]):
            for x in range(image.shape[1]):
                if image[y, x] != _EDGE or not _is_loose_end(image, y, x):
                    continue
                # Walk back along the line. It heads away from the mean of what we pass.
                own.fill(False)
                own[_TAIL, _TAIL] = True
                trail[0, 0] = trail[0, 1] = trail[0, 2] = 0
                done, count, head_y, head_x = 0, 1, 0, 0
                while done < count and trail[done, 2] < _TAIL:
                    for k in range(8):
                        dy, dx = trail[done, 0] + _DY[k], trail[done, 1] + _DX[k]
                        if (
                            not own[dy + _TAIL, dx + _TAIL]
                            and _state(image, y + dy, x + dx) == _EDGE
                        ):
                            own[dy + _TAIL, dx + _TAIL] = True
                            trail[count, 0], trail[count, 1] = dy, dx
                            trail[count, 2] = trail[done, 2] + 1
                            head_y, head_x, count = head_y - dy, head_x - dx, count + 1
                    done += 1
                heading = math.sqrt(head_y * head_y + head_x * head_x)
                if count < _TAIL or heading < 1.25 * (count - 1):  # A speck, or a bump on a line.
                    continue

                best, to_y, to_x = np.inf, 0, 0
                for dy in range(-reach, reach + 1):
                    for dx in range(-reach, reach + 1):
                        state = _state(image, y + dy, x + dx)
                        distance = math.sqrt(dy * dy + dx * dx)
                        if state == _EMPTY or not 1.5 < distance <= reach + 0.5:
                            continue
                        cosine = (dy * head_y + dx * head_x) / (distance * heading)
                        passed = max(abs(dy), abs(dx)) <= _TAIL and own[dy + _TAIL, dx + _TAIL]
                        if cosine > _CONE and not passed and distance * (2 - cosine) < best:
                            best, to_y, to_x = distance * (2 - cosine), dy, dx
                # Two ends that face each other draw the same line, as halves round one way.
                steps = max(abs(to_y), abs(to_x))
                for k in range(1, steps):
                    by = y + (2 * k * to_y + steps) // (2 * steps)
                    bx = x + (2 * k * to_x + steps) // (2 * steps)
                    if _state(image, by, bx) == _EMPTY:
                        bridges[z, by, bx] = True
