"""Move labels between an image's grid and the DICOM slices that the image was read from."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ..._base.arrays import Array
from .._errors import naming
from .._geometry import Geometry
from .._image import ImageData
from .._limits import Limits
from .frame import DicomFrame
from .geometry import FrameGrid, lay_out
from .header import Header, read_header
from .segmentation_reader import read_segments
from .volume import frames_of, read_headers, reference_to

OTHER_FORMATS = "write NIfTI or NRRD instead"
_MOST_SEGMENTS = 0xFFFF


def source_layout(geometry: Geometry) -> tuple[FrameGrid, Header]:
    """Lay the source files out again, and check that `geometry` is still their grid."""
    reference = geometry.dicom
    if reference is None or not reference.slices:
        raise ValueError(
            "a DICOM SEG refers to the slices of a DICOM scan, and the image was not read from "
            f"one; {OTHER_FORMATS}"
        )
    files = sorted({source.path for source in reference.slices})
    try:
        with naming(files[0].parent, "DICOM"):
            headers = read_headers(files, Limits())
            header = headers[files[0]]
            layout = lay_out(frames_of(headers, reference.part), header)
    except FileNotFoundError as error:
        raise ValueError(
            f"a DICOM SEG needs the scan's files, and {error.filename} is gone; read the scan again"
        ) from None
    if reference_to(layout, header, reference.part) != reference:
        raise ValueError("the scan's files have changed since it was read; read it again")

    depth = len(layout.grid[0] if layout.samples is None else layout.samples)
    lengths = (len(layout.grid), depth)
    shape = (*(length for length in lengths if length > 1), *header.shape[:2])
    if geometry.shape != shape or not _same_directions(geometry.affine, layout.affine):
        raise ValueError(
            "the labels are not on the scan's grid: the image was cropped, turned or resampled "
            f"after it was read; {OTHER_FORMATS}"
        )
    if depth > 1 and (layout.affine is None or len({f.position for f in layout.grid[0]}) < 2):
        raise ValueError(
            f"the scan doesn't say where its slices lie in the patient; {OTHER_FORMATS}"
        )
    return layout, header


def _same_directions(one: NDArray[np.float64] | None, other: NDArray[np.float64] | None) -> bool:
    """Compare affines but for their scale, since a spacing given by the user moves no voxel."""
    if one is None or other is None:
        return True
    unit = [affine[:3, :3] / np.linalg.norm(affine[:3, :3], axis=0) for affine in (one, other)]
    return np.allclose(unit[0], unit[1], atol=1e-3) and np.allclose(
        one[:, 3], other[:, 3], atol=0.01
    )


def on_source_slices(
    labels: Array, layout: FrameGrid, header: Header
) -> tuple[list[DicomFrame], NDArray[np.uint16], list[int]]:
    """Return the labelled time point's frames, their segment numbers, and each number's label."""
    volumes = labels.reshape(len(layout.grid), -1, *header.shape[:2])
    (times,) = np.nonzero(volumes.any(axis=(1, 2, 3)))
    if len(times) > 1:
        raise ValueError(
            f"a DICOM SEG holds one time point, and {len(times)} have labels; {OTHER_FORMATS}"
        )
    frames, volume = layout.grid[times[0]], volumes[times[0]]
    present = np.unique(volume[volume > 0])
    if len(present) > _MOST_SEGMENTS:
        raise ValueError(f"a DICOM SEG holds at most {_MOST_SEGMENTS} objects, got {len(present)}")
    if layout.samples is not None:
        places = np.interp(np.arange(len(frames)), layout.samples, np.arange(len(volume)))
        volume = volume[places.round().astype(int)]
        if len(lost := np.setdiff1d(present, volume[volume > 0])):
            raise ValueError(
                f"label {lost[0]} lies only in slices that were interpolated between the "
                f"scanner's, which a DICOM SEG can't refer to; {OTHER_FORMATS}"
            )
    planes = np.zeros(volume.shape, np.uint16)
    planes[volume > 0] = np.searchsorted(present, volume[volume > 0]) + 1
    return frames, planes, [int(label) for label in present]


def read_onto_resampled(path: Path, geometry: Geometry, limits: Limits) -> ImageData | None:
    """Read a SEG of an uneven scan onto the scan's grid. None if either is not what it takes.

    By itself such a SEG can't tell a slice that is empty from one that the scanner never made.
    Each interpolated slice gets the labels of the nearest real one.
    """
    if geometry.dicom is None or not geometry.dicom.resampled:
        return None
    with naming(path, "DICOM"):
        header = read_header(path, limits.max_bytes)
    if not header.is_segmentation:
        return None
    layout, scan = source_layout(geometry)
    if header.shape != scan.shape[:2] or layout.samples is None:
        return None
    with naming(path, "DICOM"):
        image = read_segments(header, limits, layout.grid[0])
    data = image.data[layout.samples.round().astype(int)]
    return replace(image, data=data, spacing=geometry.spacing, affine=geometry.affine)
