"""The spacing, time step and channel names that a TIFF file states."""

import re
from dataclasses import dataclass
from typing import Any
from xml.etree import ElementTree

from .. import _units

_RESOLUTION_UNITS = {3: "centimeter", 4: "millimeter", 5: "micrometer"}
# Programs put these on any picture, some after converting them to pixels per centimetre.
_CUSTOMARY_DPI = (72, 75, 96, 100, 120, 144, 150, 180, 200, 240, 300, 350, 400, 600, 1200)

# Dots per centimetre are often stored with two decimals.
_ROUNDING = 5e-5
# Zeiss states "Pixel Size" for a picture of this width, whichever width was stored.
_ZEISS_WIDTH = 1024

#: A step along an axis, and its unit as the file spells it.
Step = tuple[float, str | None]


@dataclass(frozen=True)
class Calibration:
    """The steps along those of z, y and x that are known, and the seconds between frames."""

    steps: dict[str, Step]
    time_step: float | None = None
    notes: tuple[str, ...] = ()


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
        if tiff.is_sem and (zeiss := _from_zeiss(tiff.sem_metadata, page)):
            return zeiss
        if tiff.is_fei and (fei := _from_fei(tiff.fei_metadata, page)):
            return fei
        return _from_resolution(page)
    except (
        ArithmeticError,
        LookupError,
        TypeError,
        ValueError,
    ):  # The pixels are sound without it.
        return Calibration({})


def channel_names(tiff: Any, series: Any, count: int) -> tuple[str, ...] | None:
    """Return a name for each of `count` channels, if the file names them."""
    names: list[str] = []
    if series.kind == "ome":
        channels = ElementTree.fromstring(tiff.ome_metadata).findall(".//{*}Pixels")[0]
        names = [c.get("Name") or c.get("Fluor") or "" for c in channels.findall("{*}Channel")]
    elif isinstance(labels := (tiff.imagej_metadata or {}).get("Labels"), list):
        # ImageJ labels each plane, with channels first. Only labels that repeat are the channels'.
        first = labels[:count]
        names = first if labels == first * (len(labels) // count) else []
    return tuple(map(str, names)) if len(names) == count and any(names) else None


def _from_ome(xml: str) -> Calibration:
    pixels = ElementTree.fromstring(xml).find(".//{*}Pixels")
    stated = {} if pixels is None else pixels.attrib
    steps: dict[str, Step] = {
        letter: (float(stated[key]), stated.get(f"{key}Unit", "µm"))
        for letter in "zyx"
        if (key := f"PhysicalSize{letter.upper()}") in stated
    }
    interval = float(stated.get("TimeIncrement", 0))
    return Calibration(steps, _units.to_seconds(interval, stated.get("TimeIncrementUnit", "s")))


def _from_imagej(stated: dict[str, Any], page: Any) -> Calibration:
    # ImageJ leaves out a slice spacing of 1, and the units of y and z where they equal that of x.
    sizes = {"z": abs(float(stated.get("spacing", 1))), **_pixel_size(page)}
    steps = {
        letter: (size, stated.get(f"{letter}unit", stated.get("unit")))
        for letter, size in sizes.items()
    }
    interval = _units.to_seconds(stated.get("finterval"), stated.get("tunit", "s"))
    return Calibration(steps, interval)


def _from_zeiss(stated: dict[str, Any], page: Any) -> Calibration | None:
    """Each entry is a caption, a value and perhaps a unit."""
    if "ap_image_pixel_size" in stated:
        _, size, unit = stated["ap_image_pixel_size"]
    elif "ap_pixel_size" in stated:
        _, size, unit = stated["ap_pixel_size"]
        size *= _ZEISS_WIDTH / page.imagewidth
    else:
        return None
    stored = re.match(r"\d+", str(stated.get("dp_image_store", ("", ""))[1]))
    return _if_not_resized(dict.fromkeys("yx", (float(size), unit)), stored and stored[0], page)


def _from_fei(stated: dict[str, Any], page: Any) -> Calibration | None:
    scan = next(
        (s for key in ("Scan", "EScan", "IScan") if "PixelWidth" in (s := stated.get(key, {}))),
        None,
    )
    if scan is None:
        return None
    metres = {"y": scan.get("PixelHeight", scan["PixelWidth"]), "x": scan["PixelWidth"]}
    steps: dict[str, Step] = {a: (float(size) * 1e9, "nanometer") for a, size in metres.items()}
    return _if_not_resized(steps, stated.get("Image", {}).get("ResolutionX"), page)


def _if_not_resized(steps: dict[str, Step], scanned_width: Any, page: Any) -> Calibration:
    """Editors keep a microscope's tags when they resize or crop, and we can't tell which it was."""
    if scanned_width and int(scanned_width) != page.imagewidth:
        note = (
            f"the microscope scanned {scanned_width} columns and the file has {page.imagewidth}, "
            "so its pixel size is not used"
        )
        return Calibration({}, notes=(note,))
    return Calibration(steps)


def _from_resolution(page: Any) -> Calibration:
    """Dots per inch say how large to print a picture; instruments use metric units."""
    unit = _RESOLUTION_UNITS.get(page.tags.valueof("ResolutionUnit"))
    sizes = _pixel_size(page)
    if unit is None or (sizes["x"], unit) == (1, "centimeter"):  # What writers put by default.
        return Calibration({})
    steps: dict[str, Step] = {letter: (size, unit) for letter, size in sizes.items()}
    micrometres = 1000 * sizes["x"] * _units.millimetres(unit)
    dpi = 25400 / micrometres
    if not any(abs(dpi / customary - 1) < 2e-3 for customary in _CUSTOMARY_DPI):
        return Calibration(steps)
    # A detector's pitch is a round number of micrometres, and few print resolutions come to one.
    if abs(round(2 * micrometres) / (2 * micrometres) - 1) > _ROUNDING:
        return Calibration({})
    note = (
        f"its resolution is taken as a pixel size of {micrometres / 1000:.4g} mm, "
        f"though it may be a print setting of {dpi:.0f} dpi"
    )
    return Calibration(steps, notes=(note,))


def _pixel_size(page: Any) -> dict[str, float]:
    ratios = {a: page.tags.valueof(f"{a.upper()}Resolution", (1, 1)) for a in "yx"}
    return {letter: length / pixels for letter, (pixels, length) in ratios.items()}
