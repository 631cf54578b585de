"""One file for a whole piece of work: objects, names, prompts, calipers and settings.

It is a prompts file, so `smoothedge measure` takes it. Each object has its pixels there too, so
that it comes back exactly, whatever a later version would make of its prompts. What only the
viewer needs is in the table ``[scan.napari]``.
"""

import collections
import dataclasses
import itertools
import math
import zlib
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from napari.layers import Image, Labels, Layer
from napari.utils.colormaps import Colormap

from ..._base.arrays import Array, Box
from ..._objects.boxes import labelled_boxes
from ..._pipeline.prompts import (
    ObjectPrompts,
    Pixels,
    Place,
    ScanPrompts,
    index_of,
    label_prompted,
    outline,
)
from ..._pipeline.prompts_file import load_prompts, save_prompts
from ...io._discover import find_sources
from ...io._read import read_source
from ..caliper.gauges import Gauge
from ..layers import metadata
from ..layers.metadata import EDITS, GAUGES, PROMPTS, SAVED, SETTINGS
from ..layers.results import object_labels, vectors
from ..layers.snapshot import Frame, Grid, Snapshot, channels_of, image_under, set_scale, stacked
from .images import as_layers

#: That of the table ``[scan.napari]``.
VERSION = 1
KINDS = {"Saved work": ".toml"}


class _Objects(NamedTuple):
    """A copy of a Labels layer."""

    name: str
    data: Array
    names: Mapping[int, str]
    colormap: Colormap
    metadata: Mapping[str, Any]


class _Sheet(NamedTuple):
    """The work on one image layer."""

    source: Snapshot
    table: dict[str, Any]
    objects: list[_Objects]


class Work(NamedTuple):
    """A copy of all work in a viewer, which another thread may write."""

    sheets: list[_Sheet]
    #: The layers that it was taken from, each with its number of edits.
    edits: list[tuple[Layer, int]]

    def write(self, path: Path) -> str | None:
        """Write an entry for each file. The channels of one share it."""
        files = collections.defaultdict(list)
        for sheet in self.sheets:
            files[sheet.source.path or id(sheet), sheet.source.shape].append(sheet)
        save_prompts([_scan_entry(sheets) for sheets in files.values()], path)
        names = [f"“{sheet.source.name}”" for sheet in self.sheets if sheet.source.path is None]
        return f"No file holds {' or '.join(names)}, so save that image too" if names else None

    def mark_saved(self) -> None:
        """Note that the edits up to the copy are in a file."""
        for layer, count in self.edits:
            layer.metadata[SAVED] = count


def gather(layers: Sequence[Layer], chosen: Image | None) -> Work:
    """Copy the work on each image that has objects or calipers, and on the `chosen` one."""
    made, sheets = _made_on_images(layers), []
    for image in [each for each in layers if each in made or each is chosen]:
        source, own = Snapshot.of(image), made.get(image, [])
        gauges = {n: g for layer in own for n, g in layer.metadata.get(GAUGES, {}).items()}
        table = {
            "name": source.name,
            "channel": (source.origin and source.origin.channel) or 0,
            "scale": source.steps,
            "unit": source.unit,
            "contrast_limits": list(map(float, image.contrast_limits)),
            "settings": image.metadata.get(SETTINGS, {}),
            "calipers": {str(number): gauge.as_table() for number, gauge in gauges.items()},
        }
        objects = [
            _Objects(
                e.name,
                source.fold(e.data).copy(),
                metadata.names_in(e.features),
                e.colormap,
                dict(e.metadata),
            )
            for e in own
            if isinstance(e, Labels)
        ]
        sheets.append(_Sheet(source, table, objects))
    if not sheets:
        raise ValueError("There is no work to save")
    return Work(sheets, [(e, e.metadata.get(EDITS, 0)) for own in made.values() for e in own])


def unsaved(layers: Sequence[Layer]) -> list[Layer]:
    """Return the layers whose edits would be lost without a Save."""
    return [e for own in _made_on_images(layers).values() for e in own if metadata.is_unsaved(e)]


def _made_on_images(layers: Sequence[Layer]) -> dict[Image, list[Layer]]:
    """Return the layers of objects and of calipers, by their image."""
    made = collections.defaultdict(list)
    for layer in layers:
        if metadata.holds_objects(layer) and isinstance(layer.data, np.ndarray):
            image = image_under(layer, layers)
            if image is not None and Snapshot.of(image).shape == layer.data.shape:
                made[image].append(layer)
        elif GAUGES in layer.metadata and (image := metadata.parent_of(layer)) in layers:
            made[image].append(layer)
    return dict(made)


