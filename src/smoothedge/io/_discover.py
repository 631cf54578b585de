"""Find the images in files and folders."""

import os
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

from ._errors import ReadError, naming
from ._identify import identify, promised_format, read_head
from ._patterns import expand_pattern, is_shortcut
from ._readers import DETACHED, import_reader
from ._source import ImageSource, failing, lost_slice
from ._studies import find_lost, join_series, search_archive
from ._unread import why_unread

__all__ = ["Discovery", "ImageSource", "expand_pattern", "find_sources", "identify"]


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
    paths: Iterable[str | os.PathLike[str]],
    *,
    skip: Callable[[Path], bool] | None = None,
    matched: Iterable[Path] = (),
) -> Discovery:
    """Find every image in `paths`, which are files and folders, each image once.

    What `paths` names itself is never skipped: if it is missing or no image, it is a source that
    fails when read. So is a broken file in a folder, if its extension promises an image or it lies
    among slices, and an image in a format that we don't read.
    `matched` are those of `paths` that a wildcard matched. They count as met in a folder.
    `skip` is asked about each file and folder met inside a folder; those are not counted.
    """
    roots = [Path(path) for path in paths]
    walk = _Walk(skip, named=set(roots) - set(matched))
    # Folders come first, so that a file that is also named keeps its place in its folder.
    roots.sort(key=lambda root: not os.path.isdir(root))  # noqa: PTH112 (never raises)
    found = [source for root in roots for source in walk.visit(root, root)]
    dicom = {s.path: s for s in found if s.format == "DICOM" and not s.members}
    sources = _with_data_files([source for source in found if source.path not in dicom])
    for source in sources:
        for file in source.files:
            walk.others.pop(file, None)
    if dicom:
        joined, without_pixels = join_series(dicom, walk.named)
        lost = find_lost(joined, walk.others)
        sources += joined
        sources += [lost_slice(path, walk.others.pop(path)) for path in lost]
        walk.non_images += without_pixels
    sources.sort(key=lambda source: source.path.parts)
    return Discovery(tuple(sources), walk.hidden, walk.non_images + len(walk.others))


class _Walk:
    def __init__(self, skip: Callable[[Path], bool] | None, named: set[Path]) -> None:
        self.skip = skip
        self.named = named
        self.hidden = 0
        self.non_images = 0
        #: Unrecognised files, each with its root. Their neighbours may still explain them.
        self.others: dict[Path, Path] = {}
        self.seen: set[str] = set()

    def visit(self, path: Path, root: Path) -> Iterator[ImageSource]:
        try:
            is_folder = path.is_dir()
            # A link to a file is an image under a name of its own; a link to a folder may loop.
            place = os.path.realpath(path if is_folder else path.parent)
            key = place if is_folder else f"{place}{os.sep}{path.name}"
            if key in self.seen or (is_folder and is_shortcut(path, root)):
                return
            self.seen.add(key)
            format = identify(path)
            children = sorted(path.iterdir()) if is_folder and format is None else None
            unread = None if format or is_folder else why_unread(path, read_head(path))
        except OSError as error:
            if isinstance(error, PermissionError) or os.path.exists(path):  # noqa: PTH110
                # It may be an image or hold some, so reading will report why it can't be opened.
                yield ImageSource(path, (path,), None, root)
                return
            format, children, unread = None, None, why_unread(path, b"")
        named = path in self.named
        if children is not None and not _is_unfinished_zarr(path, children):
            yield from self._visit_all(children, root)
        elif format == "DICOMDIR":
            self.non_images += not named
            yield from self._visit_listed(path) if named else ()
        elif format == "zip" or (not format and path.suffix.lower() == ".zip" and path.is_file()):
            inside = search_archive(path, root, named=named)
            self.non_images += not inside
            yield from inside
        elif format or unread or named or promised_format(path):
            yield ImageSource(path, (path,), format, root, problem=unread or "")
        else:
            self.others[path] = root

    def _visit_all(self, children: list[Path], root: Path) -> Iterator[ImageSource]:
        for child in children:
            if self.skip is not None and self.skip(child):
                continue
            if child.name.startswith(".") or child.name == "__MACOSX":
                self.hidden += 1
            else:
                yield from self.visit(child, root)

    def _visit_listed(self, index: Path) -> Iterator[ImageSource]:
        from ._dicomdir import listed_images

        try:
            with naming(index, "DICOM"):
                present, missing = listed_images(index)
        except ReadError:
            present = missing = []
        if missing:
            problem = (
                f"{len(missing)} of the images that it lists are missing, such as "
                f"{missing[0].relative_to(index.parent)}; copy them, or give its folder instead"
            )
            yield lost_slice(index, index, problem)
        elif not present:
            yield failing(index, index, "it is damaged or lists no files; give its folder instead")
        for path in present:
            yield from self.visit(path, index.parent)
            if self.others.pop(path, None):
                yield lost_slice(path, index.parent)


def _is_unfinished_zarr(folder: Path, children: list[Path]) -> bool:
    """Tell whether a folder without Zarr metadata has the name and the chunks of a store."""
    numbered = (child.name[0].isdigit() or child.name in ("c", "s0") for child in children)
    return promised_format(folder) == "Zarr" and (not children or any(numbered))


def _with_data_files(sources: list[ImageSource]) -> list[ImageSource]:
    """Join each header to the file that holds its values, so that the pair is one image."""
    joined: dict[object, ImageSource] = {}
    for source in sorted(sources, key=lambda source: source.path.parts):
        if source.format in DETACHED:
            try:
                files = import_reader(source.format).stored_files(source.path)
            except Exception:  # Reading it will name the cause.
                files = source.files
            joined.setdefault(files, replace(source, files=files))
        else:
            joined[source] = source
    values = {file for source in joined.values() for file in source.files[1:]}
    return [s for s in joined.values() if s.format in DETACHED or s.path not in values]
