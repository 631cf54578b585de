"""The few facts that we take from a DICOM header. None of them names a patient."""

import itertools
from dataclasses import dataclass, replace
from pathlib import Path

import pydicom

from ..._errors import ReadError
from ..._limits import MAX_BYTES
from .calibration import SECTIONAL
from .elements import Elements, parse
from .frames import (
    DicomFrame,
    along_normal,
    describe_frame,
    mosaic_frames,
    nuclear_frames,
    tiles_across,
)

_MOST_FRAMES = 1_000_000
_FRAME_TIME, _FRAME_TIME_VECTOR = 0x00181063, 0x00181065
_FUNCTIONAL_GROUPS = (
    "PlanePositionSequence",
    "PlaneOrientationSequence",
    "PlanePositionVolumeSequence",
    "PlaneOrientationVolumeSequence",
    "PixelMeasuresSequence",
    "FramePixelDataPropertiesSequence",
    "ProjectionPixelCalibrationSequence",
    "XRayGeometrySequence",
    "PixelValueTransformationSequence",
    "FrameVOILUTSequence",
    "FrameContentSequence",
    "CardiacSynchronizationSequence",
    "TemporalPositionSequence",
    "MREchoSequence",
    "MRImageFrameTypeSequence",
    "CTImageFrameTypeSequence",
    "PETFrameTypeSequence",
    "ImageDataTypeSequence",
    "SegmentIdentificationSequence",
)


class NoPixelsError(ReadError):
    """A sound DICOM object that is no image, such as a DICOMDIR or a treatment plan."""


@dataclass(frozen=True, slots=True)
class Header:
    """One file."""

    series: bytes
    frame_of_reference: str | None
    study: str | None
    modality: str
    localizer: bool
    #: Whether it may be one of the files of a volume, rather than an image by itself.
    joins_series: bool
    #: The rows, columns and, for colour, channels of a frame.
    shape: tuple[int, ...]
    stored_type: str
    inverted: bool
    #: The number of frames in the pixel data.
    stored_count: int
    #: Whether the one stored frame is cut into `frames`.
    is_mosaic: bool
    #: The axis that several frames make if they have no positions: "z" or "t".
    frame_axis: str
    time_step: float | None
    is_segmentation: bool
    #: Whether the pixels may identify the patient.
    burned_in: bool
    #: Of a concatenation: how many frames come before this file, and how many files it has, or 0.
    piece: tuple[int, int]
    #: One for each frame, or a single one that stands for all.
    frames: tuple[DicomFrame, ...]

    @property
    def frame_count(self) -> int:
        """The number of 2D pictures that the file gives."""
        return max(self.stored_count, len(self.frames))

    def all_frames(self) -> list[DicomFrame]:
        """Return a frame for each picture."""
        if len(self.frames) == self.frame_count:
            return list(self.frames)
        _check_count(self.frame_count)
        return [replace(self.frames[0], index=index) for index in range(self.frame_count)]


