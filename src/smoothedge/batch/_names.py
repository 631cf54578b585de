"""Names for results that collide with nothing: each other, other runs' or the user's files."""

import contextlib
import itertools
import os
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from ..io._discover import ImageSource
from ._inputs import absolute
from ._records import Record, Records, identity

# Digits alone are no extension: DICOM files are often called IM.0001 or by a dotted number.
_EXTENSION = re.compile(
    r"(?<=.)(\.ome|\.nii|\.dcm|\.mgh|\.hdr|\.img)?\.[a-z][a-z0-9]{0,4}$", re.IGNORECASE
)
_LONGEST_NAME = 220  # Bytes. File systems allow 255, and the ending needs its share.


class Names:
    """Hands out the names in one output folder. `protected` files are never written."""

    def __init__(self, records: Records, protected: Iterable[Path] = ()) -> None:
        self._records = records
        self._folder = os.path.realpath(records.folder)
        self._protected = {fold(self.locate(path)) for path in protected}
        self._ours = {name for record in records.all() for name in record.files}
        self._listings: dict[str, set[str]] = {}

    def locate(self, path: Path) -> str:
        """Return the way from the output folder to `path`."""
        place = os.path.realpath(path)
        with contextlib.suppress(ValueError):  # Another drive.
            place = os.path.relpath(place, self._folder)
        return place.replace(os.sep, "/")

    def for_sources(
        self, sources: Sequence[ImageSource], base: Path, endings: Sequence[str]
    ) -> list[tuple[str, str]]:
        """Return for each source the start of its results' names, and the way to it."""
        paths = [_below(source.path, base) for source in sources]
        stems = [
            path if source.path.is_dir() and source.format != "Zarr" else without_extension(path)
            for source, path in zip(sources, paths, strict=True)
        ]
        uses = Counter(map(fold, stems))
        owners = {fold(record.name): record for record in self._records.all() if record.input}
        taken: set[str] = set()
        names = []
        for source, path, stem in zip(sources, paths, stems, strict=True):
            place = self.locate(source.path)
            short = [_shortened(stem)] if uses[fold(stem)] == 1 else []
            for name in itertools.chain(short, numbered(_shortened(path))):
                owner = owners.get(fold(name))
                if fold(name) in taken or (owner and not self._passes_to(owner, source, place)):
                    continue
                if not self._any_foreign(name, endings):
                    taken.add(fold(name))
                    names.append((name, place))
                    break
        return names

    def for_run(self, stem: str, extension: str) -> Iterator[str]:
        """Yield the names such as summary.csv and summary_2.csv that the run may write."""
        for name in numbered(stem):
            if not self._any_foreign(name, [extension]):
                yield name + extension

    def is_protected(self, name: str) -> bool:
        """Tell whether the run reads the file `name`."""
        return fold(name) in self._protected

    def _passes_to(self, owner: Record, source: ImageSource, place: str) -> bool:
        """Tell whether results may be taken over: by their own input, if need be after a move."""
        if owner.input == place or not any(Path(self._folder, n).exists() for n in owner.files):
            return True
        with contextlib.suppress(OSError):
            return Path(self._folder, owner.input).samefile(source.path)
        with contextlib.suppress(OSError):
            return owner.identity == identity(source.files)
        return False

    def _any_foreign(self, name: str, endings: Iterable[str]) -> bool:
        parent = name[: name.rfind("/") + 1]
        if parent not in self._listings:
            present = []
            with contextlib.suppress(OSError):
                present = [parent + entry.name for entry in Path(self._folder, parent).iterdir()]
            self._listings[parent] = {fold(entry) for entry in present if entry not in self._ours}
        foreign, start = self._listings[parent], fold(name)
        return any(start + end in foreign or start + end in self._protected for end in endings)


def fold(name: str) -> str:
    """Return the name as Windows and macOS compare it, since results get copied there."""
    return unicodedata.normalize("NFC", name).casefold()


def _below(path: Path, base: Path) -> str:
    path = absolute(path)
    if path == base:
        return path.name or "series"
    if path.is_relative_to(base):
        return path.relative_to(base).as_posix()
    return "/".join([re.sub(r"\W+", "", path.anchor), *path.parts[1:]]).lstrip("/")


def without_extension(path: str) -> str:
    """Return `path` without an extension such as ".png" or ".nii.gz"."""
    parent, slash, name = path.rpartition("/")
    return parent + slash + _EXTENSION.sub("", name)


def _shortened(path: str) -> str:
    parent, slash, name = path.rpartition("/")
    while len(os.fsencode(name)) > _LONGEST_NAME:
        name = name[:-1]
    return parent + slash + name


def numbered(name: str) -> Iterator[str]:
    """Yield `name`, then "name_2" and so on."""
    yield name
    yield from (f"{name}_{number}" for number in itertools.count(2))
