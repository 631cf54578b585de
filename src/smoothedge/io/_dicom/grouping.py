"""Decide which DICOM files make one image together."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable
from pathlib import Path
from typing import NamedTuple, TypeVar

from .geometry import by_position, same_plane
from .header import Frame, NoPixelsError, read_header

T = TypeVar("T")


class DicomImage(NamedTuple):
    """The files of one image, and which part of them it is, if a file holds several images."""

    files: tuple[Path, ...]
    part: str = ""


def find_images(paths: Iterable[Path]) -> tuple[list[DicomImage], list[Path]]:
    """Return the images that DICOM files make, and the objects without pixels."""
    groups, without_pixels = group_files(paths)
    return [DicomImage(files) for files in groups], without_pixels


def group_files(paths: Iterable[Path]) -> tuple[list[tuple[Path, ...]], list[Path]]:
    """Return the groups of files that make one image each, and the objects without pixels.

    Files with several frames, without a position, or with a damaged header stand alone.
    """
    groups: list[tuple[Path, ...]] = []
    without_pixels = []
    series: dict[Hashable, list[Frame]] = defaultdict(list)
    for path in paths:
        try:
            header = read_header(path)
        except NoPixelsError:
            without_pixels.append(path)
            continue
        except Exception:  # Reading it will name the cause.
            groups.append((path,))
            continue
        frame = header.frames[0]
        if header.frame_count > 1 or frame.position is None or frame.orientation is None:
            groups.append((path,))
        else:
            series[header.series or path.parent, header.shape, header.localizer].append(frame)
    for frames in series.values():
        for stack in _split_by_plane(frames):
            for copy in _split_copies(stack):
                groups += [tuple(sorted(f.path for f in part)) for part in _split_repeats(copy)]
    return groups, without_pixels


def _split_by_plane(frames: list[Frame]) -> list[list[Frame]]:
    stacks: list[list[Frame]] = []
    for frame in frames:
        stack = next((stack for stack in stacks if same_plane(stack[0], frame)), None)
        if stack is None:
            stacks.append([frame])
        else:
            stack.append(frame)
    return stacks


def _split_copies(frames: list[Frame]) -> list[list[Frame]]:
    """Keep a series that is spread over folders whole, unless the folders hold the same slices."""
    folders = _split(frames, lambda frame: frame.path.parent)
    slices = [{(f.position, f.contrast, f.phase) for f in folder} for folder in folders]
    return [frames] if len(set().union(*slices)) == sum(map(len, slices)) else folders


def _split_repeats(frames: list[Frame]) -> list[list[Frame]]:
    """Where positions repeat, part echoes and unrelated pictures. Time points stay together."""
    if len(by_position(frames)) == len(frames):
        return [frames]
    parts = []
    for part in _split(frames, lambda frame: frame.contrast):
        times = {(frame.phase, frame.acquired[:2]) for frame in part}
        if len(by_position(part)) == 1 and len(times) < len(part):
            parts += [[frame] for frame in part]
        else:
            parts.append(part)
    return parts


def _split(items: list[T], key: Callable[[T], Hashable]) -> list[list[T]]:
    parts = defaultdict(list)
    for item in items:
        parts[key(item)].append(item)
    return list(parts.values())
