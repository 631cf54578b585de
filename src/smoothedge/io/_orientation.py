"""EXIF orientation."""

import struct
from typing import Any

_ORIENTATION_TAG = 0x0112


def exif_orientation(exif: bytes) -> int:
    """Return the orientation in an EXIF block, or 1 (upright) if it is absent or unreadable."""
    exif = exif.removeprefix(b"Exif\0\0")
    order = "<" if exif.startswith(b"II") else ">"
    try:
        (start,) = struct.unpack_from(f"{order}I", exif, 4)
        (count,) = struct.unpack_from(f"{order}H", exif, start)
        for entry in range(start + 2, start + 2 + 12 * count, 12):
            tag, kind = struct.unpack_from(f"{order}HH", exif, entry)
            if tag == _ORIENTATION_TAG:
                return int(struct.unpack_from(order + "HI"[kind == 4], exif, entry + 8)[0])
    except struct.error:
        pass
    return 1


def upright(data: Any, axes: str, orientation: int) -> Any:
    """Return a view of `data` as a viewer shows it."""
    if swaps_axes(orientation):
        data = data.swapaxes(axes.index("y"), axes.index("x"))
    flipped = {2: "x", 3: "yx", 4: "y", 6: "x", 7: "yx", 8: "y"}.get(orientation, "")
    return data[tuple(slice(None, None, -1 if letter in flipped else None) for letter in axes)]


def swaps_axes(orientation: int) -> bool:
    """Tell whether stored rows are shown as columns."""
    return 5 <= orientation <= 8
