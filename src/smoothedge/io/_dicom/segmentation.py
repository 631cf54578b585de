"""Write labels as a DICOM Segmentation (SEG) that refers to the slices they were drawn on.

highdicom builds the object. It expects sources that are complete and valid, and can't place the
frames of nuclear medicine or of a mosaic. So it gets a tidy stand-in with the geometry that we
read, and the patient and the references to the real slices are put in afterwards.
"""

import os
import re
import warnings
from collections.abc import Mapping
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydicom import uid
from pydicom.dataset import Dataset
from pydicom.valuerep import format_number_as_ds

from ..._base import optional as _optional
from ..._base.arrays import Array
from .._atomic import atomic_path
from .._geometry import Geometry
from .._logs import muted
from .elements import Elements
from .frame import DicomFrame
from .geometry import FrameGrid
from .header import Header
from .parse import parse
from .segmentation_reader import LAB_OFFSET, LAB_SCALE, TRACKING_ID
from .source_slices import OTHER_FORMATS, on_source_slices, source_layout

# The most bytes in a Segment Label and in a Segment Description.
_LONGEST_LABEL, _LONGEST_DESCRIPTION = 64, 1024
# Viewers sort series by number, and this puts a segmentation after the scans.
_SERIES_NUMBER = 1000
# Elements that must be present, though they may be empty.
_PATIENT_AND_STUDY = (
    "PatientName",
    "PatientID",
    "PatientBirthDate",
    "PatientSex",
    "AccessionNumber",
    "StudyID",
    "StudyDate",
    "StudyTime",
)


def write_dicom_seg(
    path: str | os.PathLike[str],
    labels: ArrayLike,
    geometry: Geometry,
    *,
    names: Mapping[int, str] | None = None,
    colors: Mapping[int, tuple[float, ...]] | None = None,
) -> None:
    """Write `labels`, which lie on the grid of an image read from DICOM. Colours are 0 to 1.

    The file carries the patient's identity. Its frames lie on the source slices: where those
    were resampled, each gets the labels of the nearest resampled slice. The segments are numbered
    from 1 in the order of their labels. Raises a ValueError where the file could not be right.
    """
    highdicom = _optional.require("highdicom", extra="dicom-seg", purpose="Writing a DICOM SEG")
    labels = _checked(labels, geometry)
    layout, header = source_layout(geometry)
    _check_target(Path(path), layout)
    frames, planes, present = on_source_slices(labels, layout, header)
    segments = [
        _segment(highdicom, number, label, (names or {}).get(label), (colors or {}).get(label))
        for number, label in enumerate(present, 1)
    ]
    # pydicom warns about each invalid value in the source and quotes it, be it the patient's name.
    with muted("pydicom"), warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="pydicom")
        sources = {path: _source(path) for path in dict.fromkeys(frame.path for frame in frames)}
        segmentation = _build(highdicom, planes, segments, frames, layout, sources[frames[0].path])
        _refer(highdicom, segmentation, frames, sources, header)
        with atomic_path(path) as temporary:
            segmentation.save_as(temporary, enforce_file_format=True)


def _checked(labels: ArrayLike, geometry: Geometry) -> Array:
    labels = np.asarray(labels)
    if labels.shape != geometry.shape:
        raise ValueError(f"labels must have the image's shape {geometry.shape}, got {labels.shape}")
    if labels.dtype.kind not in "biu" or labels.min() < 0:
        raise ValueError("labels must be whole numbers from 0 up")
    if not labels.any():
        raise ValueError("the labels are all 0, and a DICOM SEG must hold at least one object")
    return labels


def _check_target(target: Path, layout: FrameGrid) -> None:
    files = {frame.path for volume in layout.grid for frame in volume}
    if target.exists() and any(file.is_file() and file.samefile(target) for file in files):
        raise ValueError(f"{target} is one of the scan's own files; choose another name")


def _segment(
    highdicom: Any, number: int, label: int, name: str | None, color: tuple[float, ...] | None
) -> Dataset:
    from pydicom.sr.codedict import codes
    from skimage.color import rgb2lab

    name = " ".join(re.sub(r"[\0-\x1f\x7f]", " ", name or "").split()) or f"Label {label}"
    # A backslash would start a second value.
    short = _shortened(name.replace("\\", "/"), _LONGEST_LABEL)
    segment: Dataset = highdicom.seg.SegmentDescription(
        number,
        short,
        # We don't know what the object is, and this is the most general code.
        segmented_property_category=codes.SCT.Tissue,
        segmented_property_type=codes.SCT.Tissue,
        algorithm_type="SEMIAUTOMATIC",
        algorithm_identification=highdicom.AlgorithmIdentificationSequence(
            "smoothedge", codes.DCM.EdgeDetection, version("smoothedge")
        ),
        tracking_id=TRACKING_ID.format(label),
        tracking_uid=uid.generate_uid(None),
    )
    if short != name:
        segment.SegmentDescription = _shortened(name, _LONGEST_DESCRIPTION)
    if color is not None:
        if len(color) != 3 or not all(0 <= value <= 1 for value in color):
            raise ValueError(f"a colour must be red, green and blue from 0 to 1, got {color}")
        stored = (rgb2lab(np.array(color, float)) - LAB_OFFSET) / LAB_SCALE
        segment.RecommendedDisplayCIELabValue = stored.round().clip(0, 0xFFFF).astype(int).tolist()
    return segment


def _shortened(text: str, size: int) -> str:
    return text.encode(errors="replace")[:size].decode(errors="ignore")


