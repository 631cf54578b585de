"""What the plugin does in a viewer beside its docks.

It marks the patient's sides, gives a file that napari has opened the scale that it states, and
moves results with their image.
"""

import contextlib
import functools
import gc
import threading
import weakref
from collections.abc import Callable, Iterable
from pathlib import Path

import napari
import numpy as np
from napari.components import ViewerModel
from napari.components.overlays import TextOverlay
from napari.layers import Image, Labels, Layer, Surface
from napari.utils.events import Event
from napari.utils.notifications import show_info

from ...io._discover import find_sources
from ...io._read import read_source
from ..layers import metadata
from ..layers.metadata import ORIGIN, ROLE, Origin, is_image
from ..layers.placement import ATTRIBUTES, Placement
from ..layers.results import PASSING, is_untouched
from ..layers.snapshot import Grid
from . import patient
from .images import LayerTuple, as_layers, name_of

#: Where on the canvas the marks stand. The last tells of an oblique scan.
_POSITIONS = ("bottom_center", "top_center", "middle_right", "middle_left", "bottom_left")
#: A file is read a second time to learn its scale, but only its header if it has more bytes.
_MOST_TO_READ = 2**28

#: napari tells readers and writers of no viewer. Without a window, only this tells of scans.
unseen: weakref.WeakKeyDictionary[Origin, None] = weakref.WeakKeyDictionary()


def current_viewer() -> ViewerModel | None:
    """Return the viewer of the active window. None if there is none, or on another thread."""
    on_main = threading.current_thread() is threading.main_thread()
    return napari.current_viewer() if on_main else None


def open_scans(viewer: ViewerModel | None) -> list[Grid]:
    """Return the images of `viewer`, or else those that were read into viewers without a window."""
    if viewer is not None:
        return _scans(viewer.layers)
    if unseen and threading.current_thread() is threading.main_thread():
        gc.collect()  # A removed layer refers to itself, so it lingers until it is collected.
    return [Grid(name_of(each.file), each.shape, each.placement, each) for each in unseen]


def scan_on_grid(grid: Grid, scans: Iterable[Grid]) -> Grid | None:
    """Return the scan from a file whose voxels are those of a layer."""
    under = [scan for scan in scans if scan.origin and scan.lies_on(grid)]
    check_same_place([(scan.name, scan.geometry.index_to_world) for scan in under])
    return under[-1] if under else None


def check_same_place(places: list[tuple[str, np.ndarray]]) -> None:
    """Refuse to choose among named matrices that differ."""
    for name, matrix in places[1:]:
        if not np.allclose(matrix, places[0][1], atol=1e-3):
            raise ValueError(
                f"the layer could belong to “{places[0][0]}” or to “{name}”, which lie in "
                "different places in the patient; remove the one that it does not belong to"
            )


def watch(viewer: ViewerModel) -> None:
    """Start to follow `viewer`, unless that is done already."""
    overlays, layers, dims = viewer.canvas.overlays, viewer.layers, viewer.dims.events
    if _key(_POSITIONS[0]) in overlays:
        return
    for position in _POSITIONS:
        overlays[_key(position)] = TextOverlay(position=position, font_size=13, visible=False)
    mark, turned = functools.partial(_mark_sides, viewer), viewer.scene.camera.events.orientation
    for emitter in (
        layers.events.removed,
        layers.events.reordered,
        dims.order,
        dims.ndisplay,
        turned,
    ):
        emitter.connect(mark, position="last")
    layers.events.removing.connect(functools.partial(_on_removing, viewer))
    layers.events.inserted.connect(
        lambda event: _welcome(viewer, mark, event.value), position="last"
    )
    for layer in layers:
        _welcome(viewer, mark, layer)


def _key(position: str) -> str:
    return f"smoothedge_{position}"


def _scans(layers: Iterable[Layer]) -> list[Grid]:
    return [Grid.of_layer(layer) for layer in layers if is_image(layer)]


def _later(action: Callable[[], None]) -> None:
    """Layers can't be removed while napari is adding or removing others."""
    from qtpy.QtCore import QTimer

    QTimer.singleShot(0, action)


def _welcome(viewer: ViewerModel, mark: Callable[[], None], layer: Layer) -> None:
    if not isinstance(layer, Image | Labels):
        return
    if layer.source.reader_plugin == "napari" and ORIGIN not in layer.metadata:
        _adopt(viewer, layer)
    grid = Grid.of_layer(layer)
    if metadata.holds_objects(layer):
        layer.events.paint.connect(_count_edit)
        with contextlib.suppress(ValueError):  # If it is saved, the writer says what is unclear.
            # napari makes a new layer on the selected one, which is still selected at this point.
            selected = scan_on_grid(grid, _scans(viewer.layers.selection))
            if not grid.origin and (scan := selected or scan_on_grid(grid, _scans(viewer.layers))):
                layer.metadata = layer.metadata | {ORIGIN: scan.origin}
    if isinstance(layer, Image):
        move = functools.partial(_move_results, viewer)
        for name in ATTRIBUTES:
            layer.events[name].connect(move)
        for name in ("visible", *ATTRIBUTES):
            layer.events[name].connect(mark)
    for result in viewer.layers if is_image(layer) else ():
        awaits = ORIGIN in result.metadata and result.metadata[ORIGIN].awaits_scan
        if awaits and result.source.path and result.data.shape == grid.shape:
            _adopt(viewer, result)
    if is_image(layer) and (origin := grid.origin):
        unseen.pop(origin, None)
        if origin.world is not None and len(viewer.layers) == 1:
            *others, rows, columns = range(viewer.dims.ndim)
            turned = patient.lies_on_its_side(origin.geometry)
            viewer.dims.order = (*others, *((columns, rows) if turned else (rows, columns)))
    mark()


