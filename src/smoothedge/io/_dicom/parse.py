"""Hand a file to pydicom, which believes every length that a damaged file states."""

import io
import re
from pathlib import Path

import pydicom
from pydicom.dataset import Dataset

from .._errors import ReadError

# pydicom quotes an invalid transfer syntax or character set in a warning. With a damaged length,
# the value would run on into the patient's name.
_QUOTED_LENGTH = re.compile(
    rb"(?:\x02\0\x10\0UI|\x08\0\x05\0(?:CS)?)(..)(?:\0\0)?(?:1\.|ISO|GB|\\)", re.DOTALL
)
_LONGEST_VALUE = 128


class _BoundedFile(io.BufferedReader):
    """`read(size)` would allocate `size` bytes, however short the file is."""

    def __init__(self, path: Path) -> None:
        super().__init__(io.FileIO(str(path)))
        self.length = path.stat().st_size

    def read(self, size: int | None = -1, /) -> bytes:
        return super().read(size and min(size, self.length))


def parse(path: Path, *, pixels: bool) -> Dataset:
    """Return the elements of a DICOM file, with or without its pixel data."""
    with _BoundedFile(path) as file:
        lengths = _QUOTED_LENGTH.findall(file.peek()[:512])
        if any(int.from_bytes(length, "little") > _LONGEST_VALUE for length in lengths):
            raise ReadError("the DICOM header is damaged")
        return pydicom.dcmread(file, force=True, stop_before_pixels=not pixels)