def read_header(path: Path, max_bytes: int = MAX_BYTES) -> Header:
    """Read the header of `path`, or raise NoPixelsError."""
    dataset = parse(path, pixels=False, max_bytes=max_bytes)
    elements = Elements(dataset)
    if not dataset.get("Rows") or not dataset.get("Columns") or "BitsAllocated" not in dataset:
        raise _why_no_image(Elements(dataset, dataset.file_meta))
    count = max(int(elements.number("NumberOfFrames")), 1)
    if "TotalPixelMatrixColumns" in elements and count > 1:
        raise ReadError("tiled whole-slide DICOM is not supported; convert it to OME-TIFF or Zarr")
    photometric = elements.text("PhotometricInterpretation")
    samples = dataset.get("SamplesPerPixel") or 1
    stored_type = _stored_type(elements)
    modality, is_segmentation = elements.text("Modality"), "SegmentationType" in elements
    if photometric == "PALETTE COLOR" and not is_segmentation:
        samples, stored_type = 3, "u2"
    frames = _frames(path, elements, count)
    is_mosaic = len(frames) > count
    side = tiles_across(len(frames)) if is_mosaic else 1
    # A gamma camera's position doesn't make its pictures the slices of a volume.
    whole = is_segmentation or (modality == "NM" and "ImagePositionPatient" not in elements)
    return Header(
        series=elements.raw("SeriesInstanceUID"),
        frame_of_reference=elements.text("FrameOfReferenceUID") or None,
        study=elements.text("StudyInstanceUID") or None,
        modality=modality,
        localizer="LOCALIZER" in elements.text("ImageType"),
        joins_series=count == 1 and frames[0].is_placed and not (whole or frames[0].concatenation),
        shape=(dataset.Rows // side, dataset.Columns // side, *([samples] if samples > 1 else [])),
        stored_type=stored_type,
        inverted=photometric == "MONOCHROME1",
        stored_count=count,
        is_mosaic=is_mosaic,
        frame_axis=_frame_axis(elements),
        time_step=elements.number("FrameTime") / 1000 or None,
        is_segmentation=is_segmentation,
        burned_in=_may_identify(elements),
        piece=(
            int(elements.number("ConcatenationFrameOffsetNumber")),
            int(elements.number("InConcatenationTotalNumber")),
        ),
        frames=frames,
    )


def _may_identify(elements: Elements) -> bool:
    """Tell whether the pixels may hold a name or a face (PS3.3 C.7.6.1)."""
    stated = elements.text("BurnedInAnnotation").upper()
    if "YES" in (stated, elements.text("RecognizableVisualFeatures").upper()):
        return True
    # Ultrasound and secondary captures are copies of a screen, which shows the patient's name.
    # Few of them say so.
    captured = elements.text("SOPClassUID").startswith(pydicom.uid.SecondaryCaptureImageStorage)
    is_screen = captured or elements.text("Modality") == "US"
    is_named = elements.raw("PatientName") and elements.text("PatientIdentityRemoved") != "YES"
    return bool(stated != "NO" and is_screen and is_named)


def _why_no_image(elements: Elements) -> ReadError:
    uid = elements.text("SOPClassUID") or elements.text("MediaStorageSOPClassUID")
    kind = pydicom.uid.UID_dictionary.get(uid, ("",))[0]  # type: ignore[attr-defined]
    # A private class has no name, so a header that reaches the series' elements must vouch for it.
    if "Image Storage" in kind or not (kind or "SeriesInstanceUID" in elements):
        return ReadError("the DICOM file has no pixel data; it is damaged or cut short")
    return NoPixelsError(f"the DICOM object ({kind or 'of a private class'}) has no pixel data")


def _check_count(count: int) -> None:
    if count > _MOST_FRAMES:
        raise ReadError(f"the header claims {count} frames, and at most {_MOST_FRAMES} are read")


def _stored_type(elements: Elements) -> str:
    bits = int(elements.number("BitsAllocated"))
    if bits not in (1, 8, 16, 32, 64):
        raise ReadError(f"pixels of {bits} allocated bits are not supported")
    if "PixelRepresentation" not in elements and bits >= 32:
        return f"f{bits // 8}"
    return f"{'i' if elements.number('PixelRepresentation') else 'u'}{max(bits // 8, 1)}"


def _frame_axis(elements: Elements) -> str:
    if "SliceVector" in elements:
        return "z"
    pointers = elements.numbers("FrameIncrementPointer")
    if _FRAME_TIME in pointers or _FRAME_TIME_VECTOR in pointers or elements.number("FrameTime"):
        return "t"
    sliced = elements.number("SpacingBetweenSlices") or elements.text("Modality") in SECTIONAL
    return "z" if sliced else "t"


def _frames(path: Path, elements: Elements, count: int) -> tuple[DicomFrame, ...]:
    """Describe the frames in whichever way the file's kind has of telling them apart."""
    shared = _with_groups(elements, elements.item("SharedFunctionalGroupsSequence"))
    per_frame = elements.items("PerFrameFunctionalGroupsSequence")
    if len(per_frame) >= count:
        own = (_with_groups(shared, groups) for groups in per_frame[:count])
        return tuple(describe_frame(path, index, each) for index, each in enumerate(own))
    first = describe_frame(path, 0, shared)
    if count == 1 and "MOSAIC" in elements.text("ImageType").split("\\"):
        return mosaic_frames(first, elements)
    if elements.text("Modality") == "NM":
        _check_count(count)
        if frames := nuclear_frames(first, elements, count):
            return frames
    if len(offsets := elements.numbers("GridFrameOffsetVector")) == count:
        positions = (along_normal(first, offset - offsets[0]) for offset in offsets)
        return tuple(replace(first, index=i, position=at) for i, at in enumerate(positions))
    if len(pauses := elements.numbers("FrameTimeVector")) == count:
        times = itertools.accumulate(pauses)
        return tuple(replace(first, index=i, phase=(i, at / 1000)) for i, at in enumerate(times))
    return (first,)


def _with_groups(elements: Elements, groups: Elements) -> Elements:
    # `groups` itself is among them for its value mappings, which may be several.
    items = [groups.item(keyword) for keyword in _FUNCTIONAL_GROUPS if keyword in groups]
    return elements.overridden_by([*items, groups])
