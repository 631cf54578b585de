"""From DICOM files, in folders or in a zip archive, to sources."""

import os
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from ._content import list_members
from ._dicom.lost import lost_slices
from ._errors import ReadError, naming
from ._identify import identify, promised_format
from ._source import ImageSource, failing, lost_slice
from ._unread import why_unread

_UNPACK = "only DICOM is read from a zip archive; unpack it first"
_NOT_TO_UNPACK = (None, "DICOM", "DICOMDIR", "zip")
# Beside a study, these are a viewer's icons and previews.
_PICTURES = ("BMP", "GIF", "JPEG", "PNG")


def search_archive(archive: Path, root: Path, *, named: bool) -> list[ImageSource]:
    """Return the DICOM images in a zip archive, and a failing source for what else may be one."""
    try:
        with naming(archive, "zip"):
            formats = {member: identify(member) for member in list_members(archive)}
    except (ReadError, OSError) as error:
        if not named and archive.suffix.lower() != ".zip":
            return []
        return [failing(archive, root, str(error).removeprefix(f"{archive}: "))]
    dicom = {m: ImageSource(m, (m,), "DICOM", archive) for m in formats if formats[m] == "DICOM"}
    found = join_series(dicom, set())[0] if dicom else []
    others = [member for member, format in formats.items() if format is None]
    lost = {*find_lost(found, others), *(m for m in others if promised_format(m) == "DICOM")}
    found += [lost_slice(member, archive) for member in sorted(lost)]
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


def find_lost(images: list[ImageSource], others: Iterable[Path]) -> list[Path]:
    """Return those of `others` that lie among the slices of a series, and seem to have been one."""
    slices, unknown = defaultdict(list), defaultdict(list)
    for file in (file for image in images if image.is_series for file in image.files):
        slices[file.parent].append(file)
    for file in others:
        unknown[file.parent].append(file)
    return [file for folder in slices for file in lost_slices(slices[folder], unknown[folder])]


def join_series(files: dict[Path, ImageSource], named: set[Path]) -> tuple[list[ImageSource], int]:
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
