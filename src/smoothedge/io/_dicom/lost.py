"""Recognise a slice that is too damaged to be recognised as DICOM."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from .._identify import read_head

# Digits are no extension: slices are often called IM.0001 or by a dotted UID.
_EXTENSION = re.compile(r"(?<=.)\.[a-z][a-z0-9]{0,4}$")
# Empty files that scanners' media and macOS put beside the slices.
_MARKERS = ("lockfile", "icon\r")


def lost_slices(slices: Sequence[Path], others: Iterable[Path]) -> list[Path]:
    """Return those of `others`, the unrecognised files beside `slices`, that were slices too.

    A failed copy leaves a file that is empty, zeroed or garbled, so mostly its name must tell.
    """
    names = [path.name.lower() for path in slices]
    extensions = set(map(_extension, names))
    patterns = set(map(_pattern, names))
    # Random names, such as 3F09A2C7, share little but their length.
    lengths = set(map(len, names)) if 2 * len(patterns) > len(names) else set()

    def is_lost(path: Path) -> bool:
        name = path.name.lower()
        if name in _MARKERS or _extension(name) not in extensions:
            return False
        numbered = _pattern(name) != name
        return _pattern(name) in patterns or (numbered and len(name) in lengths) or _is_blank(path)

    return [path for path in others if not path.is_dir() and is_lost(path)]


def _extension(name: str) -> str:
    return match[0] if (match := _EXTENSION.search(name)) else ""


def _pattern(name: str) -> str:
    return re.sub(r"\d+", "#", name)


def _is_blank(path: Path) -> bool:
    try:
        return not any(read_head(path))
    except OSError:
        return True
