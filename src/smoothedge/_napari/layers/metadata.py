"""What the plugin keeps in a layer: its file, its image, and its objects' names and prompts."""

import dataclasses
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from napari.layers import Image, Labels, Layer
from napari.utils.colormaps import Colormap, CyclicLabelColormap, label_colormap

from ..._base.arrays import Array
from ..._pipeline.prompts import ObjectPrompts, Pixels, Place, edits_between
from ...io._discover import ImageSource
from ...io._geometry import Geometry
from .placement import Placement

#: An `Origin`. Layers on a scan inherit it, so that they can be saved on that scan.
ORIGIN = "smoothedge_origin"
#: An array that is False on a file's padding. Copied Python code names it.
VALID = "valid_pixels"
#: What a layer that we made holds, such as "edges", and a weak reference to its image.
ROLE, PARENT = "smoothedge_result", "smoothedge_image"
#: Of an image: for each dock, its settings as a table of plain values.
SETTINGS = "smoothedge_settings"
#: Those of `Settings` that the dock Detect edges has controls for.
DETECT_SETTINGS = (
    *("size", "low_threshold", "high_threshold", "sensitivity", "adaptive", "window", "kernel"),
    *("close_gaps", "slices", "polarity", "min_length"),
)
#: Of a Labels layer: for each label, its prompts before and after each of the last gestures.
PROMPTS = "smoothedge_prompts"
#: Of the layer that shows an image's calipers: each `Gauge` by its number.
GAUGES = "smoothedge_calipers"
#: How many edits a layer has had, and how many of them are in a file.
EDITS, SAVED = "smoothedge_edits", "smoothedge_saved"

#: napari's cyclic colour maps hold no more colours than this, and a new layer's has 49.
_MOST_COLOURS, _USUAL_COLOURS = 2**16 - 1, 49
#: Two for each of the 100 steps that napari can undo.
_MOST_PROMPTS = 200


@dataclasses.dataclass(frozen=True, eq=False)
class Origin:
    """The file that a layer was read from."""

    file: ImageSource
    geometry: Geometry
    #: The layer's shape, and where the reader put it.
    shape: tuple[int, ...]
    placement: Placement
    #: For a scan of a patient: the directions in RAS of the world's z, y and x, as columns.
    world: Array | None = None
    value_unit: str | None = None
    #: Whether the time points are unrelated pages, and whether the pixels may name the patient.
    separate_frames: bool = False
    burned_in: bool = False
    #: The number and the name of the channel that the layer shows, if the file has several.
    channel: int | None = None
    channel_name: str = ""
    #: Whether the file was made from a scan that was not open, and that it is to lie on.
    awaits_scan: bool = False


def parent_of(layer: Layer) -> Layer | None:
    """Return the layer from which a dock has made `layer`."""
    return layer.metadata[PARENT]() if PARENT in layer.metadata else None


def is_image(layer: Layer) -> bool:
    """Tell whether a layer is an image to work on, and no result."""
    return isinstance(layer, Image) and ROLE not in layer.metadata


def holds_objects(layer: Layer) -> bool:
    """Tell whether a layer holds labels other than edges."""
    return isinstance(layer, Labels) and layer.metadata.get(ROLE) not in ("edges", "preview")


def count_edit(layer: Layer) -> None:
    """Note that a layer holds work that is in no file."""
    layer.metadata[EDITS] = layer.metadata.get(EDITS, 0) + 1


def is_unsaved(layer: Layer) -> bool:
    """Tell whether a layer was edited since it was saved or opened."""
    return bool(layer.metadata.get(EDITS, 0) != layer.metadata.get(SAVED, 0))


def keep_prompts(layer: Labels, *steps: ObjectPrompts) -> None:
    """Add states of one object, each with the `pixels` that it had then."""
    # A duplicate of the layer shares the old dict.
    known, label = layer.metadata.get(PROMPTS, {}), steps[0].label
    layer.metadata[PROMPTS] = known | {label: (*known.get(label, ()), *steps)[-_MOST_PROMPTS:]}


def prompts_for(
    metadata: Mapping[str, Any], label: int, place: Place, pixels: Pixels | None
) -> ObjectPrompts:
    """Return the prompts and the edits that lead to the `pixels` that an object has now.

    napari sends no event for an undo, but the pixels tell which step it has gone back to.
    """
    steps = [each for each in metadata.get(PROMPTS, {}).get(label, ()) if each.place == place]
    if pixels is None or not steps:
        return ObjectPrompts(label=label, place=place, start=pixels, pixels=pixels)
    same: list[ObjectPrompts] = [each for each in steps if each.pixels == pixels]
    return same[-1] if same else with_pixels(steps[-1], pixels)


def with_pixels(prompts: ObjectPrompts, pixels: Pixels) -> ObjectPrompts:
    """Record whatever sets `pixels` apart from those of `prompts` as painted or erased."""
    assert prompts.pixels is not None
    by_hand = edits_between(prompts.pixels.region(), pixels.region())
    return dataclasses.replace(prompts, edits=(*prompts.edits, *by_hand), pixels=pixels)


def by_label(features: pd.DataFrame) -> pd.DataFrame:
    """Index a Labels layer's `features` by label. Without a column "index", row i is label i."""
    return features.set_index("index") if "index" in features else features.rename_axis("index")


def names_in(features: pd.DataFrame) -> dict[int, str]:
    """Return the names in a Labels layer's `features`."""
    names = by_label(features)["name"].to_dict() if "name" in features else {}
    return {int(str(k)): name for k, name in names.items() if name and name == str(name)}


def colours_in(colormap: Colormap, labels: Iterable[int]) -> dict[int, tuple[float, ...]]:
    """Return red, green and blue for some labels, also while only the selected one is shown."""
    numbers = list(labels)
    showing_all = type(colormap)(**(dict(colormap) | {"use_selection": False}))
    colours = showing_all.map(np.array(numbers, np.int64))[:, :3].tolist() if numbers else []
    return dict(zip(numbers, map(tuple, colours), strict=True))


def label_style(names: Mapping[int, str], colours: Mapping[int, Sequence[float]]) -> dict[str, Any]:
    """Return the keywords of a Labels layer. Other labels keep napari's usual colours."""
    style: dict[str, Any] = {"opacity": 0.45}  # The image must show through.
    if names:
        style["features"] = {"index": list(names), "name": list(names.values())}
    if colours and max(colours) <= _MOST_COLOURS:
        usual = np.array(label_colormap(_USUAL_COLOURS).colors)
        cycle = np.resize(usual[1:], (max(len(usual) - 1, *colours), 4))
        for label, colour in colours.items():
            cycle[label - 1, :3] = colour[:3]
        # For a direct colour map, napari would compile for seconds on the GUI thread.
        style["colormap"] = CyclicLabelColormap(colors=np.vstack([usual[0], cycle]))
    return style
