"""Saving a layer so that it lies on its scan."""

import dataclasses
import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._gradient.plan import Array
from ..io import _units
from ..io._image import ImageData
from ..io._write import write_image
from .origin import RESULT, origin_of
from .placement import Placement
from .source import LayerAxes, spacing_of

# Without a patient, X, Y and Z run along the world's x, y and z, which napari lists backwards.
_REVERSED = np.eye(4)[[2, 1, 0, 3]]


def write_layer(path: str | os.PathLike[str], data: Any, meta: Mapping[str, Any]) -> list[str]:
    """Write a layer's `data` with the geometry in its keywords `meta`, as NIfTI or TIFF."""
    pixels = np.asarray(data[0] if meta.get("multiscale") or isinstance(data, list) else data)
    rgb = bool(meta.get("rgb"))
    shape = pixels.shape[: pixels.ndim - rgb]
    placement = Placement.from_state(meta, len(shape))
    layout = LayerAxes.guess(shape, placement)
    if sum(shape[axis] > 1 for axis in layout.looped) > 1:
        raise ValueError(f"a layer to save may have the axes t, z, y and x, got shape {shape}")
    metadata = meta.get("metadata") or {}
    # An edge map is stored as the command line stores it, unless other labels were painted in.
    if metadata.get(RESULT) == "edges" and np.array_equal(pixels != 0, pixels == pixels.max()):
        pixels = pixels != 0
    like = _geometry(shape, placement, layout, metadata)
    write_image(path, layout.fold(pixels), like, axes=layout.letters + "c" * rgb)
    return [os.fspath(path)]


def _geometry(
    shape: Sequence[int], placement: Placement, layout: LayerAxes, metadata: Mapping[str, Any]
) -> ImageData:
    origin = origin_of(metadata, shape)
    blank = layout.fold(np.broadcast_to(False, shape))
    world = _in_millimetres(placement, layout)
    seconds = placement.factors("second")
    time_step = next(
        (abs(placement.scale[a].item()) * (seconds[a] or 0) for a in layout.looped if seconds[a]),
        None,
    )
    to_patient = _REVERSED
    if origin is not None and origin.header.axes == layout.letters:
        as_read = _in_millimetres(Placement.from_state(origin.placed, len(shape)), layout)
        if np.allclose(world, as_read, 1e-12, 1e-15):
            return dataclasses.replace(origin.header, time_step=time_step)
        if origin.header.affine is not None:
            to_patient = origin.header.affine @ np.linalg.inv(as_read)
    if np.array_equal(world, np.eye(4)) and spacing_of(placement, layout, origin) is None:
        return ImageData(blank, layout.letters, time_step=time_step, length_unit=None)
    steps = np.linalg.norm(world[:3, :3], axis=0)[-len(layout.spatial) :]
    return ImageData(
        blank,
        layout.letters,
        tuple(map(_units.tidy, steps)),
        to_patient @ world,
        time_step=time_step,
        length_unit=_units.length_unit(placement.units[-1]) or "millimeter",
    )


def _in_millimetres(placement: Placement, layout: LayerAxes) -> Array:
    """Return the 4×4 matrix from the index (z, y, x, 1) to the same axes of the world."""
    factors = [factor or 1.0 for factor in placement.factors("millimeter")]
    matrix = np.diag([*factors, 1.0]) @ placement.matrix()
    kept = [*layout.spatial, layout.ndim]
    result = np.eye(4)
    result[-len(kept) :, -len(kept) :] = matrix[np.ix_(kept, kept)]
    return result
