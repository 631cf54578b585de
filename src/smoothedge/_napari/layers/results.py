"""Putting results into the viewer, without ever overwriting what the user has changed."""

import weakref
import zlib
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from napari.components import LayerList
from napari.layers import Image, Labels, Layer, Shapes, Surface, Vectors
from napari.utils.colormaps import CyclicLabelColormap
from napari.utils.events import Event

from ..._base.arrays import Array, Box
from .metadata import ORIGIN, PARENT, ROLE, label_style, parent_of
from .placement import Placement
from .snapshot import Grid, LayerData

# Green stands out on grey scans, and on the reds of tissue in colour.
EDGE_COLOUR, MARK_COLOUR = "#14d94a", "#00e5ff"
#: The roles of layers that come and go with what a dock shows, and have a place of their own.
PASSING = ("preview", "selected curve", "prompts")
#: In the metadata of a result that the next may replace: its `_Seal`, or None once it is edited.
_SEAL = "smoothedge_seal"
#: The checksum of a larger array would hold up the GUI. Its edits are known by their events.
_MAX_CHECKED_BYTES = 1 << 26


class Output(NamedTuple):
    """A result before it reaches the viewer. A later one of the same `role` takes its place."""

    role: str
    kind: type[Layer]
    data: LayerData
    style: dict[str, Any]
    #: The layer itself, where making it takes too long for the GUI thread.
    layer: Layer | None = None

    def build(self, grid: Grid, parent: Layer | None = None) -> Layer:
        """Return a layer that lies on `grid`, and from now on moves with `parent`."""
        keywords = grid.placement.keywords() | {"name": f"{grid.name} {self.role}"} | self.style
        layer = self.kind(self.data, **keywords) if self.layer is None else self.layer
        layer.metadata.update({ROLE: self.role} | ({ORIGIN: grid.origin} if grid.origin else {}))
        if parent is not None:
            layer.metadata[PARENT] = weakref.ref(parent)
        return layer

    def built(self, grid: Grid) -> "Output":
        """Make the layer now. For the first Shapes layer, napari compiles for many seconds."""
        return self._replace(layer=self.build(grid))


def edge_style(colour: str = EDGE_COLOUR) -> dict[str, Any]:
    """Return the keywords of a Labels layer of edges. Odd labels, such as 255, get `colour`."""
    colormap = CyclicLabelColormap(colors=["transparent", colour, "magenta"])
    return {"colormap": colormap, "opacity": 1.0}


def edge_labels(levels: Sequence[Array], role: str = "edges", colour: str = EDGE_COLOUR) -> Output:
    """Return a Labels layer of a bool map, or of a pyramid of them."""
    data = [level.view(np.uint8) for level in levels]
    style = edge_style(colour) | {"multiscale": len(data) > 1}
    return Output(role, Labels, data if len(data) > 1 else data[0], style)


def object_labels(data: Array, **style: Any) -> Output:
    """Return a Labels layer of objects."""
    data = data.astype(np.promote_types(data.dtype, np.uint16), "C", copy=False)  # Room for more.
    # napari's first colour, a dark brown, would hardly be seen.
    return Output("objects", Labels, data, label_style({}, {1: (1.0, 0.5, 0.1)}) | style)


def paths(role: str, curves: Sequence[Array], grid: Grid, colour: str, width: float) -> Output:
    """Return a Shapes layer of curves along the layer's axes."""
    style = {"shape_type": "path", "edge_color": colour, "edge_width": width, "opacity": 1.0}
    return Output(role, Shapes, list(curves), style | {"ndim": len(grid.shape)})


def vectors(role: str, starts: Array, ends: Array) -> Output:
    """Return a Vectors layer of thin lines."""
    segments = np.stack([starts, ends - starts], axis=1)
    style = {"vector_style": "line", "opacity": 1.0, "blending": "translucent_no_depth"}
    return Output(role, Vectors, segments, style | {"edge_color": MARK_COLOUR})


