"""Find the images in files, folders, zip archives and wildcard patterns."""

import contextlib
import glob
import os
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path, PurePosixPath

from ._errors import ReadError, naming
from ._source import ImageSource, failing, list_members, read_head
from .formats import FORMATS, identify, load, promised_format, why_unread

__all__ = ["Discovery", "ImageSource", "expand_pattern", "find_sources", "identify"]

_LOST = (
    "it seems to be a slice of the DICOM series beside it, but is empty or unreadable; "
    "copy it again, or remove it to do without that slice"
)
_UNPACK = "only DICOM is read from a zip archive; unpack it first"
_NOT_TO_UNPACK = (None, "DICOM", "DICOMDIR", "zip")
# Beside a study, these are a viewer's icons and previews.
_PICTURES = ("BMP", "GIF", "JPEG", "PNG")
# Digits are no extension: slices are often called IM.0001 or by a dotted UID.
_EXTENSION = re.compile(r"(?<=.)\.[a-z][a-z0-9]{0,4}$")
# Empty files that scanners' media and macOS put beside the slices.
_MARKERS = ("lockfile", "icon\r")


@dataclass(frozen=True)
class Discovery:
    """The sources, sorted by path, and how many entries of folders were skipped."""

    sources: tuple[ImageSource, ...]
    hidden: int
    non_images: int

    @property
    def dicom(self) -> list[ImageSource]:
        """The DICOM sources, which the `series` argument of `read` counts in a folder."""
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
    values = {_identity(file) for source in sources for file in source.files[1:]}
    others = {path: root for path, root in walk.others.items() if _identity(path) not in values}
    if dicom:
        joined, without_pixels = _join_series(dicom, walk.named)
        lost = _find_lost(joined, others)
        sources += joined
        sources += [_lost_slice(path, others.pop(path)) for path in lost]
        walk.non_images += without_pixels
    sources.sort(key=lambda source: source.path.parts)
    return Discovery(tuple(sources), walk.hidden, walk.non_images + len(others))


class _Walk:
    def __init__(self, skip: Callable[[Path], bool] | None, named: set[Path]) -> None:
        self.skip = skip
        self.named = named
        self.hidden = 0
        self.non_images = 0
        #: Unrecognised files, each with its root. Their neighbours may still explain them.
        self.others: dict[Path, Path] = {}
        self.seen: set[Hashable] = set()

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
            # In a folder that is searched anyway, its files are met without it.
            self.non_images += path != root
            yield from self._visit_listed(path) if path == root else ()
        elif format == "zip" or (not format and path.suffix.lower() == ".zip" and path.is_file()):
            inside = _search_archive(path, root, named=named)
            self.non_images += not inside
            yield from inside
        elif format or unread or named or promised_format(path):
            yield from self._parts(ImageSource(path, (path,), format, root, problem=unread or ""))
        else:
            self.others[path] = root

    def _parts(self, source: ImageSource) -> Iterator[ImageSource]:
        """Yield each image of a file, such as the stage positions in a TIFF."""
        parts: dict[str, list[Path]] = {"": []}
        if source.format in FORMATS and FORMATS[source.format].has_parts:
            with contextlib.suppress(Exception):  # Reading it will name the cause.
                parts = load(FORMATS[source.format].reader).list_parts(source.path)
        for part, others in parts.items():
            image = replace(source, files=(source.path, *others))
            if others:  # Each file of a set leads to the whole image.
                key = part, frozenset(map(os.path.realpath, image.files))
                if key in self.seen:
                    continue
                self.seen.add(key)
            yield _as_part(image, part) if len(parts) > 1 else image

    def _visit_all(self, children: list[Path], root: Path) -> Iterator[ImageSource]:
        for child in children:
            if self.skip is not None and self.skip(child):
                continue
            if child.name.startswith(".") or child.name == "__MACOSX":
                self.hidden += 1
            else:
                yield from self.visit(child, root)

    def _visit_listed(self, index: Path) -> Iterator[ImageSource]:
        from .formats.dicom.series import listed_images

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
            yield _lost_slice(index, index, problem)
        elif not present:
            yield failing(index, index, "it is damaged or lists no files; give its folder instead")
        for path in present:
            yield from self.visit(path, index.parent)
            if self.others.pop(path, None):
                yield _lost_slice(path, index.parent)


def _is_unfinished_zarr(folder: Path, children: list[Path]) -> bool:
    """Tell whether a folder without Zarr metadata has the name and the chunks of a store."""
    numbered = (child.name[0].isdigit() or child.name in ("c", "s0") for child in children)
    return promised_format(folder) == "Zarr" and (not children or any(numbered))


def _as_part(source: ImageSource, part: str) -> ImageSource:
    return replace(source, path=source.path.with_name(f"{source.path.name}#{part}"), part=part)


