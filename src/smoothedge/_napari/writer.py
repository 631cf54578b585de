"""Saving a layer so that it lies on its scan."""

import dataclasses
import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._base.arrays import Array
from ..io import _units
from ..io._geometry import Geometry
from ..io._image import ImageData
from ..io._labels import write_labels
from ..io._write import write_image
from .label_style import colours_in, names_in
from .origin import RESULT, Origin, origin_of
from .placement import Placement
from .scans import open_scans, scan_around, scan_on_grid
from .source import LayerAxes, spacing_of

# Without a patient, X, Y and Z run along the world's x, y and z, which napari lists backwards.
_REVERSED = np.eye(4)[[2, 1, 0, 3]]
#: The endings of the formats that keep each label's name and colour.
_SEGMENTATIONS = (".seg.nrrd", ".dcm")


def write_layer(path: str | os.PathLike[str], data: Any, meta: Mapping[str, Any]) -> list[str]:
    """Do `save_layer` in the form that napari wants of a writer."""
    try:
        save_layer(data, meta, path)
    except ValueError as error:  # napari would take it to mean that there is no such writer.
        raise RuntimeError(f"{os.fspath(path)} was not saved: {error}") from error
    return [os.fspath(path)]


def save_layer(data: Any, meta: Mapping[str, Any], path: str | os.PathLike[str]) -> None:
    """Write a layer's `data` with the geometry in its keywords `meta`."""
    pixels = np.asarray(data[0] if meta.get("multiscale") or isinstance(data, list) else data)
    rgb = bool(meta.get("rgb"))
    shape = pixels.shape[: pixels.ndim - rgb]
    placement, metadata = Placement.from_state(meta, len(shape)), meta.get("metadata") or {}
    origin = origin_of(metadata, shape)
    if origin is None and RESULT not in metadata:
        scans = open_scans()
        if scan := scan_on_grid(shape, placement, scans):
            origin, placement = scan.origin, scan.placement
        elif scan := scan_around(shape, placement, scans):
            origin = scan.origin
    layout = LayerAxes.guess(shape, placement)
    if sum(shape[axis] > 1 for axis in layout.looped) > 1:
        raise ValueError(f"a layer to save may have the axes t, z, y and x, got shape {shape}")
    # An edge map is stored as the command line stores it, unless other labels were painted in.
    if metadata.get(RESULT) == "edges" and np.array_equal(pixels != 0, pixels == pixels.max()):
        pixels = pixels != 0
    pixels = layout.fold(pixels)
    like = _like(pixels, geometry_of(shape, placement, origin), origin)
    if os.fspath(path).lower().endswith(_SEGMENTATIONS):
        labels = np.unique(pixels[pixels != 0]).astype(int).tolist()
        colours = colours_in(meta["colormap"], labels) if "colormap" in meta else None
        write_labels(path, pixels, like, names=names_in(meta.get("features")), colors=colours)
    else:
        write_image(path, pixels, like)


def geometry_of(shape: Sequence[int], placement: Placement, origin: Origin | None) -> Geometry:
    """Return the grid of a layer that lies in the world of `origin`, with its axes folded."""
    layout = LayerAxes.guess(shape, placement)
    folded = tuple(layout.fold(np.broadcast_to(False, shape)).shape)
    world = _in_millimetres(placement, layout)
    seconds = placement.factors("second")
    time_step = next(
        (abs(placement.scale[a].item()) * (seconds[a] or 0) for a in layout.looped if seconds[a]),
        None,
    )
    bare = Geometry(folded, layout.letters, length_unit=None, time_step=time_step)
    to_patient = _REVERSED
    if origin is not None and origin.geometry.axes == layout.letters:
        as_read = _in_millimetres(origin.placement, layout)
        if origin.geometry.shape == folded and np.allclose(world, as_read, 1e-12, 1e-15):
            return dataclasses.replace(origin.geometry, time_step=time_step)
        if origin.geometry.affine is not None:
            to_patient = origin.geometry.affine @ np.linalg.inv(as_read)
    unmeasured = spacing_of(placement, layout, origin) is None
    if unmeasured and (np.array_equal(world, np.eye(4)) or (origin and origin.geometry.unitless)):
        return bare
    steps = np.linalg.norm(world[:3, :3], axis=0)[-len(layout.spatial) :]
    return dataclasses.replace(
        bare,
        spacing=tuple(map(_units.tidy, steps)),
        affine=to_patient @ world,
        length_unit=_units.length_unit(placement.units[-1]) or "millimeter",
    )


def _like(pixels: Array, geometry: Geometry, origin: Origin | None) -> ImageData:
    like = dataclasses.replace(geometry.place(pixels), rgb=pixels.ndim > len(geometry.axes))
    if origin is None or origin.nifti_header is None:
        return like
    from ..io._nifti import NiftiData

    # The writer uses the header only if it still describes the geometry.
    return NiftiData(**vars(like), header=origin.nifti_header)


def _in_millimetres(placement: Placement, layout: LayerAxes) -> Array:
    """Return the 4×4 matrix from the index (z, y, x, 1) to the same axes of the world."""
    factors = [factor or 1.0 for factor in placement.factors("millimeter")]
    matrix = np.diag([*factors, 1.0]) @ placement.matrix()
    kept = [*layout.spatial, layout.ndim]
    result = np.eye(4)
    result[-len(kept) :, -len(kept) :] = matrix[np.ix_(kept, kept)]
    return result
