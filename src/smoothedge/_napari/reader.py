"""Opening scans, segmentations and OME-Zarr as layers."""

import dataclasses
import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from .._pipeline.causes import printable
from .._pipeline.display_window import display_window
from ..io._channels import drop_repeated_channels
from ..io._discover import ImageSource, find_sources
from ..io._errors import ReadError
from ..io._identify import identify, promised_format
from ..io._image import ImageData
from ..io._labels import Labels, as_labels, read_labels
from ..io._read import read_source
from ..io._zarr.reader import coarser_levels
from . import scans
from .label_style import label_style
from .origin import ORIGIN, RESULT, VALID, Origin
from .placing import name_of, place
from .watching import watch

Paths = str | os.PathLike[str] | Sequence[str | os.PathLike[str]]
LayerData = tuple[Any, dict[str, Any], str]

_FORMATS = ("Analyze", "DICOM", "DICOMDIR", "MetaImage", "MGH", "NIfTI", "NRRD", "Zarr")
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
    images: list[tuple[ImageData, ImageSource]] = []
    failures: list[Exception] = []
    for source in find_sources(paths).sources:
        named = any(each in paths for each in (source.path, *source.files))
        if not (named or source.format == "DICOM" or source.lacks_slice):
            continue  # Pictures and reports that lie beside a series.
        try:
            images.append((read_source(source), source))
        except (ReadError, OSError) as error:
            failures.append(error)
    if not images:
        raise failures[0] if failures else ReadError(f"{paths[0]}: it holds no DICOM images")
    for failure in failures:
        show_warning(printable(str(failure)))
    return as_layers(images)


def as_layers(images: Sequence[tuple[ImageData, ImageSource]]) -> list[LayerData]:
    """Return the layers of some images, placed among the scans that are open."""
    from napari.utils.notifications import show_warning

    beside: list[Origin] = []
    if (viewer := scans.current_viewer()) is not None:
        watch(viewer)
        beside = [scan.origin for scan in scans.scans_in(viewer.layers)]
    layers: list[LayerData] = []
    # Segmentations come last, so that they find their scans.
    for image, source in sorted(images, key=lambda pair: _is_segmentation(*pair)):
        notes = list(image.notes)
        image = drop_repeated_channels(image) if image._grey else image
        if _is_segmentation(image, source):
            layers += _segmentation_layers(image, source, beside, notes)
        else:
            beside.append(origin := place(image, source, beside, notes))
            layers += _image_layers(image, origin)
        for note in notes:
            show_warning(printable(f"{source.path.name}: {note}"))
    return layers


def _listed(path: Paths) -> list[Path]:
    return [Path(path)] if isinstance(path, str | os.PathLike) else [Path(each) for each in path]


def _is_ours(path: Path) -> bool:
    # A damaged file is ours too, so that the user learns what is wrong with it.
    format = identify(path) or promised_format(path)
    if format == "zip":
        return bool(find_sources([path]).dicom)
    if format in _FORMATS:
        return True
    files = path.rglob("*") if path.is_dir() else ()
    return any(os.access(file, os.R_OK) and identify(file) == "DICOM" for file in files)


def _is_named_as_labels(image: ImageData, source: ImageSource) -> bool:
    whole_numbers = image.data.dtype.kind in "iu" and image.channel_axis is None
    return whole_numbers and name_of(source).endswith(("_labels", "_objects"))


def _is_segmentation(image: ImageData, source: ImageSource) -> bool:
    """Tell whether it holds labels that can be put in the order of their scan."""
    if image._segments:
        return True
    in_memory = isinstance(image.data, np.ndarray)
    return bool(in_memory and _is_named_as_labels(image, source) and image.data.min() >= 0)


def _image_layers(image: ImageData, origin: Origin) -> list[LayerData]:
    """Return one layer, or one for each channel that is no colour."""
    name, levels = name_of(origin.file), [image.data]
    if image.format == "Zarr":
        levels += coarser_levels(origin.file.path, image)
    if image.rgb or image.channel_axis is None:
        return [_layer(name, levels, image, origin)]
    layers = []
    for channel in range(image.data.shape[-1]):
        planes = [level[..., channel] for level in levels]
        single = dataclasses.replace(image, data=planes[0], axes=image.axes[:-1])
        title = image.channel_names[channel] if image.channel_names else ""
        data, keywords, kind = _layer(
            f"{name} {printable(title) or f'channel {channel}'}",
            planes,
            single,
            dataclasses.replace(origin, channel=channel),
        )
        if kind == "image":
            colour = _CHANNEL_COLOURS[channel % len(_CHANNEL_COLOURS)]
            keywords |= {"colormap": colour, "blending": "additive"}
        layers.append((data, keywords, kind))
    return layers


def _layer(name: str, levels: list[Any], image: ImageData, origin: Origin) -> LayerData:
    metadata: dict[str, Any] = {ORIGIN: origin}
    if image.mask is not None:
        metadata[VALID] = np.broadcast_to(image.mask, origin.geometry.shape)
    keywords = {"name": name, "metadata": metadata, "multiscale": len(levels) > 1}
    keywords |= origin.placement.keywords()
    data = levels if len(levels) > 1 else levels[0]
    if name.endswith("_edges") and image.data.dtype == np.uint8 and not image.rgb:
        from .work.outputs import edge_style

        metadata[RESULT] = "edges"
        return data, keywords | edge_style(), "labels"
    if _is_named_as_labels(image, origin.file):
        return data, keywords, "labels"
    scans.remember(origin)
    # The coarsest level has the same range, for far less reading.
    coarsest = dataclasses.replace(image, data=levels[-1])
    keywords |= {"rgb": image.rgb, "contrast_limits": display_window(coarsest)}
    if image.inverted and not image.rgb:
        keywords["colormap"] = "gray_r"
    return data, keywords, "image"


def _segmentation_layers(
    image: ImageData, source: ImageSource, beside: Sequence[Origin], notes: list[str]
) -> list[LayerData]:
    """Return labels on the grid of their scan if that is open, so that they can be measured."""
    for origin in reversed(beside):
        try:
            return [_labels_layer(read_labels(source.path, origin.geometry), source, origin)]
        except (ValueError, OSError):
            continue  # They belong to another scan, or overlap.
    origin = place(image, source, beside, notes)
    try:
        return [_labels_layer(as_labels(image), source, origin)]
    except ValueError:
        if image.channel_axis is None:
            raise
    notes.append("its segments overlap, so they are in several layers")
    parts = [
        dataclasses.replace(
            image,
            data=image.data[..., channel],
            axes=image.axes[:-1],
            _segments=tuple(each for each in image._segments if each.layer == channel),
        )
        for channel in range(image.data.shape[-1])
    ]
    return [_labels_layer(as_labels(part), source, origin) for part in parts]


def _labels_layer(labels: Labels, source: ImageSource, origin: Origin) -> LayerData:
    if labels.data.shape != origin.geometry.shape:
        raise ValueError("the labels have no time axis")
    keywords = {
        "name": name_of(source),
        "metadata": {ORIGIN: origin},
        **origin.placement.keywords(),
    }
    # A layer can be painted only if its data is writable.
    data = np.require(labels.data, requirements="W")
    return data, keywords | label_style(labels.names, labels.colors), "labels"
