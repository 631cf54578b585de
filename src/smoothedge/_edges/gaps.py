"""Closing short gaps in edges, such as those that Canny leaves at every T-junction."""

import itertools
import math
from collections.abc import Callable

import numpy as np

from .._base.arrays import Array, Integers, Mask
from .._base.jit import compiled, stage
from .._gradient.plan import FilterPlan
from .detector import blur_variance
from .masking import grown
from .options import CannyOptions

#: Each round of thinning peels a layer, and a bridge starts out three voxels thick, or more where
#: bridges cross. A pocket of up to a 2×2 square of voxels between them is no region.
_ROUNDS, _POCKET = 4, 4
_EMPTY, _EDGE, _OUTSIDE = 0, 1, 2
# A pixel's neighbours, in order around it.
_DY, _DX = (-1, -1, 0, 1, 1, 1, 0, -1), (0, 1, 1, 1, 0, -1, -1, -1)
#: A line's direction is that of its last few pixels. A shorter speck has none.
_TAIL = 4
#: A bridge may turn this far from the line, as a cosine. Lines bend away as they near a junction.
_CONE = 0.3


def _bits(wanted: Callable[[int, int, int], bool]) -> int:
    """Return some neighbours of a voxel. The one at (z, y, x), from 0 to 2, is bit 9z + 3y + x."""
    cube = itertools.product((-1, 0, 1), repeat=3)
    return sum(1 << bit for bit, step in enumerate(cube) if wanted(*step))


_FACES = _bits(lambda z, y, x: abs(z) + abs(y) + abs(x) == 1)
_FACES_AND_EDGES = _bits(lambda z, y, x: abs(z) + abs(y) + abs(x) in (1, 2))
_NOT_FIRST_X, _NOT_LAST_X = _bits(lambda z, y, x: x > -1), _bits(lambda z, y, x: x < 1)
_NOT_FIRST_Y, _NOT_LAST_Y = _bits(lambda z, y, x: y > -1), _bits(lambda z, y, x: y < 1)


def gap_length(options: CannyOptions, plan: FilterPlan) -> int:
    """Return the most missing pixels to bridge. Smoothing sets how wide a junction's gap is."""
    if options.close_gaps is True:
        return math.ceil(2 + 3 * math.sqrt(blur_variance(max(plan.sizes))))
    return math.ceil(options.close_gaps)


def close_gaps(
    edges: Mask, valid: Mask | None, length: int, origin: tuple[int, ...] = (0, 0, 0)
) -> Mask:
    """Return the pixels that bridge gaps of up to `length` pixels in a 2D or 3D edge map.

    A bridge depends only on the edges within `gap_halo` of it, and on the index `origin` that the
    first voxel has in the whole image. A volume is bridged in its slices across all three axes.
    """
    own = np.zeros((2 * _TAIL + 1, 2 * _TAIL + 1), bool)
    trail = np.empty((own.size, 3), np.int64)
    bridges = np.zeros(edges.shape, bool)
    outside = np.zeros(edges.shape, bool) if valid is None else ~valid
    state = np.where(outside, np.uint8(_OUTSIDE), edges.view(np.uint8))
    for axis in range(3) if edges.ndim == 3 else [None]:
        slices = np.ascontiguousarray(state[None] if axis is None else np.moveaxis(state, axis, 0))
        found = np.zeros(slices.shape, bool)
        _bridge(slices, length, own, trail, found)
        bridges |= found[0] if axis is None else np.moveaxis(found, 0, axis)
    if edges.ndim == 3:
        # Bridges in neighbouring slices may be offset, and a fill would slip between them. So they
        # are thickened until they join, and then thinned to the voxels that seal something.
        walls = state != 0
        return _thinned(_thickened(bridges, walls), walls, origin)
    return bridges & ~outside


def gap_halo(length: int, ndim: int) -> int:
    """Return how far the pixels that decide a bridge can lie from it."""
    return 2 * length + 9 + (_POCKET + 8 * _ROUNDS if ndim == 3 else 0)


def _thickened(bridges: Mask, walls: Mask) -> Mask:
    from scipy import ndimage

    thick = grown(bridges) & ~walls
    # Thinning would keep a wall around each pocket that thickening has trapped.
    spaces = ndimage.label(~(thick | walls))[0]
    is_pocket = np.bincount(spaces.ravel(), minlength=1) <= _POCKET
    is_pocket[0] = False
    return np.asarray(thick | (is_pocket[spaces] & grown(thick)))


def _thinned(bridges: Mask, walls: Mask, origin: tuple[int, ...]) -> Mask:
    solid = np.ascontiguousarray(np.pad(bridges | walls, 1, constant_values=True))
    voxels = np.argwhere(bridges)
    # Voxels of equal parity along all axes never touch, so their order is of no account. Taking the
    # eight parities in turn gives the same result in any chunk.
    order = np.argsort((voxels + origin) % 2 @ (4, 2, 1), kind="stable")
    _thin(solid, np.ascontiguousarray(voxels[order] + 1))
    return np.asarray(solid[1:-1, 1:-1, 1:-1] & bridges)


@stage
def _state(image: Array, y: int, x: int) -> int:
    inside = 0 <= y < image.shape[0] and 0 <= x < image.shape[1]
    return int(image[y, x]) if inside else _OUTSIDE


