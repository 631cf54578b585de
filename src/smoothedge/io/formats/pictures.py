"""Pictures: PNG, JPEG, BMP, WebP, GIF and Netpbm.

A PNG's pixels are packed and unpacked apart from libpng, since libdeflate does that twice as fast.
"""

import contextlib
import importlib
import math
import re
import struct
from collections.abc import Iterator
from io import BytesIO
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..._base.arrays import Array
from .._channels import drop_alpha, palette_segments
from .._errors import ReadError, muted
from .._image import ImageData, arrange, upright
from .._limits import Limits
from .._source import ImageSource

if TYPE_CHECKING:
    from PIL.ImageFile import ImageFile

_PLUGINS = {"BMP": "Bmp", "GIF": "Gif", "JPEG": "Jpeg", "PNG": "Png", "WebP": "WebP"}
_GREY_MODES = {"1": "L", "L": "L", "LA": "L", "I;16": "I;16"}
# By PNG's colour type: grey, RGB, palette, and the first two with alpha.
_PNG_CHANNELS = {0: 1, 2: 3, 3: 3, 4: 2, 6: 4}
_PNG_RGB, _PNG_PALETTE = 2, 3
# In bytes. libpng refuses chunks of more than 8 MB by default.
_PNG_CHUNK = 2**22
# Inflating beforehand takes two more copies of the image, so large ones go straight to libpng.
_MOST_TO_INFLATE = 2**26
_NETPBM_COMMENT = rb"#[^\r\n]*[\r\n]"


def read(source: ImageSource, limits: Limits) -> ImageData:
    """Read a picture as grey or RGB, upright. The frames of an animation are time points."""
    content, format = source.path.read_bytes(), str(source.format)
    if format == "PPM":
        return _read_netpbm(content, limits)
    if format == "PNG":
        animated = content.find(b"\0\0\0\x08acTL", 0, content.find(b"IDAT")) >= 0
        if not (animated or (limits.indices and content[25] == _PNG_PALETTE)):
            return _read_png(content, limits)
    return _read_with_pillow(content, format, limits)


def write(path: Path, image: ImageData) -> None:
    """Write a PNG of grey or RGB values with 8 or 16 bits, or of a bool map as 0 and 255."""
    import imagecodecs

    data = image.data
    if image.axes not in ("yx", "yxc") or data.shape[2:] not in ((), (3,)):
        raise ValueError(
            f"PNG holds one grey or RGB picture, not axes {image.axes!r} of shape {data.shape}; "
            "write .tif or .nii.gz"
        )
    if data.dtype not in (np.bool_, np.uint8, np.uint16):
        raise ValueError(f"PNG can't hold {data.dtype} values; write .tif or .nii.gz")
    rows: Any = np.zeros((len(data), 1 + data[0].nbytes), np.uint8)
    # Each row starts with its filter's number. No filter, 0, suits sparse edges best.
    if data.dtype == np.bool_:
        np.multiply(data.reshape(len(data), -1), np.uint8(255), out=rows[:, 1:])
    else:
        big_endian = np.ascontiguousarray(data, data.dtype.newbyteorder(">"))
        rows[:, 1:] = big_endian.reshape(len(data), -1).view(np.uint8)
    kind = _PNG_RGB if data.ndim == 3 else 0
    head = _chunk(b"IHDR", struct.pack(">IIBB3x", *data.shape[1::-1], 8 * data.itemsize, kind))
    per_metre = [round(1000 / step) for step in reversed(image.spacing or ())]
    if per_metre and image.length_unit and all(0 < count < 2**31 for count in per_metre):
        head += _chunk(b"pHYs", struct.pack(">IIB", *per_metre, 1))
    path.write_bytes(_png(b"\x89PNG\r\n\x1a\n" + head, imagecodecs.deflate_encode(rows, level=1)))


