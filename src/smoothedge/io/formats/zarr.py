"""Zarr arrays, and OME-Zarr images with their levels."""

import math
import re
import shutil
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..._base import optional as _optional
from ..._base.arrays import Array, Box, Floats
from .._atomic import is_temporary
from .._errors import ReadError
from .._geometry import LPS, Geometry, upright_affine
from .._image import ImageData, arrange, complete_axes, doubt_about_z, guess_axes
from .._lazy import StoredArray, chunk_shape, dask_array
from .._limits import Limits, checked_size
from .._source import ImageSource
from .._units import millimetres, tidy, to_seconds

Reduction = Callable[[Array, Array], Array]

_NEWEST_VERSION = (0, 5)
_RGB = ["FF0000", "00FF00", "0000FF"]
_COLOUR_NAMES = r"r|g|b|red|green|blue|(channel)?[ :]*[\d:]*"
# The names or types of each axis. Pages, positions and views are looped over, as time is.
_AXIS_NAMES = {
    "t": r"t|time.*|(frame|page|position|scene|tile|view|angle)s?",
    "z": r"z|depth|(slice|plane)s?",
    "y": r"y|rows?|height",
    "x": r"x|col(umn)?s?|width",
    "c": r"c|ch|(channel|band|wavelength|colou?r)s?|rgb",
}
# OME-Zarr has no rotations or flips, so a result keeps its whole affine under a key of our own.
_OWN_KEY, _OWN_VERSION = "smoothedge", 1
# Coarser levels are added until a viewer can show the last one whole: a usual 3D texture's side.
_LONGEST_SIDE = 2048
# napari orders levels by name, which puts "10" before "2".
_MOST_LEVELS = 10
_LARGEST_CHUNK = 2**28
_TYPES = {"t": "time", "c": "channel"}


class _ZarrArray(StoredArray):
    def __init__(self, path: Path, array: Any) -> None:
        super().__init__(path, "Zarr", array.shape, array.dtype)
        self.array = array

    def read_box(self, box: Box) -> Array:
        values = np.asarray(self.array[box])
        # Zarr takes a missing chunk for an empty one, even if the whole folder is missing.
        if not self.path.is_dir():
            raise ReadError("it is gone, or is not shared by all the workers under that path")
        return values


