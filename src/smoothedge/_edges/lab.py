"""sRGB to CIELAB under D65 (IEC 61966-2-1 and CIE 15)."""

from .._base.arrays import Array
from .._base.jit import inline, jit_in_place
from .._base.simd import LANES, Vec, fma, pointer, read_strided, sqrt, store, where


@inline
def _guess(x: Vec) -> Vec:
    """Return x^⅜, from which two of Halley's steps reach x^⅓ or x^⅖ in float32."""
    fourth = sqrt(sqrt(x))
    return fourth * sqrt(fourth)


@inline
def _linear(encoded: Vec) -> Vec:
    t = (encoded + 0.055) * (1 / 1.055)
    square, root = t * t, _guess(t)
    for _ in range(2):
        fifth = root * root * (root * root) * root
        root = root * fma(fifth, 2, square * 3) / fma(fifth, 3, square * 2)
    return where(encoded > 0.04045, square * root, encoded * (1 / 12.92))


@inline
def _lightness(t: Vec) -> Vec:
    root = _guess(t)
    for _ in range(2):
        cube = root * root * root
        root = root * fma(t, 2, cube) / fma(cube, 2, t)
    return where(t > (6 / 29) ** 3, root, fma(t, 841 / 108, 4 / 29))


@jit_in_place
def to_lab(views: Array, gain: float, chroma: float, lab: Array) -> None:
    """Fill `lab` (3 × at least LANES pixels) from a view of RGB pixels. `gain` takes white to 1."""
    view, out, count = views[0], pointer(lab), lab.shape[1]
    stride, kind = view.column_stride, view.pixel_type
    for start in range(0, count, LANES):
        i = start if start + LANES <= count else count - LANES
        address = view.address + i * stride
        r = _linear(read_strided(address, stride, kind, gain, out))
        g = _linear(read_strided(address + view.channel_stride, stride, kind, gain, out))
        b = _linear(read_strided(address + 2 * view.channel_stride, stride, kind, gain, out))
        # Each row of the matrix sums to 1 once divided by white. In this form greys stay grey.
        r, b = r - g, b - g
        x = _lightness(fma(r, 0.433953, fma(b, 0.189828, g)))
        y = _lightness(fma(r, 0.212671, fma(b, 0.072169, g)))
        z = _lightness(fma(r, 0.017758, fma(b, 0.872766, g)))
        store(out, i, fma(y, 116, -16))
        store(out, i + count, (x - y) * (500 * chroma))
        store(out, i + 2 * count, (y - z) * (200 * chroma))
