"""The spacing and time step that a TIFF file states."""

import re
from dataclasses import dataclass
from typing import Any
from xml.etree import ElementTree

from .. import _units

_RESOLUTION_UNITS = {3: "centimeter", 4: "millimeter", 5: "micrometer"}
# Programs put these on any picture, some after converting them to pixels per centimetre.
_CUSTOMARY_DPI = (2.54, 72, 75, 96, 100, 120, 144, 150, 180, 200, 240, 300, 350, 400, 600, 1200)

#: A step along an axis, and its unit.
Step = tuple[float, str | None]


@dataclass(frozen=True)
class Calibration:
    """The steps along those of z, y and x that are known, and the seconds between frames."""

    steps: dict[str, Step]
    time_step: float | None = None


def read_calibration(tiff: Any, series: Any) -> Calibration:
    """Return what the metadata of a `tifffile.TiffFile` says about its first series."""
    page = series.keyframe
    try:
        if series.kind == "ome":
            return _from_ome(tiff.ome_metadata)
        if tiff.is_imagej:
            return _from_imagej(tiff.imagej_metadata, page)
        if page.is_svs and (microns := re.search(r"\|MPP = ([\d.]+)", page.description)):
            return Calibration(dict.fromkeys("yx", (float(microns[1]), "micrometer")))
        return _from_resolution(page)
    except (ArithmeticError, TypeError, ValueError):  # The pixels are sound without it.
        return Calibration({})


def _from_ome(xml: str) -> Calibration:
    pixels = ElementTree.fromstring(xml).find(".//{*}Pixels")
    stated = {} if pixels is None else pixels.attrib
    steps = {
        letter: (float(stated[key]), _units.length_unit(stated.get(f"{key}Unit", "µm")))
        for letter in "zyx"
        if (key := f"PhysicalSize{letter.upper()}") in stated
    }
    interval = float(stated.get("TimeIncrement", 0))
    return Calibration(steps, _units.to_seconds(interval, stated.get("TimeIncrementUnit", "s")))


def _from_imagej(stated: dict[str, Any], page: Any) -> Calibration:
    # ImageJ leaves out a slice spacing of 1, and the units of y and z where they equal that of x.
    sizes = {"z": abs(float(stated.get("spacing", 1))), **_pixel_size(page)}
    steps = {
        letter: (size, _units.length_unit(stated.get(f"{letter}unit", stated.get("unit"))))
        for letter, size in sizes.items()
    }
    interval = _units.to_seconds(stated.get("finterval"), stated.get("tunit", "s"))
    return Calibration(steps, interval)


def _from_resolution(page: Any) -> Calibration:
    """Dots per inch say how large to print a picture; instruments use metric units."""
    unit = _RESOLUTION_UNITS.get(page.tags.valueof("ResolutionUnit"))
    sizes = _pixel_size(page)
    dpi = 25.4 / (sizes["x"] * _units.millimetres(unit))
    if unit is None or any(abs(dpi / customary - 1) < 2e-3 for customary in _CUSTOMARY_DPI):
        return Calibration({})
    return Calibration({letter: (size, unit) for letter, size in sizes.items()})


def _pixel_size(page: Any) -> dict[str, float]:
    ratios = {a: page.tags.valueof(f"{a.upper()}Resolution", (1, 1)) for a in "yx"}
    return {letter: length / pixels for letter, (pixels, length) in ratios.items()}
