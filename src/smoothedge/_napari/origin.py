"""What the plugin keeps in a layer's metadata."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

from .._base.arrays import Array
from ..io._discover import ImageSource
from ..io._geometry import Geometry
from .placement import Placement

#: The key of an `Origin`. Layers on a scan inherit it, so that they can be saved on that scan.
ORIGIN = "smoothedge_origin"
#: The key of an array that is False on a file's padding. Copied Python code names it.
VALID = "valid_pixels"
#: The key under which a result says what it is, such as "edges".
RESULT = "smoothedge_result"


@dataclasses.dataclass(frozen=True, eq=False)
class Origin:
    """The file that a layer was read from."""

    file: ImageSource
    geometry: Geometry
    #: Where the reader put the layer.
    placement: Placement
    #: For a scan of a patient: the directions in RAS of the world's z, y and x, as columns.
    world: Array | None = None
    value_unit: str | None = None
    #: Which of the file's channels the layer shows, if it has several.
    channel: int | None = None
    #: A NIfTI file has two transforms, and results repeat both.
    nifti_header: Any = None


def origin_of(metadata: Mapping[str, Any] | None, shape: Sequence[int]) -> Origin | None:
    """Return a layer's origin, unless its data has since been given another shape."""
    origin = (metadata or {}).get(ORIGIN)
    return origin if isinstance(origin, Origin) and origin.geometry.shape == tuple(shape) else None


def shape_of(layer: Any) -> tuple[int, ...]:
    """Return the shape of an Image or Labels layer at full resolution, without colour."""
    return tuple(layer.data.shape[: layer.ndim])
