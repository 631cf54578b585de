"""The files that a DICOMDIR, the index of a CD or an export, lists."""

import re
from functools import cache
from pathlib import Path

from ._dicom.parse import parse


def listed_images(index: Path) -> tuple[list[Path], list[Path]]:
    """Return the files that `index` lists and that exist, and its images that are missing."""

    @cache
    def entries(folder: Path) -> dict[str, Path]:
        children = folder.iterdir() if folder.is_dir() else ()
        return {_plain(child.name): child for child in children}

    present, missing = [], []
    for record in parse(index, pixels=False).get("DirectoryRecordSequence") or ():
        stated = record.get("ReferencedFileID")
        if not stated:
            continue
        path = index.parent
        # Only names that a folder really has are followed, so ".." leads nowhere.
        for name in re.split(r"[/\\]", stated if isinstance(stated, str) else "/".join(stated)):
            path = entries(path).get(_plain(name)) or path / (re.sub(r"\W", "_", name) or "_")
        if path.is_file():
            present.append(path)
        elif record.get("DirectoryRecordType") == "IMAGE":
            missing.append(path)
    return present, missing


def _plain(name: str) -> str:
    """Systems show a CD's names in either case, and some with its version, as in "IM1.;1"."""
    return name.strip().upper().removesuffix(";1").rstrip(".")
