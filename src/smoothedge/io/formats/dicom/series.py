"""Decide which DICOM files and frames make one image together.

One series or one file may hold several: echoes, stacks, acquisitions and the like.
"""

import itertools
import re
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence, Sized
from functools import cache
from pathlib import Path
from typing import NamedTuple, TypeVar

import numpy as np

from .elements import parse
from .frames import DicomFrame
from .header import Header, NoPixelsError, read_header
from .layout import (
    OFF_GRID,
    SAME_POSITION,
    by_position,
    depths_of,
    is_even,
    is_straight,
    same_plane,
)

T = TypeVar("T")

# The standard's terms for complex components and ultrasound data types. No other text is passed on.
_TERM = re.compile(
    r"MAGNITUDE|PHASE|REAL|IMAGINARY|ELASTICITY|PERFUSION|SOUND_SPEED|ATTENUATION"
    r"|(TISSUE|FLOW)_(INTENSITY|VELOCITY|POWER|VARIANCE)"
)
# Times are often whole seconds, so only a longer step than that shows that the scanner paused.
_PAUSE = 1.0


class DicomImage(NamedTuple):
    """The files of one image, and which part of them it is, if a file holds several images."""

    files: tuple[Path, ...]
    part: str = ""


def find_images(paths: Iterable[Path]) -> tuple[list[DicomImage], list[Path]]:
    """Return the images that DICOM files make, and the objects without pixels.

    Files with several frames, without a position, or with a damaged header stand alone,
    unless they are the pieces of a concatenation.
    """
    images: list[DicomImage] = []
    without_pixels = []
    series: dict[Hashable, list[DicomFrame]] = defaultdict(list)
    modalities = {}
    wholes: dict[Hashable, list[Header]] = defaultdict(list)
    for path in paths:
        try:
            header = read_header(path)
        except NoPixelsError:
            without_pixels.append(path)
            continue
        except Exception:  # Reading it will name the cause.
            images.append(DicomImage((path,)))
            continue
        if not header.joins_series:
            wholes[header.frames[0].concatenation or path, path.parent].append(header)
        else:
            # A mosaic is a whole volume, so those in one place are time points and others are not.
            volume = (header.frame_count, header.frames[0].position) if header.is_mosaic else None
            key = header.series or path.parent, header.shape, header.localizer, volume
            series[key].append(header.frames[0])
            modalities[key] = header.modality
    for pieces in wholes.values():
        files = tuple(sorted(header.frames[0].path for header in pieces))
        images += [DicomImage(files, part) for part in parts_of(pieces)]
    for key, modality in modalities.items():
        for frames in _split_series(series[key], modality):
            images.append(DicomImage(tuple(sorted(frame.path for frame in frames))))
    return images, without_pixels


def _split_series(frames: list[DicomFrame], modality: str) -> Iterator[list[DicomFrame]]:
    for stack in _split_by_plane(frames):
        for copy in _split_copies(stack):
            for part in _split_repeats(copy):
                yield from _split_acquisitions(part, modality)


def _split_copies(frames: list[DicomFrame]) -> list[list[DicomFrame]]:
    """Keep a series that is spread over folders whole, unless the folders hold the same slices."""
    folders = _split(frames, lambda frame: frame.path.parent)
    slices = [{(f.position, f.contrast, f.phase) for f in folder} for folder in folders]
    return [frames] if len(set().union(*slices)) == sum(map(len, slices)) else folders


def _split_repeats(frames: list[DicomFrame]) -> list[list[DicomFrame]]:
    """Where positions repeat, part echoes and unrelated pictures. Time points stay together."""
    if len(by_position(frames)) == len(frames):
        return [frames]
    parts = []
    for part in _split(frames, lambda frame: frame.contrast):
        times = {(frame.phase, frame.acquired.day, frame.acquired.second) for frame in part}
        if len(by_position(part)) == 1 and len(times) < len(part):
            parts += [[frame] for frame in part]
        else:
            parts.append(part)
    return parts


def _split(items: Iterable[T], key: Callable[[T], Hashable]) -> list[list[T]]:
    """Return the items that share each key, in the order in which the keys first occur."""
    parts = defaultdict(list)
    for item in items:
        parts[key(item)].append(item)
    return list(parts.values())


def _split_by_plane(frames: Iterable[DicomFrame]) -> list[list[DicomFrame]]:
    """Return the frames that share each orientation and pixel size."""
    stacks: list[list[DicomFrame]] = []
    for frame in frames:
        stack = next((stack for stack in stacks if same_plane(stack[0], frame)), None)
        if stack is None:
            stacks.append([frame])
        else:
            stack.append(frame)
    return stacks


def parts_of(pieces: Sequence[Header]) -> dict[str, list[DicomFrame]]:
    """Return the images of a file by name, such as "echo2_phase". An only image is called ""."""
    frames = [frame for header in pieces for frame in header.frames]
    if pieces[0].is_segmentation:
        return {"": frames}
    stacks = _stacks(frames)
    parts = {}
    for number, stack in enumerate(stacks, 1):
        for words, part in _contrasts(stack):
            parts["_".join([_numbered("stack", number, stacks)] * (len(stacks) > 1) + words)] = part
    return parts


