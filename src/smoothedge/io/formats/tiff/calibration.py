"""What a TIFF file says its samples are: their size, time step, channel names and real values."""

import contextlib
import json
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any
from xml.etree import ElementTree

import numpy as np
from tifffile import TiffFile, TiffPage, TiffPageSeries

from ...._base.arrays import Floats
from ..._units import length_unit, millimetres, to_seconds

_RESOLUTION_UNITS = {3: "centimeter", 4: "millimeter", 5: "micrometer"}
# Programs put these on any picture, some after converting them to pixels per centimetre.
_CUSTOMARY_DPI = (72, 75, 96, 100, 120, 144, 150, 180, 200, 240, 300, 350, 400, 600, 1200)

# Dots per centimetre are often stored with two decimals.
_ROUNDING = 5e-5
# Zeiss states "Pixel Size" for a picture of this width, whichever width was stored.
_ZEISS_WIDTH = 1024
# In µm. The finest pixels of light microscopes are twice this, and as cm it is 100 µm.
_FINEST_PIXEL = 0.01
# The private tags in which DigitalMicrograph keeps the step and the unit along each axis.
_GATAN_TAGS = {"x": (65009, 65003), "y": (65010, 65004), "z": (65011, 65005)}

#: A step along an axis, and its unit as the file spells it.
Step = tuple[float, str | None]


@dataclass(frozen=True)
class Calibration:
    """The steps along those of z, y and x that are known, and the seconds between frames."""

    steps: Mapping[str, Step]
    time_step: float | None = None
    notes: tuple[str, ...] = ()


def read_calibration(tiff: TiffFile, series: TiffPageSeries) -> Calibration:
    """Return what the first kind of metadata that knows the size of a pixel says about `series`."""
    # What a microscope states comes before the resolution tags, which any program fills in.
    for reader in (
        _from_micromanager,
        _from_ome,
        _from_imagej,
        _from_aperio,
        _from_zeiss_sem,
        _from_zeiss_lsm,
        _from_fei,
        _from_olympus,
        _from_gatan,
        _from_resolution,
    ):
        try:
            if calibration := reader(tiff, series):
                return calibration
        except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError):
            return Calibration({}, notes=("its pixel size is damaged, so it has no spacing",))
    return Calibration({})


def channel_names(tiff: TiffFile, series: TiffPageSeries, count: int) -> tuple[str, ...] | None:
    """Return a name for each of `count` channels, if the file names them."""
    names = _micromanager(tiff).get("ChNames") or []
    if series.kind == "ome":
        channels = _ome_pixels(tiff, series).findall("{*}Channel")
        names = [each.get("Name") or each.get("Fluor") or "" for each in channels]
    elif not names:
        names = _imagej_channels(tiff.imagej_metadata or {}, count)
    return tuple(map(str, names)) if len(names) == count and any(names) else None


def _imagej_channels(stated: dict[str, Any], count: int) -> list[str]:
    # ImageJ labels each plane, with channels first. Only labels that repeat are the channels'.
    labels = stated.get("Labels")
    labels = [label.partition("\n")[0] for label in labels] if isinstance(labels, list) else []
    # Bio-Formats' labels, such as "c:1/2 z:3/9 - cells.czi", only count the planes.
    counted = any(re.match(r"c:\d+/\d+", label) for label in labels)
    repeats = all(label in ("", labels[index % count]) for index, label in enumerate(labels))
    return labels[:count] if repeats and not counted else []


def _ome_pixels(tiff: TiffFile, series: TiffPageSeries) -> ElementTree.Element:
    """Return the element that describes `series`. tifffile leaves out images that have no pages."""
    images = ElementTree.fromstring(tiff.ome_metadata or "").findall(".//{*}Image")
    if len(images) != len(tiff.series):
        images = [each for each in images if each.get("Name", "") == series.name] or images
    index = tiff.series.index(series) if len(images) == len(tiff.series) else 0
    return images[index].findall("{*}Pixels")[0]