def _source(path: Path) -> Dataset:
    dataset = parse(path, pixels=False)
    elements = Elements(dataset)
    for keyword in ("SOPClassUID", "SOPInstanceUID", "SeriesInstanceUID", "StudyInstanceUID"):
        if not elements.text(keyword):
            raise ValueError(
                f"{path.name} has no {keyword}, by which a DICOM SEG would refer to it; "
                + OTHER_FORMATS
            )
    return dataset


def _build(
    highdicom: Any,
    planes: NDArray[np.uint16],
    segments: list[Dataset],
    frames: list[DicomFrame],
    layout: FrameGrid,
    source: Dataset,
) -> Any:
    """Return the SEG with the patient and the study of `source`, but no references yet."""
    positions = None
    if layout.affine is not None:
        positions = [highdicom.PlanePositionSequence("PATIENT", f.position) for f in frames]
    segmentation = highdicom.seg.Segmentation(
        [_stand_in(frames[0], layout, source, planes.shape[1:])],
        planes,
        "BINARY",  # The label map type would keep our numbers, but few viewers read it yet.
        segments,
        series_instance_uid=uid.generate_uid(None),
        series_number=_SERIES_NUMBER,
        sop_instance_uid=uid.generate_uid(None),
        instance_number=1,
        manufacturer="smoothedge",
        manufacturer_model_name="smoothedge",
        software_versions=version("smoothedge"),
        device_serial_number="none",
        content_label="SEGMENTATION",
        series_description="Segmentation",
        plane_positions=positions,
    )
    # highdicom looks up what to copy by the class of the source, which may be a private one.
    own_class, source.SOPClassUID = source.SOPClassUID, uid.CTImageStorage
    segmentation.copy_patient_and_study_information(source)
    source.SOPClassUID = own_class
    if positions is None:
        segmentation.PatientOrientation = source.get("PatientOrientation")
    # Going through the elements decodes nested text, before the character set becomes UTF-8.
    for element in segmentation.iterall():
        if element.VR == "PN" and element.VM == 1:
            element.value = str(element.value)
    segmentation.SpecificCharacterSet = "ISO_IR 192"
    return segmentation


def _stand_in(
    first: DicomFrame, layout: FrameGrid, source: Dataset, shape: tuple[int, ...]
) -> Dataset:
    """Return a valid single-frame image of no patient, which lies where `first` does."""
    elements = Elements(source)
    image = Dataset()
    for keyword in _PATIENT_AND_STUDY:
        setattr(image, keyword, None)
    image.SOPClassUID = uid.SecondaryCaptureImageStorage
    image.SOPInstanceUID = image.SeriesInstanceUID = image.StudyInstanceUID = uid.generate_uid(None)
    image.Modality = "OT"
    image.Rows, image.Columns = shape
    if elements.text("LossyImageCompression") == "01":
        image.LossyImageCompression = "01"
    if layout.affine is None:
        return image
    # Anonymisers remove the frame of reference. One made from the series claims nothing more.
    image.FrameOfReferenceUID = elements.text("FrameOfReferenceUID") or uid.generate_uid(
        entropy_srcs=[elements.text("SeriesInstanceUID")]
    )
    image.PixelSpacing = list(map(format_number_as_ds, first.pixel_spacing or ()))
    image.ImagePositionPatient = list(map(format_number_as_ds, first.position or ()))
    image.ImageOrientationPatient = list(map(format_number_as_ds, first.orientation or ()))
    # Programs take a segment's volume from the thickness, so it is the step between even slices.
    step = layout.slice_spacing if layout.samples is None else None
    image.SliceThickness = format_number_as_ds(step or first.slice_step or 1.0)
    if layout.samples is None:
        image.SpacingBetweenSlices = image.SliceThickness
    return image


def _refer(
    highdicom: Any,
    segmentation: Any,
    frames: list[DicomFrame],
    sources: dict[Path, Dataset],
    header: Header,
) -> None:
    """Put references to the real slices in place of those to the stand-in."""
    from pydicom.sr.codedict import codes

    def instance(path: Path) -> Dataset:
        item = Dataset()
        item.ReferencedSOPClassUID = sources[path].SOPClassUID
        item.ReferencedSOPInstanceUID = sources[path].SOPInstanceUID
        return item

    def derivation(frame: DicomFrame) -> Dataset:
        source = instance(frame.path)
        if header.stored_count > 1:
            source.ReferencedFrameNumber = frame.index + 1
        source.SpatialLocationsPreserved = "NO" if header.is_mosaic else "YES"
        source.PurposeOfReferenceCodeSequence = [purpose]
        item = Dataset()
        item.SourceImageSequence, item.DerivationCodeSequence = [source], [method]
        return item

    purpose = highdicom.sr.CodedConcept.from_code(codes.DCM.SourceImageForImageProcessingOperation)
    method = highdicom.sr.CodedConcept.from_code(codes.DCM.SegmentationImageDerivation)
    segmentation.SourceImageSequence = [instance(path) for path in sources]
    (series,) = segmentation.ReferencedSeriesSequence
    series.SeriesInstanceUID = sources[frames[0].path].SeriesInstanceUID
    series.ReferencedInstanceSequence = [instance(path) for path in sources]
    positions = np.array([frame.position for frame in frames])
    for groups in segmentation.PerFrameFunctionalGroupsSequence:
        nearest = 0
        if len(frames) > 1:
            position = np.array(groups.PlanePositionSequence[0].ImagePositionPatient, float)
            nearest = int(np.linalg.norm(positions - position, axis=1).argmin())
        groups.DerivationImageSequence = [derivation(frames[nearest])]
