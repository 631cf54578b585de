"""Label images: whole numbers on the grid of a scan, with a name and a colour for each."""

import colorsys
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from .._base.arrays import Array, Floats
from ._channels import drop_repeated_channels
from ._errors import ReadError
from ._geometry import Geometry
from ._image import ImageData, Segment
from ._limits import MAX_BYTES, Limits
from ._read import pick_source, read_source
from ._source import ImageSource
from ._write import geometry_of, write_image

# Steps of the golden ratio keep the hues of any run of labels far apart.
_HUE_STEP = (5**0.5 - 1) / 2
_NAME = "label image"


@dataclass(frozen=True, eq=False)
class Labels:
    """A label image, as `read_labels` returns it.

    Attributes
    ----------
    data : numpy.ndarray of unsigned int
        0 is the background.
    names : dict of int to str
        The name of each label that the file names.
    colors : dict of int to tuple of float
        Red, green and blue from 0 to 1, for each label that the file gives a colour.
    """

    data: Array = field(repr=False)
    names: dict[int, str]
    colors: dict[int, tuple[float, ...]]


def read_labels(
    path: str | os.PathLike[str],
    like: ImageData | Geometry | None = None,
    *,
    max_bytes: int = MAX_BYTES,
) -> Labels:
    """Read a label image, with the names and colours of a segmentation file.

    Parameters
    ----------
    path : str or path-like
        Any image that `read` opens, if it holds whole numbers from 0 up. The layers of a
        ``.seg.nrrd`` file are merged. A label that an earlier layer uses too gets a new number.
        A picture with a palette gives its indices, and the palette their colours.
    like : ImageData, optional
        The image that the labels belong to. They come back on its grid, also from a file that
        stores the same voxels in another order, or from a segmentation that is cropped to its
        objects. A DICOM SEG of one time point comes back at that point. Without it, they are
        on the grid that `read` gives the file.
    max_bytes : int
        The largest array to load, as for `read`.

    Returns
    -------
    Labels

    Raises
    ------
    ValueError
        If the labels lie on another grid than `like`, if segments overlap, or if the file holds no
        labels.

    Examples
    --------
    >>> import tempfile
    >>> import numpy as np
    >>> from smoothedge import io
    >>> image = io.ImageData(np.eye(4), "yx", spacing=(0.5, 0.5))
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     io.write_labels(f"{folder}/a.seg.nrrd", image.data > 0, image, names={1: "diagonal"})
    ...     io.read_labels(f"{folder}/a.seg.nrrd", image).names
    {1: 'diagonal'}
    """
    source, scan = pick_source(Path(path)), None if like is None else geometry_of(like)
    return labels_of_source(source, scan, max_bytes)


def labels_of_source(source: ImageSource, scan: Geometry | None, max_bytes: int) -> Labels:
    """Read labels that `find_sources` found, which may be one of a file's several images."""
    image = None
    if scan is not None and source.format == "DICOM":
        from .formats.dicom.volume import read_seg_of_scan

        image = read_seg_of_scan(source, scan, Limits(max_bytes))
    image = image or read_source(source, max_bytes=max_bytes, lazy=False, indices=True)
    try:
        labels = as_labels(image)
        if scan is None:
            return labels
        data = _at_its_time(_regrid(labels.data, image, scan), image.geometry, scan)
        return replace(labels, data=data)
    except ValueError as error:
        raise ReadError(f"{source.path}: {error}") from None


def as_labels(image: ImageData) -> Labels:
    """Return the labels that `image` holds, on its own grid."""
    image = drop_repeated_channels(image)
    data, segments = _whole_numbers(image.data), image.segments
    if image.channel_axis is not None:
        if not segments:
            raise ValueError(
                "it has colours or channels; labels are one whole number for each pixel"
            )
        data, segments = _merge_layers(data, segments)
    names = {segment.label: segment.name for segment in segments if segment.name}
    return Labels(data, names, {each.label: each.color for each in segments if each.color})


