"""What is made of a whole image or a whole object: all labels at once, and a surface."""

import math
from typing import Any

import numpy as np

from ...._base.arrays import Array
from ...._objects import Mesh, label_objects, mesh_object
from ...label_style import label_style
from ...placement import Placement
from ...source import LayerSnapshot
from .. import arrays
from ..frames import Frame
from ..outputs import Output
from ..progress import Progress
from .measuring import read_labels

#: The image must show through. napari's first colour, a dark brown, would then hardly be seen.
_OPACITY, _FIRST_COLOUR = 0.45, (1.0, 0.5, 0.1)


def blank_labels(source: LayerSnapshot, largest: int = 0) -> Output:
    """Return an empty Labels layer for the objects of an image."""
    if math.prod(source.shape) > arrays.MAX_IN_MEMORY:
        raise ValueError(f"“{source.name}” is too large to outline; crop it first")
    dtype = np.promote_types(np.uint16, np.min_scalar_type(largest))
    style = label_style({}, {1: _FIRST_COLOUR})
    return Output("objects", "Labels", np.zeros(source.shape, dtype), style | {"opacity": _OPACITY})


def find_all(frame: Frame, options: dict[str, Any], progress: Progress) -> Output | None:
    """Return a Labels layer with every object of the frame, or None if there is none."""
    source = frame.source
    blank_labels(source)  # Refuses a layer that is too large, before the work is done.
    pixels = arrays.load(frame.pixels(), progress)
    with progress.stage("Finding the objects"):
        labels = label_objects(
            pixels,
            spacing=frame.steps.tolist(),
            mask=None if source.valid is None else frame.of(source.valid),
            channel_axis=frame.channel_axis,
            **options,
        )
    output = blank_labels(source, int(labels.max()))
    frame.of(output.data)[...] = labels
    return output if labels.any() else None


def mesh_of(frame: Frame, label: int, affine: Array | None = None) -> Mesh:
    """Return the surface of an object, along the frame's indices or where `affine` puts them."""
    mask = read_labels(frame) == label
    if not mask.any():
        raise ValueError("Select an object in the table first")
    if affine is not None:
        return mesh_object(mask, affine=affine)
    vertices, faces = mesh_object(mask, spacing=frame.steps.tolist())
    return Mesh(vertices / frame.steps, faces)


def surface_of(
    frame: Frame, label: int, colour: tuple[float, ...], progress: Progress
) -> tuple[Output, Placement]:
    """Return a Surface layer of an object, and where to put it."""
    with progress.stage("Making the surface"):
        vertices, faces = mesh_of(frame, label)
    # napari leaves a surface unlit if its transform mirrors, so the vertices are mirrored instead.
    placement, signs = frame.source.placement, np.ones(len(frame.index))
    signs[-1] = np.sign(np.linalg.det(placement.matrix()))
    style = {
        "vertex_colors": np.tile(colour, (len(vertices), 1)),
        "shading": "smooth",
        "blending": "opaque",
    }
    output = Output(f"surface {label}", "Surface", (frame.to_layer(vertices) * signs, faces), style)
    return output, placement.of_part([0] * len(signs), signs.tolist())
