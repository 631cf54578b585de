"""Read .nrrd files, and .nhdr headers with their values in a second file.

pynrrd parses the header. The values are read here, within the size limit and lazily if need be.
"""

from pathlib import Path
from typing import Any

import nrrd  # type: ignore[import-untyped]
import numpy as np
from numpy.typing import NDArray

from .. import _affine, _units
from .._axes import complete_axes, guess_axes
from .._errors import ReadError
from .._image import ImageData, arrange
from .._limits import Limits
from .._raw import Block, Encoding, data_file
from .segments import read_segments

_ENCODINGS: dict[str, Encoding] = {
    "raw": "raw",
    "gz": "gzip",
    "gzip": "gzip",
    "bz2": "bzip2",
    "bzip2": "bzip2",
    "txt": "text",
    "text": "text",
    "ascii": "text",
}
# C's names for types, where NumPy doesn't know them or gives them another size.
_C_TYPES = {
    "char": "int8",
    "short": "int16",
    "shortint": "int16",
    "int": "int32",
    "longlong": "int64",
    "longlongint": "int64",
    "float": "float32",
    "double": "float64",
}
# The signs that make RAS of a space. Spaces without a patient are LPS to ITK, and so to us.
_SIGNS = {
    **dict.fromkeys(("ras", "rast", "right-anterior-superior"), (1.0, 1.0, 1.0)),
    **dict.fromkeys(("las", "last", "left-anterior-superior"), (-1.0, 1.0, 1.0)),
}
_COLOURS = ("rgb-color", "rgba-color")
_LONGEST_LINE = 2**24


def stored_files(path: Path) -> tuple[Path, ...]:
    """Return `path`, and the file with its values if that is another."""
    return tuple(dict.fromkeys((path, _read_header(path)[1])))


def read(path: Path, limits: Limits) -> ImageData:
    """Read an image. The layers of a segmentation are its channels."""
    header, values, start = _read_header(path)
    shape = tuple(map(int, header["sizes"][::-1]))
    encoding = _ENCODINGS.get(header["encoding"].lower())
    if encoding is None:
        raise ReadError(f"its encoding, {header['encoding'][:20]}, is not read; save it with gzip")
    segments = read_segments(header, layered=len(shape) > 3)
    letters = _letters(header, shape, "c" if segments else "t")
    skip = header.get("byte skip", header.get("byteskip", 0))
    block = Block(values, "NRRD", shape, _dtype(header), encoding, start, skip)
    data, axes = arrange(block.read(letters, limits), letters)

    stored = letters[::-1]  # The header lists the fastest axis first.
    kind = _by_axis(header, "kinds", stored).get("c", "").lower()
    rgb = "c" in axes and (kind in _COLOURS or (data.shape[-1], data.dtype) == (3, np.uint8))
    if kind == "rgba-color":
        data = data[..., :3]
    steps, units = _by_axis(header, "spacings", stored), _by_axis(header, "units", stored)
    return ImageData(
        data,
        axes,
        format="NRRD",
        rgb=bool(rgb) and not segments,
        time_step=_units.to_seconds(steps.get("t"), units.get("t")) if "t" in axes else None,
        _segments=segments,
        **_place(header, stored, axes),
    )


def _read_header(path: Path) -> tuple[dict[str, Any], Path, int]:
    """Return the fields, and the file and the position at which the values start."""
    lines = []
    with path.open("rb") as file:
        # pynrrd would drop what is not ASCII, from the names of files and segments too.
        while line := file.readline(_LONGEST_LINE).rstrip():
            lines.append(line.decode("utf-8", "replace"))
            if line.replace(b" ", b"").startswith(b"datafile:LIST"):
                break
        start = file.tell()
    header: dict[str, Any] = nrrd.read_header(lines)
    if missing := {"sizes", "type", "encoding"} - header.keys():
        raise ReadError(f"the NRRD header is damaged or cut short: it has no {min(missing)}")
    if name := header.get("data file", header.get("datafile")):
        path, start = data_file(path, name), 0
    with path.open("rb") as file:
        file.seek(start)
        for _ in range(header.get("line skip", header.get("lineskip", 0))):
            if not file.readline(_LONGEST_LINE):
                break
        return header, path, file.tell()


def _dtype(header: dict[str, Any]) -> np.dtype[Any]:
    name = header["type"].lower().removesuffix("_t").replace(" ", "")
    unsigned = name.startswith("u")
    name = name.removeprefix("unsigned").removeprefix("signed").removeprefix("u")
    name = _C_TYPES.get(name, name)
    if not name.startswith(("int", "float")):
        raise ReadError(f"its values are of type {header['type'][:20]}, not real numbers")
    dtype: np.dtype[Any] = np.dtype("u" * unsigned + name)
    return dtype.newbyteorder(">" if header.get("endian") == "big" else "<")


def _directions(header: dict[str, Any]) -> list[NDArray[np.float64] | None]:
    """Return the step in space along each stored axis, or None along those that are not spatial."""
    rows = header.get("space directions", ())
    return [None if row is None or np.isnan(row).any() else np.asarray(row) for row in rows]


def _letters(header: dict[str, Any], shape: tuple[int, ...], list_letter: str) -> str:
    """Name the axes of the array. `list_letter` is what an axis of the kind "list" stands for."""
    kinds = [kind.lower() for kind in header.get("kinds", ["???"] * len(shape))]
    if directions := _directions(header):
        spatial = [row is not None for row in directions]
    elif "kinds" in header:
        spatial = [kind in ("domain", "space", "???", "none") for kind in kinds]
    else:
        spatial = list(np.isfinite(header.get("spacings", ())))
    if sum(spatial) < 2:
        return guess_axes(shape)
    free, letters = list("xyzt"), ""
    for kind, in_space in zip(kinds, spatial, strict=True):
        if in_space and kind != "time":
            letters += free.pop(0) if free else "?"
        else:
            letters += {"time": "t", "list": list_letter, "???": "?", "domain": "t"}.get(kind, "c")
    return complete_axes(letters[::-1], shape) if "y" in letters else guess_axes(shape)


def _by_axis(header: dict[str, Any], key: str, stored: str) -> dict[str, Any]:
    return dict(zip(stored, header.get(key, ()), strict=False))


def _place(header: dict[str, Any], stored: str, axes: str) -> dict[str, Any]:
    """Return the fields of `ImageData` that tell where the samples lie."""
    spatial = [letter for letter in axes if letter in "zyx"]
    rows = [row for row in _directions(header) if row is not None]
    # ITK and Slicer write no unit, and mean millimetres.
    if rows:
        stated = [unit or "mm" for unit in header.get("space units", ())][:3] or ["mm"]
    else:
        stated = [_by_axis(header, "units", stored).get(letter) or "mm" for letter in spatial]
    units = [_units.length_unit(unit) for unit in stated]
    if not rows:
        steps = [abs(float(_by_axis(header, "spacings", stored).get(a, np.nan))) for a in spatial]
        return _units.calibrate(steps, stated)
    if None in units:
        grid = _affine.spacing_of(_affine.from_steps(rows, [0]), axes)
        return _units.calibrate(grid or [np.nan], stated[units.index(None) :][:1] * len(spatial))
    scale = np.resize([_units.millimetres(unit) for unit in units], 3)
    signs = _SIGNS.get(header.get("space", "").lower().removesuffix("-time"), _affine.LPS)
    origin = np.nan_to_num(header.get("space origin", [0]))
    affine = _affine.from_steps(rows, origin, scale * signs)
    return {"spacing": _affine.spacing_of(affine, axes), "affine": affine, "length_unit": units[0]}
