"""From an image and its settings to the arguments of `canny`."""

import dataclasses
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._dispatch import is_chunked
from ..io._image import ImageData, arrange
from ..io._limits import MAX_BYTES
from .memory import read_if_fitting
from .settings import Settings

_PASSED_ON = (
    *("size", "sigma", "low_threshold", "high_threshold", "threshold_units", "sensitivity"),
    *("close_gaps", "kernel", "degree", "mode", "cval"),
)


def canny_arguments(
    image: ImageData, settings: Settings, *, mask: ImageData | NDArray[Any] | None = None
) -> dict[str, Any]:
    """Return the keywords with which ``canny(image.data, ...)`` follows `settings`.

    `image` has been through `relabel`. A `mask` stands in for the file that `settings` names.
    """
    if mask is None and settings.mask is not None:
        mask = read_mask(settings)
    letters = detection_axes(image, settings)
    spacing = spacing_by_axis(image, settings)
    arguments = {name: getattr(settings, name) for name in _PASSED_ON}
    for name in ("size", "sigma"):
        if isinstance(arguments[name], tuple):
            values = _by_axis(name, arguments[name], image, letters)
            arguments[name] = tuple(values[letter] for letter in letters)
    color_space = settings.color_space
    if color_space == "auto" or image.channel_axis is None:  # A folder may mix grey and colour.
        color_space = "lab" if image.rgb else "raw"
    return arguments | {
        "mask": _combined_mask(image, mask),
        "spacing": tuple(spacing[letter] for letter in letters) if spacing else None,
        "axes": tuple(image.axes.index(letter) for letter in letters),
        "channel_axis": image.channel_axis,
        "color_space": color_space,
    }


def detection_axes(image: ImageData, settings: Settings) -> str:
    """Return the letters of the axes along which edges are sought."""
    return slice_axes(image, settings) if settings.slices else _spatial(image.axes)


def slice_axes(image: ImageData, settings: Settings) -> str:
    """Return the letters of the two axes of a slice."""
    return "zyx".replace(settings.slice_axis, "") if "z" in image.axes else "yx"


def spacing_by_axis(image: ImageData, settings: Settings) -> dict[str, float]:
    """Return the spacing along each spatial axis for which it is known."""
    if settings.spacing is not None:
        return _by_axis("spacing", settings.spacing, image, detection_axes(image, settings))
    return dict(zip(_spatial(image.axes), image.spacing or (), strict=False))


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
    return dataclasses.replace(
        image,
        data=data,
        axes=axes,
        spacing=spacing if complete else None,
        affine=image.affine if unmoved else None,
        mask=mask,
        rgb=image.rgb and "c" in axes and former["c"] == "c",
        time_step=image.time_step if former.get("t") == "t" else None,
    )


def read_mask(settings: Settings, max_bytes: int = MAX_BYTES) -> ImageData | None:
    """Read the mask file, if `settings` names one."""
    from ..io._discover import find_sources

    if settings.mask is None:
        return None
    sources = find_sources([Path(settings.mask)]).sources
    if len(sources) != 1:
        raise ValueError(f"mask must be one image, but {settings.mask} holds {len(sources)}")
    return read_if_fitting(sources[0], settings, max_bytes)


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


def _combined_mask(image: ImageData, mask: ImageData | NDArray[Any] | None) -> Any:
    """Return where both the user's mask and the file's allow edges, in the image's shape."""
    shape = image.data.shape[: image.channel_axis]
    if mask is None:
        return None if image.mask is None else np.broadcast_to(image.mask, shape)
    values: Any = mask.data if isinstance(mask, ImageData) else mask
    if not (is_chunked(values) and is_chunked(image.data)):
        values = np.asarray(values)
    inside = (values != 0) & ~np.isnan(values)
    fitting = list(dict.fromkeys(shape[start:] for start in range(len(shape) - 1)))
    if isinstance(mask, ImageData):
        _check_orientation(image, mask)
        if mask.channel_axis is not None and inside.shape not in fitting:
            inside = inside.any(axis=-1)
    if inside.shape not in fitting:
        raise ValueError(
            f"mask must have shape {' or '.join(map(str, fitting))}, got {inside.shape}"
        )
    inside = inside if image.mask is None else inside & image.mask
    if is_chunked(inside):
        import dask.array as da

        # Left to itself, dask would make each new axis one long chunk.
        repeated = image.data.chunks[: len(shape) - inside.ndim]
        return da.broadcast_to(inside, shape, (*repeated, *inside.chunks))
    return np.broadcast_to(inside, shape)


def _check_orientation(image: ImageData, mask: ImageData) -> None:
    """Converters often flip an axis, and such a mask would fit in shape but lie elsewhere."""
    if image.affine is None or mask.affine is None:
        return
    for column, letter in enumerate("zyx"):
        ours, theirs = image.affine[:3, column], mask.affine[:3, column]
        turned = ours @ theirs < 0.5 * np.linalg.norm(ours) * np.linalg.norm(theirs)
        if turned and letter in image.axes and letter in mask.axes:
            raise ValueError(
                f"the mask's {letter} axis points another way than the image's; "
                "resample the mask onto the image"
            )
