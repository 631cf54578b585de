"""From files, folders and patterns to the images of a run."""

import contextlib
import dataclasses
import os
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from ..io._discover import ImageSource, expand_pattern, find_sources
from ..io._identify import identify
from ._records import HOME, Records

_WILDCARD = re.compile(r"[*?[]")
_SKIPPED = {
    "hidden": "hidden file{}",
    "non_images": "non-image{}",
    "results": "earlier result{}",
    "labels": "label image{} without a scan",
    "prompts": "other scan{} of the prompts",
}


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
                for record in Records(Path(folder)).of_all_commands():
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
