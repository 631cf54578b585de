"""The names and colours of labels, kept where napari keeps them."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

#: napari's cyclic colour maps hold no more colours than this.
_MOST_COLOURS = 2**16 - 1
#: As many as a new Labels layer of napari has.
_USUAL_COLOURS = 49


def names_in(features: Any) -> dict[int, str]:
    """Return the names in a Labels layer's `features`. Without an "index", row i is label i."""
    if features is None or "name" not in features:
        return {}
    names = list(features["name"])
    labels = features["index"] if "index" in features else range(len(names))
    return {
        int(k): name
        for k, name in zip(labels, names, strict=True)
        if name and isinstance(name, str)
    }


def with_name(features: Any, label: int, name: str) -> Any:
    """Return a copy of a layer's `features` in which `label` has this name."""
    table = features.set_index("index") if "index" in features else features.rename_axis("index")
    table = table.assign(name=table["name"].astype(object) if "name" in table else "")
    table.loc[label, "name"] = name
    return table.reset_index()


def colours_in(colormap: Any, labels: Iterable[int]) -> dict[int, tuple[float, ...]]:
    """Return red, green and blue for some labels, also while only the selected one is shown."""
    numbers = list(labels)
    showing_all = type(colormap)(**(dict(colormap) | {"use_selection": False}))
    colours = showing_all.map(np.array(numbers, np.int64))[:, :3].tolist() if numbers else []
    return dict(zip(numbers, map(tuple, colours), strict=True))


def label_style(names: Mapping[int, str], colours: Mapping[int, Sequence[float]]) -> dict[str, Any]:
    """Return the keywords of a Labels layer. Other labels keep napari's usual colours."""
    # For a direct colour map, napari would compile for seconds on the GUI thread.
    from napari.utils.colormaps import CyclicLabelColormap, label_colormap

    style: dict[str, Any] = {}
    if names:
        style["features"] = {"index": list(names), "name": list(names.values())}
    if colours and max(colours) <= _MOST_COLOURS:
        usual = np.array(label_colormap(_USUAL_COLOURS).colors)
        cycle = np.resize(usual[1:], (max(len(usual) - 1, *colours), 4))
        for label, colour in colours.items():
            cycle[label - 1, :3] = colour[:3]
        style["colormap"] = CyclicLabelColormap(colors=np.vstack([usual[0], cycle]))
    return style
