"""Symmetric and antisymmetric 1D filters over a slab.

``offsets[k]`` leads from a value to its k-th neighbour, for ±k. The loops are bound by loads, so
an even and an odd filter run together where they can.
"""

from typing import Any

from .._base.jit import inline, stage
from .._base.records import BLOCK, STRONGEST_L1
from .._base.simd import LANES, Pointer, Vec, advance, as_floats, fma, load_block, load_pair, store
from .magnitude import length


@stage
def correlate(
    source: Pointer, offsets: Pointer, taps: Pointer, step: Any, target: Pointer, count: int
) -> None:
    """Run one pass."""
    radius, adds, sign = step.radius, step.adds, 1 - 2 * step.odd
    i = 0
    while i < count:
        here = advance(source, i)
        total = load_block(here, offsets[0]) * taps[0]
        k = 1
        while k <= radius:
            pair = fma(load_block(here, offsets[-k]), sign, load_block(here, offsets[k]))
            total = fma(pair, taps[k], total)
            k += 1
        total = total * taps[radius + 1]
        if adds:
            total = total + load_block(target, i)
        store(target, i, total)
        i += BLOCK


@inline
def _add_tap(
    sums: tuple[Vec, Vec], a: Pointer, b: Pointer, before: int, after: int, even: float, odd: float
) -> tuple[Vec, Vec]:
    return (
        fma(load_block(a, after) + load_block(a, before), even, sums[0]),
        fma(load_block(b, after) - load_block(b, before), odd, sums[1]),
    )


@stage
def split(
    source: Pointer,
    offsets: Pointer,
    even: Pointer,
    radius: int,
    even_target: Pointer,
    odd_target: Pointer,
    count: int,
) -> None:
    """Run an even and an odd filter on one source. The odd taps follow the `even` ones."""
    odd = advance(even, radius + 2)
    i = 0
    while i < count:
        here = advance(source, i)
        centre = load_block(here, offsets[0])
        sums = _add_tap(
            (centre * even[0], centre * odd[0]),
            here,
            here,
            offsets[-1],
            offsets[1],
            even[1],
            odd[1],
        )
        # Short kernels never enter the loop, whose set-up would cost as much as their taps.
        if radius >= 2:
            sums = _add_tap(sums, here, here, offsets[-2], offsets[2], even[2], odd[2])
            if radius >= 3:
                sums = _add_tap(sums, here, here, offsets[-3], offsets[3], even[3], odd[3])
                k = 4
                while k <= radius:
                    sums = _add_tap(sums, here, here, offsets[-k], offsets[k], even[k], odd[k])
                    k += 1
        store(even_target, i, sums[0])
        store(odd_target, i, sums[1])
        i += BLOCK


@stage
def finish(
    sources: tuple[Pointer, Pointer],
    even: Pointer,
    step: Any,
    targets: tuple[Pointer, Pointer],
    ndim: int,
    third: Pointer,
    guarded: int,
    magnitude: Pointer,
    count: int,
) -> None:
    """Run an even and an odd filter along the rows, each on its own source.

    If `ndim` is not 0 the results complete a gradient, with the `third` component in 3D. Its
    length is taken here, where the slow square root overlaps with the loads.
    """
    radius, adds, odd = step.radius, step.adds, advance(even, step.radius + 2)
    i = 0
    while i < count:
        a, b = advance(sources[0], i), advance(sources[1], i)
        sums = (load_block(a, 0) * even[0], load_block(b, 0) * odd[0])
        sums = _add_tap(sums, a, b, -1, 1, even[1], odd[1])
        if radius >= 2:
            sums = _add_tap(sums, a, b, -2, 2, even[2], odd[2])
            if radius >= 3:
                sums = _add_tap(sums, a, b, -3, 3, even[3], odd[3])
                k = 4
                while k <= radius:
                    sums = _add_tap(sums, a, b, -k, k, even[k], odd[k])
                    k += 1
        y, x = sums[0] * even[radius + 1], sums[1] * odd[radius + 1]
        if adds:
            y, x = y + load_block(targets[0], i), x + load_block(targets[1], i)
        store(targets[0], i, y)
        store(targets[1], i, x)
        if ndim:
            z = load_block(third, i) if ndim == 3 else x
            store(magnitude, i, length(y, x, z, ndim, guarded))
        i += BLOCK


@stage
def stencil(
    rows: tuple[Pointer, Pointer, Pointer],
    weights: Pointer,
    targets: tuple[Pointer, Pointer],
    keeps: bool,
    norm: int,
    guarded: int,
    magnitude: Pointer,
    count: int,
) -> None:
    """Write the `norm` of the 2D gradient of size 3, and its components if it `keeps` them.

    `weights` are the outer and the middle tap across the derivative, then each component's scale.
    The `rows` hold floats, or 16-bit integers if the taps are whole and the sums fit.
    """
    outer, middle, y_scale, x_scale = weights[0], weights[1], weights[2], weights[3]
    i = 0
    while i < count:
        up, here, down = advance(rows[0], i), advance(rows[1], i), advance(rows[2], i)
        falling = load_pair(down, 1) - load_pair(up, -1)
        rising = load_pair(down, -1) - load_pair(up, 1)
        y = fma(load_pair(down, 0) - load_pair(up, 0), middle, (falling + rising) * outer)
        x = fma(load_pair(here, 1) - load_pair(here, -1), middle, (falling - rising) * outer)
        y, x = as_floats(y, magnitude) * y_scale, as_floats(x, magnitude) * x_scale
        if guarded:  # The centre has no weight, but a NaN there must spread.
            zero = as_floats(load_pair(here, 0), magnitude) * 0
            y, x = y + zero, x + zero
        if keeps:
            store(targets[0], i, y)
            store(targets[1], i, x)
        store(
            magnitude, i, abs(y) + abs(x) if norm == STRONGEST_L1 else length(y, x, x, 2, guarded)
        )
        i += 2 * LANES
