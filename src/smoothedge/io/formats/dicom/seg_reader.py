"""Read a DICOM Segmentation (SEG) as a label image.

A SEG has a frame for each segment in each slice, and leaves out those that are empty. So unlike
in a scan, a position that repeats is no time point, and a gap is not to be interpolated.

highdicom's `get_volume` is no substitute: it refuses the SEG of a tilted or an uneven series and of
an image without positions, all of which we write, and joins no concatenation.
"""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np
from pydicom.dataset import Dataset

from ...._base.arrays import Array, Floats, Integers
from ..._errors import ReadError
from ..._geometry import LPS, DicomReference
from ..._image import ImageData, Segment, arrange, bare_grid
from ..._limits import Limits
from .elements import Elements, parse
from .frames import DicomFrame
from .header import Header
from .layout import (
    OFF_GRID,
    by_position,
    depths_of,
    frame_affine,
    is_straight,
    same_plane,
    unit_normal,
)
from .pixels import stored_frames

#: Segments must be numbered 1, 2, 3, so the files that we write keep each label in this element.
TRACKING_ID = "smoothedge label {}"
#: DICOM stores L* from 0 to 100, and a* and b* from -128 to 127, in 16 bits each.
LAB_SCALE, LAB_OFFSET = np.array([100, 255, 255]) / 0xFFFF, np.array([0, -128, -128])


def read_segments(
    pieces: Sequence[Header],
    limits: Limits,
    onto: Sequence[DicomFrame] = (),
    scan: Floats | None = None,
) -> ImageData:
    """Return the labels from the first to the last slice that holds any, or on the slices `onto`.

    `pieces` are one file, or those of a concatenation. `scan` is the affine of the image that the
    labels belong to, if that is known. Segments that overlap go into further channels. So does each
    segment that holds fractions.
    """
    header, frames = pieces[0], [frame for each in pieces for frame in each.all_frames()]
    datasets = [parse(h.frames[0].path, pixels=True, max_bytes=limits.max_bytes) for h in pieces]
    first, elements = frames[0], Elements(datasets[0])
    notes: list[str] = []
    if onto:
        slices, affine = [_slice_at(frame, onto) for frame in frames], None
    else:
        slices, affine = _place(frames, scan, notes)
    if len({(frame.segment, z) for frame, z in zip(frames, slices, strict=True)}) < len(frames):
        raise ReadError("the segmentation has several frames of one segment at one position")
    shape = (len(onto) or max(slices) + 1, *header.shape)
    limits.check(shape, header.stored_type)

    def stored() -> Iterator[Array]:
        for dataset, piece in zip(datasets, pieces, strict=True):
            yield from stored_frames(dataset, piece)

    described = _described(datasets[0])
    kind = elements.text("SegmentationType")
    full = elements.number("MaximumFractionalValue") or 1
    if kind == "LABELMAP":
        data = np.zeros((*shape, 1), header.stored_type)
        for z, values in zip(slices, stored(), strict=True):
            data[z, ..., 0] = values
        segments = [each._replace(label=number) for number, each in described.items() if number]
    elif kind == "FRACTIONAL" and any(
        ((values > 0) & (values < full)).any() for values in stored()
    ):
        numbers = sorted({frame.segment for frame in frames})
        limits.check((*shape, len(numbers)), np.float32)
        data, segments = np.zeros((*shape, len(numbers)), np.float32), []
        for frame, z, values in zip(frames, slices, stored(), strict=True):
            data[z, ..., numbers.index(frame.segment)] = values / full
    else:
        data, segments = _paint(
            zip(frames, slices, stored(), strict=True), described, shape, limits
        )

    data, axes = arrange(data, "zyxc")
    grid = bare_grid(data, axes).with_affine(affine)
    if "z" not in axes:
        grid = replace(grid, spacing=first.pixel_spacing)
    reference = DicomReference(header.frame_of_reference, header.study, drawn_on=_sources(datasets))
    return ImageData(
        data,
        geometry=replace(grid, dicom=reference),
        format="DICOM",
        notes=tuple(notes),
        segments=tuple(segments),
    )


def _sources(datasets: list[Dataset]) -> frozenset[tuple[bytes, int]]:
    """Return the instance UID and the frame, from 0, of each slice that the frames refer to."""
    files = list(map(Elements, datasets))
    sources = [
        source
        for kind in ("PerFrame", "Shared")
        for file in files
        for groups in file.items(f"{kind}FunctionalGroupsSequence")
        for derivation in groups.items("DerivationImageSequence")
        for source in derivation.items("SourceImageSequence")
    ]
    series = files[0].item("ReferencedSeriesSequence")
    return frozenset(
        (source.raw("ReferencedSOPInstanceUID"), int(number) - 1)
        for source in sources or series.items("ReferencedInstanceSequence")
        for number in source.numbers("ReferencedFrameNumber") or (1,)
    )


def _slice_at(frame: DicomFrame, slices: Sequence[DicomFrame]) -> int:
    if frame.is_placed and same_plane(frame, slices[0]):
        positions = np.array([each.position for each in slices])
        distances = np.linalg.norm(positions - np.array(frame.position), axis=1)
        if distances.min() <= OFF_GRID * min(frame.pixel_spacing or (1.0,)):
            return int(distances.argmin())
    raise ReadError("the segmentation's frames don't lie on the slices of the scan")