def write_labels(
    path: str | os.PathLike[str],
    labels: ArrayLike,
    like: ImageData | Geometry,
    *,
    names: Mapping[int, str] | None = None,
    colors: Mapping[int, Sequence[float]] | None = None,
) -> None:
    """Write a label image that lies on `like`, in the format that the extension names.

    Parameters
    ----------
    path : str or path-like
        Ends in ``.nii``, ``.nii.gz``, ``.tif``, ``.nrrd``, ``.png`` or ``.zarr``; in ``.seg.nrrd``
        for 3D Slicer; or in ``.dcm`` for a DICOM SEG, which carries the patient's identity.
        The file appears whole or not at all.
    labels : array_like of int or bool
        0 is the background. It has the shape of `like` without channels, and may lack time.
    like : ImageData
        The image that the labels belong to.
    names : mapping of int to str, optional
        Names by label, which ``.seg.nrrd`` and DICOM SEG keep. The default is "Object 1" and so on.
    colors : mapping of int to (float, float, float), optional
        Red, green and blue from 0 to 1, likewise. By default each label has a hue of its own.

    Examples
    --------
    >>> import tempfile
    >>> import numpy as np
    >>> from smoothedge import io
    >>> image = io.ImageData(np.eye(4), "yx", spacing=(0.5, 0.5))
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     io.write_labels(f"{folder}/labels.tif", image.data > 0, image)
    ...     io.read(f"{folder}/labels.tif").spacing
    (0.5, 0.5)
    """
    grid, data = geometry_of(like), _whole_numbers(labels)
    axes = grid.axes if data.ndim == len(grid.axes) else grid.spatial_axes
    if data.shape != grid.shape[-len(axes) :]:
        raise ValueError(f"labels must have the image's shape, {grid.shape}, got {data.shape}")
    segments = describe_labels(data, names or {}, colors or {})
    write_image(path, data, grid, axes=axes, segments=segments)


def _whole_numbers(labels: ArrayLike) -> Array:
    """Return `labels` in the narrowest unsigned type that holds them."""
    values = np.asarray(labels)
    if values.dtype.kind in "biuf" and values.min(initial=0) >= 0:
        largest = values.max(initial=0).item()
        if largest < 2**32:
            whole = values.astype(np.min_scalar_type(int(largest)), copy=False)
            if values.dtype.kind != "f" or np.array_equal(whole, values):
                return whole
    raise ValueError(f"labels must be whole numbers from 0 to {2**32 - 1}")


def describe_labels(
    data: Array, names: Mapping[int, str], colors: Mapping[int, Sequence[float]]
) -> tuple[Segment, ...]:
    """Return a segment for each label in `data`."""
    for name, given in (("names", names), ("colors", colors)):
        if not isinstance(given, Mapping) or not all(
            isinstance(k, int | np.integer) for k in given
        ):
            raise TypeError(f"{name} must be a dict whose keys are labels, such as {{1: ...}}")
    segments = []
    for label in np.unique(data[data != 0]).tolist():
        color = colors.get(label, colorsys.hsv_to_rgb((label - 1) * _HUE_STEP % 1, 0.65, 0.95))
        if np.shape(color) not in ((3,), (4,)) or not all(0 <= share <= 1 for share in color):
            raise ValueError(f"colors must be red, green and blue from 0 to 1, got {color!r}")
        name = str(names.get(label) or f"Object {label}")
        segments.append(Segment(label, name, tuple(map(float, color[:3]))))
    return tuple(segments)


def _merge_layers(
    layers: Array, segments: tuple[Segment, ...]
) -> tuple[Array, tuple[Segment, ...]]:
    spare = max(segment.label for segment in segments)
    merged = np.zeros(layers.shape[:-1], np.min_scalar_type(spare + len(segments)))
    kept: dict[int, Segment] = {}
    for segment in segments:
        if not 0 <= segment.layer < layers.shape[-1]:
            raise ValueError(f"the layer of the segment {segment.name!r} is missing")
        inside = layers[..., segment.layer] == segment.label
        if other := int(merged[inside].max(initial=0)):
            raise ValueError(
                f"the segments {kept[other].name!r} and {segment.name!r} overlap, and a voxel can "
                "have only one label; subtract one from the other, or save them apart"
            )
        if segment.label in kept:
            spare += 1
            segment = segment._replace(label=spare)
        merged[inside] = segment.label
        kept[segment.label] = segment
    return merged, tuple(kept.values())


