"""NRRD files, detached .nhdr headers, and 3D Slicer's segmentations in .seg.nrrd files.

pynrrd parses the header. The values are read here, within the size limit and lazily if need be.
We write too, since pynrrd's writer stamps the time on each file and takes only ASCII.
"""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import nrrd  # type: ignore[import-untyped]
import numpy as np

from ..._base.arrays import Floats
from .._errors import ReadError
from .._geometry import LPS, Geometry, affine_from_steps
from .._image import ImageData, Segment, arrange, bare_grid, complete_axes, guess_axes
from .._lazy import Block, Encoding, data_file, gzipped
from .._limits import Limits
from .._source import ImageSource
from .._units import ascii_symbol, length_unit, millimetres, tidy, to_seconds

Header = dict[str, Any]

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


def read(source: ImageSource, limits: Limits) -> ImageData:
    """Read an image. The layers of a segmentation are its channels."""
    header, values, start = _read_header(source.path)
    shape = tuple(map(int, header["sizes"][::-1]))
    encoding = _ENCODINGS.get(header["encoding"].lower())
    if encoding is None:
        raise ReadError(f"its encoding, {header['encoding'][:20]}, is not read; save it with gzip")
    segments = _read_segments(header, layered=len(shape) > 3)
    letters = _letters(header, shape, "c" if segments else "t")
    skip = header.get("byte skip") or header.get("byteskip", 0)
    block = Block(values, "NRRD", shape, _dtype(header), encoding, start, skip)
    data, axes = arrange(block.read(letters, limits), letters)

    stored = letters[::-1]  # The header lists the fastest axis first.
    kind = _by_axis(header, "kinds", stored).get("c", "").lower()
    rgb = "c" in axes and (kind in _COLOURS or (data.shape[-1], data.dtype) == (3, np.uint8))
    if kind == "rgba-color":
        data = data[..., :3]
    steps, units = _by_axis(header, "spacings", stored), _by_axis(header, "units", stored)
    seconds = to_seconds(steps.get("t"), units.get("t")) if "t" in axes else None
    geometry, notes = _placed(bare_grid(data, axes, seconds), header, stored)
    rgb = bool(rgb) and not segments
    return ImageData(
        data, geometry=geometry, format="NRRD", rgb=rgb, notes=notes, segments=segments
    )


def _read_header(path: Path) -> tuple[Header, Path, int]:
    """Return the fields, and the file and the position at which the values start."""
    lines = []
    with path.open("rb") as file:
        # pynrrd would drop what is not ASCII, from the names of files and segments too.
        while line := file.readline(_LONGEST_LINE).rstrip():
            lines.append(line.decode("utf-8", "replace"))
            if line.replace(b" ", b"").startswith(b"datafile:LIST"):
                break
        start = file.tell()
    header: Header = nrrd.read_header(lines)
    if missing := {"sizes", "type", "encoding"} - header.keys():
        raise ReadError(f"the NRRD header is damaged or cut short: it has no {min(missing)}")
    if name := header.get("data file", header.get("datafile")):
        path, start = data_file(path, name), 0
    with path.open("rb") as file:
        file.seek(start)
        for _ in range(header.get("line skip") or header.get("lineskip", 0)):
            if not file.readline(_LONGEST_LINE):
                break
        return header, path, file.tell()


def _dtype(header: Header) -> np.dtype[Any]:
    name = header["type"].lower().removesuffix("_t").replace(" ", "")
    unsigned = name.startswith("u")
    name = name.removeprefix("unsigned").removeprefix("signed").removeprefix("u")
    name = _C_TYPES.get(name, name)
    if not name.startswith(("int", "float")):
        raise ReadError(f"its values are of type {header['type'][:20]}, not real numbers")
    dtype: np.dtype[Any] = np.dtype("u" * unsigned + name)
    return dtype.newbyteorder(">" if header.get("endian") == "big" else "<")


def _directions(header: Header) -> list[Floats | None]:
    """Return the step in space along each stored axis, or None along those that are not spatial."""
    rows = header.get("space directions", ())
    return [None if row is None or np.isnan(row).any() else np.asarray(row) for row in rows]


