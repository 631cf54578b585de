"""Thin lines over an image: prompts, a trace, or calipers."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from napari.utils.color import ColorValue

from ..._base.arrays import Array
from ..work.frames import Frame
from ..work.outputs import Output
from .dock import Dock
from .view import screen_pixel

#: In pixels of the screen, at any zoom.
_LINE_WIDTH, _ARMS = 2, {"crosses": 5, "dots": 1}


class Figure(NamedTuple):
    """Points in a frame: a curve through them, or a cross or a dot on each."""

    frame: Frame
    points: Array
    colour: str
    style: str = "curve"


class Sketch:
    """A Vectors layer, which napari redraws far sooner than a Shapes layer."""

    def __init__(self, dock: Dock, role: str) -> None:
        self._viewer, self._role = dock.viewer, role
        self.layer: Any = None
        self._figures: Sequence[Figure] = ()
        dock.listen(self._viewer.scene.camera.events.zoom, self._on_zoom)

    def draw(self, figures: Sequence[Figure]) -> None:
        """Show these figures, which all belong to one image, in place of the last."""
        layers, self._figures = self._viewer.layers, figures
        if not figures:
            if self.layer in layers and len(self.layer.data):
                self.layer.data = self.layer.data[:0]
            return
        source = figures[0].frame.source
        if self.layer in layers and self.layer.ndim != source.layout.ndim:
            self.remove()
        if self.layer not in layers:
            style = {"ndim": source.layout.ndim, "vector_style": "line", "opacity": 1.0}
            style["blending"] = "translucent_no_depth"
            self.layer, selected = (
                Output(self._role, "Vectors", None, style).build(source),
                layers.selection.active,
            )
            layers.append(self.layer)
            layers.selection.active = selected  # The sketch must not take the brush.
        source.placement.apply(self.layer)
        pixel = screen_pixel(self._viewer, source.placement)
        segments = [_segments(figure, pixel) for figure in figures]
        self.layer.data = np.concatenate(segments)
        if len(self.layer.data):
            colours = [ColorValue(figure.colour) for figure in figures]
            self.layer.edge_color = np.repeat(colours, list(map(len, segments)), axis=0)
        width = _LINE_WIDTH * float(pixel[-2:].mean())
        if width != self.layer.edge_width:
            self.layer.edge_width = width

    def remove(self) -> None:
        """Take the layer out of the viewer."""
        if self.layer in self._viewer.layers:
            self._viewer.layers.remove(self.layer)
        self.layer = None

    def _on_zoom(self, event: Any) -> None:
        if self.layer in self._viewer.layers and self.layer.ndim <= self._viewer.dims.ndim:
            self.draw(self._figures)


def _segments(figure: Figure, pixel: Array) -> Array:
    """Return a start and a way for each straight piece, along the layer's axes."""
    frame = figure.frame
    points = figure.points.astype(float)
    if figure.style in _ARMS:
        arms = _ARMS[figure.style] * np.diag(pixel[frame.axes])[-2:]
        starts, ends = (
            (points[:, None] + sign * arms).reshape(-1, len(frame.axes)) for sign in (-1, 1)
        )
    else:
        starts, ends = points[:-1], points[1:]
    # A layer that reached beyond the image would move napari's sliders and its home view.
    starts, ends = (
        frame.to_layer(np.clip(each, 0, np.array(frame.shape) - 1)) for each in (starts, ends)
    )
    return np.stack([starts, ends - starts], axis=1)
