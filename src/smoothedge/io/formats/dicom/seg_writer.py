"""Write labels as a DICOM Segmentation (SEG) that refers to the slices they were drawn on.

highdicom builds the object. It expects sources that are complete and valid, and can't place the
frames of nuclear medicine or of a mosaic. So it gets a tidy stand-in with the geometry that we
read, and the patient and the references to the real slices are put in afterwards.
"""

import re
import warnings
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
from pydicom import uid
from pydicom.dataset import Dataset
from pydicom.valuerep import format_number_as_ds

from ...._base import optional as _optional
from ...._base.arrays import Array, Integers
from ..._errors import muted
from ..._image import ImageData, Segment
from .elements import Elements, parse
from .frames import DicomFrame
from .header import Header
from .layout import FrameGrid
from .seg_reader import LAB_OFFSET, LAB_SCALE, TRACKING_ID
from .volume import OTHER_FORMATS, source_layout

_MOST_SEGMENTS = 0xFFFF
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


def write(path: Path, image: ImageData) -> None:
    """Write labels that lie on the grid of an image that was read from DICOM.

    The file carries the patient's identity. Its frames lie on the source slices: where those
    were resampled, each gets the labels of the nearest resampled slice. The segments are numbered
    from 1 in the order of their labels. Raises a ValueError where the file could not be right.
    """
    highdicom = _optional.require("highdicom", extra="dicom-seg", purpose="Writing a DICOM SEG")
    if not image.segments:
        raise ValueError("the labels are all 0, and a DICOM SEG must hold at least one object")
    layout, header = source_layout(image.geometry)
    frames, planes = _on_source_slices(image.data, layout, header)
    segments = [_segment(highdicom, number, each) for number, each in enumerate(image.segments, 1)]
    # pydicom warns about each invalid value in the source and quotes it, be it the patient's name.
    with muted("pydicom"), warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="pydicom")
        sources = {path: _source(path) for path in dict.fromkeys(frame.path for frame in frames)}
        segmentation = _build(highdicom, planes, segments, frames, layout, sources[frames[0].path])
        _refer(highdicom, segmentation, frames, sources, header)
        segmentation.save_as(path, enforce_file_format=True)


def _on_source_slices(
    labels: Array, layout: FrameGrid, header: Header
) -> tuple[list[DicomFrame], Integers]:
    """Return the labelled time point's frames, and the segment number of each of their pixels."""
    volumes = labels.reshape(len(layout.grid), -1, *header.shape[:2])
    (times,) = np.nonzero(volumes.any(axis=(1, 2, 3)))
    if len(times) > 1:
        raise ValueError(
            f"a DICOM SEG holds one time point, and {len(times)} have labels; {OTHER_FORMATS}"
        )
    frames, volume = layout.grid[times[0]], volumes[times[0]]
    present = np.unique(volume[volume > 0])
    if len(present) > _MOST_SEGMENTS:
        raise ValueError(f"a DICOM SEG holds at most {_MOST_SEGMENTS} objects, got {len(present)}")
    if layout.samples is not None:
        places = np.interp(np.arange(len(frames)), layout.samples, np.arange(len(volume)))
        volume = volume[places.round().astype(int)]
        if len(lost := np.setdiff1d(present, volume[volume > 0])):
            raise ValueError(
                f"label {lost[0]} lies only in slices that were interpolated between the "
                f"scanner's, which a DICOM SEG can't refer to; {OTHER_FORMATS}"
            )
    planes = np.zeros(volume.shape, np.uint16)
    planes[volume > 0] = np.searchsorted(present, volume[volume > 0]) + 1
    return frames, planes


def _segment(highdicom: Any, number: int, described: Segment) -> Dataset:
    from pydicom.sr.codedict import codes
    from skimage.color import rgb2lab

    label, name, color, _ = described
    name = " ".join(re.sub(r"[\0-\x1f\x7f]", " ", name).split()) or f"Label {label}"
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
    planes: Integers,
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
    if segmentation.get("PatientIdentityRemoved") == "YES":
        # The standard then requires one of these two, and with a value (PS3.3 C.7.1.1).
        method = segmentation.pop("DeidentificationMethod", None)
        if (method and method.value) or not segmentation.get("DeidentificationMethodCodeSequence"):
            segmentation.DeidentificationMethod = source.get("DeidentificationMethod") or "Unknown"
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
        if header.stored_count > 1 or frame.concatenation:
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
