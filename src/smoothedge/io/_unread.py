"""Images in formats that we don't read. They are named with a remedy, and never passed over."""

import re
from pathlib import Path
from typing import NamedTuple


class _Unread(NamedTuple):
    name: str
    extensions: str
    signature: bytes | None
    remedy: str


_BIO_FORMATS = "convert it to OME-TIFF, with Fiji or Bio-Formats' bfconvert"
_EXPORT = "save it as PNG or TIFF"
_TO_NIFTI = "convert it to NIfTI, with nibabel or 3D Slicer"
_FORMATS = (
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


def why_unread(path: Path, head: bytes) -> str | None:
    """Return the cause and the remedy, if a file that starts with `head` is such an image."""
    name = path.name.lower()
    by_name = (f for f in _FORMATS if name.endswith(tuple(f.extensions.split())))
    by_content = (f for f in _FORMATS if f.signature and re.match(f.signature, head, re.DOTALL))
    found = next(by_name, None) or next(by_content, None)
    return found and f"{found.name} files are not read; {found.remedy}"