def _regrid(data: Array, file: ImageData, scan: Geometry) -> Array:
    """Return the labels of `file` in the order and the extent of `scan`, without resampling."""
    own, shape = file.geometry, scan.shape[-len(scan.spatial_axes) :]
    scan.check_same_scan(own, _NAME)
    # Segmentations are often cut down to their objects. Other files must cover the scan.
    cropped = bool(file.segments) and file.format in ("NRRD", "DICOM")
    if cropped and data.size == 1 and not data.any():  # How Slicer saves an empty segmentation.
        return np.zeros(shape, data.dtype)
    if data.shape in (shape, scan.shape) and not scan.misfit(own):
        return data
    outside = False
    if "t" not in own.axes and (scan.is_comparable(own) or (cropped and own.affine is not None)):
        # These two formats come from programs that are built on ITK.
        first = [scan.index_to_itk] if file.format in ("NRRD", "MetaImage") else []
        for affine in (*first, *scan.placements()):
            if (moved := _reindex(data, own, affine, scan.volume_shape, cropped)) is not None:
                outside = bool(np.count_nonzero(moved) < np.count_nonzero(data))
                if not outside:
                    return moved.reshape(shape)
    if outside:
        raise ValueError("some of its labels lie outside the image; it belongs to another scan")
    scan.check_same_place(own, _NAME)
    raise ValueError(
        f"the {_NAME} has shape {data.shape}, and the image {scan.shape}; "
        f"resample the {_NAME} onto the image"
    )


def _reindex(
    data: Array, own: Geometry, affine: Floats, shape: tuple[int, ...], cropped: bool
) -> Array | None:
    """Return `data` on the grid of `affine` and `shape`, or None if its voxels are others.

    Of `cropped` data, what lies beyond the grid is left out.
    """
    data = data.reshape(own.volume_shape)
    exact = np.linalg.solve(affine, own.index_to_world)
    whole = np.round(exact)
    # A single slice has no direction to compare, so it takes the axis that the others leave.
    for single in np.flatnonzero(np.equal(data.shape, 1)):
        whole[:3, single] = 0
    for single in np.flatnonzero(np.equal(data.shape, 1)):
        whole[np.argmin(np.abs(whole[:3, :3]).sum(axis=1)), single] = 1
    turn = whole[:3, :3].astype(int)
    if not (np.abs(turn) @ np.abs(turn).T == np.eye(3)).all() or not own.is_close(exact, whole):
        return None
    data = data.transpose(np.abs(turn).argmax(axis=1))
    flipped = turn.sum(axis=1) < 0
    data = np.flip(data, tuple(np.flatnonzero(flipped)))
    start = whole[:3, 3].astype(int) - flipped * (np.array(data.shape) - 1)
    if data.shape == shape and not start.any():
        return np.ascontiguousarray(data)
    if not cropped:
        return None
    low, high = (np.clip(end, 0, shape) for end in (start, start + data.shape))
    part = data[tuple(map(slice, np.maximum(low - start, 0), np.maximum(high - start, 0)))]
    result = np.zeros(shape, data.dtype)
    result[tuple(map(slice, low, high))] = part
    return result


def _at_its_time(data: Array, own: Geometry, scan: Geometry) -> Array:
    """Give the labels of a DICOM SEG a time axis, if it refers to one time point of `scan`."""
    if not (own.dicom and scan.dicom and data.ndim < len(scan.axes)):
        return data
    slices = scan.dicom.slices
    times = {
        index * scan.shape[0] // len(slices)
        for index, each in enumerate(slices)
        if (each.instance, each.frame) in own.dicom.drawn_on
    }
    if len(times) != 1:
        return data
    timed = np.zeros(scan.shape, data.dtype)
    timed[times.pop()] = data
    return timed