def surface(
    role: str, vertices: Array, faces: Array, grid: Grid, colour: Sequence[float]
) -> Output:
    """Return a Surface layer of vertices along the layer's axes."""
    # napari leaves a surface unlit if its transform mirrors, so the vertices are mirrored instead.
    signs = np.ones(len(grid.shape))
    signs[-1] = np.sign(np.linalg.det(grid.placement.matrix()))
    style = grid.placement.of_part([0] * len(signs), signs.tolist()).keywords()
    style |= {"shading": "smooth", "blending": "opaque"}
    style["vertex_colors"] = np.tile(colour, (len(vertices), 1))
    return Output(role, Surface, (vertices * signs, faces), style)


def add_behind_selection(layers: LayerList, layer: Layer) -> None:
    """Add a layer that must not take the brush from the selected one."""
    selected = layers.selection.active
    layers.append(layer)
    layers.selection.active = layer if selected is None else selected


class _Seal(NamedTuple):
    """What a result was like when it was put into the viewer."""

    name: str
    #: The part of the data that is in use.
    box: Box
    #: It catches what sends no event: a stroke that isn't finished, or an edit from the console.
    checksum: int

    @classmethod
    def of(cls, layer: Layer, box: Box) -> "_Seal":
        pixels = layer.data[box] if isinstance(layer, Labels) and not layer.multiscale else None
        checked = pixels is not None and pixels.nbytes <= _MAX_CHECKED_BYTES
        return cls(layer.name, box, zlib.crc32(np.ascontiguousarray(pixels).data) if checked else 0)


def is_untouched(layer: Layer) -> bool:
    """Tell whether a layer is a result that nobody has edited, renamed or locked."""
    seal = layer.metadata.get(_SEAL)
    return seal is not None and not layer.locked and seal == _Seal.of(layer, seal.box)


class Results(NamedTuple):
    """The results of one layer, of which there is one for each role."""

    layers: LayerList
    parent: Layer

    def get(self, role: str) -> Layer | None:
        """Return the newest layer of a role."""
        own = [layer for layer in self.layers if parent_of(layer) is self.parent]
        return next(
            (e for e in own[::-1] if _SEAL in e.metadata and e.metadata[ROLE] == role), None
        )

    def put(self, grid: Grid, output: Output) -> Layer:
        """Show a result. If it can, the last one's layer takes it, and so keeps its look."""
        layer = self.get(output.role)
        if layer is not None and is_untouched(layer) and _can_hold(layer, output):
            layer.data = output.data
            if "contrast_limits" in output.style:
                layer.contrast_limits = output.style["contrast_limits"]
        else:
            self.discard(output.role)
            layer = output.build(grid, self.parent)
            for name in {"data", "paint"} & set(layer.events):
                layer.events[name].connect(_break_seal)
            if output.role in PASSING:
                add_behind_selection(self.layers, layer)
            else:
                self.layers.append(layer)
        if not isinstance(layer, Surface):
            Placement.of(self.parent).apply(layer)  # The image may have moved during the work.
        layer.metadata[_SEAL] = _Seal.of(layer, ())
        return layer

    def put_part(self, grid: Grid, blank: Output, box: Box, pixels: Array, at: Placement) -> None:
        """Show `pixels` in a box of a `blank` layer. Replacing a layer's data would be slower."""
        layer = self.get(blank.role)
        if layer is None or not is_untouched(layer) or layer.data.shape != blank.data.shape:
            layer = self.put(grid, blank)
        else:
            layer.data[layer.metadata[_SEAL].box] = 0
        at.apply(layer)
        layer.data[box] = pixels
        layer.refresh(extent=False)
        layer.metadata[_SEAL] = _Seal.of(layer, box)

    def discard(self, role: str) -> None:
        """Remove a layer. If the user has changed it, it is theirs from now on."""
        if self.parent in self.layers and (layer := self.get(role)) is not None:
            if is_untouched(layer):
                self.layers.remove(layer)
            else:
                del layer.metadata[_SEAL]


def _break_seal(event: Event) -> None:
    if _SEAL in event.source.metadata:
        event.source.metadata[_SEAL] = None


def _can_hold(layer: Layer, output: Output) -> bool:
    plain = isinstance(layer, Image | Labels) and not layer.multiscale
    return plain and layer.data.ndim == getattr(output.data, "ndim", None)
