"""From files, folders and patterns to the images of a run."""

import contextlib
import dataclasses
import glob
import os
import re
from collections.abc import Sequence
from pathlib import Path

from ..io._discover import ImageSource, find_sources
from ..io._identify import identify, promised_format
from ._records import HOME, Records

_WILDCARD = re.compile(r"[*?[]")


@dataclasses.dataclass(frozen=True)
class Inputs:
    """What a run has to do."""

    sources: tuple[ImageSource, ...]
    #: The deepest folder that holds all inputs. The output folder mirrors what lies below it.
    base: Path
    #: The inputs that don't exist, each with its cause.
    missing: dict[Path, str]
    skipped: dict[str, int]


def find_inputs(inputs: Sequence[str], mask: Path | None) -> Inputs:
    """Find the images, leaving out the results of any run and, unless it is named, the mask."""
    sieve = _Sieve(mask)
    starts: dict[Path, Path] = {}
    missing: dict[Path, str] = {}
    non_images: set[Path] = set()
    for text in inputs:
        path = Path(text if os.path.lexists(text) else os.path.expanduser(text))  # noqa: PTH111
        if os.path.lexists(path):
            if not sieve.is_result(path):
                starts.setdefault(path, path if _is_plain_folder(path) else path.parent)
            continue
        start, matches = _expand(path)
        if not matches:
            wild = re.search("[*?]", text)
            missing[path] = "no file matches this pattern" if wild else "no such file or folder"
        for match in matches:
            if not sieve.skips(match):
                if _may_hold_images(match):
                    starts.setdefault(match, start)
                else:
                    non_images.add(match)
    found = find_sources(starts, skip=sieve.skips)
    skipped = {
        "hidden": found.hidden,
        # Those in a folder that the pattern also matched are counted already.
        "non_images": found.non_images + sum(path.parent not in starts for path in non_images),
        "results": len(sieve.results),
    }
    if not found.sources:
        causes = [f"{path}: {cause}" for path, cause in missing.items()]
        if len(missing) < len(set(inputs)):
            where = inputs[0] if len(inputs) == 1 else "the inputs"
            counts = describe_skipped(skipped)
            causes.append(f"no images found in {where}" + (f" ({counts})" if counts else ""))
        raise FileNotFoundError("; ".join(causes))
    used = {starts.get(source.root, source.root) for source in found.sources}
    return Inputs(found.sources, _common_folder(used), missing, skipped)


def describe_skipped(skipped: dict[str, int]) -> str:
    """Return words such as "skipped 1 hidden file, 2 non-images", or none."""
    nouns = {"hidden": "hidden file", "non_images": "non-image", "results": "earlier result"}
    parts = [f"{n} {nouns[kind]}{'s' * (n != 1)}" for kind, n in skipped.items() if n]
    return f"skipped {', '.join(parts)}" if parts else ""


def absolute(path: Path) -> Path:
    """Return `path` from the root and without "..", but with its links' own names."""
    return Path(os.path.abspath(path))  # noqa: PTH100


class _Sieve:
    """Knows the results of every output folder above the files that it is asked about."""

    def __init__(self, mask: Path | None) -> None:
        self.results: set[str] = set()
        self._mask = mask and os.path.realpath(mask)
        self._known: set[str] = set()
        self._visited: set[str] = set()

    def skips(self, path: Path) -> bool:
        place = os.path.realpath(path)
        return path.name == HOME or place == self._mask or self._is_known(place)

    def is_result(self, path: Path) -> bool:
        return self._is_known(os.path.realpath(path))

    def _is_known(self, place: str) -> bool:
        folder = place
        while (folder := os.path.dirname(folder)) not in self._visited:  # noqa: PTH120
            self._visited.add(folder)
            with contextlib.suppress(OSError):
                for record in Records(Path(folder)).all():
                    self._known.update(str(Path(folder, name)) for name in record.files)
        if place in self._known:
            self.results.add(place)
        return place in self._known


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
        if rest and (names := glob.glob(attempt, root_dir=start, recursive=True)):  # noqa: PTH207
            return start, [start / name for name in sorted(names)]
    return start, []


def _is_plain_folder(path: Path) -> bool:
    try:
        return path.is_dir() and identify(path) is None
    except OSError:
        return False


def _may_hold_images(path: Path) -> bool:
    try:
        return bool(path.is_dir() or promised_format(path) or identify(path))
    except OSError:
        return True  # Reading it will say what is wrong.


def _common_folder(folders: set[Path]) -> Path:
    try:
        return Path(os.path.commonpath([absolute(folder) for folder in folders]))
    except ValueError:  # Several drives.
        return Path()
