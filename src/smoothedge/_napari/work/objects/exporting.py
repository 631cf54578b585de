"""The files that the dock Outline saves."""

import dataclasses
import itertools
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...._base.arrays import Array
from ...._pipeline.object_table import write_objects
from ...._pipeline.prompts import ObjectPrompts, Pixels, ScanPrompts, index_of, outline
from ...._pipeline.prompts_file import save_prompts
from ...._pipeline.settings import Settings
from ....io._affine import default_in_itk
from ....io._image import ImageData
from ....io._mesh import write_mesh
from ...label_style import colours_in
from ...source import LayerSnapshot
from .. import arrays
from ..frames import Frame
from ..progress import Progress
from ..source_file import file_axes, find_file, for_file, is_shown, read_file
from .measuring import Measurer, Subject, boxes_of
from .products import mesh_of


class ExportedObjects(NamedTuple):
    """What the dock knows of a layer's objects, beside their voxels."""

    names: Mapping[int, str]
    #: The layer's colour map.
    colormap: Any
    prompts: Sequence[ObjectPrompts]


def write_table(subject: Subject, names: Mapping[int, str], path: Path) -> None:
    """Write a row for each object, in each time point and, if the frame is one, in each slice."""
    frame, rows = subject.frame, []
    scan = (subject.image or frame.source).name
    spans = [
        [None] if held is None else range(n)
        for held, n in zip(frame.index, frame.source.shape, strict=True)
    ]
    for index in itertools.product(*spans):
        each = Subject(Frame(frame.source, index), subject.image)
        for label, found in Measurer().measure(each, Progress()).items():
            rows.append({"scan": scan, **found.row, "name": names.get(label, "")})
    write_objects(rows, path)


def write_surface(subject: Subject, label: int, path: Path) -> str | None:
    """Write an object's surface as STL, where the saved labels lie. Return a warning, if any."""
    geometry = subject.geometry
    affine = default_in_itk(geometry.spacing) if geometry.affine is None else geometry.affine
    write_mesh(path, *mesh_of(subject.frame, label, affine))
    return None if geometry.spacing else "The image has no spacing, so a voxel counts as 1 mm."


def write_prompts(
    source: LayerSnapshot, labels: Array, objects: ExportedObjects, path: Path
) -> str | None:
    """Write prompts from which the command line makes `labels`. Return a warning, if any."""
    file, scan = read_file(source), find_file(source)
    settings = for_file(Settings(), source, file)
    image = source.image(arrays.as_array(source.levels[0]))
    labels, given = source.layout.fold(np.asarray(labels)), objects.prompts
    if "t" in image.axes and "t" not in file_axes(source):  # Readers drop an axis of length 1.
        image, labels = (
            dataclasses.replace(image, data=image.data[0], axes=image.axes[1:]),
            labels[0],
        )
        given = [_at(each, {k: n for k, n in each.place.items() if k != "t"}) for each in given]
    stated = {name: getattr(settings, name) for name in ("axes", "channel", "spacing")}
    if source.spacing is None:
        # A spacing of 1 would pass for millimetres. The file's own is used, if it has one.
        stated["spacing"] = None
        given = () if file is not None and file.spacing else given
    boxes = boxes_of(labels)
    colours = colours_in(objects.colormap, boxes)
    entries = [
        dataclasses.replace(each, name=objects.names.get(label, ""), color=colours[label])
        for label, box in boxes.items()
        for each in _entries(image, Pixels.of(labels[box] == label, box), label, given)
    ]
    if not entries:
        raise ValueError("There are no objects to save")
    prompts = ScanPrompts(
        objects=tuple(entries),
        path=scan.path if scan else None,
        series=bool(scan and scan.is_series),
        shape=labels.shape,
        settings={name: value for name, value in stated.items() if value is not None},
    )
    save_prompts([prompts], path)
    if file is None or is_shown(file, settings, source):
        return None
    return (
        f"The command line reads this file differently from the layer “{source.name}”. "
        "Save the layer as a file of its own, and run on that."
    )


def _entries(
    image: ImageData, voxels: Pixels | None, label: int, given: Sequence[ObjectPrompts]
) -> list[ObjectPrompts]:
    """Return an object's prompts if they give its `voxels`, and else the voxels themselves."""
    assert voxels is not None
    own = [prompts for prompts in given if prompts.label == label]
    if len({tuple(prompts.place) for prompts in own}) == 1:
        replayed = np.zeros(image.data.shape[: image.channel_axis], bool)
        for prompts in own:
            box, mask = outline(image, prompts)
            replayed[index_of(prompts.place, image.axes)][box] |= mask
        if Pixels.of(replayed) == voxels:
            return own
    parts: list[tuple[dict[str, int], Pixels | None]] = [({}, voxels)]
    if "t" in image.axes:
        times = enumerate(voxels.mask(), voxels.box[0].start)
        parts = [({"t": time}, Pixels.of(mask, voxels.box[1:])) for time, mask in times]
    blank = ObjectPrompts(label=label)
    return [
        dataclasses.replace(
            next((p for p in own if p.place == place), _at(blank, place)), pixels=pixels
        )
        for place, pixels in parts
        if pixels is not None
    ]


def _at(prompts: ObjectPrompts, place: dict[str, int]) -> ObjectPrompts:
    return dataclasses.replace(prompts, place=place)
