"""Turn stored values into what they measure."""

import re
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydicom.dataset import Dataset
from pydicom.pixels.processing import apply_color_lut, apply_modality_lut

from ..._base.arrays import Array
from .elements import Elements, Vector

# Units are free text, which may name a patient, so only what is plainly a unit is passed on.
_RESCALE_UNITS = {"HU": "HU", "BQML": "Bq/ml", "GY": "Gy", "OD": "OD", "MGML": "mg/ml"}
_UCUM_ATOM = r"(?:10[*^]?-?\d+\.?)?(?:[umcdkM]?(?:m|s|g|l|L|mol|rad|Gy|Bq|Hz|Pa|T)|min|deg|Cel|%|1)"
_UCUM = re.compile(rf"/?{_UCUM_ATOM}-?\d?(?:[./]{_UCUM_ATOM}-?\d?)*")
_CODED_UNITS = {"[hnsf'U]": "HU", "{SUVbw}g/ml": "SUVbw", "{counts}": "counts", "1": None}


class ValueRange(NamedTuple):
    """An item of a Real World Value Mapping: a line or a table, for a range of stored values."""

    first: float
    last: float
    slope: float
    intercept: float
    table: Vector

    def apply(self, stored: Array) -> NDArray[np.float64]:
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

    def unmapped(self, stored: Array) -> NDArray[np.bool_] | None:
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
    unit = _CODED_UNITS.get(code, code if _UCUM.fullmatch(code) else None)
    return ValueMap(first.slope, first.intercept, unit, window, ranges)


def padding(stored: Array, dataset: Dataset) -> NDArray[np.bool_] | None:
    """Return where a frame holds its file's padding values, if the file has any."""
    prefix = {"f4": "Float", "f8": "DoubleFloat"}.get(stored.dtype.str[1:], "")
    stated = [dataset.get(f"{prefix}PixelPadding{end}") for end in ("Value", "RangeLimit")]
    if not isinstance(stated[0], int | float) or stored.ndim != 2:
        return None
    ends = np.array([value for value in stated if isinstance(value, int | float)])
    if not prefix and stored.itemsize == 2:
        # Writers confuse the signed and the unsigned form of these elements.
        ends = ends.astype(stored.dtype)
    padded: NDArray[np.bool_] = (stored >= ends.min()) & (stored <= ends.max())
    return padded


def _rescale(elements: Elements) -> ValueMap:
    unit = _stated_unit(elements)
    if not unit and elements.numbers("RescaleIntercept") and elements.text("Modality") == "CT":
        unit = "HU"
    centre, width = elements.number("WindowCenter"), elements.number("WindowWidth")
    return ValueMap(
        elements.number("RescaleSlope", "DoseGridScaling") or 1.0,
        elements.number("RescaleIntercept"),
        _RESCALE_UNITS.get(unit),
        (centre - width / 2, centre + width / 2) if width > 0 else None,
    )


def _stated_unit(elements: Elements) -> str:
    stated = map(elements.text, ("RescaleType", "Units", "DoseUnits"))
    return next(filter(None, stated), "").upper()


def _unit_code(item: Elements) -> str:
    return item.item("MeasurementUnitsCodeSequence").text("CodeValue")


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