def _scan_entry(sheets: list[_Sheet]) -> ScanPrompts:
    """The objects of all layers share one list, so each layer's labels get an offset."""
    objects: list[ObjectPrompts] = []
    tables = []
    for source, table, layers in sheets:
        listed = []
        for layer in layers:
            offset = max((each.label for each in objects), default=0)
            own = list(_object_entries(layer, source.letters))
            objects += [dataclasses.replace(each, label=each.label + offset) for each in own]
            listed.append({"name": layer.name, "offset": offset})
        tables.append(table | {"checksum": _checksum(source), "layers": listed})
    source = next((sheet.source for sheet in sheets if sheet.objects), sheets[0].source)
    stated = source.differences_from_file()
    if source.unit != source.pipeline_unit:
        stated.pop("spacing", None)  # It would pass for millimetres.
    return ScanPrompts(
        objects=tuple(objects),
        path=source.path,
        series=bool(source.origin and source.origin.file.is_series),
        shape=source.geometry.shape,
        settings=stated,
        napari={"version": VERSION, "images": tables},
    )


def _object_entries(layer: _Objects, letters: str) -> Iterator[ObjectPrompts]:
    """Yield each object by the slices that it was outlined in, or else by time points."""

    def pixels_at(place: Place, label: int, box: Box) -> Pixels | None:
        free = tuple(side for side, letter in zip(box, letters, strict=True) if letter not in place)
        return Pixels.of(layer.data[index_of(place, letters)][free] == label, free)

    boxes = dict(labelled_boxes(layer.data))
    colours = metadata.colours_in(layer.colormap, boxes)
    for label, box in boxes.items():
        steps = layer.metadata.get(PROMPTS, {}).get(label, ())
        places = list({tuple(step.place.items()): step.place for step in steps}.values())
        found = [pixels_at(place, label, box) for place in places]
        covered = sum(sum(pixels.runs[1::2]) for pixels in found if pixels)
        if len({*map(frozenset, places)}) != 1 or covered < np.sum(layer.data[box] == label):
            times = range(box[0].start, box[0].stop)
            places = [{"t": time} for time in times] if "t" in letters else [{}]
            found = [pixels_at(place, label, box) for place in places]
        for place, pixels in zip(places, found, strict=True):
            if pixels is not None:
                prompts = metadata.prompts_for(layer.metadata, label, place, pixels)
                start, name = prompts.start if prompts.edits else None, layer.names.get(label, "")
                yield dataclasses.replace(prompts, start=start, name=name, color=colours[label])


