"""Suppression of non-maxima.

An edge lies where the magnitude stops rising along the gradient. We take that slope on a pixel's
two faces along an axis, and keep the pixel if the magnitude rises into it through both. Neighbours
share a face, so one of them gets the edge and the other does not: lines come out closed and one
pixel wide, without interpolation. `tests/reference.py` states the same rule in NumPy.

OpenCV and scikit-image compare a pixel with two neighbours instead. Their lines are thicker and
break in other places. The drop-in modules use those rules, as programs were tuned on those lines.
"""

from collections.abc import Callable

from .._base.jit import inline, stage
from .._base.simd import (
    LANES,
    Pointer,
    Vec,
    advance,
    bits,
    fma,
    load,
    maximum,
    minimum,
    sqrt,
    store,
    where,
)
from .records import RIDGES, TIE_TOLERANCE, Record

#: An axis is tried if it has this share of the gradient's largest component.
_SHARE = 0.25
#: Two neighbours compute the slope on their common face from slightly different directions, so
#: each could leave the edge to the other. A margin of this share of the slope's sideways part
#: prevents that. A larger one thickens lines, but surfaces in thick slices need it to stay closed.
_MARGIN_2D, _MARGIN_3D = 0.5, 0.75
#: A tie goes to the pixel that comes first along (1, _TILT, _TILT²). Every axis then agrees on
#: the side of a diagonal step, and inverting the image changes nothing.
_TILT = 0.37
_TAN_22_5 = 13573 / 2**15  # As OpenCV rounds it.

Offsets = tuple[int, int, int, int]  # To the pixels at -2, -1, +1 and +2 along an axis.
Gradient = tuple[Vec, Vec, Vec]  # Along slabs, rows and columns. 2D images have no rows.
COLUMNS = (-2, -1, 1, 2)
#: A row's magnitudes, components and pixel values. Then its results: each pixel's strength, negated
#: off the ridges, and a bit for each ridge pixel above the low and above the high threshold.
Row = tuple[Pointer, Pointer, Pointer, Pointer, Pointer, Pointer]
Suppressor = Callable[[Row, Offsets, int, Record, Record, Pointer], None]


@inline
def sideways(here: Pointer, along: Offsets, across: Offsets, ratio: Vec) -> tuple[Vec, Vec]:
    """Return what the slope across an axis adds on the faces before and after a pixel."""
    before, after = advance(here, along[1]), advance(here, along[2])
    centre = load(here, across[2]) - load(here, across[1])
    return (
        (centre + (load(before, across[2]) - load(before, across[1]))) * ratio,
        (centre + (load(after, across[2]) - load(after, across[1]))) * ratio,
    )


@inline
def _peaks(
    here: Pointer,
    along: Offsets,
    faces: tuple[Vec, Vec],
    margin: float,
    heading: Vec,
    tolerance: Vec,
    tried: Vec,
    breaks_ties: bool,
) -> tuple[Vec, Vec]:
    """Tell which of the `tried` pixels hold a maximum between their faces along an axis.

    Also tell which tie with a neighbour. The verdict on those is right only if it `breaks_ties`.
    """
    centre, previous, following = load(here, 0), load(here, along[1]), load(here, along[2])
    up, down, (before, after) = centre - previous, centre - following, faces
    rise, fall = fma(abs(before), margin, up + before), fma(abs(after), margin, down - after)
    # The magnitude must really drop on both sides. On a ramp it only stops rising.
    top = maximum(maximum(previous, following), centre)
    foot = maximum(
        minimum(previous, load(here, along[0])), minimum(following, load(here, along[3]))
    )
    tried = tried & (top - foot > tolerance)
    ties = tried & (tolerance >= minimum(abs(up), abs(down)))
    if not breaks_ties:
        return tried & (minimum(rise, fall) > 0), ties
    # Of two equal pixels the first wins, and of three the middle one. Tolerances differ from pixel
    # to pixel, so the second uses a smaller one: it gives way only if the first sees the tie too.
    strict = maximum(tolerance * 0.5, centre * TIE_TOLERANCE)
    tie_before = where(heading > 0, strict, tolerance) >= abs(up)
    tie_after = where(heading > 0, tolerance, strict) >= abs(down)
    second = (tie_before ^ tie_after) & (tie_after ^ (heading > 0))
    return tried & (tie_before | (rise > 0)) & (tie_after | (fall > 0)) & ~second, ties


@inline
def in_plane(
    here: Pointer, rows: Offsets, _: int, gradient: Gradient, tolerance: Vec, breaks_ties: bool
) -> tuple[Vec, Vec]:
    """Try `_peaks` along both axes of a 2D image."""
    y, x = gradient[0], gradient[2]
    least, heading = maximum(abs(y), abs(x)) * _SHARE, fma(x, _TILT, y)
    faces = sideways(here, rows, COLUMNS, x * 0.25 / y)
    down = _peaks(
        here, rows, faces, _MARGIN_2D, heading * y, tolerance, abs(y) >= least, breaks_ties
    )
    faces = sideways(here, COLUMNS, rows, y * 0.25 / x)
    right = _peaks(
        here, COLUMNS, faces, _MARGIN_2D, heading * x, tolerance, abs(x) >= least, breaks_ties
    )
    return down[0] | right[0], down[1] | right[1]