def _micromanager(tiff: TiffFile) -> dict[str, Any]:
    """Return Micro-Manager's summary of an acquisition, with what it says of the first plane."""
    stated: dict[str, Any] = {}
    with contextlib.suppress(TypeError, ValueError):
        # Where each plane is a file of its own, this is ImageJ's info.
        info = dict(json.loads((tiff.imagej_metadata or {}).get("Info", "")))
        stated |= dict(info.get("Summary", {})) | info
    with contextlib.suppress(TypeError, ValueError):
        stated |= (tiff.micromanager_metadata or {}).get("Summary", {})
    plane = tiff.pages.first.tags.valueof("MicroManagerMetadata")
    return stated | plane if isinstance(plane, dict) else stated


def _from_micromanager(tiff: TiffFile, series: TiffPageSeries) -> Calibration | None:
    stated = _micromanager(tiff)
    size = stated.get("PixelSizeUm", stated.get("PixelSize_um"))
    # ImageJ keeps the info when it resizes or recalibrates a file, but drops Micro-Manager's tag.
    resaved = not tiff.is_micromanager and (tiff.imagej_metadata or {}).get("unit") not in (
        None,
        "um",
    )
    if size is None or resaved:
        return None
    # A size of 0 means that the microscope is not calibrated, whatever the other tags say.
    steps = dict.fromkeys("yx", (float(size), "micrometer")) if float(size) else {}
    if steps and (depth := abs(float(stated.get("z-step_um") or 0))):
        steps["z"] = (depth, "micrometer")
    return Calibration(steps, to_seconds(float(stated.get("Interval_ms") or 0), "ms"))


def _from_ome(tiff: TiffFile, series: TiffPageSeries) -> Calibration | None:
    if series.kind != "ome":
        return None
    stated = _ome_pixels(tiff, series).attrib
    steps = {
        letter: (float(stated[key]), stated.get(f"{key}Unit", "µm"))
        for letter in "zyx"
        if (key := f"PhysicalSize{letter.upper()}") in stated
    }
    interval = float(stated.get("TimeIncrement", 0))
    return Calibration(steps, to_seconds(interval, stated.get("TimeIncrementUnit", "s")))


def _from_imagej(tiff: TiffFile, series: TiffPageSeries) -> Calibration | None:
    if (stated := tiff.imagej_metadata) is None:
        return None
    page, unit = series.keyframe, stated.get("unit")
    interval = to_seconds(stated.get("finterval"), stated.get("tunit", "s"))
    sizes, per = _pixel_size(page), _RESOLUTION_UNITS.get(page.tags.valueof("ResolutionUnit"))
    if per and not unit:  # As Bio-Formats writes it.
        return replace(_from_resolution(tiff, series), time_step=interval)
    # ImageJ converts a resolution per cm if the unit is spelt "um". With other spellings, we do
    # so where the pixels would otherwise be far too small for a light microscope.
    in_microns = length_unit(unit) == "micrometer"
    if per == "centimeter" and in_microns and (unit == "um" or sizes["x"] < _FINEST_PIXEL):
        sizes = {letter: size * 10_000 for letter, size in sizes.items()}
    # ImageJ leaves out a slice spacing of 1, and the units of y and z where they equal that of x.
    sizes["z"] = abs(float(stated.get("spacing", 1)))
    steps = {letter: (size, stated.get(f"{letter}unit", unit)) for letter, size in sizes.items()}
    return Calibration(steps, interval)


def _from_aperio(tiff: TiffFile, series: TiffPageSeries) -> Calibration | None:
    page = series.keyframe
    microns = re.search(r"\|MPP = ([\d.]+)", page.description) if page.is_svs else None
    return microns and Calibration(dict.fromkeys("yx", (float(microns[1]), "micrometer")))


