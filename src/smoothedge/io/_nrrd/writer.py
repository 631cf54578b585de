"""Write NRRD as ITK does. pynrrd's writer stamps the time on each file, and takes only ASCII."""

import gzip
from pathlib import Path

import nrrd  # type: ignore[import-untyped]
import numpy as np
from numpy.typing import NDArray

from ..._base.arrays import Array
from .. import _affine, _units
from .._image import ImageData
from .segments import segment_fields


def write(path: Path, data: Array, like: ImageData) -> None:
    """Write a gzipped NRRD file that lies on `like`. A bool map becomes the labels 0 and 1."""
    data = data.astype({"?": "u1", "e": "f4"}.get(data.dtype.char, data.dtype), copy=False)
    is_segmentation = path.name.lower().endswith(".seg.nrrd")
    axes, affine = like.axes, like.affine
    if is_segmentation:
        if "t" in axes or "c" in axes:
            raise ValueError(f"a .seg.nrrd file holds one slice or volume, not axes {axes!r}")
        affine = _affine.default_in_itk(like.spacing) if affine is None else affine
    # Programs place a single slice in space only if it has a third axis.
    if "z" not in axes and affine is not None and (is_segmentation or not _is_flat(affine)):
        data, axes = np.expand_dims(data, axes.index("y")), axes.replace("y", "zy")

    stored = axes[::-1]
    kinds = {"t": "list", "c": "RGB-color" if like.rgb and data.shape[-1] == 3 else "vector"}
    fields = {
        "type": {"float32": "float", "float64": "double"}.get(data.dtype.name, data.dtype.name),
        "dimension": str(data.ndim),
        "sizes": " ".join(map(str, data.shape[::-1])),
        "kinds": " ".join(kinds.get(letter, "domain") for letter in stored),
        "endian": "little",
        "encoding": "gzip",
        **_geometry_fields(stored, affine, like),
    }
    lines = ["NRRD0004", *(f"{key}: {value}" for key, value in fields.items())]
    if is_segmentation:
        pairs = segment_fields(like._segments, data.shape[::-1])
        lines += [f"{key}:={value}" for key, value in pairs.items()]
    with path.open("wb") as file:
        file.write("\n".join([*lines, "", ""]).encode("utf-8", "replace"))
        # Without a name and a time, the same result has the same bytes.
        with gzip.GzipFile("", "wb", 1, file, mtime=0) as stream:
            stream.write(np.ascontiguousarray(data, data.dtype.newbyteorder("<")).data.cast("B"))


def _is_flat(affine: NDArray[np.float64]) -> bool:
    """Tell whether `affine` says no more than that of a world with two dimensions."""
    return bool((affine[2] == (1, 0, 0, 0)).all() and not affine[:2, 0].any())


def _geometry_fields(
    stored: str, affine: NDArray[np.float64] | None, like: ImageData
) -> dict[str, str]:
    fields, steps, units = {}, {}, {}
    scale = _units.millimetres(like.length_unit)
    symbol = _units.ascii_symbol(like.length_unit)
    if affine is not None:
        count = 3 if "z" in stored else 2
        world = (np.asarray(affine)[:3] * np.reshape(_affine.LPS, (3, 1)) / scale + 0.0)[:count]
        fields = {"space": "left-posterior-superior"} if count == 3 else {"space dimension": "2"}
        fields["space directions"] = " ".join(
            nrrd.format_vector(world[:, "zyx".index(a)]) if a in "zyx" else "none" for a in stored
        )
        fields["space origin"] = nrrd.format_vector(world[:, 3])
        if like.length_unit not in (None, "millimeter"):
            fields["space units"] = " ".join([f'"{symbol}"'] * count)
    elif like.spacing is not None:
        steps = {
            a: _units.tidy(step / scale) for a, step in zip("xyz", like.spacing[::-1], strict=False)
        }
        units = dict.fromkeys(steps, symbol)
    if like.time_step is not None:
        steps["t"], units["t"] = like.time_step, "s"
    if steps:
        fields["spacings"] = " ".join(str(steps.get(letter, "nan")) for letter in stored)
        fields["units"] = " ".join(f'"{units.get(letter, "")}"' for letter in stored)
    return fields
