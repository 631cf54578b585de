"""FreeSurfer's MGH and MGZ files."""

import gzip
from pathlib import Path
from typing import Any

from nibabel.freesurfer.mghformat import MGHHeader

from . import _affine, _units
from ._content import open_content
from ._image import ImageData, arrange
from ._limits import Limits
from ._raw import Block, encoding_of


def read(path: Path, limits: Limits) -> ImageData:
    """Read a volume, whose frames are time points."""
    with open_content(path) as file:
        block = file.read(MGHHeader.template_dtype.itemsize)
    header: Any = MGHHeader(block)
    shape = tuple(map(int, header["dims"][::-1]))
    encoding, skip = encoding_of(path), header.get_data_offset()
    data = Block(path, "MGH", shape, header.get_data_dtype(), encoding, skip=skip).read(
        "tzyx", limits
    )
    data, axes = arrange(data, "tzyx")
    time_step = None
    if "t" in axes:  # The repetition time comes after the values.
        with gzip.open(path) if encoding == "gzip" else path.open("rb") as whole:
            time_step = _units.to_seconds(float(MGHHeader.from_fileobj(whole)["tr"]), "ms")
    # nibabel puts a default in place of a geometry that the file marks as absent.
    placed = int.from_bytes(block[28:30], signed=True) > 0
    affine = _affine.if_valid(header.get_affine()[:, _affine.SWAP]) if placed else None
    spacing = _affine.spacing_of(affine, axes)
    return ImageData(data, axes, spacing, affine, format="MGH", time_step=time_step)
