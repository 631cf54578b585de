"""The two neighbours with which OpenCV and scikit-image compare a pixel to suppress it.

Their lines are thicker than ours and break in other places, so hysteresis joins other pieces. The
drop-in modules use these tests, because programs have thresholds that were tuned on those lines.
They have the signature of the tests in `ridges.py`, and leave no ties for a second pass.
"""

from .._base.jit import inline
from .._base.simd import Pointer, Vec, fma, load, maximum, minimum, where

_TAN_22_5 = 13573 / 2**15  # As OpenCV rounds it.


@inline
def _diagonals(here: Pointer, up: int, down: int, y: Vec, x: Vec) -> tuple[Vec, Vec]:
    """Return the magnitudes above and below, on the diagonal that is nearer to the gradient."""
    falling = where(y < 0, -x, x) > 0
    return (
        where(falling, load(here, up - 1), load(here, up + 1)),
        where(falling, load(here, down + 1), load(here, down - 1)),
    )


@inline
def peaks_by_sector(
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
def peaks_by_interpolation(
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
