"""From files, folders and patterns to the images of a run, and to the names of their results."""

import contextlib
import dataclasses
import hashlib
import itertools
import json
import os
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path

from .._pipeline.records import HOME, Record, Records, files_in, numbered
from ..io._discover import ImageSource, expand_pattern, find_sources
from ..io.formats import identify
from ._summary import DETECT, MEASURE, read_records

_WILDCARD = re.compile(r"[*?[]")
_SKIPPED = {
    "hidden": "hidden file{}",
    "non_images": "non-image{}",
    "results": "earlier result{}",
    "labels": "label image{} without a scan",
    "prompts": "other scan{} of the prompts",
}
# Digits alone are no extension: DICOM files are often called IM.0001 or by a dotted number.
_EXTENSION = re.compile(
    r"(?<=.)(\.ome|\.nii|\.dcm|\.mgh|\.hdr|\.img)?\.[a-z][a-z0-9]{0,4}$", re.IGNORECASE
)
_LONGEST_NAME = 220  # Bytes. File systems allow 255, and the ending needs its share.


@dataclasses.dataclass(frozen=True)
class Inputs:
    """What a run has to do."""

    sources: tuple[ImageSource, ...]
    #: The deepest folder that holds all inputs. The output folder mirrors what lies below it.
    base: Path
    #: The inputs that don't exist, each with its cause.
    missing: dict[Path, str]
    skipped: dict[str, int]
    #: The files and folders that were named or matched, in the order of the arguments.
    roots: tuple[Path, ...] = ()


def find_inputs(inputs: Sequence[str], sieve: "Sieve", *, take_named: bool = False) -> Inputs:
    """Find the images that pass the `sieve`. With `take_named`, a named result passes too."""
    starts: dict[Path, Path] = {}
    missing: dict[Path, str] = {}
    named: set[Path] = set()
    for text in inputs:
        path = Path(text if os.path.lexists(text) else os.path.expanduser(text))  # noqa: PTH111
        if os.path.lexists(path):
            if take_named or not sieve.is_result(path):
                starts.setdefault(path, path if _is_plain_folder(path) else path.parent)
                named.add(path)
            continue
        start, matches = _expand(path)
        if not matches:
            wild = re.search("[*?]", text)
            missing[path] = "no file matches this pattern" if wild else "no such file or folder"
        for match in matches:
            if not sieve.skips(match):
                starts.setdefault(match, start)
    found = find_sources(starts, skip=sieve.skips, matched=starts.keys() - named)
    skipped = {"hidden": found.hidden, "non_images": found.non_images, "results": len(sieve.met)}
    if not found.sources:
        causes = [f"{path}: {cause}" for path, cause in missing.items()]
        if len(missing) < len(set(inputs)):
            where = inputs[0] if len(inputs) == 1 else "the inputs"
            counts = describe_skipped(skipped)
            causes.append(f"no images found in {where}" + (f" ({counts})" if counts else ""))
        raise FileNotFoundError("; ".join(causes))
    used = {starts.get(source.root, source.root) for source in found.sources}
    return Inputs(found.sources, common_folder(used), missing, skipped, tuple(starts))


def describe_skipped(skipped: dict[str, int]) -> str:
    """Return words such as "skipped 1 hidden file, 2 non-images", or none."""
    parts = [f"{n} {_SKIPPED[kind].format('s' * (n != 1))}" for kind, n in skipped.items() if n]
    return f"skipped {', '.join(parts)}" if parts else ""


def absolute(path: Path) -> Path:
    """Return `path` from the root and without "..", but with its links' own names."""
    return Path(os.path.abspath(path))  # noqa: PTH100


class Sieve:
    """Knows the results of every output folder above the files that it is asked about.

    It holds back the `mask`, and all results but those with one of the endings `passing`.
    """

    def __init__(self, mask: Path | None = None, passing: tuple[str, ...] = ()) -> None:
        #: The results that it held back.
        self.met: set[str] = set()
        self._mask, self._passing = mask and os.path.realpath(mask), passing
        #: For each result, the input that it was made from, or "" if that is not known.
        self._inputs: dict[str, str] = {}
        self._visited: set[str] = set()

    def skips(self, path: Path) -> bool:
        """Tell whether to pass over what a folder holds or a pattern matches."""
        return path.name == HOME or os.path.realpath(path) == self._mask or self.is_result(path)

    def is_result(self, path: Path) -> bool:
        """Tell whether `path` is a result to hold back."""
        place = self._learn(path)
        held = place in self._inputs and not place.endswith(self._passing)
        if held:
            self.met.add(place)
        return held

    def input_of(self, path: Path) -> str:
        """Return the real path of the input of which `path` is a result, or ""."""
        return self._inputs.get(self._learn(path), "")

    def _learn(self, path: Path) -> str:
        """Read the records of the folders above `path`, and return its real path."""
        folder = place = os.path.realpath(path)
        while (folder := os.path.dirname(folder)) not in self._visited:  # noqa: PTH120
            self._visited.add(folder)
            with contextlib.suppress(OSError):
                for record in read_records(Path(folder), DETECT).entries.values():
                    made_from = record.input and str(absolute(Path(folder, record.input)))
                    self._inputs |= {str(Path(folder, name)): made_from for name in record.files}
        return place


