"""Matching settings to an image: its axes, channels, mask and unit of length."""

import dataclasses
import math
from typing import Any

import numpy as np

from .._base.arrays import Mask
from .._base.optional import is_chunked
from .._edges.masked_image import as_mask
from .._edges.options import CannyOptions
from ..io._channels import drop_repeated_channels, pick_channels
from ..io._geometry import Geometry
from ..io._image import ImageData, arrange
from ..io._units import MILLIMETRES, length_unit, tidy
from .settings import PIXELS, UNSTATED, Settings


def canny_options(image: ImageData, settings: Settings, workers: int | None = None) -> CannyOptions:
    """Return the options with which `canny` follows `settings` on an image from `prepare`."""
    letters = detection_axes(image, settings)

    def along(name: str, value: Any) -> Any:
        if not isinstance(value, tuple):
            return value
        return tuple(map(_by_axis(name, value, image, letters).get, letters))

    color_space = settings.color_space
    if color_space == "auto" or image.channel_axis is None:  # A folder may mix grey and colour.
        color_space = "lab" if image.rgb else "raw"
    return dataclasses.replace(
        settings.canny,
        size=along("size", settings.size),
        sigma=along("sigma", settings.sigma),
        spacing=spacing_in(settings.unit, measuring_geometry(image, settings), letters),
        axes=tuple(image.axes.index(letter) for letter in letters),
        channel_axis=image.channel_axis,
        color_space=color_space,
        workers=workers,
    )


def detection_axes(image: ImageData, settings: Settings) -> str:
    """Return the letters of the axes along which edges are sought."""
    return slice_axes(image, settings) if settings.slices else _spatial(image.axes)


def slice_axes(image: ImageData, settings: Settings) -> str:
    """Return the letters of the two axes of a slice."""
    return "zyx".replace(settings.slice_axis, "") if "z" in image.axes else "yx"


def measuring_geometry(image: ImageData, settings: Settings) -> Geometry:
    """Return the image's geometry with the spacing in use, in mm. Across slices it may be NaN."""
    geometry = image.geometry
    if settings.spacing is None:
        return geometry
    steps = _by_axis("spacing", settings.spacing, image, detection_axes(image, settings))
    given = (steps.get(letter, math.nan) for letter in geometry.spatial_axes)
    spacing = tuple(tidy(step * _millimetres(settings.unit)) for step in given)
    return dataclasses.replace(geometry, spacing=spacing)


def has_unrelated_frames(image: ImageData, settings: Settings) -> bool:
    """Tell whether each frame should choose its own thresholds, as a page or a photograph does.

    A time step, or the spacing of a scan, shows that the frames are of one scene.
    """
    scanned = not image.rgb and (image.spacing or settings.spacing or image.format == "Zarr")
    return image.separate_frames or (settings.canny.automatic and not (image.time_step or scanned))


def prepare(image: ImageData, settings: Settings) -> ImageData:
    """Return what to look for edges and objects in: `image` with its axes and channels chosen."""
    image = relabel(image, settings)
    if settings.channel is not None:
        picks = settings.channel if isinstance(settings.channel, tuple) else (settings.channel,)
        image = pick_channels(image, picks)
    # Thresholds that were given for CIELAB need the three channels, even if they are all grey.
    return image if settings.color_space == "lab" else drop_repeated_channels(image)


def relabel(image: ImageData, settings: Settings) -> ImageData:
    """Return `image` with the axes that `settings` gives it, in the usual order."""
    old, new = image.axes, settings.axes
    if new is None or new == old:
        return image
    if len(new) != len(old):
        raise ValueError(
            f"axes is {new!r}, but the image has {len(old)} axes: {old!r}, shape {image.data.shape}"
        )
    data, axes = arrange(image.data, new)
    former = dict(zip(new, old, strict=True))
    steps = dict(zip(_spatial(old), image.spacing or (), strict=False))
    spacing = tuple(steps[former[letter]] for letter in _spatial(axes) if former[letter] in steps)
    complete = len(spacing) == len(_spatial(axes))
    if steps and not complete and settings.spacing is None:
        raise ValueError(f"the file has no spacing for every axis of {new!r}; give the spacing")
    mask = image.mask
    if mask is not None:
        mask = np.broadcast_to(mask[..., None] if "c" in old else mask, image.data.shape)
        mask = arrange(mask, new)[0]
        mask = np.all(mask, axis=-1) if "c" in axes else mask
    # The place holds only while each spatial axis is the one that the file meant.
    unmoved = all(former[letter] == letter for letter in _spatial(axes))
    grid = image.geometry if unmoved else Geometry((), "", length_unit=image.length_unit)
    grid = grid.with_axes(
        axes.removesuffix("c"),
        data.shape[: len(axes.removesuffix("c"))],
        spacing=spacing if complete else None,
        time_step=image.time_step if former.get("t") == "t" else None,
    )
    if "c" not in axes or former["c"] != "c":
        image = dataclasses.replace(image, rgb=False, channel_names=None)
    return dataclasses.replace(image, data=data, geometry=grid, mask=mask)


