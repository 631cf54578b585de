"""Scans, their channels and their results, as the layers of a viewer."""

import contextlib
import dataclasses
import math
import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from ..._pipeline.messages import printable
from ..._pipeline.pictures import display_window
from ...io._channels import drop_repeated_channels
from ...io._discover import ImageSource
from ...io._image import ImageData
from ...io._labels import Labels, as_labels, read_labels
from ...io.formats.zarr import coarser_levels
from ..layers.metadata import ORIGIN, ROLE, VALID, Origin, label_style
from ..layers.results import edge_style
from ..layers.snapshot import Grid, LayerData
from . import patient

#: Data, keywords and the kind of layer, as napari takes them from a reader.
LayerTuple = tuple[LayerData, dict[str, Any], str]

#: How the names of our results end, and their roles.
_ENDINGS = {"edges": "edges", "labels": "objects", "objects": "objects", "magnitude": "magnitude"}
_CHANNEL_COLOURS = ("green", "magenta", "cyan", "yellow", "red", "blue")


def as_layers(
    images: Iterable[tuple[ImageData, ImageSource]],
    scans: Sequence[Grid],
    notes: list[str],
    *,
    as_results: bool = True,
) -> list[LayerTuple]:
    """Return layers that lie among the open `scans`. Add to `notes` what to say of them.

    Unless `as_results` is off, files that hold edges or labels are laid on their scans as such.
    """
    layers, scans = [], list(scans)
    pairs = [(drop_repeated_channels(image), source) for image, source in images]
    # Results come last, so that they find their scans.
    for image, source in sorted(pairs, key=lambda pair: bool(_role(pair[0], pair[1], ()))):
        remarks, role = list(image.notes), _role(image, source, scans) * as_results
        own = _place(image, source, scans, remarks, awaits_scan=bool(role))
        hosts = by_likelihood(own.name, scans) if role else []
        if role == "objects" and isinstance(image.data, np.ndarray):
            layers += _object_layers(image, source, own, hosts, remarks)
        else:
            grid = next((scan for scan in hosts if _is_result_of(own, scan)), own)
            layers += _image_layers(image, source, grid, role)
            scans += [own] * (not role)
        notes += [printable(f"{source.path.name}: {remark}") for remark in remarks]
    return layers


def name_of(source: ImageSource) -> str:
    """Return the name of a file's layer."""
    name = re.sub(r"(?i)(\.ome|\.seg)?\.[a-z]+(\.gz)?(?=#|$)", "", source.path.absolute().name)
    return printable(name or source.path.name)


def by_likelihood(name: str, scans: Sequence[Grid]) -> list[Grid]:
    """Sort scans for a file called `name`: those that it is named after, then the newest."""

    def shared(scan: Grid) -> int:
        start = scan.image_name.replace(" ", "_")
        return len(start) * name.replace(" ", "_").startswith(start)

    return sorted(scans, key=shared)[::-1]


def _role(image: ImageData, source: ImageSource, scans: Sequence[Grid]) -> str:
    """Return the kind of result that a file holds, or "" for an image in its own right."""
    data, (stem, _, ending) = image.data, name_of(source).rpartition("_")
    if image.segments or image.channel_axis is not None:
        return "objects" * bool(image.segments)
    if stem and ending in _ENDINGS:
        return _ENDINGS[ending] if data.dtype.kind in "iu" or ending == "magnitude" else ""
    others = [scan for scan in scans if not scan.origin or scan.origin.file.path != source.path]
    if not isinstance(data, np.ndarray) or data.dtype.kind != "u" or source.format == "DICOM":
        return ""
    if all(math.prod(scan.shape) != data.size for scan in others) or data.all():
        return ""
    # Under any name, labels have a background, and most of the rest equals its neighbour.
    alike = (data[..., 1:, 1:] == data[..., :-1, 1:]) | (data[..., 1:, 1:] == data[..., 1:, :-1])
    inside = data[..., 1:, 1:] != 0
    return "objects" if np.count_nonzero(alike & inside) > 0.6 * np.count_nonzero(inside) else ""