def _with_data_files(sources: list[ImageSource]) -> list[ImageSource]:
    """Join each header to the file that holds its values, so that the pair is one image."""
    pairs: dict[Hashable, ImageSource] = {}
    single = []
    for source in sorted(sources, key=lambda source: source.path.parts):
        if source.format not in FORMATS or not FORMATS[source.format].detached:
            single.append(source)
            continue
        try:
            files = load(FORMATS[source.format].reader).stored_files(source.path)
        except Exception:  # Reading it will name the cause.
            files = source.files
        pairs.setdefault(tuple(map(_identity, files)), replace(source, files=files))
    values = {_identity(file) for source in pairs.values() for file in source.files[1:]}
    return [*pairs.values(), *(s for s in single if not values or _identity(s.path) not in values)]


def _identity(file: Path) -> Hashable:
    """Return what is equal for A.IMG and A.img where they are one file, as on macOS."""
    try:
        return str(file).casefold(), file.stat().st_ino
    except OSError:
        return file


def _search_archive(archive: Path, root: Path, *, named: bool) -> list[ImageSource]:
    """Return the DICOM images in a zip archive, and a failing source for what else may be one."""
    try:
        with naming(archive, "zip"):
            formats = {member: identify(member) for member in list_members(archive)}
    except (ReadError, OSError) as error:
        if not named and archive.suffix.lower() != ".zip":
            return []
        return [failing(archive, root, str(error).removeprefix(f"{archive}: "))]
    dicom = {m: ImageSource(m, (m,), "DICOM", archive) for m in formats if formats[m] == "DICOM"}
    found = _join_series(dicom, set())[0] if dicom else []
    others = [member for member, format in formats.items() if format is None]
    lost = {*_find_lost(found, others), *(m for m in others if promised_format(m) == "DICOM")}
    found += [_lost_slice(member, archive) for member in sorted(lost)]
    # Documents are zip archives too, and their pictures are not what anyone means.
    if named or archive.suffix.lower() == ".zip":
        ignored = (*_NOT_TO_UNPACK, *(_PICTURES if found else ()))
        unread = [m for m in formats if formats[m] not in ignored or _may_hold_scans(m)]
        found += [failing(member, archive, _UNPACK) for member in unread[:1]]
    if named and not found:
        return [failing(archive, root, "the zip archive holds no images")]
    sources = []
    for source in found:
        inside = "_".join(source.path.relative_to(archive).parts)
        path = archive.with_name(f"{archive.name}#{inside}") if inside and found[1:] else archive
        sources.append(
            replace(source, path=path, files=(archive,), root=root, members=source.files)
        )
    return sources


def _may_hold_scans(member: Path) -> bool:
    return member.suffix.lower() == ".zip" or why_unread(member, b"") is not None


def _join_series(files: dict[Path, ImageSource], named: set[Path]) -> tuple[list[ImageSource], int]:
    """Return the sources that DICOM `files` make, and the number of objects without pixels."""
    from .formats.dicom.series import find_images

    images, without_pixels = find_images(files)
    groups = [(image.files, image.part) for image in images]
    groups += [((path,), "") for path in without_pixels if path in named]
    homes = [_common_folder(group) if len(group) > 1 else None for group, _ in groups]
    tenants = Counter(homes)
    sources = []
    for (group, part), home in zip(groups, homes, strict=True):
        source = replace(files[group[0]], files=group, part=part)
        if home is not None and tenants[home] == 1 and not part:
            root = source.root if home.is_relative_to(source.root) else home
            source = replace(source, path=home, root=root)
        elif part:
            source = _as_part(source, part)
        sources.append(source)
    return sources, len(set(without_pixels) - named)


def _common_folder(files: tuple[Path, ...]) -> Path | None:
    try:
        return Path(os.path.commonpath([file.parent for file in files]))
    except ValueError:  # Absolute and relative paths, or several drives.
        return None


def _find_lost(images: list[ImageSource], others: Iterable[Path]) -> list[Path]:
    """Return those of `others` that lie among the slices of a series, and seem to have been one."""
    slices, unknown = defaultdict(list), defaultdict(list)
    for file in (file for image in images if image.is_series for file in image.files):
        slices[file.parent].append(file)
    for file in others:
        unknown[file.parent].append(file)
    return [file for folder in slices for file in lost_slices(slices[folder], unknown[folder])]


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


def _lost_slice(path: Path, root: Path, problem: str = _LOST) -> ImageSource:
    """Return a failing source that a DICOM series is incomplete without."""
    return replace(failing(path, root, problem), lacks_slice=True)


def expand_pattern(start: Path, pattern: str) -> list[Path]:
    """Return what `pattern` matches below `start`, sorted. ``**`` enters each folder once.

    `glob` would follow looping links until paths get too long, which may take years.
    """
    return sorted(set(_matches(start, PurePosixPath(pattern).parts)))


def _is_shortcut(folder: Path, root: Path) -> bool:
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
    if place not in seen and not _is_shortcut(folder, root):
        seen.add(place)
        yield folder
        for name in sorted(glob.glob("*/", root_dir=folder)):  # noqa: PTH207
            yield from _folders(folder / name, root, seen)
