"""Recognise a format by a file's first bytes."""

import os
import re
import struct
import zlib
from pathlib import Path

from ._content import GZIP, open_content

#: The format that an extension promises. It matters only where the content is not recognised.
EXTENSIONS = {
    extension: format
    for format, extensions in {
        "BMP": ".bmp",
        "DICOM": ".dcm .dicom .ima .dcm.gz",
        "GIF": ".gif",
        "JPEG": ".jpg .jpeg .jpe .jfif",
        "MetaImage": ".mha .mhd",
        "MGH": ".mgh .mgz .mgh.gz",
        "NRRD": ".nrrd .nhdr",
        "NIfTI": ".nii .nii.gz",
        "NumPy": ".npy",
        "PNG": ".png",
        "PPM": ".ppm .pgm .pbm .pnm",
        "TIFF": ".tif .tiff .btf .tf8 .svs",
        "WebP": ".webp",
        "Zarr": ".zarr",
    }.items()
    for extension in extensions.split()
}

_HEAD_BYTES = 4096
_DICOMDIR_CLASS = re.compile(rb"\x02\0\x02\0.{4}1\.2\.840\.10008\.1\.3\.10", re.DOTALL)
# Version 1, four lengths, and a type that FreeSurfer defines.
_MGH = re.compile(
    rb"\0\0\0\x01(?:\0(?!\0\0\0)...){4}\0\0\0[\0\x01\x03\x04\x0a].{4}(?:\0[\0\x01]|\xff\xff)",
    re.DOTALL,
)
_ZARR_MARKERS = ("zarr.json", ".zarray", ".zgroup")
_SIGNATURES = {
    "PNG": re.compile(rb"\x89PNG\r\n\x1a\n"),
    "JPEG": re.compile(rb"\xff\xd8\xff"),
    "TIFF": re.compile(rb"II[*+]\0|MM\0[*+]"),
    "NumPy": re.compile(rb"\x93NUMPY"),
    "WebP": re.compile(rb"RIFF....WEBP", re.DOTALL),
    "GIF": re.compile(rb"GIF8[79]a"),
    "NRRD": re.compile(rb"NRRD00[\d.]+\s"),
    "zip": re.compile(rb"PK\x03\x04"),
    # Text may start with "BM" or "P1" too, so these go on to the header's size and the width.
    "BMP": re.compile(rb"BM.{12}[\x0c\x28\x34\x38\x40\x6c\x7c]\0\0\0", re.DOTALL),
    "PPM": re.compile(rb"P[1-6](?:(?:\s|#[^\r\n]*[\r\n])+\d+){2}\s"),
}


def identify(path: str | os.PathLike[str]) -> str | None:
    """Return the name of the format of a file or a Zarr folder, or None if it is unknown.

    "zip" and "DICOMDIR" are no images themselves, but may lead to some.
    """
    path = Path(path)
    if path.is_dir():
        return "Zarr" if any((path / name).is_file() for name in _ZARR_MARKERS) else None
    head = read_head(path)
    plain = _gunzip(head) if head.startswith(GZIP) else head
    # DICOM comes first, because its preamble may be a TIFF header.
    if plain[128:132] == b"DICM":
        return "DICOMDIR" if _DICOMDIR_CLASS.search(plain, 132, 256) else "DICOM"
    # The values of a pair have no header, and may start like any format.
    if (header := sibling(path, ".img", ".hdr")) and _is_analyze(_gunzipped_head(header)):
        return "Analyze"
    for format, signature in _SIGNATURES.items():
        if signature.match(head):
            return format
    if _is_nifti(plain):
        return "NIfTI"
    if _is_analyze(plain):
        return "Analyze"
    if _MGH.match(plain):
        return "MGH"
    if _is_metaimage(head):
        return "MetaImage"
    return "DICOM" if _is_bare_dicom(plain) else None


def read_head(path: Path) -> bytes:
    """Return the first bytes of a file, or of a member of a zip archive."""
    if path.is_file():
        with path.open("rb") as file:
            return file.read(_HEAD_BYTES)
    if path.exists():
        return b""  # Opening a pipe would wait for ever.
    with open_content(path) as member:
        return member.read(_HEAD_BYTES)


def sibling(path: Path, own: str, other: str) -> Path | None:
    """Return the file beside `path` that ends in `other` where `path` ends in `own`, if any."""
    name = re.sub(r"(?i)\.gz$", "", path.name)
    if not name.lower().endswith(own):
        return None
    endings = (other, other.upper(), f"{other}.gz", f"{other.upper()}.GZ")
    found = (path.with_name(name[: -len(own)] + ending) for ending in endings)
    return next((each for each in found if each.is_file()), None)


def promised_format(path: Path) -> str | None:
    """Return the format that the extension of `path` stands for, if any."""
    name = path.name.lower()
    return next((format for end, format in EXTENSIONS.items() if name.endswith(end)), None)


def _gunzip(head: bytes) -> bytes:
    try:
        return zlib.decompressobj(wbits=31).decompress(head, _HEAD_BYTES)
    except zlib.error:
        return b""


def _gunzipped_head(path: Path) -> bytes:
    head = read_head(path)
    return _gunzip(head) if head.startswith(GZIP) else head


def _is_analyze(head: bytes) -> bool:
    """Tell whether it is the header of a pair, in Analyze's or in NIfTI's form."""
    if head[4:12] == b"ni2\0\r\n\x1a\n":
        return True
    # The header's own size, and then the number of axes.
    return len(head) >= 348 and any(
        size == 348 and 1 <= count <= 7
        for size, count in (struct.unpack_from(f"{order}i36xh", head) for order in "<>")
    )


def _is_metaimage(head: bytes) -> bool:
    keys = (rb"(?m)^\s*NDims\s*=", rb"(?m)^\s*(DimSize\s*=|ObjectType\s*=\s*Image)")
    return bool(re.match(rb"(?:\xef\xbb\xbf)?\s*\w+\s*=", head)) and all(
        re.search(key, head) for key in keys
    )


def _is_nifti(head: bytes) -> bool:
    return head[344:348] == b"n+1\0" or head[4:12] == b"n+2\0\r\n\x1a\n"


def _is_bare_dicom(head: bytes) -> bool:
    """Tell whether a file without a preamble starts with three DICOM elements in rising order."""
    order = ">" if head[:1] == b"\0" else "<"
    position, last = 0, (0, 0)
    try:
        for _ in range(3):
            tag = struct.unpack_from(f"{order}HH", head, position)
            if tag <= last or tag[0] not in ((2, 8) if position == 0 else range(2, 0x29)):
                return False
            kind = head[position + 4 : position + 6]
            if kind in (b"OB", b"SQ", b"UN"):
                start, code = 8, "I"
            elif kind.isalpha() and kind.isupper():
                start, code = 6, "H"
            else:
                start, code = 4, "I"
            (length,) = struct.unpack_from(order + code, head, position + start)
            if length == 0xFFFFFFFF:  # A sequence of undefined length, which can't be skipped.
                return position > 0
            position, last = position + start + struct.calcsize(code) + length, tag
    except struct.error:
        return False
    return True
