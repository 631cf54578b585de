"""Put the frames at each slice position in the order of time."""

from collections.abc import Sequence

import numpy as np

from .._errors import ReadError
from .frame import DicomFrame

# Clocks are rounded and frame rates jitter, so an interval may be this share off the mean.
_JITTER = 0.1


def in_time_order(stacks: list[list[DicomFrame]], notes: list[str]) -> list[list[DicomFrame]]:
    """Return `grid[t][z]`, given the frames at each position. Copies of a file are left out."""
    count = sum(map(len, stacks))
    stacks = [
        list({(f.instance or f.path, f.index, f.phase, f.acquired): f for f in stack}.values())
        for stack in stacks
    ]
    if copies := count - sum(map(len, stacks)):
        notes.append(f"left out {copies} duplicate files that repeat a slice position")
    fullest, emptiest = max(stacks, key=len), min(stacks, key=len)
    if len(fullest) != len(emptiest):
        one, other = fullest[:2]
        two = f"{one.path.name} and {other.path.name}"
        if one.path == other.path:
            two = f"frames {one.index + 1} and {other.index + 1}"
        raise ReadError(
            f"slice positions are repeated unevenly: {two} are among {len(fullest)} images at the "
            f"same position, while another position has {len(emptiest)}; remove the duplicates or "
            "add what is missing"
        )
    # Indices compare only within one file.
    indexed = len({f.path for f in fullest}) == 1 and len({f.dimensions for f in fullest}) > 1
    if len({frame.phase for frame in fullest}) < len(fullest):
        notes.append(
            f"each slice position is repeated {len(fullest)} times; the repeats are read as time "
            f"points, in the order of {'their dimension indices' if indexed else 'acquisition'}"
        )
    for stack in stacks:
        stack.sort(key=lambda f: (f.dimensions if indexed else (), f.phase, f.acquired, f.index))
    return [list(volume) for volume in zip(*stacks, strict=True)]


def time_step(
    frames: Sequence[DicomFrame], nominal: float | None, notes: list[str]
) -> float | None:
    """Return the seconds between `frames` if they are even; `nominal` if they state no times."""
    stated = [frame.phase[1] for frame in frames]
    clock = [] if nominal else [frame.acquired.since(frames[0].acquired) for frame in frames]
    for times in (stated, clock):
        if len(times) > 1 and (steps := np.diff(times)).min() > 0:
            if np.abs(steps - steps.mean()).max() <= _JITTER * steps.mean():
                return float(steps.mean())
            notes.append(
                f"the frame times are uneven, from {steps.min():.4g} to {steps.max():.4g} s apart, "
                "so the image has no time step"
            )
            return None
    return nominal
