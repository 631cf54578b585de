"""The few facts that we take from a DICOM header. None of them names a patient."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pydicom
from pydicom.dataset import Dataset

from .._errors import ReadError
from .parse import parse

Vector = tuple[float, ...]

# Frames of these are slices even where the file gives no positions.
_SECTIONAL = ("CT", "MR", "PT", "OPT")
_FRAME_TIME_TAGS = (0x00181063, 0x00181065)
_FUNCTIONAL_GROUPS = (
    "PlanePositionSequence",
    "PlaneOrientationSequence",
    "PixelMeasuresSequence",
    "PixelValueTransformationSequence",
    "FrameContentSequence",
    "FrameVOILUTSequence",
    "MREchoSequence",
    "CardiacSynchronizationSequence",
    "FramePixelDataPropertiesSequence",
)


class NoPixelsError(ReadError):
    """A sound DICOM object that is no image, such as a DICOMDIR or a treatment plan."""


@dataclass(frozen=True, slots=True)
class Frame:
    """One 2D picture of a file. Positions and directions are in DICOM's LPS millimetres."""

    path: Path
    index: int
    instance: bytes
    position: Vector | None
    orientation: Vector | None
    pixel_spacing: Vector | None
    slice_step: float | None
    slope: float
    intercept: float
    value_unit: str | None
    window: tuple[float, float] | None
    #: What tells apart the images that one acquisition gives, such as echoes or phase images.
    contrast: tuple[object, ...]
    #: The time point's number and its trigger time in seconds, 0 where they aren't stated.
    phase: tuple[float, float]
    #: The acquisition's day and second, then its number and the instance's, 0 likewise.
    acquired: Vector


@dataclass(frozen=True, slots=True)
class Header:
    """One file."""

    series: bytes
    frame_of_reference: str | None
    localizer: bool
    #: The rows, columns and, for colour, channels of a frame.
    shape: tuple[int, ...]
    stored_type: str
    inverted: bool
    frame_count: int
    #: The axis that several frames make if they have no positions: "z" or "t".
    frame_axis: str
    time_step: float | None
    #: One for each frame, or a single one that stands for all.
    frames: tuple[Frame, ...]


def read_header(path: Path) -> Header:
    """Read the header of `path`, or raise NoPixelsError."""
    dataset = parse(path, pixels=False)
    if not dataset.get("Rows") or not dataset.get("Columns") or "BitsAllocated" not in dataset:
        raise _why_no_image(dataset)
    if "TotalPixelMatrixColumns" in dataset and (_number(dataset, "NumberOfFrames") or 1) > 1:
        raise ReadError("tiled whole-slide DICOM is not supported; convert it to OME-TIFF or Zarr")
    photometric = _text(dataset, "PhotometricInterpretation")
    samples = dataset.get("SamplesPerPixel") or 1
    stored_type = _stored_type(dataset)
    if photometric == "PALETTE COLOR":
        samples, stored_type = 3, "u2"
    count = max(int(_number(dataset, "NumberOfFrames") or 1), 1)
    frame_time = _number(dataset, "FrameTime") or _mean_step(_numbers(dataset, "FrameTimeVector"))
    return Header(
        series=_raw(dataset, "SeriesInstanceUID"),
        frame_of_reference=_text(dataset, "FrameOfReferenceUID") or None,
        localizer="LOCALIZER" in _text(dataset, "ImageType"),
        shape=(dataset.Rows, dataset.Columns, *([samples] if samples > 1 else [])),
        stored_type=stored_type,
        inverted=photometric == "MONOCHROME1",
        frame_count=count,
        frame_axis=_frame_axis(dataset),
        time_step=frame_time / 1000 if frame_time else None,
        frames=_frames(path, dataset, count),
    )


def _why_no_image(dataset: Dataset) -> ReadError:
    uid = _text(dataset, "SOPClassUID") or _text(dataset.file_meta, "MediaStorageSOPClassUID")
    kind = pydicom.uid.UID_dictionary.get(uid, ("",))[0]  # type: ignore[attr-defined]
    # A private class has no name, so a header that reaches the series' elements must vouch for it.
    if "Image Storage" in kind or not (kind or "SeriesInstanceUID" in dataset):
        return ReadError("the DICOM file has no pixel data; it is damaged or cut short")
    return NoPixelsError(f"the DICOM object ({kind or 'of a private class'}) has no pixel data")


def _stored_type(dataset: Dataset) -> str:
    bits = dataset.BitsAllocated
    if bits not in (1, 8, 16, 32, 64):
        raise ReadError(f"pixels of {bits} allocated bits are not supported")
    if "PixelRepresentation" not in dataset and bits >= 32:
        return f"f{bits // 8}"
    return f"{'i' if dataset.get('PixelRepresentation') else 'u'}{max(bits // 8, 1)}"


def _frame_axis(dataset: Dataset) -> str:
    pointer = dataset.get("FrameIncrementPointer")
    pointers = [pointer] if isinstance(pointer, int) else list(pointer or ())
    if any(tag in _FRAME_TIME_TAGS for tag in pointers) or _number(dataset, "FrameTime"):
        return "t"
    sliced = "SliceVector" in dataset or _number(dataset, "SpacingBetweenSlices")
    return "z" if sliced or _text(dataset, "Modality") in _SECTIONAL else "t"


