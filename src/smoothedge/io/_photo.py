"""JPEG, BMP, WebP, GIF and animated PNG files, through Pillow."""

import importlib
from io import BytesIO
from pathlib import Path

import numpy as np
from PIL.ImageFile import ImageFile

from .._base.arrays import Array
from ._channels import drop_alpha
from ._errors import ReadError
from ._identify import identify
from ._image import ImageData, arrange
from ._limits import Limits
from ._orientation import exif_orientation, upright

_PLUGINS = {"BMP": "Bmp", "GIF": "Gif", "JPEG": "Jpeg", "PNG": "Png", "WebP": "WebP"}
_GREY_MODES = {"1": "L", "L": "L", "LA": "L", "I;16": "I;16"}


def read(path: Path, limits: Limits) -> ImageData:
    """Read a picture as grey or RGB, upright. The frames of an animation are time points."""
    format = str(identify(path))
    content = path.read_bytes()
    with _open(content, format) as picture:
        _check_end(content, picture, format)
        count = getattr(picture, "n_frames", 1)
        # A GIF's first frame may be grey and the next ones not.
        mode = "RGB" if format == "GIF" and count > 1 else _GREY_MODES.get(picture.mode, "RGB")
        shape = (picture.height, picture.width, *([3] if mode == "RGB" else []))
        dtype = np.uint16 if mode == "I;16" else np.uint8
        limits.check((count, *shape) if count > 1 else shape, dtype)
        data = np.empty((count, *shape), dtype)
        alpha = np.full(data.shape[:3], 255, np.uint8) if picture.has_transparency_data else None
        for index in range(count):
            picture.seek(index)
            data[index] = _pixels(picture, mode)
            if alpha is not None:
                alpha[index] = _pixels(picture, "RGBA")[..., 3]
        orientation = exif_orientation(picture.info.get("exif", b""))
        milliseconds = picture.info.get("duration") if count > 1 else None
    data, notes = drop_alpha(data if mode == "RGB" else data[..., None], alpha)
    data, axes = arrange(data, "tyxc")
    return ImageData(
        np.ascontiguousarray(upright(data, axes, orientation)),
        axes,
        format=format,
        rgb=mode == "RGB",
        time_step=milliseconds / 1000 if milliseconds else None,
        notes=notes,
    )


def _open(content: bytes, format: str) -> ImageFile:
    # Image.open has a pixel limit that only a global changes; the plugins' classes have none.
    plugin = importlib.import_module(f"PIL.{_PLUGINS[format]}ImagePlugin")
    picture: ImageFile = getattr(plugin, f"{_PLUGINS[format]}ImageFile")(BytesIO(content))
    return picture


def _check_end(content: bytes, picture: ImageFile, format: str) -> None:
    """Refuse truncated files that Pillow accepts, always or if another library told it to."""
    if format == "JPEG" and picture.fp is not None:
        whole = content.find(b"\xff\xd9", picture.fp.tell()) >= 0
    elif format == "BMP" and picture.tile[0][0] == "raw":
        _, _, offset, arguments = picture.tile[0]
        whole = len(content) >= offset + picture.height * int(tuple(arguments or ())[1])
    else:
        whole = format != "GIF" or content.rstrip(b"\0\r\n").endswith(b";")
    if not whole:
        raise ReadError(f"the {format} file is cut short (truncated)")


def _pixels(picture: ImageFile, mode: str) -> Array:
    if picture.mode == mode:
        return np.asarray(picture)
    if picture.mode == "P":  # Straight to RGB, Pillow warns if the palette has transparency.
        return np.asarray(picture.convert("RGBA").convert(mode))
    return np.asarray(picture.convert(mode))
