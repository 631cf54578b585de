"""Find the images in files and folders."""

import os
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

from ._content import list_members
from ._dicom.lost import lost_slices
from ._errors import ReadError, naming
from ._identify import DETACHED, identify, import_reader, promised_format, read_head
from ._patterns import expand_pattern, is_shortcut
from ._unread import why_unread

__all__ = ["Discovery", "ImageSource", "expand_pattern", "find_sources", "identify", "may_be_image"]

_LOST = (
    "it seems to be a slice of the DICOM series beside it, but is empty or unreadable; "
    "copy it again, or remove it to do without that slice"
)


@dataclass(frozen=True, slots=True)
class ImageSource:
    """One image: a file, a Zarr folder, or the files of a DICOM series.

    `path` is what to call it and to name results after, and differs from source to source. It is
    the file, or the folder of a series, or the first file of a series that shares its folder.
    Where a file holds several images it is only a name, such as ``study.zip#head``.
    `files` are what is on the disk.
    `root` is the input under which it was found: `path` itself or a folder above it.
    `format` is None if the content is not recognised, and reading then says why.
    """

    path: Path
    files: tuple[Path, ...]
    format: str | None
    root: Path
    #: Which of a DICOM file's images it is, if there are several.
    part: str = ""
    #: Its files inside the zip archive that `files` names.
    members: tuple[Path, ...] = ()
    #: Why it can't be read, where the search already showed that.
    problem: str = ""
    #: Whether that problem leaves a DICOM series without one of its slices.
    lacks_slice: bool = False

    @property
    def is_series(self) -> bool:
        """Whether it is put together from several DICOM files."""
        return self.format == "DICOM" and len(self.members or self.files) > 1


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
        joined, without_pixels = _join_series(dicom, walk.named)
        lost = _lost_slices(joined, walk.others)
        sources += joined
        sources += [_lost(path, walk.others.pop(path)) for path in lost]
        walk.non_images += without_pixels
    sources.sort(key=lambda source: source.path.parts)
    return Discovery(tuple(sources), walk.hidden, walk.non_images + len(walk.others))


def may_be_image(path: Path) -> bool:
    """Tell whether a file is an image by its name or its content, or can't be opened."""
    try:
        return bool(promised_format(path) or identify(path) or why_unread(path, read_head(path)))
    except OSError:
        return True  # Reading it will say what is wrong.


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
            inside = _search_archive(path, root, named=named)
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
            yield _lost(index, index, problem)
        elif not present:
            yield _failing(index, index, "it is damaged or lists no files; give its folder instead")
        for path in present:
            yield from self.visit(path, index.parent)
            if self.others.pop(path, None):
                yield _lost(path, index.parent)


def _failing(path: Path, root: Path, problem: str) -> ImageSource:
    return ImageSource(path, (path,), None, root, problem=problem)


def _lost(path: Path, root: Path, problem: str = _LOST) -> ImageSource:
    return replace(_failing(path, root, problem), lacks_slice=True)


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


def _search_archive(archive: Path, root: Path, *, named: bool) -> list[ImageSource]:
    """Return the DICOM images in a zip archive, and a failing source for what else may be one."""
    try:
        with naming(archive, "zip"):
            formats = {member: identify(member) for member in list_members(archive)}
    except (ReadError, OSError) as error:
        if not named and archive.suffix.lower() != ".zip":
            return []
        return [_failing(archive, root, str(error).removeprefix(f"{archive}: "))]
    dicom = {m: ImageSource(m, (m,), "DICOM", archive) for m in formats if formats[m] == "DICOM"}
    found = _join_series(dicom, set())[0] if dicom else []
    if not found:
        # Documents are zip archives too, and their pictures are not what anyone means.
        if any(map(may_be_image, formats)) and (named or archive.suffix.lower() == ".zip"):
            return [
                _failing(archive, root, "only DICOM is read from a zip archive; unpack it first")
            ]
        return [_failing(archive, root, "the zip archive holds no images")] if named else []
    others = [member for member, format in formats.items() if format is None]
    lost = {*_lost_slices(found, others), *(m for m in others if promised_format(m) == "DICOM")}
    found += [_lost(member, archive) for member in sorted(lost)]
    sources = []
    for source in found:
        inside = "_".join(source.path.relative_to(archive).parts)
        path = archive.with_name(f"{archive.name}#{inside}") if inside and found[1:] else archive
        sources.append(
            replace(source, path=path, files=(archive,), root=root, members=source.files)
        )
    return sources


def _lost_slices(images: list[ImageSource], others: Iterable[Path]) -> list[Path]:
    slices, unknown = defaultdict(list), defaultdict(list)
    for file in (file for image in images if image.is_series for file in image.files):
        slices[file.parent].append(file)
    for file in others:
        unknown[file.parent].append(file)
    return [file for folder in slices for file in lost_slices(slices[folder], unknown[folder])]


def _join_series(files: dict[Path, ImageSource], named: set[Path]) -> tuple[list[ImageSource], int]:
    """Return the sources that DICOM `files` make, and the number of objects without pixels."""
    from ._dicom.grouping import find_images

    images, without_pixels = find_images(files)
    groups = [(image.files, image.part) for image in images]
    groups += [((path,), "") for path in without_pixels if path in named]
    homes = [_common_folder(group) if len(group) > 1 else None for group, _ in groups]
    tenants = Counter(homes)
    sources = []
    for (group, part), home in zip(groups, homes, strict=True):
        source = replace(files[group[0]], files=group, part=part)
        if home is not None and tenants[home] == 1:
            root = source.root if home.is_relative_to(source.root) else home
            source = replace(source, path=home, root=root)
        elif part:
            source = replace(source, path=source.path.with_name(f"{source.path.name}#{part}"))
        sources.append(source)
    return sources, len(set(without_pixels) - named)


def _common_folder(files: tuple[Path, ...]) -> Path | None:
    try:
        return Path(os.path.commonpath([file.parent for file in files]))
    except ValueError:  # Absolute and relative paths, or several drives.
        return None
