"""Which pixels count: those inside the user's mask that are not the file's padding."""

import functools
import operator
from pathlib import Path
from typing import Any

import numpy as np

from .._base.optional import is_chunked
from .._edges.masked_image import as_mask
from ..io._discover import ImageSource, find_sources
from ..io._geometry import Geometry
from ..io._image import ImageData
from ..io._limits import MAX_BYTES
from .memory import read_if_fitting
from .settings import Settings


def read_mask(settings: Settings, max_bytes: int = MAX_BYTES) -> ImageData | None:
    """Read the mask file, if `settings` names one."""
    source = _mask_source(settings)
    return read_if_fitting(source, settings, max_bytes) if source else None


def mask_files(settings: Settings) -> tuple[Path, ...]:
    """Return the files that hold the mask. A header may keep its values in a second one."""
    source = _mask_source(settings)
    return source.files if source else ()


def _mask_source(settings: Settings) -> ImageSource | None:
    if settings.mask is None:
        return None
    sources = find_sources([Path(settings.mask)]).sources
    if len(sources) != 1:
        raise ValueError(f"mask must be one image, but {settings.mask} holds {len(sources)}")
    return sources[0]


def valid_pixels(image: ImageData, mask: Any) -> Any:
    """Return where both `mask` and the file allow edges, in the shape of a result, or None.

    `mask` is an `ImageData` or an array, with the image's axes or only its last ones.
    """
    shape = image.data.shape[: image.channel_axis]
    masks = [] if image.mask is None else [image.mask]
    if mask is not None:
        masks.append(_inside(image, mask, shape))
    if not masks:
        return None
    valid = functools.reduce(operator.and_, masks[::-1])
    if is_chunked(valid):
        import dask.array as da

        # Left to itself, dask would make each new axis one long chunk.
        lazy: Any = valid
        repeated = image.data.chunks[: len(shape) - lazy.ndim]
        return da.broadcast_to(lazy, shape, (*repeated, *lazy.chunks))
    return np.broadcast_to(valid, shape)


def _inside(image: ImageData, mask: Any, shape: tuple[int, ...]) -> Any:
    values = mask.data if isinstance(mask, ImageData) else mask
    inside = as_mask(
        values if is_chunked(values) and is_chunked(image.data) else np.asarray(values)
    )
    fitting = list(dict.fromkeys(shape[start:] for start in range(len(shape) - 1)))
    if isinstance(mask, ImageData):
        Geometry.of(image).check_same_place(Geometry.of(mask), "mask")
        if mask.channel_axis is not None and inside.shape not in fitting:
            inside = inside.any(axis=-1)
    if inside.shape not in fitting:
        raise ValueError(
            f"mask must have shape {' or '.join(map(str, fitting))}, got {inside.shape}"
        )
    return inside