def _numbered(name: str, number: int, among: Sized) -> str:
    """Return a word such as "echo02", with enough digits to sort among its fellows."""
    return f"{name}{number:0{len(str(len(among)))}}"


def _stacks(frames: list[DicomFrame]) -> list[list[DicomFrame]]:
    """Split a file into its stacks, unless they continue each other as one."""
    stacks = _split(frames, lambda frame: frame.stack)
    if not all(frame.is_placed and frame.in_patient for frame in frames):
        return stacks
    if len(stacks) == 1:
        # Frames that each have a direction of their own, as a turning view has, stay a film.
        planes = _split_by_plane(frames)
        return planes if all(len(by_position(each)) > 1 for each in planes) else stacks
    if not all(same_plane(frames[0], frame) for frame in frames):
        return stacks
    slices = [each[0] for each in by_position(frames)]
    joined = len(_sweeps(stacks)) == 1 and is_even(depths_of(slices)) and is_straight(slices)
    return [frames] if joined else stacks


def _contrasts(frames: list[DicomFrame]) -> list[tuple[list[str], list[DicomFrame]]]:
    """Split frames by each trait that differs at one position, and name the results in words."""
    parts: list[tuple[list[str], list[DicomFrame]]] = [([], frames)]
    for trait, (name, _) in enumerate(frames[0].contrast):
        places = (place for _, part in parts for place in _places(part))
        if all(len({frame.contrast[trait] for frame in place}) == 1 for place in places):
            continue
        values = sorted({frame.contrast[trait][1] for frame in frames})
        words = {
            value: str(value).lower()
            if _TERM.fullmatch(str(value))
            else _numbered(name, number, values)
            for number, value in enumerate(values, 1)
        }
        parts = [
            ([*earlier, words[each[0].contrast[trait][1]]], each)
            for earlier, part in parts
            for each in _split(part, lambda frame: frame.contrast[trait])  # noqa: B023 (used at once)
        ]
    return sorted(parts, key=lambda part: part[1][0].index)


def _places(frames: list[DicomFrame]) -> list[list[DicomFrame]]:
    if len(frames) > 1 and all(frame.is_placed for frame in frames):
        return [place for plane in _split_by_plane(frames) for place in by_position(plane)]
    return _split(frames, lambda frame: frame.slice_number)


def _split_acquisitions(frames: list[DicomFrame], modality: str) -> list[list[DicomFrame]]:
    """Split a series that passes over the same region more than once, but at other positions.

    Sorted together, such slices would alternate between, say, two phases of a contrast agent.
    """
    places = by_position(frames)
    if len(places) < len(frames) and len(set(map(len, places))) == 1:
        return [frames]  # Time points.
    acquisitions = _acquisitions(frames)
    sweeps = _sweeps(acquisitions)
    if len(sweeps) == 1:
        return [frames]
    place_of = {frame.path: index for index, place in enumerate(places) for frame in place}
    visited = [frozenset(place_of[frame.path] for frame in sweep) for sweep in sweeps]
    depths = depths_of([place[0] for place in places])
    even = [is_even(depths[sorted(each)]) for each in visited]
    if min(map(len, visited)) < 2 or not (all(even) or len(sweeps) == len(acquisitions)):
        return [frames]  # The numbers or times don't describe sweeps.
    if is_even(depths) and not all(even):
        return [frames]  # They fit together better than apart, as time points that lack a file do.
    # MR acquires neighbouring slices in separate passes, so that they don't disturb each other.
    step = frames[0].slice_step or np.inf
    fits = np.diff(depths).min() >= (1 - OFF_GRID) * step
    if modality == "MR" and fits and sum(map(len, visited)) == len(places):
        return [frames]
    repeats = _split(zip(visited, sweeps, strict=True), lambda pair: pair[0])
    return [[frame for _, sweep in each for frame in sweep] for each in repeats]


def _acquisitions(frames: list[DicomFrame]) -> list[list[DicomFrame]]:
    """Split frames by their acquisition numbers, or else where the clock shows a pause."""
    frames = sorted(frames, key=lambda frame: frame.acquired)
    numbered = _split(frames, lambda frame: frame.acquired.acquisition_number)
    if len(numbered) > 1:
        return numbered
    timed = [frames[:1]]
    for earlier, frame in itertools.pairwise(frames):
        if frame.acquired.since(earlier.acquired) > _PAUSE:
            timed.append([])
        timed[-1].append(frame)
    return timed


def _sweeps(pieces: Sequence[list[DicomFrame]]) -> list[list[DicomFrame]]:
    """Join each piece to those before it if it lies beyond them, as when the table steps on."""
    sweeps: list[list[DicomFrame]] = []
    low, high = -np.inf, np.inf
    for piece in pieces:
        depths = depths_of([pieces[0][0], *piece])[1:]
        if depths.min() > high + SAME_POSITION or depths.max() < low - SAME_POSITION:
            sweeps[-1] += piece
            low, high = min(low, depths.min()), max(high, depths.max())
        else:
            sweeps.append(list(piece))
            low, high = depths.min(), depths.max()
    return sweeps


def listed_images(index: Path) -> tuple[list[Path], list[Path]]:
    """Return the files that a DICOMDIR lists and that exist, and its images that are missing."""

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