def _frames(path: Path, dataset: Dataset, count: int) -> tuple[Frame, ...]:
    shared = [*_groups(next(iter(dataset.get("SharedFunctionalGroupsSequence") or ()), None))]
    shared.append(dataset)
    per_frame = dataset.get("PerFrameFunctionalGroupsSequence") or ()
    if len(per_frame) >= count:
        return tuple(_frame(path, i, [*_groups(per_frame[i]), *shared]) for i in range(count))
    offsets = _numbers(dataset, "GridFrameOffsetVector")
    if offsets and len(offsets) == count:
        return tuple(_frame(path, i, shared, at - offsets[0]) for i, at in enumerate(offsets))
    return (_frame(path, 0, shared),)


def _groups(item: Dataset | None) -> list[Dataset]:
    sequences = [item.get(keyword) for keyword in _FUNCTIONAL_GROUPS] if item else []
    return [sequence[0] for sequence in sequences if sequence]


def _frame(path: Path, index: int, scopes: list[Dataset], offset: float = 0.0) -> Frame:
    """Describe a frame from `scopes`: its own functional groups, the shared ones, the file."""

    def numbers(*keywords: str, count: int = 1) -> Vector | None:
        found = (_numbers(scope, keyword) for keyword in keywords for scope in scopes)
        return next((values[:count] for values in found if len(values) >= count), None)

    def number(*keywords: str) -> float:
        return (numbers(*keywords) or (0.0,))[0]

    dataset = scopes[-1]
    position = numbers("ImagePositionPatient", count=3)
    orientation = numbers("ImageOrientationPatient", count=6)
    if orientation and math.hypot(*normal_of(orientation)) < 0.5:
        orientation = None
    if position and orientation and offset:
        position = tuple(
            p + offset * n for p, n in zip(position, normal_of(orientation), strict=True)
        )
    spacings = (
        numbers(keyword, count=2)
        for keyword in ("PixelSpacing", "ImagerPixelSpacing", "ImagePlanePixelSpacing")
    )
    centre, width = number("WindowCenter"), number("WindowWidth")
    return Frame(
        path=path,
        index=index,
        instance=_raw(dataset, "SOPInstanceUID"),
        position=position,
        orientation=orientation,
        pixel_spacing=next((pair for pair in spacings if pair and min(pair) > 0), None),
        slice_step=abs(number("SpacingBetweenSlices") or number("SliceThickness")) or None,
        slope=number("RescaleSlope", "DoseGridScaling") or 1.0,
        intercept=number("RescaleIntercept"),
        value_unit=_value_unit(scopes, rescaled=numbers("RescaleIntercept") is not None),
        window=(centre - width / 2, centre + width / 2) if width > 0 else None,
        contrast=(
            number("EchoNumbers"),
            number("EffectiveEchoTime", "EchoTime"),
            _text(dataset, "ImageType"),
        ),
        phase=(
            number("TemporalPositionIndex", "TemporalPositionIdentifier"),
            number("NominalCardiacTriggerDelayTime", "TriggerTime") / 1000,
        ),
        acquired=(
            number("AcquisitionDate"),
            _seconds(number("AcquisitionTime")),
            number("AcquisitionNumber"),
            number("InstanceNumber"),
        ),
    )


def normal_of(orientation: Vector) -> Vector:
    """Return the cross product of the directions of the rows and the columns."""
    a, b, c, d, e, f = orientation
    return (b * f - c * e, c * d - a * f, a * e - b * d)


def _value_unit(scopes: list[Dataset], rescaled: bool) -> str | None:
    dataset = scopes[-1]
    stated = [_text(scope, "RescaleType") for scope in scopes]
    stated += [_text(dataset, "Units"), _text(dataset, "DoseUnits")]
    unit = next((text.upper() for text in stated if text), "")
    if not unit and rescaled and _text(dataset, "Modality") == "CT":
        return "HU"
    # The element is free text, which is not passed on.
    return {"HU": "HU", "BQML": "Bq/ml", "GY": "Gy", "OD": "OD", "MGML": "mg/ml"}.get(unit)


def _seconds(hhmmss: float) -> float:
    return hhmmss // 10000 * 3600 + hhmmss // 100 % 100 * 60 + hhmmss % 100


def _mean_step(increments: Vector) -> float | None:
    return sum(increments[1:]) / (len(increments) - 1) if len(increments) > 1 else None


def _raw(dataset: Dataset, keyword: str) -> bytes:
    """Return a text element unparsed: pydicom would warn about an invalid value, and quote it."""
    element = dataset.get_item(keyword)
    value: Any = None if element is None else element.value
    if not isinstance(value, bytes):
        value = b"" if value is None else str(value).encode()
    return bytes(value.strip(b" \0"))


def _text(dataset: Dataset, keyword: str) -> str:
    return _raw(dataset, keyword).decode("ascii", "replace")


def _numbers(dataset: Dataset, keyword: str) -> Vector:
    """Return the values of a numeric element; none if it is absent, empty or not finite."""
    if keyword not in dataset:
        return ()
    try:
        if pydicom.datadict.dictionary_VR(keyword) in ("FD", "UL"):
            values: Vector = (float(dataset[keyword].value),)
        else:
            # Some writers follow their locale and put a decimal comma.
            values = tuple(map(float, _text(dataset, keyword).replace(",", ".").split("\\")))
    except (TypeError, ValueError):
        return ()
    return values if all(map(math.isfinite, values)) else ()


def _number(dataset: Dataset, keyword: str) -> float | None:
    return next(iter(_numbers(dataset, keyword)), None)
