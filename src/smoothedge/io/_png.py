"""PNG files."""

from pathlib import Path

import imagecodecs

from ._image import ImageData
from ._limits import Limits


def read(path: Path, limits: Limits) -> ImageData:
    """Read a PNG file."""
    data = imagecodecs.png_decode(path.read_bytes())
    if data.ndim == 3:
        data = data[..., :3] if data.shape[2] > 2 else data[..., 0]
    return ImageData(data, "yxc"[: data.ndim], format="PNG", rgb=data.ndim == 3)