def _letters(header: Header, shape: tuple[int, ...], list_letter: str) -> str:
    """Name the axes of the array. `list_letter` is what an axis of the kind "list" stands for."""
    kinds = [kind.lower() for kind in header.get("kinds", ["???"] * len(shape))]
    for axis, unit in enumerate(header.get("units", ())[: len(kinds)]):
        kinds[axis] = "time" if to_seconds(1, unit) else kinds[axis]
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


def _by_axis(header: Header, key: str, stored: str) -> dict[str, Any]:
    return dict(zip(stored, header.get(key, ()), strict=False))


def _placed(grid: Geometry, header: Header, stored: str) -> tuple[Geometry, tuple[str, ...]]:
    """Return `grid` where the header puts it, and any note."""
    rows = [row for row in _directions(header) if row is not None]
    if not rows:
        return _placed_by_axis(grid, header, stored)
    # ITK and Slicer write no unit, and mean millimetres.
    stated = [unit or "mm" for unit in header.get("space units", ())][:3] or ["mm"]
    units = [length_unit(unit) for unit in stated]
    if None in units:
        steps = grid.with_affine(affine_from_steps(rows, [0])).spacing or [np.nan]
        return grid.with_steps(steps, [stated[units.index(None)]] * len(steps))
    scale = np.resize([millimetres(unit) for unit in units], 3)
    signs = _SIGNS.get(header.get("space", "").lower().removesuffix("-time"), LPS)
    origin = np.nan_to_num(header.get("space origin", [0]))
    return grid.with_affine(affine_from_steps(rows, origin, scale * signs), units[0]), ()


def _placed_by_axis(
    grid: Geometry, header: Header, stored: str
) -> tuple[Geometry, tuple[str, ...]]:
    """Without directions, each axis may state its step, its unit and where it starts and ends."""

    def along(default: Any, *keys: str) -> Any:
        stated = {a: v for key in keys for a, v in _by_axis(header, key, stored).items()}
        return np.array([stated.get(letter, default) for letter in grid.spatial_axes])

    starts, ends = (along(np.nan, f"axis {end}", f"axis{end}") for end in ("mins", "maxs"))
    # The ends are those of the outermost cells, unless samples are stated to be nodes.
    cells = along("cell", "centers", "centerings") != "node"
    gaps = np.array(grid.shape[-len(cells) :]) - ~cells
    steps = along(np.nan, "spacings")
    steps = np.where(np.isnan(steps), (ends - starts) / np.maximum(gaps, 1), steps)
    units = [unit or "mm" for unit in along("", "units").tolist()]
    return grid.with_steps(steps.tolist(), units, np.nan_to_num(starts + cells * steps / 2))


def _read_segments(header: Header, *, layered: bool) -> tuple[Segment, ...]:
    """Return the segments that a header describes."""
    numbers = {int(m[1]) for key in header if (m := re.fullmatch(r"Segment(\d+)_(ID|Name)", key))}
    segments = []
    for number in sorted(numbers):
        stated = {
            key: header.get(f"Segment{number}_{key}", "")
            for key in ("ID", "Name", "Color", "LabelValue", "Layer")
        }
        color = tuple(map(float, stated["Color"].split()))
        name = re.sub(
            r"\\([\\n])", lambda m: m[1].replace("n", "\n"), stated["Name"] or stated["ID"]
        )
        # Before Slicer 4.11, each segment was the value 1 in a layer of its own.
        label, layer = int(stated["LabelValue"] or 1), int(stated["Layer"] or number * layered)
        segments.append(Segment(label, name, color if len(color) == 3 else None, layer))
    return tuple(segments)


