"""What the header says of one 2D picture."""

import datetime
import math
import re
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from .elements import Elements, Vector
from .scale import pixel_spacing
from .values import ValueMap, value_map

_COMPONENTS = ("MAGNITUDE", "PHASE", "REAL", "IMAGINARY")
_TIME = re.compile(r"(\d\d):?(\d\d)?:?(\d\d(?:\.\d*)?)?")


class Acquired(NamedTuple):
    """When a frame was acquired. What the file doesn't state is 0."""

    day: int
    second: float
    acquisition_number: float
    instance_number: float

    def since(self, other: "Acquired") -> float:
        """Return the seconds that have passed since `other`."""
        return (self.day - other.day) * 86400 + self.second - other.second


@dataclass(frozen=True, slots=True)
class DicomFrame:
    """One 2D picture of a file. Positions and directions are in DICOM's LPS millimetres."""

    path: Path
    #: Its place among the file's frames, or among the tiles of a mosaic.
    index: int
    instance: bytes
    position: Vector | None
    orientation: Vector | None
    #: False if the position is relative to an ultrasound probe.
    in_patient: bool
    pixel_spacing: Vector | None
    slice_step: float | None
    stack: bytes
    #: Its number in the stack, which orders slices that have no positions; 0 if not stated.
    slice_number: float
    values: ValueMap
    #: What tells apart the images that one acquisition gives, by name: echo, detector and so on.
    contrast: tuple[tuple[str, float | str], ...]
    #: Its indices along the dimensions that the file declares.
    dimensions: Vector
    #: The time point's number and its time in seconds, 0 where they aren't stated.
    phase: tuple[float, float]
    acquired: Acquired
    #: In a segmentation, the number of the segment that it shows.
    segment: int
    #: What was assumed in describing it.
    notes: tuple[str, ...]

    @property
    def is_placed(self) -> bool:
        """Whether it has a position and an orientation."""
        return bool(self.position and self.orientation)


def describe_frame(path: Path, index: int, elements: Elements) -> DicomFrame:
    """Describe a frame from the elements that apply to it."""
    position, orientation = plane(elements)
    in_patient = bool(position and orientation) or "ImagePositionVolume" not in elements
    if not in_patient:
        position, orientation = plane(elements, "Volume")
    notes: list[str] = []
    spacing = pixel_spacing(elements, notes)
    values = value_map(elements, notes)
    trigger = elements.number("NominalCardiacTriggerDelayTime", "TriggerTime") / 1000
    step = elements.number("SpacingBetweenSlices") or elements.number("SliceThickness")
    return DicomFrame(
        path=path,
        index=index,
        instance=elements.raw("SOPInstanceUID"),
        position=position,
        orientation=orientation,
        in_patient=in_patient,
        pixel_spacing=spacing,
        slice_step=abs(step) or None,
        stack=elements.raw("StackID"),
        slice_number=elements.number("InStackPositionNumber"),
        values=values,
        contrast=(
            ("echo", elements.number("EchoNumbers")),
            ("echo", elements.number("EffectiveEchoTime", "EchoTime")),
            ("component", _component(elements)),
            ("data", elements.text("DataType")),
            ("type", elements.text("FrameType") or elements.text("ImageType")),
        ),
        dimensions=elements.numbers("DimensionIndexValues"),
        phase=(
            elements.number("TemporalPositionIndex", "TemporalPositionIdentifier"),
            elements.number("TemporalPositionTimeOffset") or trigger,
        ),
        acquired=_acquired(elements),
        segment=int(elements.number("ReferencedSegmentNumber")),
        notes=tuple(notes),
    )


def plane(elements: Elements, space: str = "Patient") -> tuple[Vector | None, Vector | None]:
    """Return the position and the orientation that `elements` state."""
    position = elements.numbers(f"ImagePosition{space}", count=3)
    orientation = elements.numbers(f"ImageOrientation{space}", count=6)
    usable = orientation and math.hypot(*normal_of(orientation)) >= 0.5
    return position or None, orientation if usable else None


def normal_of(orientation: Vector) -> Vector:
    """Return the cross product of the directions of the rows and the columns."""
    a, b, c, d, e, f = orientation
    return (b * f - c * e, c * d - a * f, a * e - b * d)


def along_normal(frame: DicomFrame, distance: float) -> Vector | None:
    """Return the position that lies `distance` from a frame's, along its normal."""
    if not (frame.position and frame.orientation):
        return frame.position
    normal = normal_of(frame.orientation)
    return tuple(p + distance * n for p, n in zip(frame.position, normal, strict=True))


def _component(elements: Elements) -> str:
    # GE's single-frame images tell it only in a private element, which counts in the same order.
    code = elements.private(0x0043, b"GEMS_PARM_01", 0x2F)
    if len(code) == 2 and sum(code) < len(_COMPONENTS):
        return elements.text("ComplexImageComponent") or _COMPONENTS[sum(code)]
    return elements.text("ComplexImageComponent")


def _acquired(elements: Elements) -> Acquired:
    stamp = elements.text("FrameAcquisitionDateTime")
    date = stamp[:8] or elements.text("AcquisitionDate")
    try:
        day = datetime.date.fromisoformat(date).toordinal()
    except ValueError:
        day = 0
    time = _TIME.match(stamp[8:] or elements.text("AcquisitionTime").replace(",", "."))
    hour, minute, second = map(float, time.groups("0")) if time else (0, 0, 0)
    return Acquired(
        day,
        3600 * hour + 60 * minute + second,
        elements.number("AcquisitionNumber"),
        elements.number("InstanceNumber"),
    )