def _from_zeiss_lsm(tiff: TiffFile, series: TiffPageSeries) -> Calibration | None:
    if (stated := tiff.lsm_metadata) is None:
        return None
    metres = {letter: stated[f"VoxelSize{letter.upper()}"] for letter in "zyx"}
    steps = {a: (size * 1e6, "micrometer") for a, size in metres.items() if size}
    return Calibration(steps, to_seconds(stated.get("TimeIntervall"), "s"))


def _from_olympus(tiff: TiffFile, series: TiffPageSeries) -> Calibration | None:
    """FluoView lists each axis as name, length, origin, step and unit. SIS states metres."""
    if tiff.is_fluoview:
        axes = (tiff.fluoview_metadata or {})["Dimensions"]
        return Calibration({name.lower(): (abs(step), unit) for name, _, _, step, unit in axes})
    stated = tiff.sis_metadata or {}
    if not 0 < stated.get("pixelsizex", 0) < 1:  # An image without a calibration has 1.
        return None
    return Calibration({a: (stated[f"pixelsize{a}"] * 1e6, "micrometer") for a in "yx"})


def _from_gatan(tiff: TiffFile, series: TiffPageSeries) -> Calibration | None:
    stated = {a: tuple(map(tiff.pages.first.tags.valueof, tags)) for a, tags in _GATAN_TAGS.items()}
    # Other programs use these tags too, but not for a number with a text.
    steps = {
        a: (n, u) for a, (n, u) in stated.items() if isinstance(n, float) and isinstance(u, str)
    }
    return Calibration(steps) if steps.keys() >= {"y", "x"} else None


def _from_zeiss_sem(tiff: TiffFile, series: TiffPageSeries) -> Calibration | None:
    """Each entry is a caption, a value and perhaps a unit."""
    stated, page = tiff.sem_metadata or {}, series.keyframe
    if "ap_image_pixel_size" in stated:
        _, size, unit = stated["ap_image_pixel_size"]
    elif "ap_pixel_size" in stated:
        _, size, unit = stated["ap_pixel_size"]
        size *= _ZEISS_WIDTH / page.imagewidth
    else:
        return None
    stored = re.match(r"\d+", str(stated.get("dp_image_store", ("", ""))[1]))
    return _if_not_resized(dict.fromkeys("yx", (float(size), unit)), stored and stored[0], page)


def _from_fei(tiff: TiffFile, series: TiffPageSeries) -> Calibration | None:
    stated, page = tiff.fei_metadata or {}, series.keyframe
    scan = next(
        (s for key in ("Scan", "EScan", "IScan") if "PixelWidth" in (s := stated.get(key, {}))),
        None,
    )
    if scan is None:
        return None
    metres = {"y": scan.get("PixelHeight", scan["PixelWidth"]), "x": scan["PixelWidth"]}
    steps = {a: (float(size) * 1e9, "nanometer") for a, size in metres.items()}
    return _if_not_resized(steps, stated.get("Image", {}).get("ResolutionX"), page)


def _if_not_resized(steps: Mapping[str, Step], scanned_width: Any, page: TiffPage) -> Calibration:
    """Editors keep a microscope's tags when they resize or crop, and we can't tell which it was."""
    if scanned_width and int(scanned_width) != page.imagewidth:
        note = (
            f"the microscope scanned {scanned_width} columns and the file has {page.imagewidth}, "
            "so its pixel size is not used"
        )
        return Calibration({}, notes=(note,))
    return Calibration(steps)


def _from_resolution(tiff: TiffFile, series: TiffPageSeries) -> Calibration:
    """Dots per inch say how large to print a picture; instruments use metric units."""
    page = series.keyframe
    unit = _RESOLUTION_UNITS.get(page.tags.valueof("ResolutionUnit"))
    sizes = _pixel_size(page)
    if unit is None or (sizes["x"], unit) == (1, "centimeter"):  # What writers put by default.
        return Calibration({})
    steps = {letter: (size, unit) for letter, size in sizes.items()}
    micrometres = 1000 * sizes["x"] * millimetres(unit)
    dpi = 25400 / micrometres
    if not is_customary(dpi):
        return Calibration(steps)
    # A detector's pitch is a round number of micrometres, and few print resolutions come to one.
    if abs(round(2 * micrometres) / (2 * micrometres) - 1) > _ROUNDING:
        return Calibration({})
    note = (
        f"its resolution is taken as a pixel size of {micrometres / 1000:.4g} mm, "
        f"though it may be a print setting of {dpi:.0f} dpi"
    )
    return Calibration(steps, notes=(note,))


