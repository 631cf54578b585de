"""What the plugin keeps in a layer's metadata."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

from ..io._discover import ImageSource
from ..io._image import ImageData

#: The key of an `Origin`. Results inherit it, so that they can be written on their scan.
ORIGIN = "smoothedge_origin"
#: The key of an array that is False on a file's padding. Copied Python code names it.
VALID = "valid_pixels"
#: The key under which a result says what it is, such as "edges".
RESULT = "smoothedge_result"


@dataclasses.dataclass(frozen=True, eq=False)
class Origin:
    """The file that a layer was read from."""

    file: ImageSource
    #: The file's geometry. Its `data` has the layer's shape without colour, but holds no pixels.
    header: ImageData
    #: The keywords with which the reader placed the layer.
    placed: Mapping[str, Any]


def origin_of(metadata: Mapping[str, Any] | None, shape: Sequence[int]) -> Origin | None:
    """Return a layer's origin, unless its data has since been given another shape."""
    origin = (metadata or {}).get(ORIGIN)
    fits = isinstance(origin, Origin) and origin.header.data.shape == tuple(shape)
    return origin if fits else None
