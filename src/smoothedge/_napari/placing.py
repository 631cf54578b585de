"""Where the reader puts a file in napari's world."""

import re
from collections.abc import Sequence

import numpy as np

from .._base.arrays import Array
from .._pipeline.causes import printable
from ..io import _units
from ..io._discover import ImageSource
from ..io._geometry import Geometry
from ..io._image import ImageData
from . import patient
from .origin import Origin
from .placement import Placement


def name_of(source: ImageSource) -> str:
    """Return the name of a file's layer."""
    name = re.sub(r"(?i)(\.ome|\.seg)?\.[a-z]+(\.gz)?(?=#|$)", "", source.path.absolute().name)
    return printable(name or source.path.name)


def place(
    image: ImageData, source: ImageSource, beside: Sequence[Origin], notes: list[str]
) -> Origin:
    """Return where an image is to lie among those `beside` it. Add to `notes` what to say of it."""
    geometry, world = Geometry.of(image), None
    # OME-Zarr's affine places a microscope's stage, and no patient.
    if image.format != "Zarr" and patient.is_in_patient(geometry):
        world = _world(geometry, beside, notes)
    return Origin(
        source,
        geometry,
        _placement(geometry, world),
        world,
        image.value_unit,
        nifti_header=getattr(image, "header", None),
    )


def _world(geometry: Geometry, beside: Sequence[Origin], notes: list[str]) -> Array:
    """Return the world of the open series that share the scan's frame of reference, if it fits."""
    if oblique := patient.obliqueness(geometry):
        notes.append(f"the scan is oblique, {oblique}, and is shown in its own slices")
    frame = _frame_of_reference(geometry)
    related = [each for each in beside if frame and _frame_of_reference(each.geometry) == frame]
    world = patient.shared_world(geometry, (o.world for o in related if o.world is not None))
    if world is None and related:
        notes.append(
            f"its slices lie at an angle to those of {name_of(related[0].file)}, so napari can't "
            "overlay the two; look at one at a time"
        )
    return patient.own_world(geometry) if world is None else world


def _frame_of_reference(geometry: Geometry) -> str | None:
    return geometry.dicom.frame_of_reference if geometry.dicom else None


def _placement(geometry: Geometry, world: Array | None) -> Placement:
    ndim, count = len(geometry.axes), len(geometry.spatial_axes)
    unit = _units.millimetres(geometry.length_unit)
    scale, translate, affine, units = (
        np.ones(ndim),
        np.zeros(ndim),
        np.eye(ndim + 1),
        ["pixel"] * ndim,
    )
    if geometry.spacing is not None:
        scale[-count:] = [_units.tidy(step / unit) for step in geometry.spacing]
        units[-count:] = [geometry.length_unit or "pixel"] * count
    elif geometry.unitless is not None:
        scale[-count:], translate[-count:] = geometry.unitless.steps, geometry.unitless.origin or 0
    if world is not None:
        matrix = patient.into_world(geometry, world)
        matrix[:3, 3] /= unit
        affine[-count - 1 :, -count - 1 :] = matrix[-count - 1 :, -count - 1 :]
    elif geometry.affine is not None:
        translate[-count:] = [_units.tidy(x / unit) for x in geometry.affine[2::-1, 3][-count:]]
    if geometry.time_step is not None and geometry.axes[0] == "t":
        scale[0], units[0] = geometry.time_step, "second"
    state = {"scale": scale, "translate": translate, "affine": affine, "units": units}
    return Placement.from_state(state | {"axis_labels": geometry.axes}, ndim)