def _read_png(content: bytes, limits: Limits) -> ImageData:
    """Pillow would cut 16-bit colour to 8 bits."""
    import imagecodecs

    width, height, bits, kind, interlaced = struct.unpack_from(">IIBB2xB", content, 16)
    shape = (height, width, _PNG_CHANNELS[kind]) if kind else (height, width)
    limits.check(shape, np.uint16 if bits == 16 else np.uint8)
    chunks = list(_chunks(content))
    pixels = [(start, body) for start, name, body in chunks if name == b"IDAT"]
    size = height * (
        1 + -(-width * (1 if kind == _PNG_PALETTE else _PNG_CHANNELS[kind]) * bits // 8)
    )
    if not interlaced and size <= _MOST_TO_INFLATE:
        # On failure, libpng forgives surplus data and names any other fault.
        with contextlib.suppress(imagecodecs.DeflateError):
            rows = imagecodecs.deflate_decode(b"".join(body for _, body in pixels), out=size)
            content = _png(content[: pixels[0][0]], imagecodecs.deflate_encode(rows, level=0))
    with muted("imagecodecs"):  # It warns about every interlaced file, for no fault of the file.
        data = np.atleast_3d(imagecodecs.png_decode(content))
    notes: tuple[str, ...] = ()
    if data.shape[2] in (2, 4):
        data, notes = drop_alpha(data[..., :-1], data[..., -1])
    data, axes = arrange(data, "yxc")
    if exif := next((bytes(body) for _, name, body in chunks if name == b"eXIf"), None):
        data = upright(data, axes, _orientation(exif))
    return ImageData(np.ascontiguousarray(data), axes, format="PNG", rgb="c" in axes, notes=notes)


def _chunks(content: bytes) -> Iterator[tuple[int, bytes, memoryview]]:
    """Yield the start, the name and the body of each chunk of a PNG."""
    start, name = 8, b""
    while name != b"IEND":
        end = start + 8 + int.from_bytes(content[start : start + 4])
        if end + 4 > len(content):
            raise ReadError("the PNG file is cut short (truncated)")
        name = content[start + 4 : start + 8]
        yield start, name, memoryview(content)[start + 8 : end]
        start = end + 4


def _chunk(name: bytes, body: bytes | memoryview) -> bytes:
    import imagecodecs

    checksum = imagecodecs.deflate_crc32(named := name + body)
    return b"".join([len(body).to_bytes(4), named, checksum.to_bytes(4)])


def _png(head: bytes, packed: bytes | bytearray) -> bytes:
    """Return a PNG file, given all that comes before its pixels, and those as a zlib stream."""
    view = memoryview(packed)
    pixels = [_chunk(b"IDAT", view[at : at + _PNG_CHUNK]) for at in range(0, len(view), _PNG_CHUNK)]
    return b"".join([head, *pixels, _chunk(b"IEND", b"")])


def _read_with_pillow(content: bytes, format: str, limits: Limits) -> ImageData:
    # Image.open has a pixel limit that only a global changes; the plugins' classes have none.
    plugin = importlib.import_module(f"PIL.{_PLUGINS[format]}ImagePlugin")
    with getattr(plugin, f"{_PLUGINS[format]}ImageFile")(BytesIO(content)) as picture:
        _check_end(content, picture, format)
        count = getattr(picture, "n_frames", 1)
        # A GIF's first frame may be grey and the next ones not.
        mode = "RGB" if format == "GIF" and count > 1 else _GREY_MODES.get(picture.mode, "RGB")
        if limits.indices and picture.mode == "P" and count == 1:
            mode = "P"
        shape = (picture.height, picture.width, *([3] if mode == "RGB" else []))
        dtype = np.uint16 if mode == "I;16" else np.uint8
        limits.check((count, *shape) if count > 1 else shape, dtype)
        data = np.empty((count, *shape), dtype)
        has_alpha = picture.has_transparency_data and mode != "P"
        alpha = np.full(data.shape[:3], 255, np.uint8) if has_alpha else None
        for index in range(count):
            picture.seek(index)
            data[index] = _pixels(picture, mode)
            if alpha is not None:
                alpha[index] = _pixels(picture, "RGBA")[..., 3]
        orientation = _orientation(picture.info.get("exif", b""))
        milliseconds = picture.info.get("duration") if count > 1 else None
        palette = np.reshape(picture.getpalette(), (-1, 3)) if mode == "P" else None
    data, notes = drop_alpha(data if mode == "RGB" else data[..., None], alpha)
    data, axes = arrange(data, "tyxc")
    return ImageData(
        np.ascontiguousarray(upright(data, axes, orientation)),
        axes,
        format=format,
        rgb=mode == "RGB",
        time_step=milliseconds / 1000 if milliseconds else None,
        notes=notes,
        segments=() if palette is None else palette_segments(data, palette),
    )


def _check_end(content: bytes, picture: "ImageFile", format: str) -> None:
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


def _pixels(picture: "ImageFile", mode: str) -> Array:
    if picture.mode == mode:
        return np.asarray(picture)
    if picture.mode == "P":  # Straight to RGB, Pillow warns if the palette has transparency.
        return np.asarray(picture.convert("RGBA").convert(mode))
    return np.asarray(picture.convert(mode))


def _orientation(block: bytes) -> int:
    """Return the orientation in an EXIF block, or 1 (upright) if it is absent or unreadable."""
    from PIL import ExifTags, Image

    exif = Image.Exif()
    try:
        exif.load(block)
        return int(exif.get(ExifTags.Base.Orientation, 1))
    except (SyntaxError, TypeError, ValueError, struct.error, UserWarning):
        return 1


def _read_netpbm(content: bytes, limits: Limits) -> ImageData:
    """Pillow would stretch the values, and cut 16-bit colour to 8 bits. A bitmap's white is 255."""
    kind = int(content[1:2])
    bitmap = kind in (1, 4)
    number = rb"(?:\s|" + _NETPBM_COMMENT + rb")+(\d+)"
    header = re.match(rb"P\d" + number * (2 if bitmap else 3) + rb"\s", content)
    if header is None:
        raise ReadError("the PPM header is damaged or cut short")
    width, height, maximum = (*map(int, header.groups()), 1)[:3]
    if not 0 < maximum < 2**16:
        raise ReadError(f"the PPM header's largest value must be 1 to 65535, got {maximum}")
    shape = (height, width, 3) if kind in (3, 6) else (height, width)
    dtype = np.dtype(np.uint16 if maximum > 255 else np.uint8)
    limits.check(shape, dtype)
    body = memoryview(content)[header.end() :]

    if kind == 4:
        rows = _take(np.frombuffer(body, np.uint8), (height, -(-width // 8)))
        values = np.unpackbits(rows, axis=1, count=width)
    elif kind > 4:
        values = np.frombuffer(body, dtype.newbyteorder(">"), len(body) // dtype.itemsize)
    else:
        words = re.findall(rb"\S" if bitmap else rb"\S+", re.sub(_NETPBM_COMMENT, b" ", body))
        values = np.array([int(word) for word in words[: math.prod(shape)]], dtype)
    data = _take(values, shape).astype(dtype)
    if bitmap:
        data = (data == 0) * np.uint8(255)
    return ImageData(data, "yxc"[: data.ndim], format="PPM", rgb=data.ndim == 3)


def _take(values: Array, shape: tuple[int, ...]) -> Array:
    if values.size < math.prod(shape):
        raise ReadError("the PPM file is cut short (truncated)")
    return values.ravel()[: math.prod(shape)].reshape(shape)
