"""The table of formats, and how a file's format is recognised by its first bytes.

To add a format, write a module beside this one and give it a row in `FORMATS`.
"""

import importlib
import os
import re
import struct
import zlib
from pathlib import Path
from types import ModuleType
from typing import NamedTuple

from .._source import GZIP, read_head, sibling


class Format(NamedTuple):
    """One row of `FORMATS`. A module is imported when first needed, to keep start-up short."""

    #: What a file's name promises. That matters only in writing, and for unrecognised content.
    suffixes: str
    #: The module with `read(source, limits)`, which returns an `ImageData`.
    reader: str
    #: The module with `write(path, image)`.
    writer: str | None = None
    #: How a file starts, where a pattern can tell.
    signature: bytes | None = None
    #: Whether the values may lie in a second file. The reader then has `stored_files(path)`.
    detached: bool = False
    #: Whether a file may hold several images. The reader then has `list_parts(path)`.
    has_parts: bool = False


FORMATS = {
    "Analyze": Format("", "nifti", detached=True),
    # Text may start with "BM" or "P1" too, so these go on to the header's size and to the width.
    "BMP": Format(".bmp", "pictures", None, rb"BM.{12}[\x0c\x28\x34\x38\x40\x6c\x7c]\0\0\0"),
    "DICOM": Format(".dcm .dicom .ima .dcm.gz", "dicom.volume", "dicom.seg_writer"),
    "GIF": Format(".gif", "pictures", None, rb"GIF8[79]a"),
    "JPEG": Format(".jpg .jpeg .jpe .jfif", "pictures", None, rb"\xff\xd8\xff"),
    "MetaImage": Format(".mha .mhd", "metaimage", detached=True),
    "MGH": Format(".mgh .mgz .mgh.gz", "nifti"),
    "NIfTI": Format(".nii .nii.gz", "nifti", "nifti"),
    "NRRD": Format(".nrrd .nhdr", "nrrd", "nrrd", rb"NRRD00[\d.]+\s", detached=True),
    "NumPy": Format(".npy", "npy", None, rb"\x93NUMPY"),
    "PNG": Format(".png", "pictures", "pictures", rb"\x89PNG\r\n\x1a\n"),
    "PPM": Format(
        ".ppm .pgm .pbm .pnm", "pictures", None, rb"P[1-6](?:(?:\s|#[^\r\n]*[\r\n])+\d+){2}\s"
    ),
    "TIFF": Format(
        ".tif .tiff .btf .tf8 .svs",
        "tiff.reader",
        "tiff.writer",
        rb"II[*+]\0|MM\0[*+]",
        has_parts=True,
    ),
    "WebP": Format(".webp", "pictures", None, rb"RIFF....WEBP"),
    "Zarr": Format(".zarr", "zarr", "zarr"),
}

_DICOMDIR_CLASS = re.compile(rb"\x02\0\x02\0.{4}1\.2\.840\.10008\.1\.3\.10", re.DOTALL)
# Version 1 with an intent in the byte above it, four lengths, and a type that FreeSurfer defines.
_MGH = re.compile(
    rb"\0\0.\x01(?:\0(?!\0\0\0)...){4}\0\0\0[\0\x01\x03\x04\x0a].{4}(?:\0[\0\x01]|\xff\xff)",
    re.DOTALL,
)
_ZARR_MARKERS = ("zarr.json", ".zarray", ".zgroup")
# The most that is unpacked to recognise a gzipped file. Every signature lies well within it.
_MOST_TO_UNPACK = 4096


class _Unread(NamedTuple):
    """An image format that we don't read. It is named with a remedy, and never passed over."""

    name: str
    suffixes: str
    signature: bytes | None
    remedy: str