def is_customary(dpi: float) -> bool:
    """Tell whether a resolution is one that scanners and printers offer."""
    return any(abs(dpi / customary - 1) < 2e-3 for customary in _CUSTOMARY_DPI)


def _pixel_size(page: TiffPage) -> dict[str, float]:
    ratios = {a: page.tags.valueof(f"{a.upper()}Resolution", (1, 1)) for a in "yx"}
    # Some writers put 0 for a resolution that they don't know.
    return {
        a: length / pixels if pixels and length else 1 for a, (pixels, length) in ratios.items()
    }


def _polynomial(x: Any, *coefficients: float) -> Any:
    return np.polynomial.polynomial.polyval(x, coefficients)


# The functions that calibrate values, by the numbers under which ImageJ knows them.
_NONE, _OPTICAL_DENSITY = 20, 21
_FUNCTIONS: dict[int, Callable[..., Any]] = {
    **dict.fromkeys((0, 1, 2, 3), _polynomial),
    4: lambda x, a, b: a * np.exp(b * x),
    5: lambda x, a, b: a * x**b,
    6: lambda x, a, b: a * np.log(b * x),
    7: lambda x, a, b, c, d: d + (a - d) / (1 + (x / c) ** b),
    8: lambda x, a, b, c, d: np.where(x > a, b * (x - a) ** c * np.exp((a - x) / d), 0),
    9: lambda x, a, b, c: a + b * np.log(x - c),
    10: lambda x, a, b, c, d: np.where((a <= x) & (x < d), c * ((x - a) / (d - x)) ** (1 / b), 0),
    11: lambda x, a, b, c: a * np.exp(-b * x) + c,
    12: lambda x, a, b, c, d: a + (b - a) * np.exp(-((x - c) ** 2) / (2 * d**2)),
    13: lambda x, a, b, c: a * (1 - np.exp(-b * x)) + c,
}


def value_table(
    stated: dict[str, Any], series: TiffPageSeries, inverted: bool
) -> tuple[Floats | None, tuple[str, ...]]:
    """Return the value of each stored one, if the metadata calibrates them, and any notes.

    Where the function has no finite value, the table has NaN.
    """
    function, dtype = stated.get("cf", _NONE), series.dtype
    if function == _NONE or "S" in series.axes or dtype.kind != "u" or dtype.itemsize > 2:
        return None, ()
    stored = np.arange(256**dtype.itemsize, dtype=float)
    try:
        with np.errstate(all="ignore"):
            if function == _OPTICAL_DENSITY and dtype.itemsize == 1:
                values = np.log10(255 / np.maximum(255 - stored if inverted else stored, 0.5))
            else:
                coefficients = [float(stated[f"c{i}"]) for i in range(5) if f"c{i}" in stated]
                values = _FUNCTIONS[function](stored, *coefficients)
            table = (np.maximum(values, 0) if stated.get("zeroclip") is True else values).astype(
                "f4"
            )
    except (ArithmeticError, LookupError, TypeError, ValueError):
        return None, ("its ImageJ calibration of values is not understood, so it is not applied",)
    return np.where(np.isfinite(table), table, np.float32("nan")), ()


def value_unit(stated: dict[str, Any]) -> str | None:
    """Return the unit of the calibrated values, unless it is ImageJ's word for having none."""
    unit = str(stated.get("vunit", "")).strip()
    return unit if unit and unit.lower() != "gray value" else None