def write(path: Path, image: ImageData) -> None:
    """Write a gzipped NRRD file, as ITK does. A bool map becomes the labels 0 and 1."""
    data, axes = image.data, image.axes
    data = data.astype({"?": "u1", "e": "f4"}.get(data.dtype.char, data.dtype), copy=False)
    is_segmentation = path.name.lower().endswith(".seg.nrrd")
    if is_segmentation and ("t" in axes or "c" in axes):
        raise ValueError(f"a .seg.nrrd file holds one slice or volume, not axes {axes!r}")
    affine = image.geometry.index_to_itk if is_segmentation or image.affine is not None else None
    # Programs place a single slice in space only if it has a third axis.
    if "z" not in axes and affine is not None and (is_segmentation or not _is_flat(affine)):
        data, axes = np.expand_dims(data, axes.index("y")), axes.replace("y", "zy")

    stored = axes[::-1]
    kinds = {"t": "list", "c": "RGB-color" if image.rgb and data.shape[-1] == 3 else "vector"}
    fields = {
        "type": {"float32": "float", "float64": "double"}.get(data.dtype.name, data.dtype.name),
        "dimension": str(data.ndim),
        "sizes": " ".join(map(str, data.shape[::-1])),
        "kinds": " ".join(kinds.get(letter, "domain") for letter in stored),
        "endian": "little",
        "encoding": "gzip",
        **_geometry_fields(stored, affine, image.geometry),
    }
    lines = ["NRRD0004", *(f"{key}: {value}" for key, value in fields.items())]
    if is_segmentation:
        pairs = _segment_fields(image.segments, data.shape[::-1])
        lines += [f"{key}:={value}" for key, value in pairs.items()]
    with path.open("wb") as file:
        file.write("\n".join([*lines, "", ""]).encode("utf-8", "replace"))
        with gzipped(file) as stream:
            stream.write(np.ascontiguousarray(data, data.dtype.newbyteorder("<")).data.cast("B"))


def _is_flat(affine: Floats) -> bool:
    """Tell whether `affine` says no more than that of a world with two dimensions."""
    return bool((affine[2] == (1, 0, 0, 0)).all() and not affine[:2, 0].any())


def _geometry_fields(stored: str, affine: Floats | None, like: Geometry) -> dict[str, str]:
    fields, steps, units = {}, {}, {}
    # ITK converts a NIfTI file's unit to millimetres, and ignores that of every other format.
    unit = like.length_unit if like.nifti is None else "millimeter"
    scale, symbol = millimetres(unit), ascii_symbol(unit)
    if affine is not None:
        count = 3 if "z" in stored else 2
        world = (affine[:3] * np.reshape(LPS, (3, 1)) / scale + 0.0)[:count]
        fields = {"space": "left-posterior-superior"} if count == 3 else {"space dimension": "2"}
        fields["space directions"] = " ".join(
            nrrd.format_vector(world[:, "zyx".index(a)]) if a in "zyx" else "none" for a in stored
        )
        fields["space origin"] = nrrd.format_vector(world[:, 3])
        if unit not in (None, "millimeter"):
            fields["space units"] = " ".join([f'"{symbol}"'] * count)
    elif like.spacing is not None:
        steps = {a: tidy(step / scale) for a, step in zip("xyz", like.spacing[::-1], strict=False)}
        units = dict.fromkeys(steps, symbol)
    if like.time_step is not None:
        steps["t"], units["t"] = like.time_step, "s"
    if steps:
        fields["spacings"] = " ".join(str(steps.get(letter, "nan")) for letter in stored)
        fields["units"] = " ".join(f'"{units.get(letter, "")}"' for letter in stored)
    return fields


def _segment_fields(segments: Sequence[Segment], sizes: Sequence[int]) -> dict[str, str]:
    """Return the fields for segments that share one layer, whose lengths are `sizes` (x, y, z)."""
    fields: dict[str, str] = {}
    for number, segment in enumerate(segments):
        stated = {
            "Color": " ".join(f"{share:.6g}" for share in segment.color or ()),
            "ColorAutoGenerated": 0,
            "Extent": " ".join(f"0 {size - 1}" for size in sizes),
            "ID": f"Segment_{segment.label}",
            "LabelValue": segment.label,
            "Layer": 0,
            "Name": "\\n".join(segment.name.replace("\\", "\\\\").splitlines()),
            "NameAutoGenerated": 0,
            "Tags": "|",
        }
        fields |= {f"Segment{number}_{key}": str(value) for key, value in stated.items()}
    return fields | {
        "Segmentation_ContainedRepresentationNames": "Binary labelmap|",
        # Newer versions call it the source representation, and still read this name.
        "Segmentation_MasterRepresentation": "Binary labelmap",
        "Segmentation_ReferenceImageExtentOffset": "0 0 0",
    }