_BIO_FORMATS = "convert it to OME-TIFF, with Fiji or Bio-Formats' bfconvert"
_EXPORT = "save it as PNG or TIFF"
_TO_NIFTI = "convert it to NIfTI, with nibabel or 3D Slicer"
_UNREAD = (
    _Unread("Zeiss CZI", ".czi", rb"ZISRAWFILE", _BIO_FORMATS),
    _Unread("Zeiss ZVI", ".zvi", None, _BIO_FORMATS),
    _Unread("Nikon ND2", ".nd2", rb"\xda\xce\xbe\x0a", _BIO_FORMATS),
    _Unread("Leica LIF", ".lif .lof", rb"\x70\0\0\0....\x2a", _BIO_FORMATS),
    _Unread("Olympus FluoView", ".oir .oib .oif", rb"OLYMPUSRAWFORMAT", _BIO_FORMATS),
    _Unread("Imaris", ".ims", None, _BIO_FORMATS),
    _Unread("DeltaVision", ".dv .r3d", None, _BIO_FORMATS),
    _Unread("Gatan DigitalMicrograph", ".dm3 .dm4", None, _BIO_FORMATS),
    _Unread("MRC", ".mrc .mrcs", rb".{208}MAP [\x44\x11]", _BIO_FORMATS),
    _Unread("FITS", ".fits .fts", rb"SIMPLE  = ", _BIO_FORMATS),
    _Unread("MIRAX", ".mrxs", None, "convert it to OME-Zarr, with bioformats2raw"),
    _Unread("MINC", ".mnc .mnc.gz", None, _TO_NIFTI),
    _Unread("AFNI", ".brik .brik.gz", None, _TO_NIFTI),
    _Unread("ECAT", "", rb"MATRIX7\dv", _TO_NIFTI),
    _Unread("Philips PAR/REC", "", rb"# === DATA DESCRIPTION FILE", _TO_NIFTI),
    _Unread("GIPL", ".gipl .gipl.gz", None, _TO_NIFTI),
    _Unread("JPEG 2000", ".jp2 .j2k .jpx", rb"\0\0\0\x0cjP  |\xff\x4f\xff\x51", _EXPORT),
    _Unread("JPEG XL", ".jxl", rb"\0\0\0\x0cJXL ", _EXPORT),
    _Unread("HEIF or AVIF", ".heic .heif .avif", rb"....ftyp(?:hei.|m[is]f1|avi[fs])", _EXPORT),
    _Unread("Photoshop", ".psd .psb", rb"8BPS\0[\x01\x02]", _EXPORT),
    _Unread("OpenEXR", ".exr", rb"\x76\x2f\x31\x01", _EXPORT),
    _Unread("Targa", ".tga", None, _EXPORT),
    _Unread("camera raw", ".cr3 .orf .raf .rw2", None, _EXPORT),
    _Unread(
        "video",
        ".avi .flv .m4v .mkv .mov .mp4 .mpeg .mpg .mts .ogv .webm .wmv",
        rb"....ftyp(?!M4[ABP])|RIFF....AVI |\x1a\x45\xdf\xa3|\0\0\x01[\xba\xb3]",
        "save its frames as pictures, for example with: ffmpeg -i VIDEO frame_%05d.png",
    ),
)


def load(module: str) -> ModuleType:
    """Import a reader or a writer that `FORMATS` names."""
    return importlib.import_module(f".{module}", __package__)


def identify(path: str | os.PathLike[str]) -> str | None:
    """Return the name of the format of a file or a Zarr folder, or None if it is unknown.

    "zip" and "DICOMDIR" are no images themselves, but may lead to some.
    """
    path = Path(path)
    if path.is_dir():
        return "Zarr" if any((path / name).is_file() for name in _ZARR_MARKERS) else None
    head = read_head(path)
    plain = _unpacked(head)
    # DICOM comes first, because its preamble may be a TIFF header.
    if plain[128:132] == b"DICM":
        return "DICOMDIR" if _DICOMDIR_CLASS.search(plain, 132, 256) else "DICOM"
    # The values of a pair have no header, and may start like any format.
    if (header := sibling(path, ".img", ".hdr")) and _is_analyze(_unpacked(read_head(header))):
        return "Analyze"
    for name, format in FORMATS.items():
        if format.signature and re.match(format.signature, head, re.DOTALL):
            return name
    if head.startswith(b"PK\x03\x04"):
        return "zip"
    if plain[344:348] == b"n+1\0" or plain[4:12] == b"n+2\0\r\n\x1a\n":
        return "NIfTI"
    if _is_analyze(plain):
        return "Analyze"
    if _MGH.match(plain):
        return "MGH"
    if _is_metaimage(head):
        return "MetaImage"
    return "DICOM" if _is_bare_dicom(plain) else None


def promised_format(path: Path) -> str | None:
    """Return the format that the extension of `path` stands for, if any."""
    return next((name for name, each in FORMATS.items() if _ends_in(path, each.suffixes)), None)


def why_unread(path: Path, head: bytes) -> str | None:
    """Return the cause and the remedy, if a file that starts with `head` is in an unread format."""
    by_name = (f for f in _UNREAD if _ends_in(path, f.suffixes))
    by_content = (f for f in _UNREAD if f.signature and re.match(f.signature, head, re.DOTALL))
    found = next(by_name, None) or next(by_content, None)
    return found and f"{found.name} files are not read; {found.remedy}"


def _ends_in(path: Path, suffixes: str) -> bool:
    return path.name.lower().endswith(tuple(suffixes.split()))


def _unpacked(head: bytes) -> bytes:
    if not head.startswith(GZIP):
        return head
    try:
        return zlib.decompressobj(wbits=31).decompress(head, _MOST_TO_UNPACK)
    except zlib.error:
        return b""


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
