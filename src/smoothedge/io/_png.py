"""PNG files, at full depth and without holding the GIL."""

import struct
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import imagecodecs
import numpy as np

from .._base.arrays import Array
from ._channels import drop_alpha
from ._errors import ReadError
from ._image import ImageData
from ._limits import Limits
from ._logs import muted
from ._orientation import exif_orientation, upright

_SIGNATURE = b"\x89PNG\r\n\x1a\n"
_HEADER = struct.Struct(">IIBBBBB")
_GREY, _RGB, _PALETTE = 0, 2, 3
_SAMPLES = {_GREY: 1, _RGB: 3, _PALETTE: 1, 4: 2, 6: 4}
# Inflating beforehand takes two more copies of the image, so large ones go straight to libpng.
_MOST_TO_INFLATE = 2**26
_CHUNK_BYTES = 2**22


def read(path: Path, limits: Limits) -> ImageData:
    """Read a PNG file."""
    chunks: dict[bytes, list[memoryview]] = {}
    with path.open("rb") as file:
        width, height, bits, colour, _, _, interlaced = _HEADER.unpack_from(file.read(29), 16)
        channels = 3 if colour == _PALETTE else _SAMPLES[colour]
        shape = (height, width, channels) if channels > 1 else (height, width)
        limits.check(shape, np.uint16 if bits == 16 else np.uint8)
        file.seek(0)
        for kind, body in _chunks(file.read()):
            chunks.setdefault(kind, []).append(body)
    if b"acTL" in chunks:
        from . import _photo

        return _photo.read(path, limits)

    stream = b"".join(chunks.get(b"IDAT", ()))
    size = height * (1 + -(-width * _SAMPLES[colour] * bits // 8))
    if not interlaced and size <= _MOST_TO_INFLATE:
        stream = _inflated(stream, size)
    needed = (b"IHDR", b"PLTE", b"tRNS") if colour == _PALETTE else (b"IHDR",)
    content = _assemble([(kind, chunks[kind][0]) for kind in needed if kind in chunks], stream)
    with muted("imagecodecs"):  # It warns about every interlaced file, for no fault of the file.
        data = imagecodecs.png_decode(content)

    notes: tuple[str, ...] = ()
    if data.shape[2:] in ((2,), (4,)):
        data, notes = drop_alpha(data[..., :-1], data[..., -1])
        data = data if data.shape[2] == 3 else data[..., 0]
    axes = "yxc"[: data.ndim]
    if b"eXIf" in chunks:
        data = upright(data, axes, exif_orientation(bytes(chunks[b"eXIf"][0])))
    return ImageData(
        np.ascontiguousarray(data), axes, format="PNG", rgb=data.ndim == 3, notes=notes
    )


def write(path: Path, data: Array, like: ImageData) -> None:
    """Write grey or RGB values of 8 or 16 bits, or a bool map as 0 and 255."""
    if like.axes not in ("yx", "yxc") or data.shape[2:] not in ((), (3,)):
        raise ValueError(
            f"PNG holds one grey or RGB picture, not axes {like.axes!r} of shape {data.shape}; "
            "write .tif or .nii.gz"
        )
    if data.dtype not in (np.bool_, np.uint8, np.uint16):
        raise ValueError(f"PNG can't hold {data.dtype} values; write .tif or .nii.gz")
    height, width = data.shape[:2]
    # Each row starts with its filter's number. No filter, 0, suits sparse edges best.
    rows: Any = np.zeros((height, 1 + data[0].nbytes), np.uint8)
    if data.dtype == np.bool_:
        np.multiply(data.reshape(height, -1), np.uint8(255), out=rows[:, 1:])
    else:
        big_endian = np.ascontiguousarray(data, data.dtype.newbyteorder(">"))
        rows[:, 1:] = big_endian.reshape(height, -1).view(np.uint8)
    colour = _RGB if data.ndim == 3 else _GREY
    head = [(b"IHDR", _HEADER.pack(width, height, 8 * data.itemsize, colour, 0, 0, 0))]
    if like.spacing is not None and like.length_unit is not None:
        per_metre = [round(1000 / step) for step in reversed(like.spacing)]
        if all(0 < count < 2**31 for count in per_metre):
            head.append((b"pHYs", struct.pack(">IIB", *per_metre, 1)))
    path.write_bytes(_assemble(head, imagecodecs.deflate_encode(rows, level=1)))


def _chunks(content: bytes) -> Iterator[tuple[bytes, memoryview]]:
    view, position, kind = memoryview(content), len(_SIGNATURE), b""
    while kind != b"IEND":
        end = position + 8 + int.from_bytes(view[position : position + 4])
        if end + 4 > len(view):
            raise ReadError("the PNG file is cut short (truncated)")
        kind = bytes(view[position + 4 : position + 8])
        body = view[position + 8 : end]
        if _checksum(kind, body) == view[end : end + 4]:
            yield kind, body
        elif not kind[:1].islower():  # Chunks in lower case are optional.
            raise ReadError("the PNG file is damaged: a checksum is wrong")
        position = end + 4


def _inflated(stream: bytes, size: int) -> Any:
    """Return `stream` as uncompressed blocks: libdeflate inflates far faster than libpng's zlib."""
    try:
        return imagecodecs.deflate_encode(imagecodecs.deflate_decode(stream, out=size), level=0)
    except imagecodecs.DeflateError:
        return stream  # libpng forgives surplus data, and names the fault otherwise.


def _assemble(head: list[tuple[bytes, Any]], stream: Any) -> bytes:
    view = memoryview(stream)
    pixels = [(b"IDAT", view[at : at + _CHUNK_BYTES]) for at in range(0, len(view), _CHUNK_BYTES)]
    parts: list[Any] = [_SIGNATURE]
    for kind, body in [*head, *pixels, (b"IEND", b"")]:
        parts += [len(body).to_bytes(4), kind, body, _checksum(kind, body)]
    return b"".join(parts)


def _checksum(kind: bytes, body: Any) -> bytes:
    checksum = imagecodecs.deflate_crc32(kind)
    return (imagecodecs.deflate_crc32(body, checksum) if len(body) else checksum).to_bytes(4)
