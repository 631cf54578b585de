"""Write a TIFF file that keeps axes, spacing and time step."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from ...._base.arrays import Array
from ... import _units
from ..._image import ImageData

_IMAGEJ_TYPES = (np.uint8, np.uint16, np.float32)
# Offsets in ImageJ's format have 32 bits. The rest is room for tags.
_IMAGEJ_BYTES = 2**32 - 2**27


def write(path: Path, image: ImageData) -> None:
    """Write ImageJ's format, or OME-TIFF if the name asks for it or the values need it."""
    data = image.data
    sparse = data.dtype == np.bool_ or bool(image.segments)
    if data.dtype == np.bool_:
        data = data * np.uint8(255)
    elif data.dtype == np.float16:
        data = data.astype(np.float32)
    elif data.dtype.kind in "iu" and data.itemsize == 8:
        data = _narrowed(data)
    if image.spacing is None and image.geometry.unitless is not None:
        grid = replace(image.geometry, spacing=image.geometry.unitless.steps, length_unit=None)
        image = replace(image, geometry=grid)
    rgb = image.rgb and data.shape[-1] == 3 and data.dtype.kind == "u"
    imagej = data.dtype in (_IMAGEJ_TYPES[:1] if rgb else _IMAGEJ_TYPES)
    imagej &= data.nbytes < _IMAGEJ_BYTES and ".ome." not in path.name.lower()

    order = [letter for letter in ("tzyxc" if rgb else "tzcyx") if letter in image.axes]
    metadata: dict[str, Any] = {"axes": "".join(order).upper().replace("C", "S" if rgb else "C")}
    unit = _units.millimetres(image.length_unit)
    spacing = reversed(image.spacing or ())
    steps = {a: _units.tidy(step / unit) for a, step in zip("XYZ", spacing, strict=False)}
    metadata |= (_imagej_metadata if imagej else _ome_metadata)(steps, image)
    tifffile.imwrite(
        path,
        data.transpose([image.axes.index(letter) for letter in order]),
        imagej=imagej,
        ome=not imagej,
        bigtiff=data.nbytes >= _IMAGEJ_BYTES,
        photometric="rgb" if rgb else "minisblack",
        resolution=(1 / steps["X"], 1 / steps["Y"]) if steps and imagej else None,
        metadata=metadata,
        compression="zlib" if sparse else None,
        compressionargs={"level": 1} if sparse else None,
        maxworkers=1,
    )


def _narrowed(data: Array) -> Array:
    """Neither format has 64-bit integers, so find the narrower type that keeps every value."""
    low, high = int(data.min()), int(data.max())
    for dtype in (np.uint16, np.int32, np.uint32):
        if np.iinfo(dtype).min <= low and high <= np.iinfo(dtype).max:
            return data.astype(dtype)
    if max(-low, high) > 2**53:
        raise ValueError("TIFF can't hold integers beyond 2**53; write .nii.gz or .nrrd")
    return data.astype(np.float64)


def _imagej_metadata(steps: dict[str, float], image: ImageData) -> dict[str, Any]:
    unit = "\\u00C5" if image.length_unit == "angstrom" else _units.ascii_symbol(image.length_unit)
    stated = {"unit": steps and unit, "spacing": steps.get("Z"), "finterval": image.time_step}
    return {key: value for key, value in stated.items() if value}


def _ome_metadata(steps: dict[str, float], image: ImageData) -> dict[str, Any]:
    # tifffile's own UUID would differ on every run, and name this computer's network card.
    stated: dict[str, Any] = {"UUID": "urn:uuid:00000000-0000-0000-0000-000000000000"}
    for letter, step in steps.items():
        stated[f"PhysicalSize{letter}"] = step
        stated[f"PhysicalSize{letter}Unit"] = _units.SYMBOLS.get(image.length_unit or "", "pixel")
    if image.time_step is not None:
        stated |= {"TimeIncrement": image.time_step, "TimeIncrementUnit": "s"}
    return stated
