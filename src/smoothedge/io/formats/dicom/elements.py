"""Parse a DICOM file, and look up its elements without trusting their values."""

import math
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import pydicom
from pydicom import datadict
from pydicom.dataset import Dataset
from pydicom.sequence import Sequence

from ..._errors import ReadError
from ..._limits import MAX_BYTES
from ..._source import open_content

Vector = tuple[float, ...]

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


class Elements:
    """Several datasets seen as one, in which the first to state an element wins.

    A frame is described by its own functional groups, then the shared ones, then the file.
    """

    def __init__(self, *datasets: Dataset) -> None:
        self._datasets = datasets
        self._owners: dict[int, list[Dataset]] = {}
        for dataset in datasets:
            for tag in dataset.keys():  # noqa: SIM118 (iterating a dataset parses its values)
                self._owners.setdefault(int(tag), []).append(dataset)
        self._fallback: Elements | None = None

    def __contains__(self, keyword: str) -> bool:
        return bool(self._stating(datadict.keyword_dict[keyword]))

    def overridden_by(self, items: "Iterable[Elements]") -> "Elements":
        """Return these elements with those of `items` in front."""
        result = Elements(*(dataset for item in items for dataset in item._datasets))
        result._fallback = self
        return result

    def raw(self, keyword: str) -> bytes:
        """Return a text element unparsed: pydicom would warn about a bad value, and quote it."""
        tag = datadict.keyword_dict[keyword]
        return next(filter(None, (_raw(dataset, tag) for dataset in self._stating(tag))), b"")

    def text(self, keyword: str) -> str:
        """Return a text element, or "" if it is absent."""
        return self.raw(keyword).decode("ascii", "replace")

    def numbers(self, *keywords: str, count: int | None = None) -> Vector:
        """Return the values of the first of `keywords` that has finite ones; `count` of them."""
        for tag in map(datadict.keyword_dict.__getitem__, keywords):
            for dataset in self._stating(tag):
                if len(values := _numbers(dataset, tag)) >= (count or 1):
                    return values[:count]
        return ()

    def number(self, *keywords: str) -> float:
        """Return the first value of the first of `keywords` that has one, or 0."""
        return (self.numbers(*keywords) or (0.0,))[0]

    def items(self, keyword: str) -> "list[Elements]":
        """Return the items of a sequence."""
        tag = datadict.keyword_dict[keyword]
        for dataset in self._stating(tag):
            if isinstance(items := dataset[tag].value, Sequence) and items:
                return [Elements(item) for item in items]
        return []

    def item(self, keyword: str, number: float = 1) -> "Elements":
        """Return an item of a sequence, counted from 1 as DICOM does; an empty one if absent."""
        items = self.items(keyword)
        return items[int(number) - 1] if 1 <= number <= len(items) else Elements()

    def private(self, group: int, creator: bytes, offset: int) -> bytes:
        """Return the bytes of a manufacturer's element, in the block that `creator` reserves."""
        for block in range(0x10, 0x20):
            for dataset in self._stating(group << 16 | block):
                if _raw(dataset, group << 16 | block) == creator:
                    element = dataset.get_item(group << 16 | block << 8 | offset)
                    value: Any = None if element is None else element.value
                    return value if isinstance(value, bytes) else b""
        return b""

    def _stating(self, tag: int) -> list[Dataset]:
        own = self._owners.get(tag, [])
        return own if self._fallback is None else own + self._fallback._stating(tag)


def _raw(dataset: Dataset, tag: int) -> bytes:
    value: Any = dataset.get_item(tag).value
    if not isinstance(value, bytes):
        value = b"" if value is None else str(value).encode()
    return bytes(value.strip(b" \0"))


def _numbers(dataset: Dataset, tag: int) -> Vector:
    try:
        if datadict.dictionary_VR(tag) in ("DS", "IS"):
            # Some writers follow their locale and put a decimal comma.
            stated: Any = _raw(dataset, tag).replace(b",", b".").split(b"\\")
        else:
            stated = dataset[tag].value
            stated = [stated] if isinstance(stated, int | float | str | bytes) else stated
        values = tuple(map(float, stated))
    except (AttributeError, TypeError, ValueError):
        return ()
    return values if all(map(math.isfinite, values)) else ()
