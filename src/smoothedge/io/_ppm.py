"""PBM, PGM and PPM files. Pillow would stretch their values, and cut 16-bit colour to 8 bits."""

import math
import re
from pathlib import Path

import numpy as np

from .._base.arrays import Array
from ._errors import ReadError
from ._image import ImageData
from ._limits import Limits

_COMMENT = rb"#[^\r\n]*[\r\n]"
_NUMBER = rb"(?:\s|" + _COMMENT + rb")+(\d+)"


def read(path: Path, limits: Limits) -> ImageData:
    """Read the first picture of a Netpbm file. A bitmap's white is 255."""
    with path.open("rb") as file:
        head = file.read(65536)
        kind = int(head[1:2])
        bitmap = kind in (1, 4)
        header = re.match(rb"P\d" + _NUMBER * (2 if bitmap else 3) + rb"\s", head)
        if header is None:
            raise ReadError("the PPM header is damaged or cut short")
        width, height, maximum = (*map(int, header.groups()), 1)[:3]
        if not 0 < maximum < 2**16:
            raise ReadError(f"the PPM header's largest value must be 1 to 65535, got {maximum}")
        shape = (height, width, 3) if kind in (3, 6) else (height, width)
        dtype = np.dtype(np.uint16 if maximum > 255 else np.uint8)
        limits.check(shape, dtype)
        file.seek(header.end())
        body = file.read()

    if kind == 4:
        rows = _take(np.frombuffer(body, np.uint8), (height, -(-width // 8)))
        values = np.unpackbits(rows, axis=1, count=width)
    elif kind > 4:
        values = np.frombuffer(body, dtype.newbyteorder(">"), len(body) // dtype.itemsize)
    else:
        words = re.findall(rb"\S" if bitmap else rb"\S+", re.sub(_COMMENT, b" ", body))
        values = np.array([int(word) for word in words[: math.prod(shape)]], dtype)
    data = _take(values, shape).astype(dtype)
    if bitmap:
        data = (data == 0) * np.uint8(255)
    return ImageData(data, "yxc"[: data.ndim], format="PPM", rgb=data.ndim == 3)


def _take(values: Array, shape: tuple[int, ...]) -> Array:
    if values.size < math.prod(shape):
        raise ReadError("the PPM file is cut short (truncated)")
    return values.ravel()[: math.prod(shape)].reshape(shape)
