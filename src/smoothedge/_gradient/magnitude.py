"""From the components of a gradient, in one channel or many, to a magnitude and a direction.

Components lie `apart` elements from each other, channel after channel.
"""

from .._base.jit import inline, stage
from .._base.records import STRONGEST_L1
from .._base.simd import LANES, Pointer, Vec, advance, bits, fma, load, maximum, sqrt, store, where

# Squares between these bounds have neither overflowed nor lost digits, even in float32.
_TINY, _HUGE = 1e-30, 1e30
# Each squaring doubles the power. 2¹² leaves the eigenvalue within 0.01% at worst.
_SQUARINGS = 12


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
