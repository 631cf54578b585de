"""Matching settings to the axes of an image."""

import dataclasses
import math
from typing import Any

import numpy as np

from .._edges.options import CannyOptions
from ..io._channels import drop_repeated_channels, pick_channels
from ..io._geometry import Geometry
from ..io._image import ImageData, arrange
from .settings import Settings
from .units import spacing_in, to_millimetres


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
        settings._options,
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
    geometry = Geometry.of(image)
    if settings.spacing is None:
        return geometry
    steps = _by_axis("spacing", settings.spacing, image, detection_axes(image, settings))
    given = (steps.get(letter, math.nan) for letter in geometry.spatial_axes)
    spacing = tuple(to_millimetres(step, settings.unit) for step in given)
    return dataclasses.replace(geometry, spacing=spacing)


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
    unmoved = all(former[letter] == letter for letter in _spatial(axes))
    same_channels = "c" in axes and former["c"] == "c"
    return dataclasses.replace(
        image,
        data=data,
        axes=axes,
        spacing=spacing if complete else None,
        affine=image.affine if unmoved else None,
        mask=mask,
        rgb=image.rgb and same_channels,
        channel_names=image.channel_names if same_channels else None,
        _grey=image._grey and same_channels,
        _unitless=image._unitless if unmoved and _spatial(axes) == _spatial(old) else None,
        _dicom=image._dicom if unmoved else None,
        time_step=image.time_step if former.get("t") == "t" else None,
    )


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
