"""What a header says of each 2D picture, also in a Siemens mosaic and in nuclear medicine."""

import datetime
import functools
import importlib
import math
import re
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from types import ModuleType
from typing import NamedTuple

import numpy as np

from ...._base.arrays import Array, Floats
from .calibration import ValueMap, pixel_spacing, value_map
from .elements import Elements, Vector

_COMPONENTS = ("MAGNITUDE", "PHASE", "REAL", "IMAGINARY")
_TIME = re.compile(r"(\d\d):?(\d\d)?:?(\d\d(?:\.\d*)?)?")
# Frames that differ in one of these belong to different images.
_IMAGE_VECTORS = {
    "window": "EnergyWindowVector",
    "detector": "DetectorVector",
    "rotation": "RotationVector",
    "interval": "RRIntervalVector",
}
_TIME_VECTORS = ("PhaseVector", "TimeSliceVector", "TimeSlotVector", "AngularViewVector")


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
    #: The UID that several files share if they are the pieces of one, or b"".
    concatenation: bytes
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
    position, orientation = _plane(elements)
    in_patient = bool(position and orientation) or "ImagePositionVolume" not in elements
    if not in_patient:
        position, orientation = _plane(elements, "Volume")
    notes: list[str] = []
    spacing = pixel_spacing(elements, notes)
    values = value_map(elements, notes)
    trigger = elements.number("NominalCardiacTriggerDelayTime", "TriggerTime") / 1000
    step = elements.number("SpacingBetweenSlices") or elements.number("SliceThickness")
    return DicomFrame(
        path=path,
        index=index,
        instance=elements.raw("SOPInstanceUID"),
        concatenation=elements.raw("ConcatenationUID"),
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


def _plane(elements: Elements, space: str = "Patient") -> tuple[Vector | None, Vector | None]:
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


def mosaic_frames(whole: DicomFrame, elements: Elements) -> tuple[DicomFrame, ...]:
    """Return a frame for each slice of a Siemens MR volume that is stored as tiles of a picture.

    If they can't be told, return the picture without a position.
    """
    count, stacking = _siemens_header(elements)
    size = np.array([elements.number("Rows"), elements.number("Columns")])
    side = tiles_across(count)
    if count < 1 or (size % side).any():
        note = (
            "it is a Siemens mosaic whose number of slices is missing or doesn't fit its size, "
            "so it is read as one picture"
        )
        return (replace(whole, position=None, notes=(*whole.notes, note)),)
    if not (whole.position and whole.orientation and whole.pixel_spacing and whole.slice_step):
        return tuple(replace(whole, index=index, position=None) for index in range(count))

    # The stated position is that of a slice as large as the whole mosaic, with the same centre.
    down, across = (size - size / side) / 2 * whole.pixel_spacing
    corner = np.array(whole.position) + (across, down) @ np.reshape(whole.orientation, (2, 3))
    first = replace(whole, position=tuple(corner.tolist()))
    step = whole.slice_step
    if stacking is None:
        note = "the mosaic doesn't say which way its slices run; they are taken along the normal"
        first = replace(first, notes=(*first.notes, note))
    elif stacking @ normal_of(whole.orientation) < 0:
        step = -step
    return tuple(
        replace(first, index=index, position=along_normal(first, index * step))
        for index in range(count)
    )


def tiles_across(count: int) -> int:
    """Return the side of the smallest square that holds `count` tiles."""
    return math.isqrt(max(count, 1) - 1) + 1


def split_mosaic(picture: Array, count: int) -> list[Array]:
    """Return the first `count` tiles, row by row."""
    side = tiles_across(count)
    return [tile for row in np.split(picture, side) for tile in np.split(row, side, 1)][:count]


def _siemens_header(elements: Elements) -> tuple[int, Floats | None]:
    """Return the number of slices, or 0, and the direction in which they follow each other."""
    reader = _csa_reader()
    try:
        csa = reader.read(elements.private(0x0029, b"SIEMENS CSA HEADER", 0x10))
        count, stacking = int(reader.get_n_mosaic(csa) or 0), reader.get_slice_normal(csa)
    except Exception:  # Anonymisers remove or blank this header, and its parser raises any type.
        count, stacking = 0, None
    copy = elements.private(0x0019, b"SIEMENS MR HEADER", 0x0A)
    return count or int.from_bytes(copy[:2], "little"), stacking


@functools.cache
def _csa_reader() -> ModuleType:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The DICOM readers are highly experimental")
        return importlib.import_module("nibabel.nicom.csareader")


def nuclear_frames(first: DicomFrame, elements: Elements, count: int) -> tuple[DicomFrame, ...]:
    """Return a file's `count` frames, given what they share; none if no vector tells them apart.

    See PS3.3 C.8.4.8 for the vectors, C.8.4.11 for the position and C.8.4.15 for the slice step.
    """
    if count == 1 and first.is_placed:
        return ()  # A slice that a converter has given a file and a position of its own.
    vectors = {
        keyword: values
        for keyword in (*_IMAGE_VECTORS.values(), *_TIME_VECTORS, "SliceVector")
        if len(values := elements.numbers(keyword)) == count
    }
    is_volume = "SliceVector" in vectors or "RECON" in elements.text("ImageType")
    if is_volume and "SliceVector" not in vectors:
        if "TimeSlotVector" in vectors:
            return ()
        vectors["SliceVector"] = tuple(range(1, count + 1))
    if len(set(zip(*vectors.values(), strict=True))) < min(count, 2):
        return ()
    return tuple(_by_vectors(first, elements, vectors, is_volume))


def _by_vectors(
    first: DicomFrame, elements: Elements, vectors: dict[str, Vector], is_volume: bool
) -> Iterator[DicomFrame]:
    is_orbit = len(set(vectors.get("AngularViewVector", ()))) > 1
    signed_step = elements.number("SpacingBetweenSlices")
    notes = first.notes
    if is_orbit:
        notes += ("the frames are projections from several angles, and are read as time points",)
    elif is_volume and first.slice_step and not signed_step:
        notes += ("the file gives no slice step; slices are taken to be one thickness apart",)
    planes = [_plane(detector) for detector in elements.items("DetectorInformationSequence")]
    ones = (1.0,) * len(next(iter(vectors.values())))
    # Time points are numbered through all the phases.
    moments = list(zip(*(vectors.get(name, ones) for name in _TIME_VECTORS), strict=True))
    numbers = {moment: number for number, moment in enumerate(sorted(set(moments)))}
    for index, values in enumerate(zip(*vectors.values(), strict=True)):
        at = dict(zip(vectors, values, strict=True))
        contrast = [(name, at.get(keyword, 1)) for name, keyword in _IMAGE_VECTORS.items()]
        if is_orbit:  # The angles take up the time axis.
            contrast.append(("slot", at.get("TimeSlotVector", 1)))
        frame = replace(
            first,
            index=index,
            slice_number=at.get("SliceVector", 1),
            contrast=tuple(contrast),
            phase=(numbers[moments[index]], 0 if is_orbit else _seconds(elements, at)),
            notes=notes,
        )
        # A detector that goes round the patient is at its stated position only once.
        detector = int(at.get("DetectorVector", 1)) - 1
        if 0 <= detector < len(planes) and all(planes[detector]) and not is_orbit:
            frame = replace(frame, position=planes[detector][0], orientation=planes[detector][1])
        if is_volume:
            depth = (frame.slice_number - 1) * (signed_step or first.slice_step or 0)
            frame = replace(
                frame, position=along_normal(frame, depth) if first.slice_step else None
            )
        yield frame


def _seconds(elements: Elements, at: dict[str, float]) -> float:
    """Return when a frame starts, within the heartbeat or since the acquisition began."""
    if "TimeSlotVector" in at:
        gate = elements.item("GatedInformationSequence", at.get("RRIntervalVector", 1))
        duration = gate.item("DataInformationSequence").number("FrameTime")
        return (at["TimeSlotVector"] - 1) * (duration or elements.number("FrameTime")) / 1000
    start = 0.0
    for number, phase in enumerate(elements.items("PhaseInformationSequence"), 1):
        pause = phase.number("PauseBetweenFrames")
        period = phase.number("ActualFrameDuration") + pause
        start += phase.number("PhaseDelay")
        if number == at.get("PhaseVector", 1):
            return (start + (at.get("TimeSliceVector", 1) - 1) * period) / 1000
        start += phase.number("NumberOfFramesInPhase") * period - pause
    return 0.0
