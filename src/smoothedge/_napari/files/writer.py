"""Saving a layer so that it lies on its scan."""

import dataclasses
import functools
import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from napari.utils.notifications import show_warning

from ..._pipeline.records import write_export
from ...io._image import ImageData
from ...io._labels import write_labels
from ...io._write import write_image
from ..layers.metadata import EDITS, ROLE, SAVED, colours_in, names_in
from ..layers.placement import Placement
from ..layers.snapshot import Grid, LayerData, origin_of
from .watcher import check_same_place, current_viewer, open_scans, scan_on_grid

#: Writes a file, and returns what the user should know about it, if anything.
Writer = Callable[[Path], str | None]

#: The endings of the formats that keep each label's name and colour.
_SEGMENTATIONS = (".seg.nrrd", ".dcm")


def write_layer(
    path: str | os.PathLike[str], data: LayerData, meta: Mapping[str, Any]
) -> list[str]:
    """Do `save_layer` in the form that napari wants of a writer."""
    try:
        remarks = write_with_remarks(Path(path), functools.partial(save_layer, data, meta))
    except ValueError as error:  # napari would take it to mean that there is no such writer.
        raise RuntimeError(f"{os.fspath(path)} was not saved: {error}") from error
    if remarks:
        show_warning(remarks)
    return [os.fspath(path)]


def write_with_remarks(path: Path, write: Writer) -> str:
    """Write a file, keep one there that isn't as we wrote it, and return what to tell the user."""
    remarks: list[str | None] = []
    remarks.append(write_export(path, lambda temporary: remarks.append(write(temporary))))
    return " ".join(f"{remark.rstrip('.')}." for remark in remarks if remark)


def save_layer(
    data: LayerData, meta: Mapping[str, Any], path: Path, grid: Grid | None = None
) -> str | None:
    """Write a layer's `data` on `grid`, or else with the geometry in its keywords `meta`."""
    pixels = np.asarray(data[0] if meta.get("multiscale") or isinstance(data, list) else data)
    rgb, metadata = bool(meta.get("rgb")), meta.get("metadata") or {}
    shape, edits = pixels.shape[: pixels.ndim - rgb], metadata.get(EDITS, 0)
    grid = grid or Grid(
        "", shape, Placement.from_state(meta, len(shape)), origin_of(metadata, shape)
    )
    if grid.origin is None and ROLE not in metadata:
        grid = _among_scans(grid, open_scans(current_viewer()) or open_scans(None))
    if sum(shape[axis] > 1 for axis in grid.looped) > 1:
        raise ValueError(f"a layer to save may have the axes t, z, y and x, got shape {shape}")
    pixels, names = grid.fold(pixels), names_in(pd.DataFrame(meta.get("features")))
    is_labels, keeps_names = "rgb" not in meta, path.name.lower().endswith(_SEGMENTATIONS)
    labels = np.unique(pixels[pixels != 0]).astype(int).tolist() if is_labels else []
    if metadata.get(ROLE) == "edges" and len(labels) == 1 and not keeps_names:
        write_image(path, pixels != 0, grid.geometry)  # As the command line stores an edge map.
    elif is_labels:
        colours = colours_in(meta["colormap"], labels) if "colormap" in meta else None
        write_labels(path, pixels, grid.geometry, names=names, colors=colours)
    else:
        write_image(path, pixels, ImageData(pixels, geometry=grid.geometry, rgb=rgb))
    if names.keys() & labels and not keeps_names:
        return "This format has no place for the objects' names: Save work, or export .seg.nrrd"
    metadata[SAVED] = edits
    if grid.origin and grid.origin.burned_in and (metadata.get(ROLE) == "edges" or not is_labels):
        return "Text that is burnt into the scan shows in this file too, and may name the patient"
    return None


def _among_scans(grid: Grid, scans: list[Grid]) -> Grid:
    """Return a layer's grid in the world of the scan that it lies on, or overlaps."""
    if scan := scan_on_grid(grid, scans):
        return scan
    unit, extent = grid.placement.factors("millimeter"), grid.placement.extent(grid.shape)
    around = []
    for scan in scans:
        if scan.origin is None or scan.origin.world is None:
            continue
        only_scaled = np.array_equal(grid.placement.matrix(), np.diag([*grid.placement.scale, 1]))
        if only_scaled and scan.shape == grid.shape:
            raise ValueError(
                f"the layer has the shape of “{scan.name}” but does not lie on it, so its place "
                "in the patient is unknown; give it that layer's scale and affine"
            )
        low, high = scan.placement.extent(scan.shape)
        if scan.placement.factors("millimeter") == unit and all(
            (low <= extent[1]) & (extent[0] <= high)
        ):
            # The world has no place for the position of a lone slice, so those must agree in full.
            around.append(
                (scan, scan.origin.world if scan.is_volume else scan.geometry.index_to_world)
            )
    check_same_place([(scan.name, matrix) for scan, matrix in around])
    return dataclasses.replace(grid, origin=around[-1][0].origin) if around else grid
