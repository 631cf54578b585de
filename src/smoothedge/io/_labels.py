"""Label images: whole numbers on the grid of a scan, with a name and a colour for each."""

import colorsys
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._base.arrays import Array
from ._channels import drop_repeated_channels
from ._errors import ReadError
from ._geometry import Geometry
from ._identify import promised_format
from ._image import ImageData, Segment
from ._limits import MAX_BYTES, Limits
from ._read import pick_source, read_source
from ._regrid import regrid
from ._write import write_image

# Steps of the golden ratio keep the hues of any run of labels far apart.
_HUE_STEP = (5**0.5 - 1) / 2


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
    like : ImageData, optional
        The image that the labels belong to. They come back on its grid, also from a file that
        stores the same voxels in another order, or from a segmentation that is cropped to its
        objects. Without it, they are on the grid that `read` gives the file.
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
    source, image = pick_source(Path(path)), None
    if like is not None and source.format == "DICOM":
        from ._dicom.source_slices import read_onto_resampled

        # A SEG lies on the scanner's slices, and `like` may have been resampled from those.
        file = (source.members or source.files)[0]
        image = read_onto_resampled(file, _grid(like), Limits(max_bytes))
    image = image or read_source(source, max_bytes=max_bytes, lazy=False)
    try:
        labels = as_labels(image)
        if like is None:
            return labels
        cropped = bool(image._segments)
        return replace(labels, data=regrid(labels.data, Geometry.of(image), _grid(like), cropped))
    except ValueError as error:
        raise ReadError(f"{path}: {error}") from None


def as_labels(image: ImageData) -> Labels:
    """Return the labels that `image` holds, on its own grid."""
    image = drop_repeated_channels(image)
    data, segments = _whole_numbers(image.data), image._segments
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
    path, grid, data = Path(path), _grid(like), _whole_numbers(labels)
    axes = grid.axes if data.ndim == len(grid.axes) else grid.spatial_axes
    if data.shape != grid.shape[-len(axes) :]:
        raise ValueError(f"labels must have the image's shape, {grid.shape}, got {data.shape}")
    segments = describe_labels(data, names or {}, colors or {})
    if promised_format(path) == "DICOM":
        from ._dicom.segmentation import write_dicom_seg

        names = {segment.label: segment.name for segment in segments}
        shades: Any = {segment.label: segment.color for segment in segments}
        write_dicom_seg(path, data, grid, names=names, colors=shades)
        return
    image = like if isinstance(like, ImageData) else grid.place(np.broadcast_to(False, grid.shape))
    write_image(path, data, replace(image, _segments=segments), axes=axes)


def _grid(like: ImageData | Geometry) -> Geometry:
    if not isinstance(like, ImageData | Geometry):
        raise TypeError(f"like must be an image as io.read returns it, got {type(like).__name__}")
    return Geometry.of(like) if isinstance(like, ImageData) else like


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