def _place(
    frames: list[DicomFrame], scan: Floats | None, notes: list[str]
) -> tuple[list[int], Floats | None]:
    """Return the slice of each frame, and the affine."""
    if not all(frame.is_placed for frame in frames):
        return [0] * len(frames), None
    if not all(same_plane(frames[0], frame) for frame in frames):
        raise ReadError("the segmentation's frames differ in orientation or pixel size")
    places = by_position(frames)
    filled = [place[0] for place in places]
    if len(filled) == 1:
        return [0] * len(frames), frame_affine(filled[0])
    depths = depths_of(filled)
    gaps = np.diff(depths)
    # The frames alone don't show how many empty slices lie between them. The scan does, and else
    # the stated spacing or thickness.
    stated = [filled[0].slice_step]
    if scan is not None:
        stated.insert(0, np.abs(unit_normal(filled[0]) * LPS @ scan[:3, :3]).max())
    for step in filter(None, (*stated, gaps.min())):
        slices = np.cumsum([0, *np.maximum(np.round(gaps / step), 1)])
        exact = depths[-1] / slices[-1]
        off = max(np.abs(depths - slices * exact).max(), abs(exact - step))
        if off <= OFF_GRID * step and is_straight(filled):
            break
    else:
        raise ReadError(
            "the segmentation's slices are not on an even grid; read it together with its scan, "
            "as in read_labels(path, scan)"
        )
    if step not in stated:
        notes.append(
            f"the segmentation gives no slice spacing that fits, so its narrowest gap, {exact:.4g} "
            "mm, is taken; slices without a frame are empty"
        )
    slice_of = {id(f): int(z) for z, place in zip(slices, places, strict=True) for f in place}
    span = np.array(filled[-1].position) - np.array(filled[0].position)
    affine = frame_affine(filled[0], span / slices[-1])
    return [slice_of[id(frame)] for frame in frames], affine


def _paint(
    frames: Iterable[tuple[DicomFrame, int, Array]],
    described: dict[int, Segment],
    shape: tuple[int, ...],
    limits: Limits,
) -> tuple[Array, list[Segment]]:
    """Put each segment into the first channel in which it overlaps no other."""
    pieces: dict[int, list[Integers]] = {number: [] for number in described}
    for frame, z, values in frames:
        pieces.setdefault(frame.segment, []).append(z * values.size + np.flatnonzero(values))
    if 0 in pieces:
        raise ReadError("the segmentation has frames that belong to no segment")
    segments = [described.get(number, Segment(number, "", None)) for number in pieces]
    dtype = np.min_scalar_type(max(segment.label for segment in segments))
    layers: list[Array] = []
    for index, own in enumerate(pieces.values()):
        voxels = np.concatenate([np.empty(0, np.intp), *own])
        free = (number for number, layer in enumerate(layers) if not layer.flat[voxels].any())
        number = next(free, len(layers))
        if number == len(layers):
            limits.check((*shape, number + 1), dtype)
            layers.append(np.zeros(shape, dtype))
        layers[number].flat[voxels] = segments[index].label
        segments[index] = segments[index]._replace(layer=number)
    return np.stack(layers, axis=-1), segments


def _described(dataset: Dataset) -> dict[int, Segment]:
    """Return the label, the name and the colour of each segment, by its number."""
    described = {}
    for item in dataset.get("SegmentSequence") or ():
        elements = Elements(item)
        number = int(elements.number("SegmentNumber"))
        own = re.fullmatch(TRACKING_ID.format(r"([1-9]\d{0,18})"), elements.text("TrackingID"))
        lab = elements.numbers("RecommendedDisplayCIELabValue", count=3)
        color = _rgb(lab) if lab else _from_palette(dataset, number)
        name = str(item.get("SegmentLabel") or "")
        if own:
            name = str(item.get("SegmentDescription") or name)
        described[number] = Segment(int(own[1]) if own else number, name, color)
    if len({segment.label for segment in described.values()}) < len(described):
        # Another program has merged or added segments, so only their numbers tell them apart.
        return {number: each._replace(label=number) for number, each in described.items()}
    return described


def _from_palette(dataset: Dataset, number: int) -> tuple[float, ...] | None:
    """pydicom's own look-up fails on an odd number of 8-bit colours."""
    if "RedPaletteColorLookupTableData" not in dataset:
        return None
    count, first, _ = dataset.RedPaletteColorLookupTableDescriptor
    tables = [dataset[f"{c}PaletteColorLookupTableData"].value for c in ("Red", "Green", "Blue")]
    dtype = np.dtype("<u2" if len(tables[0]) >= 2 * (count or 2**16) else "u1")
    stored = [np.frombuffer(table, dtype).take(number - first, mode="clip") for table in tables]
    return tuple(int(value) / np.iinfo(dtype).max for value in stored)


def _rgb(stored: tuple[float, ...]) -> tuple[float, ...]:
    from skimage.color import lab2rgb

    return tuple(lab2rgb(np.array(stored) * LAB_SCALE + LAB_OFFSET).tolist())
