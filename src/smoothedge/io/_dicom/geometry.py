"""Put DICOM frames in order, in space and time."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from .._errors import ReadError
from .header import Frame, Header, normal_of

_SAME_POSITION = 1e-3  # mm
# Positions are often rounded to 0.01 or 0.1 mm, so a slice may be this share of a gap off its grid.
_OFF_GRID = 0.1
# Resampling multiplies the number of slices by at most this.
_MOST_UPSAMPLING = 4
_LPS_TO_RAS = np.diag([-1.0, -1.0, 1.0, 1.0])


@dataclass(frozen=True)
class FrameGrid:
    """Where frames go: `grid[t][z]` is a frame."""

    grid: list[list[Frame]]
    slice_spacing: float | None = None
    affine: NDArray[np.float64] | None = None
    time_step: float | None = None
    #: For uneven slices, the fractional index in `grid[t]` of each slice of the result.
    samples: NDArray[np.float64] | None = None
    notes: list[str] = field(default_factory=list)


def same_plane(first: Frame, second: Frame) -> bool:
    """Tell whether two frames have the same directions and pixel size."""
    one, other = ((*(f.orientation or ()), *(f.pixel_spacing or ())) for f in (first, second))
    return len(one) == len(other) and all(
        abs(a - b) < 2e-3 for a, b in zip(one, other, strict=True)
    )


def by_position(frames: Sequence[Frame]) -> list[list[Frame]]:
    """Return the frames at each position, in rising order along the slice normal."""
    depths = np.array([frame.position for frame in frames]) @ _normal(frames[0])
    stacks: list[list[Frame]] = []
    last = -np.inf
    for index in np.argsort(depths, kind="stable"):
        if depths[index] - last > _SAME_POSITION:
            stacks.append([])
        stacks[-1].append(frames[index])
        last = depths[index]
    return stacks


def lay_out(frames: list[Frame], header: Header) -> FrameGrid:
    """Arrange the frames of one series or one file, whose first header is `header`."""
    first = frames[0]
    placed = all(frame.position and frame.orientation for frame in frames)
    if not placed or len(header.frames) < header.frame_count:
        return _without_positions(frames, header)
    if not all(same_plane(first, frame) for frame in frames):
        note = "the frames differ in orientation or pixel size, so they are read as time points"
        return FrameGrid([[frame] for frame in frames], notes=[note])

    notes: list[str] = []
    stacks = _in_time_order(by_position(frames), notes)
    normal = _normal(first)
    if stacks[0][0].index > stacks[-1][0].index:
        # The frames of one file keep their direction, so that slice numbers match other viewers'.
        stacks, normal = stacks[::-1], -normal
    grid = [list(volume) for volume in zip(*stacks, strict=True)]
    time_step = header.time_step or _time_step(stacks[0])
    positions = np.array([frame.position for frame in grid[0]])
    if len(stacks) == 1:
        affine = _affine(first, positions[0], normal * (first.slice_step or 1.0))
        return FrameGrid(grid, None, affine, time_step, notes=notes)

    # Under gantry tilt the stack doesn't run along the normal, and the affine is sheared.
    span = positions[-1] - positions[0]
    depths = (positions - positions[0]) @ normal
    drift = np.abs(positions - positions[0] - np.outer(depths / depths[-1], span)).max()
    if drift > max(min(first.pixel_spacing or (1.0,)) / 2, 0.1):
        raise ReadError(f"the slice positions are up to {drift:.3g} mm off a straight line")
    samples = _even_samples(depths, notes)
    gaps = len(depths if samples is None else samples) - 1
    affine = _affine(first, positions[0], span / gaps)
    return FrameGrid(grid, float(depths[-1] / gaps), affine, time_step, samples, notes)


def _without_positions(frames: list[Frame], header: Header) -> FrameGrid:
    first = frames[0]
    affine = None
    if first.position and first.orientation:
        step = _normal(first) * (first.slice_step or 1.0)
        affine = _affine(first, np.array(first.position), step)
    if header.frame_axis == "t":
        return FrameGrid([[frame] for frame in frames], None, affine, header.time_step)
    return FrameGrid([frames], first.slice_step, affine)


def _in_time_order(stacks: list[list[Frame]], notes: list[str]) -> list[list[Frame]]:
    """Sort the frames at each position by time, leaving out copies of a file."""
    count = sum(map(len, stacks))
    stacks = [
        list({(f.instance or f.path, f.index, f.phase, f.acquired): f for f in stack}.values())
        for stack in stacks
    ]
    if copies := count - sum(map(len, stacks)):
        notes.append(f"left out {copies} duplicate files that repeat a slice position")
    fullest, emptiest = max(stacks, key=len), min(stacks, key=len)
    if len(fullest) != len(emptiest):
        raise ReadError(
            f"slice positions are repeated unevenly: {fullest[0].path.name} and "
            f"{fullest[1].path.name} are among {len(fullest)} images at the same position, while "
            f"another position has {len(emptiest)}; remove the duplicates or add what is missing"
        )
    if len({frame.phase for frame in fullest}) < len(fullest):
        notes.append(
            f"each slice position is repeated {len(fullest)} times; "
            "the repeats are read as time points, in the order of acquisition"
        )
    return [sorted(stack, key=lambda f: (f.phase, f.acquired, f.index)) for stack in stacks]


def _time_step(frames: list[Frame]) -> float | None:
    for times in ([f.phase[1] for f in frames], [f.acquired[1] for f in frames]):
        if len(times) > 1 and (steps := np.diff(times)).min() > 0:
            return float(np.median(steps))
    return None


def _even_samples(depths: NDArray[np.float64], notes: list[str]) -> NDArray[np.float64] | None:
    """Return where to sample uneven slices so that they are even, or None if they are already."""
    gaps = np.diff(depths)
    if np.abs(depths - np.linspace(0, depths[-1], len(depths))).max() <= _OFF_GRID * gaps.mean():
        return None
    # The narrowest gap loses no detail, and keeps the slices of a series that merely lacks some.
    narrowest = np.mean(gaps[gaps <= gaps.min() * (1 + 2 * _OFF_GRID)])
    count = round(depths[-1] / max(narrowest, gaps.mean() / _MOST_UPSAMPLING)) + 1
    notes.append(
        f"the slice spacing is uneven, with gaps from {gaps.min():.4g} to {gaps.max():.4g} mm "
        f"(are slices missing?); resampled {len(depths)} slices linearly to {count}, "
        f"{depths[-1] / (count - 1):.4g} mm apart"
    )
    even = np.linspace(0, depths[-1], count)
    samples: NDArray[np.float64] = np.interp(even, depths, np.arange(len(depths)))
    np.copyto(samples, samples.round(), where=np.abs(samples - samples.round()) < 1e-3)
    return samples


def _normal(frame: Frame) -> NDArray[np.float64]:
    normal = np.array(normal_of(frame.orientation or ()))
    normal /= np.linalg.norm(normal)
    return normal


def _affine(
    frame: Frame, origin: NDArray[np.float64], step: NDArray[np.float64]
) -> NDArray[np.float64] | None:
    if frame.pixel_spacing is None:
        return None
    along_row, along_column = np.reshape(frame.orientation or (), (2, 3))
    affine = np.eye(4)
    affine[:3] = np.column_stack(
        [step, along_column * frame.pixel_spacing[0], along_row * frame.pixel_spacing[1], origin]
    )
    return _LPS_TO_RAS @ affine
