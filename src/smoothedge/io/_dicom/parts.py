"""Tell apart the images in one series or one file: echoes, stacks, acquisitions and the like."""

import itertools
import re
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence, Sized
from typing import TypeVar

import numpy as np

from .frame import DicomFrame
from .geometry import (
    OFF_GRID,
    SAME_POSITION,
    by_position,
    depths_of,
    is_even,
    is_straight,
    same_plane,
)
from .header import Header

T = TypeVar("T")

# The standard's terms for complex components and ultrasound data types. No other text is passed on.
_TERM = re.compile(
    r"MAGNITUDE|PHASE|REAL|IMAGINARY|ELASTICITY|PERFUSION|SOUND_SPEED|ATTENUATION"
    r"|(TISSUE|FLOW)_(INTENSITY|VELOCITY|POWER|VARIANCE)"
)
# Times are often whole seconds, so only a longer step than that shows that the scanner paused.
_PAUSE = 1.0


def split(items: Iterable[T], key: Callable[[T], Hashable]) -> list[list[T]]:
    """Return the items that share each key, in the order in which the keys first occur."""
    parts = defaultdict(list)
    for item in items:
        parts[key(item)].append(item)
    return list(parts.values())


def split_by_plane(frames: Iterable[DicomFrame]) -> list[list[DicomFrame]]:
    """Return the frames that share each orientation and pixel size."""
    stacks: list[list[DicomFrame]] = []
    for frame in frames:
        stack = next((stack for stack in stacks if same_plane(stack[0], frame)), None)
        if stack is None:
            stacks.append([frame])
        else:
            stack.append(frame)
    return stacks


def parts_of(header: Header) -> dict[str, list[DicomFrame]]:
    """Return the images of a file by name, such as "echo2_phase". An only image is called ""."""
    frames = list(header.frames)
    if header.is_segmentation:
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
    stacks = split(frames, lambda frame: frame.stack)
    if not all(frame.is_placed and frame.in_patient for frame in frames):
        return stacks
    if len(stacks) == 1:
        # Frames that each have a direction of their own, as a turning view has, stay a film.
        planes = split_by_plane(frames)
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
            for each in split(part, lambda frame: frame.contrast[trait])  # noqa: B023 (used at once)
        ]
    return sorted(parts, key=lambda part: part[1][0].index)


def _places(frames: list[DicomFrame]) -> list[list[DicomFrame]]:
    if len(frames) > 1 and all(frame.is_placed for frame in frames):
        return [place for plane in split_by_plane(frames) for place in by_position(plane)]
    return split(frames, lambda frame: frame.slice_number)


def split_acquisitions(frames: list[DicomFrame], modality: str) -> list[list[DicomFrame]]:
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
    repeats = split(zip(visited, sweeps, strict=True), lambda pair: pair[0])
    return [[frame for _, sweep in each for frame in sweep] for each in repeats]


def _acquisitions(frames: list[DicomFrame]) -> list[list[DicomFrame]]:
    """Split frames by their acquisition numbers, or else where the clock shows a pause."""
    frames = sorted(frames, key=lambda frame: frame.acquired)
    numbered = split(frames, lambda frame: frame.acquired.acquisition_number)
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
