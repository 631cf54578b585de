"""The size of a pixel and the meaning of its value, which each device states in its own way."""

import math
import re
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from pydicom.dataset import Dataset
from pydicom.pixels.processing import apply_color_lut, apply_modality_lut

from ...._base.arrays import Array, Floats, Mask
from .elements import Elements, Vector

#: The modalities whose frames are slices, even where the file gives no positions.
SECTIONAL = ("CT", "MR", "PT", "OPT")
_RADIOGRAPHIC = ("CR", "DX", "IO", "MG", "PX", "RF", "RG", "XA")
# Magnification views reach about 2. Far more means that a distance is in another unit.
_MOST_MAGNIFICATION = 5
# Scales that differ by less than this share are the same scale, rounded.
_SAME_SCALE = 0.005
# Scanners let a region overrun the image by a pixel or a few, but not by this share of it.
_OVERRUN = 0.02
# Values of Region Spatial Format and of Physical Units (PS3.3 C.8.5.5).
_SECTION, _M_MODE, _SPECTRAL = 1, 2, 3
_CENTIMETRES = 3

# Units are free text, which may name a patient, so only what is plainly a unit is passed on.
_RESCALE_UNITS = {"HU": "HU", "BQML": "Bq/ml", "GY": "Gy", "OD": "OD", "MGML": "mg/ml"}
_UCUM_ATOM = r"(?:10[*^]?-?\d+\.?)?(?:[umcdkM]?(?:m|s|g|l|L|mol|rad|Gy|Bq|Hz|Pa|T)|min|deg|Cel|%|1)"
_UCUM = re.compile(rf"/?{_UCUM_ATOM}-?\d?(?:[./]{_UCUM_ATOM}-?\d?)*")
_CODED_UNITS = {"[hnsf'U]": "HU", "{counts}": "counts", "1": None}
# PET's other Units (PS3.3 C.8.9.1.1.3). A value mapping takes the place of a rescale to these.
_PET_UNITS = {
    "CNTS": "counts",
    "CPS": "counts/s",
    "PROPCNTS": "proportional counts",
    "CM2ML": "SUVbsa",
}
# What a standardised uptake value is relative to, as codes and their meanings spell it (CID 85).
_SUV_KINDS = {
    "SUVibw": r"suv.?ibw|ideal body weight",
    "SUVlbm": r"suv.?lbm|lean body mass",
    "SUVbsa": r"suv.?bsa|body surface area",
    "SUVbw": r"suv.?bw|body weight",
}


def pixel_spacing(elements: Elements, notes: list[str]) -> Vector | None:
    """Return the millimetres between rows and between columns, and note what was assumed."""
    stated = _pair(elements, "PixelSpacing")
    if regions := elements.items("SequenceOfUltrasoundRegions"):
        if stated is None:
            return _ultrasound(elements, regions, notes)
        if (other := _ultrasound(elements, regions, [])) and not _same(stated, other):
            notes.append("the ultrasound regions disagree with Pixel Spacing, which is used")
        return stated
    modality = elements.text("Modality")
    at_detector = _pair(elements, "ImagerPixelSpacing") or _pair(elements, "ImagePlanePixelSpacing")
    if modality in SECTIONAL or "ImagePositionPatient" in elements:
        return stated or at_detector
    if at_detector or modality in _RADIOGRAPHIC:
        return _radiograph(elements, stated, at_detector, notes)
    return stated


def _pair(elements: Elements, keyword: str) -> Vector | None:
    pair = elements.numbers(keyword, count=2)
    return pair if pair and min(pair) > 0 else None


def _same(one: Vector, other: Vector) -> bool:
    return all(math.isclose(a, b, rel_tol=_SAME_SCALE) for a, b in zip(one, other, strict=True))


def _radiograph(
    elements: Elements, stated: Vector | None, at_detector: Vector | None, notes: list[str]
) -> Vector | None:
    """The rays diverge, so a shadow is larger than what casts it (PS3.3 10.7.1.1)."""
    if calibrated := _pair(elements, "ObjectPixelSpacingInCenterOfBeam"):
        return calibrated
    if stated and elements.text("PixelSpacingCalibrationType"):
        return stated
    if at_detector is None:
        if stated:
            notes.append(
                "the file doesn't say whether its pixel spacing allows for the radiograph's "
                "magnification; if not, the anatomy is smaller than it measures"
            )
        return stated
    if stated and not _same(stated, at_detector):
        return stated
    factor = _magnification(elements)
    if not 1 < factor <= _MOST_MAGNIFICATION:
        notes.append(
            "the pixel spacing is that at the detector, since the file gives no magnification; "
            "the anatomy is smaller than it measures"
        )
        return stated or at_detector
    notes.append(
        f"the detector's pixel spacing is divided by the estimated magnification of {factor:.4g}; "
        "lengths are exact only at the depth that this estimate is for"
    )
    return tuple(length / factor for length in at_detector)


