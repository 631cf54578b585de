"""What ties an image to the DICOM objects that it was read from."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple


class SliceSource(NamedTuple):
    """One stored slice: its file, and its frame in that file, counted from 0."""

    path: Path
    frame: int


@dataclass(frozen=True)
class DicomReference:
    """The patient space of a DICOM image, and the slices that it was built from.

    A UID or a path can lead to the patient, so neither is shown by `repr` or stored in a result.
    """

    #: Images that share this UID share their patient coordinates.
    frame_of_reference: str | None = field(repr=False)
    #: In the order of time, then z. After resampling they no longer match the array's slices.
    slices: tuple[SliceSource, ...] = field(repr=False)
    #: Which of a file's several images it is.
    part: str = ""
    #: Whether the slices were uneven, so that the array's were interpolated between them.
    resampled: bool = False
    #: A digest of the slices' instance UIDs, which shows whether the files have been replaced.
    fingerprint: bytes = field(default=b"", repr=False)
