"""1D filters over a slab, and the magnitude of the gradient that they give, in grey or colour.

``offsets[k]`` leads from a value to its k-th neighbour, for ±k. The loops are bound by loads, so
an even and an odd filter run together where they can. Components lie `apart` elements from each
other, channel after channel.
"""

from .._base.jit import inline, stage
from .._base.simd import (
    BLOCK,
    LANES,
    Pointer,
    Vec,
    advance,
    as_floats,
    bits,
    fma,
    load,
    load_block,
    load_pair,
    maximum,
    shorts_at,
    sqrt,
    store,
    where,
)
from .records import MAGNITUDE, SMOOTHING_IN_SHORTS, STRONGEST_L1, Record

# Squares between these bounds have neither overflowed nor lost digits, even in float32.
_TINY, _HUGE = 1e-30, 1e30
# Each squaring doubles the power. 2¹² leaves the eigenvalue within 0.01% at worst.
_SQUARINGS = 12

Rows = tuple[Pointer, Pointer, Pointer]


@stage
def correlate(
    source: Pointer, offsets: Pointer, taps: Pointer, step: Record, target: Pointer, count: int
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
    step: Record,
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


@inline
def _stencil(
    rows: Rows,
    weights: tuple[float, float, float, float],
    components: Pointer,
    layout: Record,
    guarded: int,
    magnitude: Pointer,
    count: int,
) -> None:
    """Write the 2D gradient of size 3 and its norm. The `rows` hold floats or 16-bit integers.

    `weights` are the outer and the middle tap across the derivative, then each component's scale.
    """
    outer, middle, y_scale, x_scale = weights
    keeps, apart = layout.product != MAGNITUDE or not layout.fused, layout.slab_size
    absolute = layout.norm == STRONGEST_L1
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
            store(components, i, y)
            store(components, i + apart, x)
        store(magnitude, i, abs(y) + abs(x) if absolute else length(y, x, x, 2, guarded))
        i += 2 * LANES


@stage
def stencil(
    rows: Rows,
    taps: Pointer,
    components: Pointer,
    layout: Record,
    guarded: int,
    magnitude: Pointer,
    count: int,
) -> None:
    """Run a program that has no passes on three rows of floats."""
    weights = taps[0], taps[1], taps[2], taps[3]
    _stencil(rows, weights, components, layout, guarded, magnitude, count)


@stage
def stencil_of_bytes(
    rows: Rows,
    begin: int,
    taps: Pointer,
    components: Pointer,
    layout: Record,
    magnitude: Pointer,
    count: int,
) -> None:
    """Like `stencil`, on what `load_smoothed` gave, from the element `begin` on."""
    weights = taps[0], taps[1], taps[2], taps[3]
    if layout.smoothing <= SMOOTHING_IN_SHORTS:
        shorts = shorts_at(rows[0]), shorts_at(rows[1]), shorts_at(rows[2])
        _stencil(_advanced(shorts, begin), weights, components, layout, 0, magnitude, count)
    else:
        _stencil(_advanced(rows, begin), weights, components, layout, 0, magnitude, count)


@inline
def _advanced(rows: Rows, offset: int) -> Rows:
    return advance(rows[0], offset), advance(rows[1], offset), advance(rows[2], offset)


@inline
def length(y: Vec, x: Vec, z: Vec, ndim: int, guarded: int) -> Vec:
    """Return a gradient's length. If `guarded`, it is right over the whole range of floats."""
    square = fma(y, y, x * x)
    if ndim == 3:
        square = fma(z, z, square)
    if guarded and bits((square < _TINY) | (square > _HUGE)):
        z = z if ndim == 3 else y * 0
        unit = maximum(maximum(abs(y), abs(x)), abs(z))
        y, x, z = y / unit, x / unit, z / unit
        rescaled = unit * sqrt(y * y + x * x + z * z)
        return where(((square < _TINY) | (square > _HUGE)) & (rescaled > 0), rescaled, sqrt(square))
    return sqrt(square)


@stage
def principal(
    raw: Pointer,
    apart: int,
    ndim: int,
    channels: int,
    smallest: float,
    combined: Pointer,
    magnitude: Pointer,
    count: int,
) -> None:
    """Write Di Zenzo's colour gradient: the structure tensor's main eigenvector, times √λ.

    It points to where the channels' sum grows. `smallest` is the least normal float.
    """
    i = 0
    while i < count:
        # Dividing by the components' sum keeps their fourth powers in range.
        unit = abs(load(raw, i))
        k = 1
        while k < ndim * channels:
            unit = unit + abs(load(raw, i + k * apart))
            k += 1
        inverse = 1 / maximum(unit, smallest)
        aa = ab = bb = ac = bc = cc = sum_a = sum_b = sum_c = unit * 0
        k = 0
        while k < channels:
            channel = advance(raw, i + k * ndim * apart)
            a, b = load(channel, 0) * inverse, load(channel, apart) * inverse
            aa, ab, bb = fma(a, a, aa), fma(a, b, ab), fma(b, b, bb)
            sum_a, sum_b = sum_a + a, sum_b + b
            if ndim == 3:
                c = load(channel, 2 * apart) * inverse
                ac, bc, cc, sum_c = fma(a, c, ac), fma(b, c, bc), fma(c, c, cc), sum_c + c
            k += 1
        if ndim == 2:
            half = (aa - bb) * 0.5
            # The tiny term picks an axis where all directions are equal.
            spread = sqrt(fma(half, half, ab * ab)) + abs(half) + 1e-12
            a, b, c = where(half > 0, spread, ab), where(half > 0, ab, spread), cc
        else:
            # A high power of the tensor has columns that all lie along the main eigenvector.
            paa, pab, pbb, pac, pbc, pcc = aa, ab, bb, ac, bc, cc
            k = 0
            while k < _SQUARINGS:
                trace = maximum(paa + pbb + pcc, 1e-15)
                shrink = 1 / (trace * trace)
                paa, pab, pbb, pac, pbc, pcc = (
                    (paa * paa + pab * pab + pac * pac) * shrink,
                    (paa * pab + pab * pbb + pac * pbc) * shrink,
                    (pab * pab + pbb * pbb + pbc * pbc) * shrink,
                    (paa * pac + pab * pbc + pac * pcc) * shrink,
                    (pab * pac + pbb * pbc + pbc * pcc) * shrink,
                    (pac * pac + pbc * pbc + pcc * pcc) * shrink,
                )
                k += 1
            first, second = paa >= maximum(pbb, pcc), pbb >= pcc
            a = where(first, paa, where(second, pab, pac))
            b = where(first, pab, where(second, pbb, pbc))
            c = where(first, pac, where(second, pbc, pcc))
        to_unit = 1 / sqrt(maximum(a * a + b * b + c * c, 1e-30))
        to_unit = where(a * sum_a + b * sum_b + c * sum_c < 0, -to_unit, to_unit)
        a, b, c = a * to_unit, b * to_unit, c * to_unit
        eigenvalue = a * (a * aa + 2 * (b * ab + c * ac)) + b * (b * bb + 2 * c * bc) + c * c * cc
        result = sqrt(eigenvalue) / inverse
        store(magnitude, i, result)
        store(combined, i, a * result)
        store(combined, i + apart, b * result)
        if ndim == 3:
            store(combined, i + 2 * apart, c * result)
        i += LANES


@stage
def strongest(
    raw: Pointer,
    apart: int,
    norm: int,
    channels: int,
    combined: Pointer,
    magnitude: Pointer,
    count: int,
) -> None:
    """Write the 2D gradient of the channel where it is largest, as OpenCV does."""
    i = 0
    while i < count:
        y, x = load(raw, i), load(raw, i + apart)
        best = abs(y) + abs(x) if norm == STRONGEST_L1 else fma(y, y, x * x)
        k = 1
        while k < channels:
            a, b = load(raw, i + 2 * k * apart), load(raw, i + (2 * k + 1) * apart)
            size = abs(a) + abs(b) if norm == STRONGEST_L1 else fma(a, a, b * b)
            y, x, best = where(size > best, a, y), where(size > best, b, x), maximum(size, best)
            k += 1
        store(combined, i, y)
        store(combined, i + apart, x)
        store(magnitude, i, best if norm == STRONGEST_L1 else sqrt(best))
        i += LANES