def _magnification(elements: Elements) -> float:
    to_detector = elements.number("DistanceSourceToDetector", "RTImageSID")
    to_patient = elements.number(
        "DistanceSourceToPatient", "DistanceSourceToIsocenter", "RadiationMachineSAD"
    )
    ratio = to_detector / to_patient if to_patient else 0.0
    return elements.number("EstimatedRadiographicMagnificationFactor") or ratio


def _ultrasound(elements: Elements, regions: list[Elements], notes: list[str]) -> Vector | None:
    """An ultrasound image is a screen, on which each region has its own scale and units."""
    scales = [scale for region in regions if (scale := _region_scale(region))]
    if not scales:
        return None
    reach = max(
        region.number(end) / elements.number(size)
        for region in regions
        for end, size in (("RegionLocationMaxX1", "Columns"), ("RegionLocationMaxY1", "Rows"))
    )
    if reach > 1 + _OVERRUN:
        notes.append(
            "the ultrasound regions reach beyond the image, which must have been resized or "
            "cropped since; their scale is not used"
        )
        return None
    if not all(_same(scale, scales[0]) for scale in scales):
        notes.append("the ultrasound regions have different scales, so the image has no spacing")
        return None
    if 0 < reach <= 0.5:
        notes.append(
            "the ultrasound regions cover only a corner of the image; if it has been enlarged "
            "since, their scale no longer holds"
        )
    if any(region.number("RegionSpatialFormat") in (_M_MODE, _SPECTRAL) for region in regions):
        notes.append("the spacing holds in the 2D view, not in the M-mode or Doppler trace")
    return scales[0]


def _region_scale(region: Elements) -> Vector | None:
    units = {region.number(f"PhysicalUnits{axis}Direction") for axis in "YX"}
    scale = tuple(10 * abs(region.number(f"PhysicalDelta{axis}")) for axis in "YX")
    is_section = region.number("RegionSpatialFormat") == _SECTION and units == {_CENTIMETRES}
    return scale if is_section and min(scale) > 0 else None


class ValueRange(NamedTuple):
    """An item of a Real World Value Mapping: a line or a table, for a range of stored values."""

    first: float
    last: float
    slope: float
    intercept: float
    table: Vector

    def apply(self, stored: Array) -> Floats:
        """Return the real values, going on with the line or the table's ends beyond the range."""
        if not self.table:
            return np.asarray(stored * np.float64(self.slope) + self.intercept)
        return np.asarray(np.interp(stored, self.first + np.arange(len(self.table)), self.table))


@dataclass(frozen=True, slots=True)
class ValueMap:
    """How a frame's values are made: by `ranges` if it has any, else by slope and intercept."""

    slope: float
    intercept: float
    unit: str | None
    #: The lowest and highest real value to display.
    window: tuple[float, float] | None
    ranges: tuple[ValueRange, ...] = ()

    @property
    def is_identity(self) -> bool:
        """Whether the stored values are the real ones."""
        return (self.slope, self.intercept) == (1, 0) and not self._is_piecewise

    @property
    def _is_piecewise(self) -> bool:
        return len(self.ranges) > 1 or any(each.table for each in self.ranges)

    def apply(self, stored: Array, dataset: Dataset) -> Array:
        """Return the real values of a frame of `dataset`."""
        if dataset.get("PhotometricInterpretation") == "PALETTE COLOR":
            colours = apply_color_lut(stored, dataset)[..., :3]
            # Tables have 8 or 16 bits; both fill the result's 16 bits, as RGB must fill its type.
            return colours * np.uint16(257) if colours.itemsize == 1 else colours
        if self._is_piecewise:
            inside = [(stored >= each.first) & (stored <= each.last) for each in self.ranges]
            choices = [each.apply(stored) for each in self.ranges]
            return np.select(inside, choices, choices[0])
        if dataset.get("ModalityLUTSequence") and not self.ranges:
            return apply_modality_lut(stored, dataset)
        if self.is_identity:
            return stored
        return np.asarray(stored * np.float64(self.slope) + self.intercept)

    def unmapped(self, stored: Array) -> Mask | None:
        """Return where the stored values are outside every range, and so measure nothing."""
        outside = [(stored < each.first) | (stored > each.last) for each in self.ranges]
        return np.logical_and.reduce(outside) if outside else None