def read(source: ImageSource, limits: Limits) -> ImageData:
    """Open a Zarr folder, lazily unless `limits` says otherwise."""
    path = source.path
    node = _open(path)
    if not hasattr(node, "shape"):
        return _read_ome(path, node, limits)
    names = getattr(node.metadata, "dimension_names", None) or node.attrs.get("_ARRAY_DIMENSIONS")
    letters = "".join(_letter({"name": name}) for name in names or ())
    image = _open_array(path, node, letters or guess_axes(node.shape), limits)
    doubt = () if "z" in letters else doubt_about_z(image.data, image.axes)
    rgb = "c" in image.axes and image.data.shape[-1] == 3 and node.dtype == np.uint8
    return replace(image, rgb=rgb, notes=doubt or _doubt_about_name(names or (), letters, image))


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
    doubt = _doubt_about_name([axis.get("name") for axis in stated], letters, image)
    letters = complete_axes(letters, array.shape)

    scale, shift = _transform([dataset, multiscale], array.ndim)
    spatial = [letters.index(letter) for letter in image.axes if letter in "zyx"]
    spellings = [stated[index].get("unit") for index in spatial]
    geometry, notes = image.geometry.with_steps(scale[spatial].tolist(), spellings, shift[spatial])
    if "t" in image.axes:
        step, unit = float(scale[letters.index("t")]), stated[letters.index("t")].get("unit")
        geometry = replace(geometry, time_step=to_seconds(step, unit))
        if step != 1 and geometry.time_step is None:
            notes += (f"its time step of {step:g} has no known unit, so it is not used",)
    channels = metadata.get("omero", {}).get("channels", ()) if "c" in image.axes else ()
    names = tuple(str(channel.get("label") or "") for channel in channels)
    # Stains are shown in red, green and blue too, but have other names.
    stained = any(not re.fullmatch(_COLOUR_NAMES, name, re.IGNORECASE) for name in names)
    shown_as_rgb = [channel.get("color") for channel in channels] == _RGB
    return replace(
        image,
        rgb=array.dtype == np.uint8 and shown_as_rgb and not stained,
        channel_names=names if any(names) and len(names) == image.data.shape[-1] else None,
        geometry=_with_own_place(geometry, group.attrs.get(_OWN_KEY, {})),
        notes=(*doubt, *notes),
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
    name, kind = str(axis.get("name")).lower(), str(axis.get("type")).lower()
    for word in (name,) if name in _AXIS_NAMES else (kind, name):
        for letter, pattern in _AXIS_NAMES.items():
            if re.fullmatch(pattern, word):
                return letter
    return "z" if kind == "space" else "?"


def _doubt_about_name(names: Sequence[object], letters: str, image: ImageData) -> tuple[str, ...]:
    """Return a note if the file names its axes, and none of them as the z that `image` has."""
    if "z" not in image.axes or "z" in letters or not any(names):
        return ()
    return (
        f"its axes are named {', '.join(map(str, names))}, and are taken for {image.axes!r}; "
        "if it is no volume, set axes with t or c in place of z",
    )


def _transform(owners: list[dict[str, Any]], ndim: int) -> tuple[Floats, Floats]:
    """Return the scale and translation that the transformations of `owners` come to."""
    scale, shift = np.ones(ndim), np.zeros(ndim)
    for owner in owners:
        for step in owner.get("coordinateTransformations") or ():
            factor = step.get("scale", 1.0)
            scale, shift = scale * factor, shift * factor + step.get("translation", 0.0)
    return scale, shift


def _with_own_place(geometry: Geometry, stated: dict[str, Any]) -> Geometry:
    """Return `geometry` in the place that `_own_place` stored, if any."""
    if "affine" not in stated:
        return geometry
    if stated.get("version") != _OWN_VERSION:
        raise ReadError("a newer release of smoothedge wrote it; update smoothedge")
    to_itk = np.array(stated["to_itk"], float) if stated.get("to_itk") else None
    affine, on_stage = np.array(stated["affine"], float), bool(stated.get("on_stage"))
    return replace(geometry, affine=affine, to_itk=to_itk, on_stage=on_stage)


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


class _Level:
    """Takes chunks for a Zarr array, in any process."""

    def __init__(self, folder: Path, array: Any) -> None:
        self.folder = folder
        self.array = array

    def __setitem__(self, box: Box, values: Array) -> None:
        self.array[box] = values
        # When a task fails, dask lets the others run on, and they would bring the folder back.
        if not (self.folder / "0" / ".zarray").exists():
            shutil.rmtree(self.folder, ignore_errors=True)
            raise OSError(
                f"{self.folder.parent} is gone, or is not shared by all the workers under that path"
            )


def write(path: Path, image: ImageData) -> None:
    """Write OME-Zarr 0.4, which more viewers open than 0.5. A bool map becomes 0 and 255."""
    zarr = _optional.require("zarr", extra="dask", purpose="Writing OME-Zarr")
    da = dask_array("Writing OME-Zarr")
    folder, data = path.absolute(), image.data
    axes = "".join(letter for letter in "tczyx" if letter in image.axes)
    if not isinstance(data, da.Array):
        chunks = chunk_shape(data.shape, image.axes)
        data = da.from_array(data, chunks=chunks, name=False)
    level = data.transpose([image.axes.index(letter) for letter in axes])
    # The maximum keeps thin edges visible from afar, where the mean would fade them.
    reduce = np.maximum if data.dtype == np.bool_ else _first if image.segments else _mean
    if data.dtype == np.bool_:
        level = level * np.uint8(255)

    factors = [np.ones(len(axes))]
    try:
        while True:
            level = _in_regular_chunks(level, axes)
            array = _create(zarr, folder / str(len(factors) - 1), level)
            da.store(level, _Level(folder, array), lock=False)
            sides = [n if a in "zyx" else 0 for a, n in zip(axes, level.shape, strict=True)]
            if max(sides) <= _LONGEST_SIDE or len(factors) == _MOST_LEVELS:
                break
            halved = tuple(side > _LONGEST_SIDE // 2 for side in sides)
            factors.append(factors[-1] * np.where(halved, 2, 1))
            level = _coarser(da, array, halved, reduce)
    except BaseException:
        (folder / "0" / ".zarray").unlink(missing_ok=True)
        raise
    # Until now the folder was no Zarr group, so no program can take a part for the whole.
    metadata: dict[str, Any] = {"multiscales": [_multiscale(axes, image.geometry, factors)]}
    if image.affine is not None:
        metadata[_OWN_KEY] = _own_place(image.geometry)
    zarr.create_group(folder, zarr_format=2, attributes=metadata)


def _create(zarr: Any, folder: Path, level: Any) -> Any:
    return zarr.create_array(
        folder,
        shape=level.shape,
        chunks=level.chunksize,
        dtype=level.dtype,
        fill_value=0,
        zarr_format=2,
        chunk_key_encoding={"name": "v2", "separator": "/"},
        # Bio-Formats, and so Fiji and QuPath, can't read bare zstd.
        compressors={"id": "blosc", "cname": "zstd", "clevel": 1, "shuffle": 1, "blocksize": 0},
    )


def _in_regular_chunks(level: Any, axes: str) -> Any:
    """Give each task whole Zarr chunks, since two that share one would overwrite each other."""
    if math.prod(level.chunksize) * level.dtype.itemsize > _LARGEST_CHUNK:
        return level.rechunk(chunk_shape(level.shape, axes))
    return level.rechunk(level.chunksize)


def _coarser(da: Any, array: Any, halved: tuple[bool, ...], reduce: Reduction) -> Any:
    even = [n + n % 2 * halve for n, halve in zip(array.chunks, halved, strict=True)]
    finer = da.from_array(array, chunks=tuple(even), name=False)
    chunks = tuple(
        tuple(-(-n // 2) for n in lengths) if halve else lengths
        for lengths, halve in zip(finer.chunks, halved, strict=True)
    )
    coarse = finer.map_blocks(_halve, halved, reduce, chunks=chunks, meta=finer._meta)
    return coarse.rechunk(array.chunks)


def _halve(block: Array, halved: tuple[bool, ...], reduce: Reduction) -> Array:
    for axis in np.flatnonzero(halved):
        block = np.moveaxis(block, axis, 0)
        result, second = block[::2].copy(order="K"), block[1::2]
        result[: len(second)] = reduce(result[: len(second)], second)
        block = np.moveaxis(result, 0, axis)
    return block


def _first(first: Array, second: Array) -> Array:
    """The mean of two labels would be a third."""
    return first


def _mean(first: Array, second: Array) -> Array:
    return np.asarray(first / 2 + second / 2)


def _own_place(geometry: Geometry) -> dict[str, Any]:
    return {
        "version": _OWN_VERSION,
        "affine": geometry.index_to_world.tolist(),
        "to_itk": None if geometry.to_itk is None else geometry.to_itk.tolist(),
        "on_stage": geometry.on_stage,
    }


def _multiscale(axes: str, like: Geometry, factors: Sequence[Floats]) -> dict[str, Any]:
    described = [{"name": letter, "type": _TYPES.get(letter, "space")} for letter in axes]
    scale, origin = np.ones(len(axes)), np.zeros(len(axes))
    count = len(like.spatial_axes)
    unit = millimetres(like.length_unit)
    if like.spacing is not None:
        scale[-count:] = np.divide(like.spacing, unit)
        for axis in described[-count:] if like.length_unit else ():
            axis["unit"] = str(like.length_unit)
    elif like.unitless is not None:
        scale[-count:], origin[-count:] = like.unitless.steps, like.unitless.origin or 0
    # A shift without the rotation or flip that goes with it would mislead.
    world, unturned = like.index_to_world, upright_affine(like.spacing or (1, 1))
    if like.affine is not None and np.allclose(
        world[:, 3 - count : 3], unturned[:, 3 - count : 3], atol=0
    ):
        origin[-count:] = (world[:3, 3] * LPS)[::-1][-count:] / unit
    if like.time_step is not None:
        scale[0], described[0]["unit"] = like.time_step, "second"

    datasets = []
    for index, factor in enumerate(factors):
        steps = {"scale": scale * factor, "translation": origin + scale * (factor - 1) / 2}
        transformations = [
            {"type": kind, kind: [tidy(value) for value in values]}
            for kind, values in steps.items()
            if values.any()
        ]
        datasets.append({"path": str(index), "coordinateTransformations": transformations})
    return {"version": "0.4", "axes": described, "datasets": datasets}
