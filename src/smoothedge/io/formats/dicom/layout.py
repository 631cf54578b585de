"""Put DICOM frames in order, in space and time."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ...._base.arrays import Floats
from ..._errors import ReadError
from ..._geometry import affine_from_steps
from .frames import DicomFrame, normal_of
from .header import Header

SAME_POSITION = 1e-3  # mm
# Positions are often rounded to 0.01 or 0.1 mm, so a slice may be this share of a gap off its grid.
OFF_GRID = 0.1
# Resampling multiplies the number of slices by at most this.
_MOST_UPSAMPLING = 4
# Clocks are rounded and frame rates jitter, so an interval may be this share off the mean.
_JITTER = 0.1


@dataclass(frozen=True)
class FrameGrid:
    """Where frames go: `grid[t][z]` is a frame."""

    grid: list[list[DicomFrame]]
    slice_spacing: float | None = None
    affine: Floats | None = None
    time_step: float | None = None
    #: For uneven slices, the fractional index in `grid[t]` of each slice of the result.
    samples: Floats | None = None
    notes: list[str] = field(default_factory=list)

    @property
    def interpolated(self) -> tuple[int, ...]:
        """The indices of the result's slices that are not the nearest to one of the scanner's."""
        if self.samples is None:
            return ()
        indices = np.arange(len(self.samples))
        scanned = np.interp(np.arange(len(self.grid[0])), self.samples, indices)
        return tuple(np.setdiff1d(indices, scanned.round()).tolist())


def same_plane(first: DicomFrame, second: DicomFrame) -> bool:
    """Tell whether two frames have the same directions and pixel size."""
    one, other = ((*(f.orientation or ()), *(f.pixel_spacing or ())) for f in (first, second))
    return len(one) == len(other) and all(
        abs(a - b) < 2e-3 for a, b in zip(one, other, strict=True)
    )


def by_position(frames: Sequence[DicomFrame]) -> list[list[DicomFrame]]:
    """Return the frames at each position, in rising order along the slice normal."""
    depths = np.array([frame.position for frame in frames]) @ unit_normal(frames[0])
    stacks: list[list[DicomFrame]] = []
    last = -np.inf
    for index in np.argsort(depths, kind="stable"):
        if depths[index] - last > SAME_POSITION:
            stacks.append([])
        stacks[-1].append(frames[index])
        last = depths[index]
    return stacks


def depths_of(frames: Sequence[DicomFrame]) -> Floats:
    """Return how far each frame lies from the first, along its normal."""
    positions = np.array([frame.position for frame in frames])
    return np.asarray((positions - positions[0]) @ unit_normal(frames[0]))


def is_even(depths: Floats) -> bool:
    """Tell whether sorted depths are equally far apart."""
    even = np.linspace(depths[0], depths[-1], len(depths))
    return len(depths) < 3 or np.abs(depths - even).max() <= OFF_GRID * abs(even[1] - even[0])


def is_straight(slices: Sequence[DicomFrame]) -> bool:
    """Tell whether sorted slices lie on one line, to within half a pixel."""
    return _drift(slices) <= max(min(slices[0].pixel_spacing or (1.0,)) / 2, 0.1)


def _drift(slices: Sequence[DicomFrame]) -> float:
    if len(slices) < 3:
        return 0.0
    offsets = np.array([frame.position for frame in slices]) - np.array(slices[0].position)
    depths = depths_of(slices)
    return float(np.abs(offsets - np.outer(depths / depths[-1], offsets[-1])).max())


def lay_out(frames: list[DicomFrame], header: Header) -> FrameGrid:
    """Arrange the frames of one series or one file, whose first header is `header`."""
    first = frames[0]
    notes: list[str] = []
    if not all(frame.is_placed for frame in frames) or len(header.frames) < header.frame_count:
        return _without_positions(frames, header)
    if not all(same_plane(first, frame) for frame in frames):
        note = "the frames differ in orientation or pixel size, so they are read as time points"
        return FrameGrid([[frame] for frame in frames], notes=[note])

    grid = _in_time_order(by_position(frames), notes)
    stored = {(frame.path, frame.index): number for number, frame in enumerate(frames)}
    bottom, top = (stored[frame.path, frame.index] for frame in (grid[0][0], grid[0][-1]))
    if bottom > top and (first.concatenation or grid[0][0].path == grid[0][-1].path):
        # The frames of one file keep their direction, so that slice numbers match other viewers'.
        grid = [volume[::-1] for volume in grid]
    seconds = _time_step([volume[0] for volume in grid], header.time_step, notes)
    slices = grid[0]
    if len(slices) == 1:
        return FrameGrid(grid, None, frame_affine(slices[0]), seconds, notes=notes)

    if not is_straight(slices):
        raise ReadError(
            f"the slice positions are up to {_drift(slices):.3g} mm off a straight line"
        )
    depths = np.abs(depths_of(slices))
    samples = None if is_even(depths) else _even_samples(depths, notes)
    gaps = len(depths if samples is None else samples) - 1
    # Under gantry tilt the stack doesn't run along the normal, and the affine is sheared.
    span = np.array(slices[-1].position) - np.array(slices[0].position)
    affine = frame_affine(replace(first, position=slices[0].position), span / gaps)
    return FrameGrid(grid, float(depths[-1] / gaps), affine, seconds, samples, notes)


def _without_positions(frames: list[DicomFrame], header: Header) -> FrameGrid:
    first = frames[0]
    notes: list[str] = []
    if all(frame.slice_number for frame in frames) and len(header.frames) > 1:
        ordered = sorted(frames, key=lambda frame: frame.slice_number)
        stacks = itertools.groupby(ordered, lambda frame: frame.slice_number)
        grid = _in_time_order([list(stack) for _, stack in stacks], notes)
    else:
        grid = [[frame] for frame in frames] if header.frame_axis == "t" else [frames]
    affine = frame_affine(grid[0][0])
    if affine is not None and len(grid[0]) > 1:
        notes.append("the file places only its first slice; the others are taken along its normal")
    seconds = _time_step([volume[0] for volume in grid], header.time_step, notes)
    return FrameGrid(grid, first.slice_step, affine, seconds, notes=notes)


def _even_samples(depths: Floats, notes: list[str]) -> Floats:
    """Return where to sample uneven slices so that they are even."""
    gaps = np.diff(depths)
    # The narrowest gap loses no detail, and keeps the slices of a series that merely lacks some.
    narrowest = np.mean(gaps[gaps <= gaps.min() * (1 + 2 * OFF_GRID)])
    count = round(depths[-1] / max(narrowest, gaps.mean() / _MOST_UPSAMPLING)) + 1
    notes.append(
        f"the slice spacing is uneven, with gaps from {gaps.min():.4g} to {gaps.max():.4g} mm "
        f"(are slices missing?); resampled {len(depths)} slices linearly to {count}, "
        f"{depths[-1] / (count - 1):.4g} mm apart"
    )
    even = np.linspace(0, depths[-1], count)
    samples: Floats = np.interp(even, depths, np.arange(len(depths)))
    np.copyto(samples, samples.round(), where=np.abs(samples - samples.round()) < 1e-3)
    return samples


def unit_normal(frame: DicomFrame) -> Floats:
    """Return the direction at right angles to a frame."""
    normal = np.array(normal_of(frame.orientation or ()))
    normal /= np.linalg.norm(normal)
    return normal


def frame_affine(frame: DicomFrame, step: Floats | None = None) -> Floats | None:
    """Return the affine of slices that start at `frame`, `step` apart or as far as it states."""
    if not (frame.is_placed and frame.in_patient and frame.pixel_spacing):
        return None
    if step is None:
        step = unit_normal(frame) * (frame.slice_step or 1.0)
    along_row, along_column = np.reshape(frame.orientation or (), (2, 3))
    height, width = frame.pixel_spacing
    return affine_from_steps([along_row * width, along_column * height, step], frame.position or ())


def _in_time_order(stacks: list[list[DicomFrame]], notes: list[str]) -> list[list[DicomFrame]]:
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
    # Indices compare only within one file, or the pieces of one.
    one_file = len({f.concatenation or f.path for f in fullest}) == 1
    indexed = one_file and len({f.dimensions for f in fullest}) > 1
    if len({frame.phase for frame in fullest}) < len(fullest):
        notes.append(
            f"each slice position is repeated {len(fullest)} times; the repeats are read as time "
            f"points, in the order of {'their dimension indices' if indexed else 'acquisition'}"
        )
    for stack in stacks:
        stack.sort(key=lambda f: (f.dimensions if indexed else (), f.phase, f.acquired, f.index))
    return [list(volume) for volume in zip(*stacks, strict=True)]


def _time_step(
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
