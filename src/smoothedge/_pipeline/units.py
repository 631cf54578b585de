"""The unit of lengths in options and tables. Images keep their spacing in millimetres."""

from typing import Any

from ..io._geometry import Geometry
from ..io._units import MILLIMETRES, ascii_symbol, length_unit, tidy

#: The unit of an image without a spacing, or whose spacing is not to be used.
PIXELS = "px"


def check_unit(spelling: Any) -> str:
    """Return the symbol of a unit, such as "um" for "µm" or "microns"."""
    if isinstance(spelling, str):
        if spelling.strip().lower() in (PIXELS, "pixel", "pixels"):
            return PIXELS
        if name := length_unit(spelling):
            return ascii_symbol(name)
    raise ValueError(f"unit must be a length such as 'mm', 'um' or 'nm', or 'px', got {spelling!r}")


def from_millimetres(length: float, unit: str) -> float:
    """Return a length in `unit`."""
    return length if unit == "mm" else tidy(length / _millimetres(unit))


def to_millimetres(length: float, unit: str) -> float:
    """Return a length that is given in `unit`."""
    return length if unit == "mm" else tidy(length * _millimetres(unit))


def spacing_in(unit: str, geometry: Geometry, letters: str) -> tuple[float, ...] | None:
    """Return the spacing along some axes in `unit`, or None if lengths are in pixels."""
    steps = geometry.spacing_along(letters)
    if steps is None or unit == PIXELS:
        return None
    return tuple(from_millimetres(step, unit) for step in steps)


def unit_in_use(unit: str, geometry: Geometry) -> str:
    """Return `unit`, or pixels if the image has no spacing."""
    return PIXELS if geometry.spacing is None else unit


def _millimetres(unit: str) -> float:
    return MILLIMETRES[length_unit(unit) or unit]
