"""Where an image is stored."""

from dataclasses import dataclass, replace
from pathlib import Path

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


def failing(path: Path, root: Path, problem: str) -> ImageSource:
    """Return a source whose reading raises `problem`."""
    return ImageSource(path, (path,), None, root, problem=problem)


def lost_slice(path: Path, root: Path, problem: str = _LOST) -> ImageSource:
    """Return a failing source that a DICOM series is incomplete without."""
    return replace(failing(path, root, problem), lacks_slice=True)
