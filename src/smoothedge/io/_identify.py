"""Recognise a format by a file's first bytes."""

import os
import re
import struct
import zlib
from pathlib import Path

#: The format that an extension promises. It matters only where the content is not recognised.
EXTENSIONS = {
    extension: format
    for format, extensions in {
        "BMP": ".bmp",
        "DICOM": ".dcm .dicom .ima",
        "GIF": ".gif",
        "JPEG": ".jpg .jpeg .jpe .jfif",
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

GZIP = b"\x1f\x8b"
_ZARR_MARKERS = ("zarr.json", ".zarray", ".zgroup")
_SIGNATURES = {
    "PNG": re.compile(rb"\x89PNG\r\n\x1a\n"),
    "JPEG": re.compile(rb"\xff\xd8\xff"),
    "TIFF": re.compile(rb"II[*+]\0|MM\0[*+]"),
    "NumPy": re.compile(rb"\x93NUMPY"),
    "WebP": re.compile(rb"RIFF....WEBP", re.DOTALL),
    "GIF": re.compile(rb"GIF8[79]a"),
    # Text may start with "BM" or "P1" too, so these go on to the header's size and the width.
    "BMP": re.compile(rb"BM.{12}[\x0c\x28\x34\x38\x40\x6c\x7c]\0\0\0", re.DOTALL),
    "PPM": re.compile(rb"P[1-6](?:(?:\s|#[^\r\n]*[\r\n])+\d+){2}\s"),
}


def identify(path: str | os.PathLike[str]) -> str | None:
    """Return the name of the format of a file or a Zarr folder, or None if it is unknown."""
    path = Path(path)
    if path.is_dir():
        return "Zarr" if any((path / name).is_file() for name in _ZARR_MARKERS) else None
    if path.exists() and not path.is_file():
        return None  # Opening a pipe would wait for ever.
    with path.open("rb") as file:
        head = file.read(4096)
    # DICOM comes first, because its preamble may be a TIFF header.
    if head[128:132] == b"DICM":
        return "DICOM"
    for format, signature in _SIGNATURES.items():
        if signature.match(head):
            return format
    if _is_nifti(_gunzip(head) if head.startswith(GZIP) else head):
        return "NIfTI"
    return "DICOM" if _is_bare_dicom(head) else None


def promised_format(path: Path) -> str | None:
    """Return the format that the extension of `path` stands for, if any."""
    name = path.name.lower()
    return next((format for end, format in EXTENSIONS.items() if name.endswith(end)), None)


def _gunzip(head: bytes) -> bytes:
    try:
        return zlib.decompressobj(wbits=31).decompress(head, 544)
    except zlib.error:
        return b""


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
