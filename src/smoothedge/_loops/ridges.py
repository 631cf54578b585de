"""Suppression of non-maxima.

An edge lies where the magnitude stops rising along the gradient. We take that slope on a pixel's
two faces along an axis, and keep the pixel if the magnitude rises into it through both. Neighbours
share a face, so one of them gets the edge and the other does not: lines come out closed and one
pixel wide, without interpolation. `tests/reference.py` states the same rule in NumPy.
"""

from typing import Any

from .._jit import inline, stage
from .records import LANES, RIDGES
from .simd import (
    Bits,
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
    unpack_bits,
    where,
)

#: An axis is tried if it has this share of the gradient's largest component.
_SHARE = 0.25
#: Neighbours see their face with slightly different directions. Doubting the sideways part of
#: the slope by this much keeps both from refusing the edge. More doubt thickens it, but surfaces
#: in thick slices need it to stay watertight.
_DOUBT_2D, _DOUBT_3D = 0.5, 0.75
#: Magnitudes this close, relative to their size, are equal but for rounding.
_TOLERANCE = 2.0**-17
#: A tie goes to the pixel that comes first along (1, _TILT, _TILT²). Every axis then agrees on
#: the side of a diagonal step, and inverting the image changes nothing.
_TILT = 0.37

Offsets = tuple[int, int, int, int]  # To the pixels at -2, -1, +1 and +2 along an axis.


@inline
def _sideways(here: Pointer, along: Offsets, across: Offsets, ratio: Vec) -> tuple[Vec, Vec]:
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
    sideways: tuple[Vec, Vec],
    doubt: float,
    heading: Vec,
    tolerance: Vec,
    tried: Bits,
) -> Bits:
    """Return bits for the `tried` pixels that hold a maximum between their faces along an axis."""
    centre, previous, following = load(here, 0), load(here, along[1]), load(here, along[2])
    up, down, (before, after) = centre - previous, centre - following, sideways
    rise, fall = fma(abs(before), doubt, up + before), fma(abs(after), doubt, down - after)
    # The magnitude must really drop on both sides. On a ramp it only stops rising.
    top = maximum(maximum(previous, following), centre)
    foot = maximum(
        minimum(previous, load(here, along[0])), minimum(following, load(here, along[3]))
    )
    tried &= bits(top - foot > tolerance)
    if not tried & bits(tolerance >= minimum(abs(up), abs(down))):
        return tried & bits(minimum(rise, fall) > 0)
    # Of two equal pixels the first wins, and of three the middle one. Their tolerances differ with
    # their values, so the second is the stricter: it never yields to a pixel that sees no tie.
    strict = maximum(tolerance * 0.5, centre * _TOLERANCE)
    tie_before = bits(where(heading > 0, strict, tolerance) >= abs(up))
    tie_after = bits(where(heading > 0, tolerance, strict) >= abs(down))
    second = (tie_before ^ tie_after) & (tie_after ^ bits(heading > 0))
    return tried & (tie_before | bits(rise > 0)) & (tie_after | bits(fall > 0)) & ~second


@stage
def suppress(
    magnitude: Pointer,
    slabs: Offsets,
    components: Pointer,
    values: Pointer,
    width: int,
    layout: Any,
    levels: Any,
    active: Pointer,
    signed: Pointer,
    weak: Pointer,
    strong: Pointer,
) -> None:
    """Find the ridges in one row.

    `weak` and `strong` get a bit for each ridge pixel above their threshold. `signed` gets the
    strength of each pixel, negated off the ridges. Vectors below `levels.floor` are left alone.
    """
    # Listing the vectors first keeps an unpredictable branch out of the loop.
    count = x = 0
    floor = levels.floor
    while x < width:
        active[count] = x
        count += bits(load(magnitude, x) > floor) != 0
        x += LANES

    pitch, apart, ndim, weighted = layout.pitch, layout.slab_size, layout.ndim, levels.weighted
    channels, ring_size = layout.channels, layout.depth * layout.slab_size
    low, high, value_tolerance = levels.low, levels.high, levels.value_tolerance
    rows, columns = (-2 * pitch, -pitch, pitch, 2 * pitch), (-2, -1, 1, 2)
    mapped, n = layout.product == RIDGES, 0
    while n < count:
        x = active[n]
        here = advance(magnitude, x)
        strength = load(here, 0)
        level = abs(load(values, x))
        k = 1
        while k < channels:
            level = level + abs(load(values, x + k * ring_size))
            k += 1
        tolerance = maximum(level * value_tolerance, strength * _TOLERANCE)

        # Components along the slabs, the rows (3D only) and the columns.
        a, c = load(components, x), load(components, x + (ndim - 1) * apart)
        b = load(components, x + apart)
        if weighted:
            p, q, r = a * levels.strength_z, b * levels.strength_y, c * levels.strength_x
            strength = sqrt(p * p + q * q + r * r)
            a, b, c = a * levels.step_z, b * levels.step_y, c * levels.step_x
        above = bits(strength > low)
        if ndim == 2:
            least = maximum(abs(a), abs(c)) * _SHARE
            heading = fma(c, _TILT, a)
            sideways = _sideways(here, slabs, columns, c * 0.25 / a)
            tried = above & bits(abs(a) >= least)
            ridge = _peaks(here, slabs, sideways, _DOUBT_2D, heading * a, tolerance, tried)
            sideways = _sideways(here, columns, slabs, a * 0.25 / c)
            tried = above & bits(abs(c) >= least)
            ridge |= _peaks(here, columns, sideways, _DOUBT_2D, heading * c, tolerance, tried)
        else:
            least = maximum(maximum(abs(a), abs(b)), abs(c)) * _SHARE
            heading = fma(fma(c, _TILT, b), _TILT, a)
            ridge = k = 0
            u, v, w = slabs, rows, columns
            while k < 3:
                quarter = 0.25 / a
                before, after = _sideways(here, u, v, b * quarter)
                before_2, after_2 = _sideways(here, u, w, c * quarter)
                sideways = (before + before_2, after + after_2)
                tried = above & bits(abs(a) >= least)
                ridge |= _peaks(here, u, sideways, _DOUBT_3D, heading * a, tolerance, tried)
                u, v, w, a, b, c = v, w, u, b, c, a
                k += 1
        weak[x >> 3] = ridge
        strong[x >> 3] = ridge & bits(strength > high)
        if mapped:
            store(signed, x, where(unpack_bits(ridge), strength, -strength))
        n += 1

    if width % LANES:  # The last vector overhangs the image.
        weak[width >> 3] &= (1 << width % LANES) - 1
        strong[width >> 3] &= (1 << width % LANES) - 1
