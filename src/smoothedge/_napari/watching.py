"""What the plugin does in a viewer without any dock: it marks the patient's sides, and ties new
layers to the scan that they lie on.
"""

import contextlib
import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from . import patient
from .origin import ORIGIN, RESULT, origin_of, shape_of
from .placement import ATTRIBUTES, Placement
from .scans import Scan, forget, scan_on_grid, scans_in

#: Where on the canvas the marks stand. The last tells of an oblique scan.
_POSITIONS = ("bottom_center", "top_center", "middle_right", "middle_left", "bottom_left")


def watch(viewer: Any) -> None:
    """Start to follow `viewer`, unless that is done already."""
    from napari.components.overlays import TextOverlay

    overlays = viewer.canvas.overlays
    if _key(_POSITIONS[0]) in overlays:
        return
    for position in _POSITIONS:
        overlays[_key(position)] = TextOverlay(position=position, font_size=13, visible=False)
    mark = functools.partial(_mark_sides, viewer)
    layers, dims = viewer.layers, viewer.dims
    layers.events.inserted.connect(functools.partial(_on_insertion, viewer, mark), position="last")
    layers.events.removing.connect(functools.partial(_make_canvas_current, viewer))
    for emitter in (
        *(layers.events.removed, layers.events.reordered, dims.events.order, dims.events.ndisplay),
        viewer.scene.camera.events.orientation,
    ):
        emitter.connect(mark, position="last")
    for layer in layers:
        _follow(layer, mark)
    mark()


def side_marks(viewer: Any) -> dict[str, str]:
    """Return the text that is on the canvas, by its position."""
    overlays = {position: viewer.canvas.overlays[_key(position)] for position in _POSITIONS}
    return {position: each.text for position, each in overlays.items() if each.visible}


def _key(position: str) -> str:
    return f"smoothedge_{position}"


def _make_canvas_current(viewer: Any, event: Any) -> None:
    """napari 0.9 sends OpenGL commands on removing a layer, to whichever context is current.

    If that is not the canvas's, Mesa can crash on drawing a layer that is added right after.
    """
    with contextlib.suppress(AttributeError, RuntimeError):
        viewer.window._qt_viewer.canvas.native.makeCurrent()


def _follow(layer: Any, mark: Callable[..., None]) -> None:
    for name in ("visible", *ATTRIBUTES) if ORIGIN in layer.metadata else ():
        layer.events.emitters[name].connect(mark)


def _on_insertion(viewer: Any, mark: Callable[..., None], event: Any) -> None:
    from napari.layers import Image, Labels

    layer = event.value
    if not isinstance(layer, Image | Labels):
        return
    origin = origin_of(layer.metadata, shape_of(layer))
    if origin is None:
        if RESULT not in layer.metadata:
            _tie_to_scan(viewer, layer)
    elif isinstance(layer, Image):
        forget(origin)
        if origin.world is not None and len(viewer.layers) == 1:
            rows, columns = viewer.dims.ndim - 2, viewer.dims.ndim - 1
            turned = patient.lies_on_its_side(origin.geometry)
            viewer.dims.order = (*range(rows), *((columns, rows) if turned else (rows, columns)))
        _follow(layer, mark)
    elif all(scan.origin.world is None for scan in scans_in(viewer.layers)):
        _lay_on_picture(viewer, layer)
    mark()


def _tie_to_scan(viewer: Any, layer: Any) -> None:
    from napari.layers import Labels

    place = shape_of(layer), Placement.of(layer)
    with contextlib.suppress(ValueError):  # If it is saved, the writer says what is unclear.
        # napari makes a new layer on the selected one, which is still selected at this point.
        selected = scan_on_grid(*place, scans_in(viewer.layers.selection))
        if scan := selected or scan_on_grid(*place, scans_in(viewer.layers)):
            scan.placement.apply(layer)
            # A new image must not pass for the scan's file, in settings or in prompts.
            if isinstance(layer, Labels):
                layer.metadata[ORIGIN] = scan.origin


def _lay_on_picture(viewer: Any, labels: Any) -> None:
    """NIfTI and NRRD give even a micrograph's labels a patient. They belong on the micrograph."""
    from napari.layers import Image

    origin = labels.metadata[ORIGIN]
    if origin.world is None or origin.geometry.affine[:3, 3].any():
        return  # Those of a micrograph start at 0.
    for image in viewer.layers:
        if isinstance(image, Image) and shape_of(image) == shape_of(labels):
            Placement.of(image).apply(labels)
            del labels.metadata[ORIGIN]
            return


def _mark_sides(viewer: Any, event: Any = None) -> None:
    """The marks are those of the uppermost visible image, if that is a scan of a patient."""
    shown = scans_in(layer for layer in viewer.layers if layer.visible)
    texts = _texts(viewer, shown[-1]) if shown and shown[-1].origin.world is not None else []
    for position, text in zip(_POSITIONS, texts or [""] * len(_POSITIONS), strict=True):
        overlay = viewer.canvas.overlays[_key(position)]
        overlay.text, overlay.visible = text, bool(text)


def _texts(viewer: Any, scan: Scan) -> list[str]:
    geometry = scan.origin.geometry
    assert geometry.affine is not None
    count = len(geometry.spatial_axes)
    on_screen = [axis - viewer.dims.ndim + count for axis in viewer.dims.displayed]
    if viewer.dims.ndisplay != 2 or min(on_screen) < 0:
        return []
    # From the world to indices, and on to the patient. So the marks turn with the layer.
    to_world = scan.placement.matrix()[-count - 1 : -1, -count - 1 : -1]
    directions = geometry.affine[:3, 3 - count : 3] @ np.linalg.pinv(to_world)
    vertical, horizontal = map(str, viewer.scene.camera.orientation2d)
    down = directions[:, on_screen[0]] * (1 if vertical == "down" else -1)
    right = directions[:, on_screen[1]] * (1 if horizontal == "right" else -1)
    oblique = patient.obliqueness(geometry)
    return [
        *map(patient.side_towards, (down, -down, right, -right)),
        oblique and f"Oblique: {oblique}",
    ]