def _place(
    image: ImageData,
    source: ImageSource,
    scans: Sequence[Grid],
    notes: list[str],
    awaits_scan: bool,
) -> Grid:
    """Return where a file lies by its own account."""
    geometry = image.geometry
    frame = geometry.dicom and geometry.dicom.frame_of_reference
    related = {
        scan.name: origin.world
        for scan in scans
        if (origin := scan.origin) and origin.world is not None
        # Only DICOM tells that two scans have nothing in common.
        if not (frame and origin.geometry.dicom)
        or origin.geometry.dicom.frame_of_reference == frame
    }
    placement, world = patient.place(geometry, related.values())
    if world is not None and not awaits_scan:
        if oblique := patient.obliqueness(geometry):
            notes.append(f"the scan is oblique, {oblique}, and is shown in its own slices")
        if related and not any(world is each for each in related.values()):
            notes.append(
                f"its slices lie at an angle to those of {next(iter(related))}, so napari can't "
                "overlay the two; look at one at a time"
            )
    shape = tuple(geometry.shape[geometry.axes.index(each)] for each in placement.axis_labels)
    facts = image.value_unit, image.separate_frames, image.burned_in
    origin = Origin(source, geometry, shape, placement, world, *facts, awaits_scan=awaits_scan)
    return Grid(name_of(source), shape, placement, origin)


def _is_result_of(result: Grid, scan: Grid) -> bool:
    """OME-Zarr can't state a turn, so there the name must do."""
    named = result.geometry.on_stage and result.name.startswith(scan.image_name)
    fits = named or not scan.geometry.misfit(result.geometry)
    return result.geometry.shape == scan.geometry.shape and fits


def _keywords(name: str, grid: Grid, role: str) -> dict[str, Any]:
    metadata = {key: value for key, value in ((ORIGIN, grid.origin), (ROLE, role)) if value}
    return grid.placement.keywords() | {"name": name, "metadata": metadata}


def _image_layers(image: ImageData, source: ImageSource, grid: Grid, role: str) -> list[LayerTuple]:
    """Return one layer, or one for each channel that is no colour."""
    levels = [image.data, *(coarser_levels(source.path, image) if image.format == "Zarr" else ())]
    if image.rgb or image.channel_axis is None:
        return [_layer(name_of(source), levels, image, grid, role)]
    assert grid.origin is not None
    layers = []
    for number in range(image.data.shape[-1]):
        title = printable(image.channel_names[number]) if image.channel_names else ""
        title = title or f"channel {number}"
        origin = dataclasses.replace(grid.origin, channel=number, channel_name=title)
        planes = [level[..., number] for level in levels]
        own = dataclasses.replace(grid, origin=origin)
        data, keywords, kind = _layer(f"{grid.name} {title}", planes, image, own, role)
        colour = _CHANNEL_COLOURS[number % len(_CHANNEL_COLOURS)]
        layers.append((data, keywords | {"colormap": colour, "blending": "additive"}, kind))
    return layers


def _layer(
    name: str, levels: list[LayerData], image: ImageData, grid: Grid, role: str
) -> LayerTuple:
    keywords = _keywords(name, grid, role)
    keywords["multiscale"] = len(levels) > 1
    data = list(map(grid.unfold, levels)) if len(levels) > 1 else grid.unfold(levels[0])
    if role in ("edges", "objects"):
        return data, keywords | (edge_style() if role == "edges" else {}), "labels"
    if image.mask is not None:
        keywords["metadata"][VALID] = grid.unfold(np.broadcast_to(image.mask, image.geometry.shape))
    # The coarsest level has the same range, for far less reading.
    coarsest = dataclasses.replace(image, data=levels[-1])
    keywords |= {"rgb": image.rgb, "contrast_limits": display_window(coarsest)}
    if image.inverted and not image.rgb:
        keywords["colormap"] = "gray_r"
    return data, keywords, "image"


def _object_layers(
    image: ImageData, source: ImageSource, own: Grid, scans: Sequence[Grid], notes: list[str]
) -> list[LayerTuple]:
    """Return labels on the grid of their scan if that is open, so that they can be measured."""

    def layer(labels: Labels, grid: Grid) -> LayerTuple:
        # The copy can be painted, and has room for more labels.
        data = grid.unfold(labels.data).astype(np.promote_types(labels.data.dtype, np.uint16), "C")
        style = label_style(labels.names, labels.colors)
        return data, _keywords(own.name, grid, "objects") | style, "labels"

    for scan in scans:
        with contextlib.suppress(ValueError, OSError):  # They belong to another scan, or overlap.
            labels = read_labels(source.path, scan.geometry)
            if labels.data.shape == scan.geometry.shape:
                return [layer(labels, scan)]
    try:
        return [layer(as_labels(image), own)]
    except ValueError:
        if image.channel_axis is None:
            raise
    notes.append("its segments overlap, so they are in several layers")
    parts = []
    for channel in range(image.data.shape[-1]):
        segments = tuple(each for each in image.segments if each.layer == channel)
        parts.append(
            ImageData(image.data[..., channel], geometry=image.geometry, segments=segments)
        )
    return [layer(as_labels(part), own) for part in parts]