def valid_pixels(image: ImageData, mask: Any) -> Any:
    """Return where both `mask` and the file allow edges, in the shape of a result, or None.

    `mask` is an `ImageData` or an array, with the image's axes or only its last ones.
    """
    shape = image.geometry.shape
    valid: Any = image.mask if mask is None else _inside(image, mask, shape)
    if valid is None:
        return None
    if mask is not None and image.mask is not None:
        valid = valid & image.mask
    if is_chunked(valid):
        import dask.array as da

        # Left to itself, dask would make each new axis one long chunk.
        repeated = image.data.chunks[: len(shape) - valid.ndim]
        return da.broadcast_to(valid, shape, (*repeated, *valid.chunks))
    return np.broadcast_to(valid, shape)


def with_numbers(valid: Any, values: Any, ndim: int) -> Mask | None:
    """Return `valid` without the pixels where `values`, which may have channels, is not finite."""
    if values.dtype.kind == "f" and not (finite := np.isfinite(np.asarray(values))).all():
        finite = finite.all(axis=tuple(range(ndim, finite.ndim)))
        valid = finite if valid is None else finite & valid
    return None if valid is None else np.asarray(valid)


def _inside(image: ImageData, mask: Any, shape: tuple[int, ...]) -> Any:
    values = mask.data if isinstance(mask, ImageData) else mask
    inside = as_mask(
        values if is_chunked(values) and is_chunked(image.data) else np.asarray(values)
    )
    fitting = list(dict.fromkeys(shape[start:] for start in range(len(shape) - 1)))
    if isinstance(mask, ImageData):
        image.geometry.check_same_place(mask.geometry, "mask")
        if mask.channel_axis is not None and inside.shape not in fitting:
            inside = inside.any(axis=-1)
    if inside.shape not in fitting:
        raise ValueError(
            f"mask must have shape {' or '.join(map(str, fitting))}, got {inside.shape}"
        )
    return inside


def from_millimetres(length: float, unit: str) -> float:
    """Return a length in `unit`. Images keep their spacing in millimetres."""
    return length if unit == "mm" else tidy(length / _millimetres(unit))


def spacing_in(unit: str, geometry: Geometry, letters: str) -> tuple[float, ...] | None:
    """Return the spacing along some axes in `unit`, or None if lengths are in pixels."""
    steps = geometry.spacing_along(letters)
    if steps is None or unit == PIXELS:
        return None
    return tuple(from_millimetres(step, unit) for step in steps)


def unit_in_use(unit: str, geometry: Geometry) -> str:
    """Return `unit`, or pixels if the image has no spacing."""
    return PIXELS if geometry.spacing is None else unit


def _millimetres(unit: str) -> float:
    return 1.0 if unit == UNSTATED else MILLIMETRES[length_unit(unit) or unit]


def _spatial(axes: str) -> str:
    return "".join(letter for letter in axes if letter in "zyx")


def _by_axis(name: str, value: Any, image: ImageData, used: str) -> dict[str, Any]:
    """Match one value, or one for each spatial axis, or one for each axis in use, to letters."""
    spatial = _spatial(image.axes)
    if not isinstance(value, tuple):
        return dict.fromkeys(spatial, value)
    for letters in (spatial, used):
        if len(value) == len(letters):
            return dict(zip(letters, value, strict=True))
    raise ValueError(
        f"{name} must be one value, or one for each of the axes {', '.join(spatial)}, got {value}"
    )
