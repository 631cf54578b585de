"""Hand a file to pydicom, which believes every length that a damaged file states."""

import re
from pathlib import Path

import pydicom
from pydicom.dataset import Dataset

from .._content import open_content
from .._errors import ReadError
from .._limits import MAX_BYTES

# pydicom quotes an invalid transfer syntax or character set in a warning. With a damaged length,
# the value would run on into the patient's name.
_QUOTED_LENGTH = re.compile(
    rb"(?:\x02\0\x10\0UI|\x08\0\x05\0(?:CS)?)(..)(?:\0\0)?(?:1\.|ISO|GB|\\)", re.DOTALL
)
_LONGEST_VALUE = 128


def parse(path: Path, *, pixels: bool, max_bytes: int = MAX_BYTES) -> Dataset:
    """Return the elements of a DICOM file, with or without its pixel data."""
    with open_content(path, max_bytes) as file:
        lengths = _QUOTED_LENGTH.findall(file.peek()[:512])
        if any(int.from_bytes(length, "little") > _LONGEST_VALUE for length in lengths):
            raise ReadError("the DICOM header is damaged")
        return pydicom.dcmread(file, force=True, stop_before_pixels=not pixels)