@inline
def in_plane_without_ties(
    here: Pointer, rows: Offsets, p: Vec, q: Vec, tolerance: Vec
) -> tuple[Vec, Vec]:
    """Like `in_plane`, from p = x / 4y and q = y / 4x, which also tell the axes to try."""
    faces = sideways(here, rows, COLUMNS, p)
    down = _peaks(here, rows, faces, _MARGIN_2D, p, tolerance, abs(p) <= 1, False)
    faces = sideways(here, COLUMNS, rows, q)
    right = _peaks(here, COLUMNS, faces, _MARGIN_2D, q, tolerance, abs(q) <= 1, False)
    return down[0] | right[0], down[1] | right[1]


@inline
def _in_volume(
    here: Pointer,
    planes: Offsets,
    pitch: int,
    gradient: Gradient,
    tolerance: Vec,
    breaks_ties: bool,
) -> tuple[Vec, Vec]:
    """Try `_peaks` along the three axes of a volume."""
    a, b, c = gradient
    least = maximum(maximum(abs(a), abs(b)), abs(c)) * _SHARE
    heading = fma(fma(c, _TILT, b), _TILT, a)
    ridge = ties = least < 0
    u, v, w = planes, (-2 * pitch, -pitch, pitch, 2 * pitch), COLUMNS
    for _ in range(3):
        quarter = 0.25 / a
        one, other = sideways(here, u, v, b * quarter), sideways(here, u, w, c * quarter)
        faces = (one[0] + other[0], one[1] + other[1])
        peaks = _peaks(
            here, u, faces, _MARGIN_3D, heading * a, tolerance, abs(a) >= least, breaks_ties
        )
        ridge, ties = ridge | peaks[0], ties | peaks[1]
        u, v, w, a, b, c = v, w, u, b, c, a
    return ridge, ties


@inline
def _diagonals(here: Pointer, up: int, down: int, y: Vec, x: Vec) -> tuple[Vec, Vec]:
    """Return the magnitudes above and below, on the diagonal that is nearer to the gradient."""
    falling = where(y < 0, -x, x) > 0
    return (
        where(falling, load(here, up - 1), load(here, up + 1)),
        where(falling, load(here, down + 1), load(here, down - 1)),
    )


@inline
def _by_sector(
    here: Pointer,
    rows: tuple[int, ...],
    _: int,
    gradient: tuple[Vec, ...],
    tolerance: Vec,
    __: bool,
) -> tuple[Vec, Vec]:
    """Apply OpenCV's test: the gradient is rounded to 45°, and a tie on an axis keeps the first."""
    y, x, up, down = gradient[0], gradient[2], rows[1], rows[2]
    along_row, along_column = abs(y) < abs(x) * _TAN_22_5, abs(x) < abs(y) * _TAN_22_5
    above, below = _diagonals(here, up, down, y, x)
    first = where(along_row, load(here, -1), where(along_column, load(here, up), above))
    second = where(along_row, load(here, 1), where(along_column, load(here, down), below))
    tolerance = tolerance * 0.125  # OpenCV compares exactly, so few values may count as ties.
    centre, least = load(here, 0), where(along_row | along_column, -tolerance, tolerance)
    return (centre - first > tolerance) & (centre - second >= least), centre < 0


@inline
def _by_interpolation(
    here: Pointer,
    rows: tuple[int, ...],
    _: int,
    gradient: tuple[Vec, ...],
    tolerance: Vec,
    __: bool,
) -> tuple[Vec, Vec]:
    """Apply scikit-image's test, but keep one pixel of a tie, and none on a ramp."""
    y, x = gradient[0], gradient[2]
    steep = abs(y) >= abs(x)
    weight = minimum(abs(y), abs(x)) / maximum(abs(y), abs(x))
    above, below = _diagonals(here, rows[1], rows[2], y, x)
    in_order = steep | (where(y < 0, -x, x) > 0)
    previous = where(steep, load(here, rows[1]), load(here, -1))
    following = where(steep, load(here, rows[2]), load(here, 1))
    first = fma(where(in_order, above, below) - previous, weight, previous)
    second = fma(where(in_order, below, above) - following, weight, following)
    centre, beyond = load(here, 0), where(steep, load(here, rows[3]), load(here, 2))
    drops = centre - minimum(second, beyond) > tolerance
    return (centre - first > tolerance) & (centre - second >= -tolerance) & drops, centre < 0


