"""The table of a Labels layer, of which only the changed objects are measured again."""

import dataclasses
import math
import zlib
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ...._base.arrays import Array, Box
from ...._objects.boxes import bounding_box, bounds, box_between
from ...._pipeline.object_table import Row, object_rows
from ....io._geometry import Geometry
from ....io._image import ImageData
from ...source import LayerSnapshot
from ...writer import geometry_of
from .. import arrays
from ..frames import Frame
from ..progress import Progress


@dataclasses.dataclass(frozen=True)
class Subject:
    """A frame of a Labels layer, and the image under it if that has the same grid."""

    frame: Frame
    image: LayerSnapshot | None

    @property
    def geometry(self) -> Geometry:
        """The grid on which the labels are saved."""
        labels = self.frame.source
        origin = labels.origin or (self.image.origin if self.image else None)
        return geometry_of(labels.shape, labels.placement, origin)

    @property
    def in_patient(self) -> bool:
        origin = self.frame.source.origin or (self.image.origin if self.image else None)
        return origin is not None and origin.world is not None

    def intensities(self) -> ImageData:
        """Return the image as the pipeline measures it. Without one, it is all 0."""
        geometry = self.geometry
        if not self.in_patient:
            geometry = dataclasses.replace(geometry, affine=None)
        if self.image is None:
            return geometry.place(np.broadcast_to(np.uint8(0), geometry.shape))
        data = self.image.image(arrays.as_array(self.image.levels[0])).data
        unit = self.image.origin.value_unit if self.image.origin else None
        return dataclasses.replace(geometry.place(data), rgb=self.image.rgb, value_unit=unit)


class MeasuredObject(NamedTuple):
    """An object's row of the table, and where it is."""

    row: Row
    box: Box
    checksum: int


class Measurer:
    """Measures one subject at a time, and keeps the rows for the next."""

    def __init__(self) -> None:
        self._subject: Subject | None = None
        self._known: dict[int, MeasuredObject] = {}

    def measure(self, subject: Subject, progress: Progress) -> dict[int, MeasuredObject]:
        """Return each object of the frame as it is now, by its label."""
        frame = subject.frame
        known = self._known if subject == self._subject else {}
        with progress.stage("Measuring"):
            part, image = read_labels(frame), subject.intensities()
            # The pipeline takes the whole layer, and reads only this frame of it.
            held = [axis for axis, letter in enumerate(image.axes) if letter in frame.place]
            whole = np.broadcast_to(np.expand_dims(part, held), Geometry.of(image).shape)
            boxes = boxes_of(part)
            objects: dict[int, MeasuredObject] = {}
            for label, box in boxes.items():
                progress.report(len(objects) / len(boxes))
                checksum = zlib.crc32(np.packbits(part[box] == label).tobytes())
                if label in known and known[label][1:] == (box, checksum):
                    objects[label] = known[label]
                    continue
                unit = frame.source.table_unit
                (row,) = object_rows(
                    whole, image, unit=unit, place=frame.place, box=box, label=label
                )
                if subject.image is None:
                    row = {name: value for name, value in row.items() if "intensity" not in name}
                objects[label] = MeasuredObject(row, box, checksum)
        self._subject, self._known = subject, objects
        return objects


def read_labels(frame: Frame) -> Array:
    """Return a copy of the frame, which later painting leaves as it is."""
    if math.prod(frame.shape) > arrays.MAX_IN_MEMORY:
        raise ValueError(f"“{frame.source.name}” is too large to measure; crop it first")
    return np.array(frame.pixels())


def boxes_of(labels: Array) -> dict[int, Box]:
    """Return the box of each label above 0."""
    used = bounding_box(labels)
    if used is None:
        return {}
    part, corner = labels[used], bounds(used)[0]
    numbers = np.arange(1, min(int(part.max()), part.size + 1) + 1)
    if len(numbers) > part.size:  # SciPy makes a list as long as the greatest label.
        numbers = np.unique(part[part > 0])
        part = np.searchsorted(numbers, part, side="right")
    return {
        int(number): box_between(corner + bounds(box)[0], corner + bounds(box)[1], labels.shape)
        for number, box in zip(numbers, ndimage.find_objects(part, len(numbers)), strict=False)
        if box is not None
    }