def _adopt(viewer: ViewerModel, layer: Image | Labels) -> None:
    """Put a layer where our reader would put its file, unless someone has placed it already."""
    grid, path = Grid.of_layer(layer), Path(layer.source.path)
    try:
        sources = find_sources([path] if path.is_file() and not layer.multiscale else []).sources
        images = [(read_source(each, lazy_above=_MOST_TO_READ), each) for each in sources]
        ours = as_layers(images, _scans(each for each in viewer.layers if each is not layer), [])
    except (ValueError, OSError, ImportError):
        return
    as_read = grid.origin.placement if grid.origin else Placement.from_state({}, layer.ndim)
    unmoved = grid.placement.coincides(as_read)
    for data, keywords, kind in ours:
        if data.shape[: len(keywords["scale"])] != grid.shape:
            continue
        # Channels are told apart by their values, and labels may be stored in another order.
        if (len(ours) == 1 and kind == "image") or np.array_equal(data, layer.data):
            placement, stated = Placement.from_state(keywords, layer.ndim), keywords["metadata"]
            if unmoved:
                placement.apply(layer)
            if unmoved and not placement.coincides(grid.placement):
                viewer.reset_view()
            # A picture that only looks like labels stays an image to work on.
            if isinstance(layer, Labels) or stated.get(ROLE) != "objects":
                layer.metadata = layer.metadata | stated
            return
    if unmoved and sum(data.size for data, _, _ in ours) == layer.data.size:
        _later(functools.partial(_replace, viewer, layer, ours))


def _replace(viewer: ViewerModel, layer: Layer, parts: list[LayerTuple]) -> None:
    """napari stacks channels and stage positions like slices. Show them apart, if unchanged."""
    own, *read = (float(np.nansum(e, dtype=float)) for e in (layer.data, *(p[0] for p in parts)))
    if layer in viewer.layers and np.isclose(own, sum(read), 1e-9):
        viewer.layers.remove(layer)
        for part in parts:
            viewer.add_layer(Layer.create(*part))
        show_info(f"smoothedge has arranged “{layer.name}” as its file says.")


def _count_edit(event: Event) -> None:
    metadata.count_edit(event.source)


def _move_results(viewer: ViewerModel, event: Event) -> None:
    image = event.source
    for layer in viewer.layers:
        own_place = isinstance(layer, Surface) or layer.metadata.get(ROLE) == "preview"
        if layer.ndim == image.ndim and metadata.parent_of(layer) is image and not own_place:
            Placement.of(image).apply(layer)


def _on_removing(viewer: ViewerModel, event: Event) -> None:
    # napari 0.9 sends OpenGL commands on removing a layer, to whichever context is current. If
    # that is not the canvas's, Mesa can crash on drawing a layer that is added right after.
    with contextlib.suppress(AttributeError, RuntimeError):
        viewer.window._qt_viewer.canvas.native.makeCurrent()
    for layer in viewer.layers:
        role = layer.metadata.get(ROLE)
        passing = role == "prompts" or (role in PASSING and is_untouched(layer))
        if passing and metadata.parent_of(layer) is viewer.layers[event.index]:
            _later(functools.partial(_remove, viewer, layer))


def _remove(viewer: ViewerModel, layer: Layer) -> None:
    if layer in viewer.layers:
        viewer.layers.remove(layer)


def _mark_sides(viewer: ViewerModel, event: Event | None = None) -> None:
    """The marks are those of the uppermost visible image from a file, if that is a scan."""
    shown = [scan for scan in _scans(e for e in viewer.layers if e.visible) if scan.origin]
    texts = _texts(viewer, shown[-1]) if shown else []
    for position, text in zip(_POSITIONS, texts or [""] * len(_POSITIONS), strict=True):
        overlay = viewer.canvas.overlays[_key(position)]
        overlay.text, overlay.visible = text, bool(text)


def _texts(viewer: ViewerModel, scan: Grid) -> list[str]:
    origin, skipped = scan.origin, viewer.dims.ndim - len(scan.shape)
    on_screen = [axis - skipped for axis in viewer.dims.displayed]
    if origin is None or origin.world is None or len({*on_screen} & {*scan.spatial}) != 2:
        return []
    # From the world to indices, and on to the patient. So the marks turn with the layer.
    to_indices = np.linalg.inv(scan.placement.matrix())[list(scan.spatial)]
    directions = origin.geometry.index_to_world[:3, 3 - len(scan.spatial) : 3] @ to_indices
    vertical, horizontal = map(str, viewer.scene.camera.orientation2d)
    down = directions[:, on_screen[0]] * (1 if vertical == "down" else -1)
    right = directions[:, on_screen[1]] * (1 if horizontal == "right" else -1)
    oblique = patient.obliqueness(origin.geometry)
    sides = map(patient.side_towards, (down, -down, right, -right))
    return [*sides, oblique and f"Oblique: {oblique}"] if viewer.dims.ndisplay == 2 else []