@stage
def _is_loose_end(image: Array, y: int, x: int) -> bool:
    neighbours = runs = 0
    for k in range(8):
        here = _state(image, y + _DY[k], x + _DX[k])
        if here == _OUTSIDE and k % 2 == 0:
            return False  # The line has reached the border or the mask.
        neighbours += here == _EDGE
        runs += here == _EDGE and _state(image, y + _DY[k - 1], x + _DX[k - 1]) != _EDGE
    return runs == 1 and neighbours <= 3


@stage
def _heading(image: Array, y: int, x: int, own: Mask, trail: Integers) -> tuple[int, int]:
    """Walk back from a loose end, marking the line's `own` pixels, and return where it heads.

    That is away from the mean of those pixels, or (0, 0) for a speck or a bump on a line.
    """
    own[:] = False
    own[_TAIL, _TAIL] = True
    trail[0, 0] = trail[0, 1] = trail[0, 2] = 0  # Each row is dy, dx and the steps taken.
    done, count, head_y, head_x = 0, 1, 0, 0
    while done < count and trail[done, 2] < _TAIL:
        for k in range(8):
            dy, dx = trail[done, 0] + _DY[k], trail[done, 1] + _DX[k]
            if not own[dy + _TAIL, dx + _TAIL] and _state(image, y + dy, x + dx) == _EDGE:
                own[dy + _TAIL, dx + _TAIL] = True
                trail[count, 0], trail[count, 1], trail[count, 2] = dy, dx, trail[done, 2] + 1
                head_y, head_x, count = head_y - dy, head_x - dx, count + 1
        done += 1
    if count < _TAIL or math.sqrt(head_y * head_y + head_x * head_x) < 1.25 * (count - 1):
        return 0, 0
    return head_y, head_x


@stage
def _way_ahead(
    image: Array, y: int, x: int, reach: int, own: Mask, trail: Integers
) -> tuple[int, int]:
    """Return the way from a loose end to the nearest edge or border ahead, or (0, 0)."""
    head_y, head_x = _heading(image, y, x, own, trail)
    heading = math.sqrt(head_y * head_y + head_x * head_x)
    best, to_y, to_x = np.inf, 0, 0
    for dy in range(-reach, reach + 1 if heading else -reach):
        for dx in range(-reach, reach + 1):
            distance = math.sqrt(dy * dy + dx * dx)
            if _state(image, y + dy, x + dx) == _EMPTY or not 1.5 < distance <= reach + 0.5:
                continue
            cosine = (dy * head_y + dx * head_x) / (distance * heading)
            passed = max(abs(dy), abs(dx)) <= _TAIL and own[dy + _TAIL, dx + _TAIL]
            if cosine > _CONE and not passed and distance * (2 - cosine) < best:
                best, to_y, to_x = distance * (2 - cosine), dy, dx
    return to_y, to_x


@compiled
def _bridge(slices: Array, length: int, own: Mask, trail: Integers, bridges: Mask) -> None:
    """Mark in `bridges` the gaps in each slice. `own` and `trail` are scratch.

    Each end looks only at the original edges, so the order of the ends does not matter.
    """
    for z in range(len(slices)):
        image = slices[z]
        for y in range(image.shape[0]):
            for x in range(image.shape[1]):
                if image[y, x] != _EDGE or not _is_loose_end(image, y, x):
                    continue
                to_y, to_x = _way_ahead(image, y, x, length + 1, own, trail)
                # Two ends that face each other draw the same line, as halves round one way.
                steps = max(abs(to_y), abs(to_x))
                for k in range(1, steps):
                    by = y + (2 * k * to_y + steps) // (2 * steps)
                    bx = x + (2 * k * to_x + steps) // (2 * steps)
                    if _state(image, by, bx) == _EMPTY:
                        bridges[z, by, bx] = True


@stage
def _opens_no_passage(empty: int) -> bool:
    """Tell whether a voxel has empty face neighbours, and all are joined around it already.

    Empty space is 6-connected. A way around may pass the 18 voxels that share a face or an edge.
    """
    faces = empty & _FACES
    reached, before = faces & -faces, 0
    while reached != before:
        before = reached
        reached |= (before & _NOT_LAST_X) << 1 | (before & _NOT_FIRST_X) >> 1
        reached |= (before & _NOT_LAST_Y) << 3 | (before & _NOT_FIRST_Y) >> 3
        reached = (reached | before << 9 | before >> 9) & empty & _FACES_AND_EDGES
    return faces != 0 and reached & faces == faces


@compiled
def _thin(solid: Mask, voxels: Integers) -> None:
    """Clear `voxels` (rows of z, y, x) from `solid` in turn, unless that opens a passage."""
    for _ in range(_ROUNDS):
        for row in range(len(voxels)):
            z, y, x = voxels[row, 0], voxels[row, 1], voxels[row, 2]
            if not solid[z, y, x]:
                continue
            empty = 0
            for bit in range(27):
                if not solid[z + bit // 9 - 1, y + bit // 3 % 3 - 1, x + bit % 3 - 1]:
                    empty |= 1 << bit
            if _opens_no_passage(empty):
                solid[z, y, x] = False