def _expand(pattern: Path) -> tuple[Path, list[Path]]:
    """Return the folder from which a pattern starts, and what it matches."""
    parts = pattern.parts
    # A folder that exists is meant as it is written, even if its name has brackets.
    fixed = 0
    while fixed < len(parts) and (
        not _WILDCARD.search(parts[fixed]) or os.path.lexists(Path(*parts[: fixed + 1]))
    ):
        fixed += 1
    start, rest = Path(*parts[:fixed]), "/".join(parts[fixed:])
    for attempt in dict.fromkeys((rest, rest.replace("[", "[[]"))):
        if rest and (matches := expand_pattern(start, attempt)):
            return start, matches
    return start, []


def _is_plain_folder(path: Path) -> bool:
    try:
        return path.is_dir() and identify(path) is None
    except OSError:
        return False


def common_folder(folders: Iterable[Path]) -> Path:
    """Return the deepest folder that holds all of `folders`."""
    try:
        return Path(os.path.commonpath([absolute(folder) for folder in folders]))
    except ValueError:  # Several drives.
        return Path()


class Names:
    """Hands out names that collide with nothing: each other, other runs' or the user's files.

    The `protected` files are read by the run, so they are neither written nor deleted.
    """

    def __init__(self, records: Records, protected: Iterable[Path] = ()) -> None:
        self._folder = os.path.realpath(records.folder)
        self._protected = {fold(self._locate(path)) for path in protected}
        #: The records of this command, by the names of their results.
        self.owners = {
            key.removeprefix(records.prefix): record
            for key, record in records.entries.items()
            if key.startswith(MEASURE) == (records.prefix == MEASURE)
        }
        self._ours = {name for record in self.owners.values() for name in record.files}
        self._listings: dict[str, set[str]] = {}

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
        owners = {fold(name): record for name, record in self.owners.items() if record.input}
        taken: set[str] = set()
        names = []
        for source, path, stem in zip(sources, paths, stems, strict=True):
            place = self._locate(source.path)
            short = [_shortened(stem)] if uses[fold(stem)] == 1 else []
            for name in itertools.chain(short, numbered(_shortened(path))):
                owner = owners.get(fold(name))
                if fold(name) in taken or (owner and not self._passes_to(owner, source, place)):
                    continue
                if not any(self.is_foreign(name + ending) for ending in endings):
                    taken.add(fold(name))
                    names.append((name, place))
                    break
        return names

    def is_protected(self, name: str) -> bool:
        """Tell whether the run reads the file `name`."""
        return fold(name) in self._protected

    def is_foreign(self, name: str) -> bool:
        """Tell whether the file `name` is protected, or is there and is no result of ours."""
        parent = name[: name.rfind("/") + 1]
        if parent not in self._listings:
            present = []
            with contextlib.suppress(OSError):
                present = [parent + entry.name for entry in Path(self._folder, parent).iterdir()]
            self._listings[parent] = {fold(entry) for entry in present if entry not in self._ours}
        return fold(name) in self._listings[parent] or self.is_protected(name)

    def _locate(self, path: Path) -> str:
        """Return the way from the output folder to `path`."""
        place = os.path.realpath(path)
        with contextlib.suppress(ValueError):  # Another drive.
            place = os.path.relpath(place, self._folder)
        return place.replace(os.sep, "/")

    def _passes_to(self, owner: Record, source: ImageSource, place: str) -> bool:
        """Tell whether results may be taken over: by their own input, if need be after a move."""
        if owner.input == place or not any(Path(self._folder, n).exists() for n in owner.files):
            return True
        with contextlib.suppress(OSError):
            return Path(self._folder, owner.input).samefile(source.path)
        return owner.identity == identity(source)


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


def digest(*parts: object) -> str:
    """Return a short name for values that JSON can hold."""
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:24]


def stamp(paths: Iterable[Path]) -> str:
    """Return a digest that changes when one of the files does, without reading them."""
    # The time of the last status change also shows a copy that kept the size and the date.
    total = hashlib.sha256()
    with contextlib.suppress(OSError):  # Reading the file will name the cause.
        for status in (file.stat() for path in paths for file in files_in(path)):
            total.update(b"%d %d %d," % (status.st_size, status.st_mtime_ns, status.st_ctime_ns))
    return total.hexdigest()[:24]


def identity(source: ImageSource) -> str:
    """Return a digest that an input keeps when its folder is moved, and that no copy shares."""
    inodes = [path.stat().st_ino for path in source.files if os.access(path, os.F_OK)]
    return digest(stamp(source.files), inodes)
