"""Decide which DICOM files make one image together."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from .frame import DicomFrame
from .geometry import by_position
from .header import NoPixelsError, read_header
from .parts import parts_of, split, split_acquisitions, split_by_plane


class DicomImage(NamedTuple):
    """The files of one image, and which part of them it is, if a file holds several images."""

    files: tuple[Path, ...]
    part: str = ""


def find_images(paths: Iterable[Path]) -> tuple[list[DicomImage], list[Path]]:
    """Return the images that DICOM files make, and the objects without pixels.

    Files with several frames, without a position, or with a damaged header stand alone.
    """
    images: list[DicomImage] = []
    without_pixels = []
    series: dict[Hashable, list[DicomFrame]] = defaultdict(list)
    modalities = {}
    for path in paths:
        try:
            header = read_header(path)
            parts = [] if header.joins_series else list(parts_of(header))
        except NoPixelsError:
            without_pixels.append(path)
            continue
        except Exception:  # Reading it will name the cause.
            images.append(DicomImage((path,)))
            continue
        images += [DicomImage((path,), part) for part in parts]
        if header.joins_series:
            # A mosaic is a whole volume, so those in one place are time points and others are not.
            volume = (header.frame_count, header.frames[0].position) if header.is_mosaic else None
            key = header.series or path.parent, header.shape, header.localizer, volume
            series[key].append(header.frames[0])
            modalities[key] = header.modality
    for key, modality in modalities.items():
        for frames in _split_series(series[key], modality):
            images.append(DicomImage(tuple(sorted(frame.path for frame in frames))))
    return images, without_pixels


def _split_series(frames: list[DicomFrame], modality: str) -> Iterator[list[DicomFrame]]:
    for stack in split_by_plane(frames):
        for copy in _split_copies(stack):
            for part in _split_repeats(copy):
                yield from split_acquisitions(part, modality)


def _split_copies(frames: list[DicomFrame]) -> list[list[DicomFrame]]:
    """Keep a series that is spread over folders whole, unless the folders hold the same slices."""
    folders = split(frames, lambda frame: frame.path.parent)
    slices = [{(f.position, f.contrast, f.phase) for f in folder} for folder in folders]
    return [frames] if len(set().union(*slices)) == sum(map(len, slices)) else folders


def _split_repeats(frames: list[DicomFrame]) -> list[list[DicomFrame]]:
    """Where positions repeat, part echoes and unrelated pictures. Time points stay together."""
    if len(by_position(frames)) == len(frames):
        return [frames]
    parts = []
    for part in split(frames, lambda frame: frame.contrast):
        times = {(frame.phase, frame.acquired.day, frame.acquired.second) for frame in part}
        if len(by_position(part)) == 1 and len(times) < len(part):
            parts += [[frame] for frame in part]
        else:
            parts.append(part)
    return parts
