"""Opening DICOM, NIfTI and OME-Zarr as layers."""

import dataclasses
import os
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from .._pipeline.causes import printable
from .._pipeline.display_window import display_window
from ..io import _units
from ..io._discover import ImageSource, find_sources
from ..io._errors import ReadError
from ..io._identify import identify, promised_format
from ..io._image import ImageData, arrange
from ..io._read import read_source
from .origin import ORIGIN, RESULT, VALID, Origin

Paths = str | os.PathLike[str] | Sequence[str | os.PathLike[str]]
LayerData = tuple[Any, dict[str, Any], str]

_FORMATS = ("DICOM", "NIfTI", "Zarr")
_CHANNEL_COLOURS = ("green", "magenta", "cyan", "yellow", "red", "blue")


def get_reader(path: Paths) -> Callable[[Paths], list[LayerData]] | None:
    """Return `read_layers` if `path` holds something that it opens."""
    try:
        return read_layers if all(map(_is_ours, _listed(path))) and _listed(path) else None
    except OSError:
        return None


def read_layers(path: Paths) -> list[LayerData]:
    """Read each image or DICOM series in `path`. One that fails doesn't hold up the others."""
    from napari.utils.notifications import show_warning

    paths = _listed(path)
    layers: list[LayerData] = []
    failures: list[Exception] = []
    for source in find_sources(paths).sources:
        if source.format != "DICOM" and source.path not in paths:
            continue  # Pictures and reports that lie beside a series.
        try:
            image = read_source(source)
        except (ReadError, OSError) as error:
            failures.append(error)
            continue
        layers += as_layers(image, source)
        for note in image.notes:
            show_warning(printable(f"{source.path.name}: {note}"))
    if not layers:
        raise failures[0] if failures else ReadError(f"{paths[0]}: it holds no DICOM images")
    for failure in failures:
        show_warning(printable(str(failure)))
    return layers


def as_layers(image: ImageData, source: ImageSource) -> list[LayerData]:
    """Return one layer, or one for each channel that is no colour."""
    name = re.sub(r"(?i)(\.ome)?\.[a-z]+(\.gz)?$", "", source.path.absolute().name)
    name = printable(name or source.path.name)
    levels = [image.data, *(_coarser_levels(image, source.path) if image.format == "Zarr" else ())]
    if image.rgb or image.channel_axis is None:
        return [_layer(name, levels, image, source)]
    layers = []
    for channel in range(image.data.shape[-1]):
        planes = [level[..., channel] for level in levels]
        single = dataclasses.replace(image, data=planes[0], axes=image.axes[:-1])
        data, keywords, kind = _layer(f"{name} channel {channel}", planes, single, source)
        colour = _CHANNEL_COLOURS[channel % len(_CHANNEL_COLOURS)]
        layers.append((data, keywords | {"colormap": colour, "blending": "additive"}, kind))
    return layers


def _listed(path: Paths) -> list[Path]:
    return [Path(path)] if isinstance(path, str | os.PathLike) else [Path(each) for each in path]


def _is_ours(path: Path) -> bool:
    # A damaged file is ours too, so that the user learns what is wrong with it.
    if (identify(path) or promised_format(path)) in _FORMATS:
        return True
    files = path.rglob("*") if path.is_dir() else ()
    return any(os.access(file, os.R_OK) and identify(file) == "DICOM" for file in files)


def _layer(name: str, levels: list[Any], image: ImageData, source: ImageSource) -> LayerData:
    shape, placed = image.data.shape[: image.channel_axis], _placed(image)
    header = dataclasses.replace(
        image, data=np.broadcast_to(False, shape), axes=image.axes.rstrip("c"), mask=None, rgb=False
    )
    metadata: dict[str, Any] = {ORIGIN: Origin(source, header, placed)}
    if image.mask is not None:
        metadata[VALID] = np.broadcast_to(image.mask, shape)
    keywords = {"name": name, "metadata": metadata, "multiscale": len(levels) > 1, **placed}
    data = levels if len(levels) > 1 else levels[0]
    if name.endswith("_edges") and image.data.dtype == np.uint8 and not image.rgb:
        from .work.outputs import edge_style

        metadata[RESULT] = "edges"
        return data, keywords | edge_style(), "labels"
    # The coarsest level has the same range, for far less reading.
    coarsest = dataclasses.replace(image, data=levels[-1])
    keywords |= {"rgb": image.rgb, "contrast_limits": display_window(coarsest)}
    if image.inverted and not image.rgb:
        keywords["colormap"] = "gray_r"
    return data, keywords, "image"


def _placed(image: ImageData) -> dict[str, Any]:
    """napari slices along the world's axes, so a scan is shown unrotated, on its own grid."""
    letters = image.axes.rstrip("c")
    count, unit = len(image.spatial_axes), _units.millimetres(image.length_unit)
    scale, units, translate = [1.0] * len(letters), ["pixel"] * len(letters), [0.0] * len(letters)
    if image.spacing is not None:
        scale[-count:] = [_units.tidy(step / unit) for step in image.spacing]
        units[-count:] = [image.length_unit or "pixel"] * count
    if image.format == "Zarr" and image.affine is not None:
        translate[-count:] = [_units.tidy(x / unit) for x in image.affine[2::-1, 3][-count:]]
    if image.time_step is not None and letters[0] == "t":
        scale[0], units[0] = image.time_step, "second"
    return {"scale": scale, "translate": translate, "units": units, "axis_labels": tuple(letters)}


def _coarser_levels(image: ImageData, path: Path) -> list[Any]:
    """Return the rest of an OME-Zarr pyramid, as far as its axes are those of `image`."""
    import dask.array as da
    import zarr

    group: Any = zarr.open(path.absolute(), mode="r")
    attributes = dict(group.attrs)
    multiscale: Any = next(iter(attributes.get("ome", attributes).get("multiscales", ())), {})
    stated = multiscale.get("axes", "tczyx")
    letters = "".join(axis["name"] if isinstance(axis, dict) else axis for axis in stated).lower()
    levels: list[Any] = []
    for dataset in multiscale.get("datasets", ())[1:]:
        array = group.get(dataset["path"])
        if array is None or array.ndim != len(letters) or not set(letters) <= set("tczyx"):
            break
        level, axes = arrange(da.from_zarr(array), letters)
        if axes != image.axes or level.size >= (levels[-1] if levels else image.data).size:
            break
        levels.append(level)
    return levels