def value_map(elements: Elements, notes: list[str]) -> ValueMap:
    """Return a frame's rescale, or the Real World Value Mapping that takes its place."""
    rescale = _rescale(elements)
    items = elements.items("RealWorldValueMappingSequence")
    mapped = [(_unit_code(item), each) for item in items if (each := _range(item, elements))]
    if not mapped or not elements.text("PhotometricInterpretation").startswith("MONOCHROME"):
        return rescale
    # Items in one unit are pieces of one function; those in another are an alternative to it.
    code, first = mapped[0]
    ranges = tuple(each for unit, each in mapped if unit == code)
    if _stated_unit(elements) in _RESCALE_UNITS:
        if (first.slope, first.intercept, first.table) != (rescale.slope, rescale.intercept, ()):
            notes.append(f"values are in {rescale.unit}; the file's other value mapping is unused")
        return rescale
    if len(ranges) < len(mapped):
        notes.append("the file maps its values to several units, and the first is used")
    window = None
    if rescale.window and len(ranges) == 1:
        # The window is stated in rescaled values, while the mapping starts from stored ones.
        ends = first.apply((np.array(rescale.window) - rescale.intercept) / rescale.slope)
        window = (float(ends.min()), float(ends.max())) if ends[0] != ends[1] else None
    unit = _CODED_UNITS.get(code, code if code in _SUV_KINDS or _UCUM.fullmatch(code) else None)
    return ValueMap(first.slope, first.intercept, unit, window, ranges)


def padding(stored: Array, dataset: Dataset) -> Mask | None:
    """Return where a frame holds its file's padding values, if the file has any."""
    prefix = {"f4": "Float", "f8": "DoubleFloat"}.get(stored.dtype.str[1:], "")
    stated = [dataset.get(f"{prefix}PixelPadding{end}") for end in ("Value", "RangeLimit")]
    if not isinstance(stated[0], int | float) or stored.ndim != 2:
        return None
    ends = np.array([value for value in stated if isinstance(value, int | float)])
    if not prefix and stored.itemsize == 2:
        # Writers confuse the signed and the unsigned form of these elements.
        ends = ends.astype(stored.dtype)
    padded: Mask = (stored >= ends.min()) & (stored <= ends.max())
    return padded


def _rescale(elements: Elements) -> ValueMap:
    unit = _stated_unit(elements)
    if not unit and elements.numbers("RescaleIntercept") and elements.text("Modality") == "CT":
        unit = "HU"
    # Without a type, a value in g/ml is relative to body weight.
    suv = _suv_kind(f"SUV{elements.text('SUVType') or 'BW'}") if unit == "GML" else None
    centre, width = elements.number("WindowCenter"), elements.number("WindowWidth")
    return ValueMap(
        elements.number("RescaleSlope", "DoseGridScaling") or 1.0,
        elements.number("RescaleIntercept"),
        suv or (_RESCALE_UNITS | _PET_UNITS).get(unit),
        (centre - width / 2, centre + width / 2) if width > 0 else None,
    )


def _stated_unit(elements: Elements) -> str:
    stated = [elements.text(key).upper() for key in ("RescaleType", "Units", "DoseUnits")]
    # "US" is unspecified, which PET puts there because it has an element of its own.
    return next((unit for unit in stated if unit not in ("", "US")), stated[0])


def _unit_code(item: Elements) -> str:
    """Return the UCUM code of a mapping's unit, or the kind of SUV that the mapping gives."""
    unit = item.item("MeasurementUnitsCodeSequence")
    code = unit.text("CodeValue") or unit.text("LongCodeValue")
    quantities = (
        each.item("ConceptCodeSequence") for each in item.items("QuantityDefinitionSequence")
    )
    meanings = [each.text("CodeMeaning") for each in (unit, *quantities)]
    # Some programs give every SUV one code, so its meaning comes first.
    return next(filter(None, map(_suv_kind, (*meanings, code))), code)


def _suv_kind(text: str) -> str | None:
    return next((kind for kind, words in _SUV_KINDS.items() if re.search(words, text, re.I)), None)


def _range(item: Elements, elements: Elements) -> ValueRange | None:
    slope, table = item.number("RealWorldValueSlope"), item.numbers("RealWorldValueLUTData")
    if not (slope or table):
        return None
    ends = []
    for end in ("First", "Last"):
        value = item.number(f"RealWorldValue{end}ValueMapped")
        # These too come in the wrong one of their signed and unsigned forms.
        if elements.number("PixelRepresentation"):
            value = (value + 2**15) % 2**16 - 2**15
        elif "PixelRepresentation" in elements:
            value %= 2**16
        ends.append(item.number(f"DoubleFloatRealWorldValue{end}ValueMapped") or value)
    first, last = ends
    if not slope:
        return ValueRange(first, first + len(table) - 1, 1.0, 0.0, table)
    # Sixteen bits can't state the range of wider values, for which it is then a formality.
    formal = elements.number("BitsAllocated") > 16 and "RealWorldValueLastValueMapped" in item
    if first >= last or formal:
        first, last = -np.inf, np.inf
    return ValueRange(first, last, slope, item.number("RealWorldValueIntercept"), ())