@inline
def _ratios(components: Pointer, apart: int) -> tuple[Vec, Vec]:
    y, x = load(components, 0), load(components, apart)
    return x * 0.25 / y, y * 0.25 / x


@inline
def _judge_grey_plane(
    row: Row, rows: Offsets, apart: int, parameters: Record, active: Pointer, count: int
) -> int:
    """Do the first pass of `judge` for the usual case: bitmaps of a grey image with square pixels.

    The result is the same. Divisions are slow, so they start one vector ahead. As _SHARE is the
    quarter in the ratios, they also tell which axes to try.
    """
    magnitude, components, values, _, weak, strong = row
    low, high, value_tolerance = parameters.low, parameters.high, parameters.value_tolerance
    x, n, tied = active[0], 0, 0
    p, q = _ratios(advance(components, x), apart)
    while n < count:
        here = advance(magnitude, x)
        strength = load(here, 0)
        tolerance = strength * TIE_TOLERANCE
        if value_tolerance:
            tolerance = maximum(abs(load(values, x)) * value_tolerance, tolerance)
        ridges, ties = in_plane_without_ties(here, rows, p, q, tolerance)
        n += 1
        p, q = _ratios(advance(components, active[n]), apart)

        ridge = bits(ridges)
        weak[x // LANES] = ridge & bits(strength > low)
        strong[x // LANES] = ridge & bits(strength > high)
        active[tied], x = x, active[n]
        tied += bits(ties) != 0
    return tied


def _suppressor(test: Callable[..., tuple[Vec, Vec]], ndim: int, has_ties: bool) -> Suppressor:
    """Build the loops around one `test`, so that a sweep compiles only those that it uses."""
    square = test is in_plane

    @inline
    def judge(
        row: Row,
        slabs: Offsets,
        layout: Record,
        parameters: Record,
        active: Pointer,
        count: int,
        breaks_ties: bool,
    ) -> int:
        """Judge the first `count` vectors of `active`. List those with ties, and count them."""
        magnitude, components, values, signed, weak, strong = row
        pitch, apart = layout.pitch, layout.slab_size
        weighted, mapped = parameters.weighted, layout.product == RIDGES
        low, high, value_tolerance = parameters.low, parameters.high, parameters.value_tolerance
        ring_size = layout.depth * apart
        rings_end = layout.channels * ring_size if value_tolerance else 0
        n = tied = 0
        while n < count:
            x = active[n]
            here = advance(magnitude, x)
            strength = load(here, 0)
            tolerance, ring = strength * TIE_TOLERANCE, 0
            while ring < rings_end:
                tolerance = maximum(abs(load(values, x + ring)) * value_tolerance, tolerance)
                ring += ring_size

            a, b = load(components, x), load(components, x + apart)
            c = load(components, x + (ndim - 1) * apart)
            if weighted:
                p, q = a * parameters.strength_z, b * parameters.strength_y
                r = c * parameters.strength_x
                strength = sqrt(p * p + q * q + r * r)
                a, b, c = a * parameters.step_z, b * parameters.step_y, c * parameters.step_x
            ridge, ties = test(here, slabs, pitch, (a, b, c), tolerance, breaks_ties)

            above = strength > low
            weak[x // LANES] = bits(ridge & above)
            strong[x // LANES] = bits(ridge & (strength > high))
            active[tied] = x
            tied += bits(ties & above) != 0
            if mapped:
                store(signed, x, where(ridge, strength, -strength))
            n += 1
        return tied

    @stage
    def suppress(
        row: Row, slabs: Offsets, width: int, layout: Record, parameters: Record, active: Pointer
    ) -> None:
        """Find the ridges in one row, skipping vectors whose magnitudes are below the `floor`.

        Unpredictable branches would cost more than the arithmetic. So one loop lists in `active`
        the vectors to test, and the next tests them and lists the few that have ties to break.
        """
        magnitude, _, _, _, weak, strong = row
        count = x = 0
        floor = parameters.floor
        while x < width:
            active[count] = x
            count += bits(load(magnitude, x) > floor) != 0
            x += LANES
        plain = layout.product != RIDGES and layout.channels == 1 and not parameters.weighted
        if square and plain:
            count = _judge_grey_plane(row, slabs, layout.slab_size, parameters, active, count)
        else:
            count = judge(row, slabs, layout, parameters, active, count, False)
        if has_ties:
            judge(row, slabs, layout, parameters, active, count, True)
        if width % LANES:  # The last vector overhangs the image.
            weak[width // LANES] &= (1 << width % LANES) - 1
            strong[width // LANES] &= (1 << width % LANES) - 1

    return suppress


suppress_in_plane = _suppressor(in_plane, 2, has_ties=True)
suppress_in_volume = _suppressor(_in_volume, 3, has_ties=True)
suppress_by_sector = _suppressor(_by_sector, 2, has_ties=False)
suppress_by_interpolation = _suppressor(_by_interpolation, 2, has_ties=False)