def _checksum(source: Snapshot) -> str:
    """Tell an image from others of its shape by the middle of it."""
    data, count = source.image().data, len(source.letters)
    reach = [*[1] * (count - 2), 128, 128]
    middle = tuple(
        slice(max(0, n // 2 - r), n // 2 + r) for n, r in zip(data.shape, reach, strict=False)
    )
    return f"{zlib.crc32(np.ascontiguousarray(np.asarray(data[middle]), np.float32).data):08x}"


def read_work(
    path: Path, layers: Sequence[Layer], scans: Sequence[Grid], notes: list[str]
) -> list[Layer]:
    """Return the layers of a piece of work, with its images unless they are among `layers`."""
    new: list[Layer] = []
    for scan in load_prompts(path):
        try:
            if scan.napari.get("version", VERSION) > VERSION:
                raise ValueError(f"{path.name} is from a later version; upgrade smoothedge")
            if not (images := _open_images(scan, [*layers, *new])):
                new += (images := _read_images(scan, scans, notes))
            tables = scan.napari.get("images") or [_table_for_prompts(scan)]
            parts = _split(scan, [each["offset"] for table in tables for each in table["layers"]])
            for table in tables:
                image = _restore(scan, table, images, notes)
                # Prompts that name no channel mean all.
                channels = images if table["channel"] is None else [image]
                for each in table["layers"]:
                    new.append(_labels_layer(next(parts), each.get("name"), channels, notes))
                new += [_caliper_layer(table["calipers"], image)] if table.get("calipers") else []
        except (TypeError, KeyError, AttributeError) as error:
            raise ValueError(f"{path.name}: its table [scan.napari] is damaged: {error}") from None
    return new


def _table_for_prompts(scan: ScanPrompts) -> dict[str, Any]:
    """Stand in for the viewer's table in a file that has none."""
    table = {"channel": scan.settings.get("channel"), "layers": [{"offset": 0}]}
    spacing = scan.settings.get("spacing")
    return table | ({"scale": spacing, "unit": "mm"} if spacing else {})


def _split(scan: ScanPrompts, offsets: list[int]) -> Iterator[ScanPrompts]:
    """Yield the objects of each layer, under their own labels."""
    for offset, end in itertools.pairwise([*offsets, math.inf]):
        own = [each for each in scan.objects if offset < each.label <= end]
        objects = (dataclasses.replace(each, label=each.label - int(offset)) for each in own)
        yield dataclasses.replace(scan, objects=tuple(objects))


def _open_images(scan: ScanPrompts, layers: Sequence[Layer]) -> list[Image]:
    """Return the layers that show the scan's file. If that is gone, those with its pixels."""
    images = {each: Snapshot.of(each) for each in layers if metadata.is_image(each)}
    paths = {each: source.path.resolve() for each, source in images.items() if source.path}
    if scan.path is not None and _file_of(scan.path).exists():
        return [each for each, path in paths.items() if path == scan.path.resolve()]
    found = [e for e, source in images.items() if scan.shape in (None, source.geometry.shape)]
    if checksums := {table["checksum"] for table in scan.napari.get("images", ())}:
        found = [each for each in found if _checksum(images[each]) in checksums]
    elif scan.path is not None:  # Plain prompts can tell their scan only by its name.
        found = [each for each in found if each in paths and paths[each].name == scan.path.name]
    if not found:
        name = scan.path or "which had no file"
        raise ValueError(f"The image of this work, {name}, is not there; open it first")
    return channels_of(found[-1], layers) if scan.path or not checksums else found


def _file_of(path: Path) -> Path:
    """``study.zip#head`` is one image of a file."""
    return path if path.exists() else path.with_name(path.name.rpartition("#")[0] or path.name)


def _read_images(scan: ScanPrompts, scans: Sequence[Grid], notes: list[str]) -> list[Image]:
    assert scan.path is not None
    file = _file_of(scan.path)
    in_folder = scan.series and file.is_file() and file.suffix.lower() != ".zip"
    sources = find_sources([file.parent if in_folder else file]).sources
    meant = [e for e in sources if e.path == scan.path] or [e for e in sources if file in e.files]
    if not (meant := meant or [each for each in sources if each.format == "DICOM"]):
        raise ValueError(f"{scan.path} no longer holds the image of this work")
    parts = as_layers([(read_source(meant[0]), meant[0])], scans, notes, as_results=False)
    return [Layer.create(*each) for each in parts]


def _restore(
    scan: ScanPrompts, table: Mapping[str, Any], images: list[Image], notes: list[str]
) -> Image:
    """Return the one of `images` that `table` is about, with its scale and settings back."""

    def is_meant(image: Image) -> bool:
        origin = Snapshot.of(image).origin
        names = (origin.channel, origin.channel_name) if origin else ()
        return image.name == table.get("name") or table["channel"] in names

    image = next(filter(is_meant, images), images[0])
    letters = scan.settings.get("axes", "").replace("c", "")
    for each in images:
        if len(letters) == each.ndim and letters != Snapshot.of(each).letters:
            each.axis_labels, each.units = tuple(letters), ("pixel",) * each.ndim
        if "scale" in table:
            set_scale(each, table["scale"], table["unit"])
    source = Snapshot.of(image)
    if scan.shape not in (None, shape := source.geometry.shape):
        raise ValueError(f"The work is for an image of shape {scan.shape}, and this has {shape}")
    if table.get("checksum", "") not in ("", _checksum(source)):
        notes.append(f"“{image.name}” is not what it was when the work was saved; check the work")
    image.contrast_limits = table.get("contrast_limits", image.contrast_limits)
    image.metadata = image.metadata | {SETTINGS: table.get("settings", {})}
    return image


def _caliper_layer(tables: Mapping[str, Any], image: Image) -> Layer:
    source, gauges = Snapshot.of(image), {int(n): Gauge.from_table(t) for n, t in tables.items()}
    ends = np.array([Frame.at(source, each.place).to_layer(each.ends) for each in gauges.values()])
    layer = vectors("calipers", ends[:, 0], ends[:, 1]).build(source, image)
    layer.metadata[GAUGES] = gauges
    return layer


def _labels_layer(
    scan: ScanPrompts, name: str | None, channels: list[Image], notes: list[str]
) -> Labels:
    source, objects = Snapshot.of(channels[0]), []
    image = stacked([Snapshot.of(each) for each in channels], {})
    for each in scan.objects:
        box, mask = outline(image, each)
        prompted = each.box or each.inside or each.inside_scribble or each.edits
        start = each.start or (None if prompted else each.pixels)
        objects.append(dataclasses.replace(each, start=start, pixels=Pixels.of(mask, box)))
    labels, remarks = label_prompted(image, dataclasses.replace(scan, objects=tuple(objects)))
    notes += remarks
    colours = {each.label: each.color for each in objects if each.color}
    style = metadata.label_style({each.label: each.name for each in objects if each.name}, colours)
    layer = object_labels(source.unfold(labels), **style).build(source, channels[0])
    layer.name = name or layer.name
    for each in objects:
        if each.pixels is not None:
            metadata.keep_prompts(layer, each)
    return layer
