"""Results in the form of layers, before they reach the viewer."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._base.arrays import Array
from ..origin import ORIGIN, RESULT
from ..source import LayerSnapshot

# Green stands out on grey scans, and on the reds of tissue in colour.
EDGE_COLOUR = "#14d94a"
PREVIEW_COLOUR = "#00e5ff"


class Output(NamedTuple):
    """A result. A later one of the same `role` takes its place in the viewer."""

    role: str
    #: The name of a layer class, such as "Labels".
    kind: str
    data: Any
    style: dict[str, Any]
    #: The layer itself, where making it takes too long for the GUI thread.
    layer: Any = None

    def build(self, source: LayerSnapshot) -> Any:
        """Return a new layer that lies on `source`."""
        import napari.layers

        metadata = {RESULT: self.role} | ({ORIGIN: source.origin} if source.origin else {})
        return getattr(napari.layers, self.kind)(
            self.data,
            name=f"{source.name} {self.role}",
            metadata=metadata,
            **source.placement.keywords(),
            **self.style,
        )

    def built(self, source: LayerSnapshot) -> "Output":
        """Make the layer now. For the first Shapes layer, napari compiles for many seconds."""
        return self._replace(layer=self.build(source))


def edge_style(colour: str = EDGE_COLOUR) -> dict[str, Any]:
    """Return the keywords of a Labels layer of edges. Odd labels, such as 255, get `colour`."""
    # For a direct colour map, napari would compile for seconds on the GUI thread.
    from napari.utils.colormaps import CyclicLabelColormap

    colormap = CyclicLabelColormap(colors=["transparent", colour, "magenta"])
    return {"colormap": colormap, "opacity": 1.0}


def edge_labels(levels: Sequence[Array], role: str = "edges", colour: str = EDGE_COLOUR) -> Output:
    """Return a Labels layer of a bool map, or of a pyramid of them."""
    data = [level.view(np.uint8) for level in levels]
    style = edge_style(colour) | {"multiscale": len(data) > 1}
    return Output(role, "Labels", data if len(data) > 1 else data[0], style)


def paths(
    role: str, curves: Sequence[Array], source: LayerSnapshot, colour: str, width: float
) -> Output:
    """Return a Shapes layer of curves along the layer's axes."""
    style = {"shape_type": "path", "edge_color": colour, "edge_width": width, "opacity": 1.0}
    return Output(role, "Shapes", list(curves), style | {"ndim": source.layout.ndim})
