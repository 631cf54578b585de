"""Find the images in files and folders."""

import os
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

from ._identify import identify, promised_format

__all__ = ["Discovery", "ImageSource", "find_sources", "identify"]


@dataclass(frozen=True, slots=True)
class ImageSource:
    """One image: a file, a Zarr folder, or the files of a DICOM series.

    `path` is what to call it and to name results after, and differs from source to source. It is
    the file, or the folder of a series, or the first file of a series that shares its folder.
    `root` is the input under which it was found: `path` itself or a folder above it.
    `format` is None if the content is not recognised, and reading then says why.
    """

    path: Path
    files: tuple[Path, ...]
    format: str | None
    root: Path

    @property
    def is_series(self) -> bool:
        """Whether it is put together from several files."""
        return len(self.files) > 1


@dataclass(frozen=True)
class Discovery:
    """The sources, sorted by path, and how many entries of folders were skipped."""

    sources: tuple[ImageSource, ...]
    hidden: int
    non_images: int

    @property
    def dicom(self) -> list[ImageSource]:
        """The sources that the `series` argument of `read` counts."""
        return [source for source in self.sources if source.format == "DICOM"]


def find_sources(
    paths: Iterable[str | os.PathLike[str]], *, skip: Callable[[Path], bool] | None = None
) -> Discovery:
    """Find every image in `paths`, which are files and folders, each image once.

    What `paths` names itself is never skipped: if it is missing or no image, it is a source that
    fails when read. So is a broken file in a folder, if its extension promises an image.
    `skip` is asked about each file and folder met inside a folder; those are not counted.
    """
    walk = _Walk(skip)
    roots = [Path(path) for path in paths]
    # Folders come first, so that a file that is also named keeps its place in its folder.
    roots.sort(key=lambda root: not os.path.isdir(root))  # noqa: PTH112 (never raises)
    found = [source for root in roots for source in walk.visit(root, root)]
    sources = [source for source in found if source.format != "DICOM"]
    if len(sources) < len(found):
        dicom = {source.path: source for source in found if source.format == "DICOM"}
        joined, without_pixels = _join_series(dicom, named=set(roots))
        sources += joined
        walk.non_images += without_pixels
    sources.sort(key=lambda source: source.path.parts)
    return Discovery(tuple(sources), walk.hidden, walk.non_images)


class _Walk:
    def __init__(self, skip: Callable[[Path], bool] | None) -> None:
        self.skip = skip
        self.hidden = 0
        self.non_images = 0
        self.seen: set[str] = set()

    def visit(self, path: Path, root: Path) -> Iterator[ImageSource]:
        try:
            is_folder = path.is_dir()
            # A link to a file is an image under a name of its own; a link to a folder may loop.
            place = os.path.realpath(path if is_folder else path.parent)
            key = place if is_folder else f"{place}{os.sep}{path.name}"
            if key in self.seen or (is_folder and _is_shortcut(path, root)):
                return
            self.seen.add(key)
            format = identify(path)
            children = sorted(path.iterdir()) if is_folder and format is None else None
        except OSError as error:
            if isinstance(error, PermissionError) or os.path.exists(path):  # noqa: PTH110
                # It may be an image or hold some, so reading will report why it can't be opened.
                yield ImageSource(path, (path,), None, root)
                return
            format = children = None
        if children is not None and not _is_unfinished_zarr(path, children):
            yield from self._visit_all(children, root)
        elif format or path == root or promised_format(path):
            yield ImageSource(path, (path,), format, root)
        else:
            self.non_images += 1

    def _visit_all(self, children: list[Path], root: Path) -> Iterator[ImageSource]:
        for child in children:
            if self.skip is not None and self.skip(child):
                continue
            if child.name.startswith(".") or child.name == "__MACOSX":
                self.hidden += 1
            else:
                yield from self.visit(child, root)


def _is_shortcut(folder: Path, root: Path) -> bool:
    """Tell whether `folder` links to one that the walk meets under its own name, or lies in."""
    if folder == root or not folder.is_symlink():
        return False
    target, top = folder.resolve(), root.resolve()
    if target.is_relative_to(top):
        return not any(part.startswith(".") for part in target.relative_to(top).parts)
    return top.is_relative_to(target)


def _is_unfinished_zarr(folder: Path, children: list[Path]) -> bool:
    """Tell whether a folder without Zarr metadata has the name and the chunks of a store."""
    numbered = (child.name[0].isdigit() or child.name in ("c", "s0") for child in children)
    return promised_format(folder) == "Zarr" and (not children or any(numbered))


def _join_series(files: dict[Path, ImageSource], named: set[Path]) -> tuple[list[ImageSource], int]:
    """Return the sources that DICOM `files` make, and the number of objects without pixels."""
    from ._dicom.grouping import group_files

    groups, without_pixels = group_files(files)
    groups += [(path,) for path in without_pixels if path in named]
    homes = [_common_folder(group) if len(group) > 1 else None for group in groups]
    tenants = Counter(homes)
    sources = []
    for group, home in zip(groups, homes, strict=True):
        source = replace(files[group[0]], files=group)
        if home is not None and tenants[home] == 1:
            root = source.root if home.is_relative_to(source.root) else home
            source = replace(source, path=home, root=root)
        sources.append(source)
    return sources, len(set(without_pixels) - named)


def _common_folder(files: tuple[Path, ...]) -> Path | None:
    try:
        return Path(os.path.commonpath([file.parent for file in files]))
    except ValueError:  # Absolute and relative paths, or several drives.
        return None
