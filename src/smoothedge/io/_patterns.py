"""Wildcards. `glob` follows links under ``**`` until paths get too long, which may take years."""

import glob
import os
from collections.abc import Iterator
from pathlib import Path, PurePosixPath


def expand_pattern(start: Path, pattern: str) -> list[Path]:
    """Return what `pattern` matches below `start`, sorted. ``**`` enters each folder once."""
    return sorted(set(_matches(start, PurePosixPath(pattern).parts)))


def is_shortcut(folder: Path, root: Path) -> bool:
    """Tell whether `folder` links to one that a walk meets under its own name, or lies in."""
    if folder == root or not folder.is_symlink():
        return False
    target, top = folder.resolve(), root.resolve()
    if target.is_relative_to(top):
        return not any(part.startswith(".") for part in target.relative_to(top).parts)
    return top.is_relative_to(target)


def _matches(start: Path, parts: tuple[str, ...]) -> Iterator[Path]:
    if not parts:
        yield start
    elif parts[0] == "**":
        for folder in _folders(start, start, set()):
            yield from _matches(folder, parts[1:] or ("*",))
    else:
        for name in glob.glob(parts[0], root_dir=start):  # noqa: PTH207 (it skips hidden files)
            yield from _matches(start / name, parts[1:])


def _folders(folder: Path, root: Path, seen: set[str]) -> Iterator[Path]:
    place = os.path.realpath(folder)
    if place not in seen and not is_shortcut(folder, root):
        seen.add(place)
        yield folder
        for name in sorted(glob.glob("*/", root_dir=folder)):  # noqa: PTH207
            yield from _folders(folder / name, root, seen)
