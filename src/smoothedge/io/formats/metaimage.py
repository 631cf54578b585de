"""ITK's MetaImage: .mha files, and .mhd headers with their values in a second file."""

from pathlib import Path

import numpy as np

from ..._base.arrays import Floats
from .._errors import ReadError
from .._geometry import affine_from_steps
from .._image import ImageData, arrange, bare_grid
from .._lazy import Block, Encoding, data_file
from .._limits import Limits
from .._source import ImageSource
from .._units import length_unit, millimetres

_TYPES = {
    **{"CHAR": "i1", "SHORT": "i2", "INT": "i4", "LONG": "i4", "LONG_LONG": "i8"},
    **{"UCHAR": "u1", "USHORT": "u2", "UINT": "u4", "ULONG": "u4", "ULONG_LONG": "u8"},
    **{"FLOAT": "f4", "DOUBLE": "f8"},
}
_LONGEST_LINE = 2**20


def stored_files(path: Path) -> tuple[Path, ...]:
    """Return `path`, and the file with its values if that is another."""
    return tuple(dict.fromkeys((path, _read_header(path)[1])))


def read(source: ImageSource, limits: Limits) -> ImageData:
    """Read an image whose axes are x, y, z and time, as far as it has them."""
    header, values, start = _read_header(source.path)
    sizes = [int(size) for size in header["DimSize"].split()][: int(header["NDims"])]
    count = len(sizes)
    if not 2 <= count <= 4:
        raise ReadError(f"an image has 2 to 4 axes besides its channels, but this one has {count}")
    shape = (*sizes[::-1], int(header.get("ElementNumberOfChannels", 1)))
    axes = "tzyx"[-count:] + "c"
    kind = header["ElementType"].removeprefix("MET_").removesuffix("_ARRAY")
    if kind not in _TYPES:
        raise ReadError(f"its values are of type {kind[:20]}, not real numbers")
    big = _flag(header, "BinaryDataByteOrderMSB") or _flag(header, "ElementByteOrderMSB")
    encoding: Encoding = "zlib" if _flag(header, "CompressedData") else "raw"
    if "BinaryData" in header and not _flag(header, "BinaryData"):
        encoding = "text"
    skip = int(header.get("HeaderSize", 0))
    if skip > 0:  # It counts from the start of the file.
        start, skip = skip, 0
    dtype = np.dtype("<>"[big] + _TYPES[kind])
    block = Block(values, "MetaImage", shape, dtype, encoding, start, skip * (encoding == "raw"))
    data, axes = arrange(block.read(axes, limits), axes)

    steps = _numbers(header, ("ElementSpacing", "ElementSize"), np.ones(count))
    directions = _numbers(header, ("TransformMatrix", "Rotation", "Orientation"), np.eye(count))
    origin = _numbers(header, ("Offset", "Position", "Origin"), np.zeros(count))
    unit = length_unit(header.get("DistanceUnits")) or "millimeter"
    scale = millimetres(unit)
    affine = affine_from_steps(directions * steps[:, None] * scale, origin * scale)
    geometry = bare_grid(data, axes).with_affine(affine, unit)
    rgb = shape[-1] == 3 and dtype == np.uint8
    return ImageData(data, geometry=geometry, format="MetaImage", rgb=rgb)


def _read_header(path: Path) -> tuple[dict[str, str], Path, int]:
    """Return the fields, and the file and the position at which the values start."""
    header: dict[str, str] = {}
    with path.open("rb") as file:
        while "ElementDataFile" not in header:  # It is always the last field.
            line = file.readline(_LONGEST_LINE)
            if not line:
                raise ReadError("the MetaImage header is damaged or cut short")
            key, _, value = line.decode("utf-8-sig", "surrogateescape").partition("=")
            header[key.strip()] = value.strip()
        if header["ElementDataFile"].upper() == "LOCAL":
            return header, path, file.tell()
    return header, data_file(path, header["ElementDataFile"]), 0


def _flag(header: dict[str, str], key: str) -> bool:
    return header.get(key, "").lower().startswith(("t", "1"))


def _numbers(header: dict[str, str], synonyms: tuple[str, ...], default: Floats) -> Floats:
    text = next((header[key] for key in synonyms if key in header), None)
    if text is None:
        return default
    return np.array(text.split()[: default.size], float).reshape(default.shape)
