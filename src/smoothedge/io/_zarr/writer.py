"""Write OME-Zarr 0.4, which more viewers open than 0.5."""

import math
import shutil
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._base import optional as _optional
from ..._base.arrays import Array
from .. import _units
from .._image import ImageData
from .._lazy import chunk_shape, dask_array

# Coarser levels are added until a viewer can show the last one whole: a usual 3D texture's side.
_LONGEST_SIDE = 2048
# napari orders levels by name, which puts "10" before "2".
_MOST_LEVELS = 10
_LARGEST_CHUNK = 2**28
_TYPES = {"t": "time", "c": "channel"}


class _Level:
    """Takes chunks for a Zarr array, in any process."""

    def __init__(self, folder: Path, array: Any) -> None:
        self.folder = folder
        self.array = array

    def __setitem__(self, box: tuple[slice, ...], values: Array) -> None:
        self.array[box] = values
        # When a task fails, dask lets the others run on, and they would bring the folder back.
        if not (self.folder / "0" / ".zarray").exists():
            shutil.rmtree(self.folder, ignore_errors=True)
            raise OSError(
                f"{self.folder.parent} is gone, or is not shared by all the workers under that path"
            )


def write(path: Path, data: Any, like: ImageData) -> None:
    """Compute and store `data` chunk by chunk. A bool map becomes 0 and 255."""
    zarr = _optional.require("zarr", extra="dask", purpose="Writing OME-Zarr")
    da = dask_array("Writing OME-Zarr")
    folder = path.absolute()
    axes = "".join(letter for letter in "tczyx" if letter in like.axes)
    if not isinstance(data, da.Array):
        chunks = chunk_shape(data.shape, like.axes, [1] * data.ndim)
        data = da.from_array(data, chunks=chunks, name=False)
    level = data.transpose([like.axes.index(letter) for letter in axes])
    # The maximum keeps thin edges visible from afar, where the mean would fade them.
    reduce = np.maximum if data.dtype == np.bool_ else _first if like._segments else _mean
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
    metadata = {"multiscales": [_multiscale(axes, like, factors)]}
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
        return level.rechunk(chunk_shape(level.shape, axes, [1] * level.ndim))
    return level.rechunk(level.chunksize)


def _coarser(da: Any, array: Any, halved: tuple[bool, ...], reduce: Any) -> Any:
    even = [n + n % 2 * halve for n, halve in zip(array.chunks, halved, strict=True)]
    finer = da.from_array(array, chunks=tuple(even), name=False)
    chunks = tuple(
        tuple(-(-n // 2) for n in lengths) if halve else lengths
        for lengths, halve in zip(finer.chunks, halved, strict=True)
    )
    coarse = finer.map_blocks(_halve, halved, reduce, chunks=chunks, meta=finer._meta)
    return coarse.rechunk(array.chunks)


def _halve(block: Array, halved: tuple[bool, ...], reduce: Any) -> Array:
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


def _multiscale(axes: str, like: ImageData, factors: list[NDArray[np.float64]]) -> dict[str, Any]:
    described = [{"name": letter, "type": _TYPES.get(letter, "space")} for letter in axes]
    scale, origin = np.ones(len(axes)), np.zeros(len(axes))
    count = len(like.spatial_axes)
    unit = _units.millimetres(like.length_unit)
    if like.spacing is not None:
        scale[-count:] = np.divide(like.spacing, unit)
        for axis in described[-count:] if like.length_unit else ():
            axis["unit"] = str(like.length_unit)
    elif like._unitless is not None:
        scale[-count:], origin[-count:] = like._unitless.steps, like._unitless.origin or 0
    if like.affine is not None:
        # Version 0.4 has no rotations or flips, and a shift without them would mislead.
        affine = np.asarray(like.affine)[[2, 1, 0]][-count:]
        if np.allclose(affine[:, 3 - count : 3], np.diag(like.spacing or [1] * count), atol=0):
            origin[-count:] = affine[:, 3] / unit
    if like.time_step is not None:
        scale[0], described[0]["unit"] = like.time_step, "second"

    datasets = []
    for index, factor in enumerate(factors):
        steps = {"scale": scale * factor, "translation": origin + scale * (factor - 1) / 2}
        transformations = [
            {"type": kind, kind: [_units.tidy(value) for value in values]}
            for kind, values in steps.items()
            if values.any()
        ]
        datasets.append({"path": str(index), "coordinateTransformations": transformations})
    return {"version": "0.4", "axes": described, "datasets": datasets}
