"""Open a Zarr array, or the levels of an OME-Zarr image."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._base import optional as _optional
from ..._base.arrays import Array
from .. import _units
from .._atomic import is_temporary
from .._axes import complete_axes, guess_axes
from .._errors import ReadError
from .._image import ImageData, UnitlessGrid, arrange
from .._lazy import StoredArray, chunk_shape
from .._limits import Limits, checked_size

_NEWEST_VERSION = (0, 5)
_RGB = ["FF0000", "00FF00", "0000FF"]


class _ZarrArray(StoredArray):
    def __init__(self, path: Path, array: Any) -> None:
        super().__init__(path, "Zarr", array.shape, array.dtype)
        self.array = array

    def read_box(self, box: tuple[slice, ...]) -> Array:
        values = np.asarray(self.array[box])
        # Zarr takes a missing chunk for an empty one, even if the whole folder is missing.
        if not self.path.is_dir():
            raise ReadError("it is gone, or is not shared by all the workers under that path")
        return values


def read(path: Path, limits: Limits) -> ImageData:
    """Open a Zarr folder, lazily unless `limits` says otherwise."""
    node = _open(path)
    if not hasattr(node, "shape"):
        return _read_ome(path, node, limits)
    names = getattr(node.metadata, "dimension_names", None) or node.attrs.get("_ARRAY_DIMENSIONS")
    letters = "".join(_letter({"name": name}) for name in names or ())
    image = _open_array(path, node, letters or guess_axes(node.shape), limits)
    rgb = "c" in image.axes and node.shape[-1] == 3 and node.dtype == np.uint8
    return replace(image, rgb=rgb)


def coarser_levels(path: Path, image: ImageData) -> list[Any]:
    """Return the rest of the pyramid that `image` was read from, as far as it has the same axes."""
    node = _open(path)
    if hasattr(node, "shape"):
        return []
    multiscale = _ome(node)["multiscales"][0]
    letters = _letters(_stated_axes(multiscale))
    levels = [image.data]
    for dataset in multiscale["datasets"][1:]:
        array = node.get(dataset["path"])
        if getattr(array, "ndim", None) != len(letters):
            break
        level = _open_array(path, array, letters, Limits())
        if level.axes != image.axes or level.data.size >= levels[-1].size:
            break
        levels.append(level.data)
    return levels[1:]


def _open(path: Path) -> Any:
    """Return the array, or the group of an OME-Zarr image, that `path` is or holds."""
    zarr = _optional.require("zarr", extra="dask", purpose="Reading Zarr")
    if any(map(is_temporary, (path.absolute(), path.absolute().parent))):
        raise ReadError("it is an unfinished output, whose writing is under way or was interrupted")
    # As a Path it is never taken for a URL, and as an absolute one it holds in other processes.
    node = zarr.open(path.absolute(), mode="r")
    while isinstance(node, zarr.Group) and "multiscales" not in _ome(node):
        node = _only_member(node)
    return node


def _ome(group: Any) -> dict[str, Any]:
    """Version 0.5 keeps its metadata under "ome", and earlier ones at the top."""
    attributes = dict(group.attrs)
    return dict(attributes.get("ome", attributes))


def _only_member(group: Any) -> Any:
    # bioformats2raw puts a group of metadata beside the images.
    names = sorted(set(group.keys()) - {"OME"})
    if not names:
        raise ReadError("the Zarr group holds no array")
    if len(names) > 1:
        raise ReadError(
            f"the Zarr group holds {len(names)} members and no OME-Zarr image of its own; "
            f"add one to the path: {', '.join(str(Path(group.path, name)) for name in names[:10])}"
        )
    return group[names[0]]


def _read_ome(path: Path, group: Any, limits: Limits) -> ImageData:
    metadata = _ome(group)
    multiscale = metadata["multiscales"][0]
    version = str(metadata.get("version") or multiscale.get("version") or "0.4")
    numbers = tuple(int(part) for part in version.replace("-", ".").split(".") if part.isdigit())
    if numbers[:2] > _NEWEST_VERSION:
        raise ReadError(
            f"it is OME-Zarr {version}, and this release reads versions up to "
            f"{'.'.join(map(str, _NEWEST_VERSION))}; update smoothedge"
        )
    dataset = multiscale["datasets"][0]
    if dataset["path"] not in group:
        raise ReadError(f"the array {dataset['path']!r} that its metadata names is missing")
    array = group[dataset["path"]]
    stated = _stated_axes(multiscale)
    if len(stated) != array.ndim:
        raise ReadError(f"its metadata names {len(stated)} axes, but the array has {array.ndim}")
    letters = _letters(stated)
    image = _open_array(path, array, letters, limits)
    letters = complete_axes(letters, array.shape)

    scale, shift = _transform([dataset, multiscale], array.ndim)
    spatial = [letters.index(letter) for letter in image.axes if letter in "zyx"]
    spellings = [stated[index].get("unit") for index in spatial]
    steps, origin = tuple(scale[spatial].tolist()), shift[spatial]
    fields = _units.calibrate(steps, spellings)
    if origin.any() and "spacing" in fields:
        origin *= [_units.millimetres(_units.length_unit(unit)) for unit in spellings]
        fields["affine"] = _affine(fields["spacing"], origin)
    elif origin.any():
        fields["_unitless"] = UnitlessGrid(steps, tuple(origin.tolist()))
    if "t" in image.axes:
        step, unit = float(scale[letters.index("t")]), stated[letters.index("t")].get("unit")
        fields["time_step"] = _units.to_seconds(step, unit)
        if step != 1 and fields["time_step"] is None:
            note = f"its time step of {step:g} has no known unit, so it is not used"
            fields["notes"] = (*fields.get("notes", ()), note)
    channels = metadata.get("omero", {}).get("channels", ()) if "c" in image.axes else ()
    names = tuple(str(channel.get("label") or "") for channel in channels)
    return replace(
        image,
        rgb=array.dtype == np.uint8 and [channel.get("color") for channel in channels] == _RGB,
        channel_names=names if any(names) and len(names) == image.data.shape[-1] else None,
        **fields,
    )


def _stated_axes(multiscale: dict[str, Any]) -> list[dict[str, Any]]:
    """Before version 0.4 axes were bare names, and before 0.3 always these five."""
    return [a if isinstance(a, dict) else {"name": a} for a in multiscale.get("axes", "tczyx")]


def _letters(stated: list[dict[str, Any]]) -> str:
    letters = "".join(map(_letter, stated))
    if "y" in letters and "x" in letters:
        return letters
    free = list("zyx")  # The names are free; the types are not.
    return "".join(
        free.pop() if axis.get("type") == "space" else _letter(axis) for axis in stated[::-1]
    )[::-1]


def _letter(axis: dict[str, Any]) -> str:
    name = str(axis.get("name")).lower()
    if name in tuple("tzyxc"):
        return name
    return {"time": "t", "channel": "c"}.get(axis.get("type") or name, "?")


def _transform(
    owners: list[dict[str, Any]], ndim: int
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Return the scale and translation that the transformations of `owners` come to."""
    scale, shift = np.ones(ndim), np.zeros(ndim)
    for owner in owners:
        for step in owner.get("coordinateTransformations") or ():
            factor = step.get("scale", 1.0)
            scale, shift = scale * factor, shift * factor + step.get("translation", 0.0)
    return scale, shift


def _affine(spacing: tuple[float, ...], origin: NDArray[np.float64]) -> NDArray[np.float64]:
    """With no patient to refer to, the world's X, Y and Z run along the image's x, y and z."""
    affine = np.diag([*(1.0, *spacing)[-3:], 1.0])
    affine[3 - len(origin) : 3, 3] = origin
    return affine[[2, 1, 0, 3]]


def _open_array(path: Path, array: Any, letters: str, limits: Limits) -> ImageData:
    checked_size(array.shape, array.dtype)
    letters = complete_axes(letters, array.shape)
    if limits.lazy is False:
        limits.check(array.shape, array.dtype)
        data = array[...]
    else:
        limits.check(array.chunks, array.dtype)
        data = _ZarrArray(path, array).to_dask(chunk_shape(array.shape, letters, array.chunks))
    return ImageData(*arrange(data, letters), format="Zarr")
