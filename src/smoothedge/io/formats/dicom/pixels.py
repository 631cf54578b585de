"""Decode the stored values of a DICOM file.

pydicom decodes plain and run-length data. The JPEG family goes to imagecodecs directly: a pydicom
plugin would be registered for the whole process, and change what other code in it decodes with.
"""

import math
import struct
from collections.abc import Iterator

import numpy as np
from pydicom import uid
from pydicom.dataset import Dataset
from pydicom.encaps import generate_frames
from pydicom.pixels.decoders.base import get_decoder
from pydicom.pixels.processing import convert_color_space

from ...._base.arrays import Array
from ..._errors import ReadError
from .frames import split_mosaic
from .header import Header

_PIXEL_KEYWORDS = ("PixelData", "FloatPixelData", "DoubleFloatPixelData")
_START_OF_FRAME = {*range(0xC0, 0xD0), 0xF7} - {0xC4, 0xC8, 0xCC}


def stored_frames(dataset: Dataset, header: Header) -> Iterator[Array]:
    """Yield each frame's values as they are stored, but with YBR colour turned into RGB."""
    for picture in _decode(dataset, header):
        yield from split_mosaic(picture, header.frame_count) if header.is_mosaic else [picture]


def _decode(dataset: Dataset, header: Header) -> Iterator[Array]:
    keyword = next((keyword for keyword in _PIXEL_KEYWORDS if keyword in dataset), None)
    if keyword is None or not dataset[keyword].value:
        raise ReadError("the DICOM file has no pixel data; it is damaged or cut short")
    syntax = _transfer_syntax(dataset)
    if syntax in uid.JPEGTransferSyntaxes + uid.JPEGLSTransferSyntaxes:
        yield from (_decode_jpeg(frame, dataset) for frame in _codestreams(dataset, header))
    elif syntax in uid.JPEG2000TransferSyntaxes:
        yield from (_decode_jpeg2000(frame, dataset) for frame in _codestreams(dataset, header))
    elif syntax == uid.RLELossless:
        frames = get_decoder(syntax).iter_array(dataset, decoding_plugin="pydicom")
        yield from (frame for frame, _ in frames)
    elif syntax in uid.UncompressedTransferSyntaxes:
        _check_length(dataset, len(dataset[keyword].value), header.stored_count)
        if dataset.BitsAllocated == 1 and syntax.is_little_endian:
            yield from _unpack_bits(dataset[keyword].value, header)
            return
        # Validation would only warn about surplus bytes, which do no harm.
        array, _ = get_decoder(syntax).as_array(dataset, validate=False)
        yield from array if header.stored_count > 1 else [array]
    else:
        name = syntax.name if syntax.name != syntax else "private"
        raise ReadError(f"its compression ({name}) is not supported")


def _transfer_syntax(dataset: Dataset) -> uid.UID:
    if stated := dataset.file_meta.get("TransferSyntaxUID"):
        return uid.UID(stated)
    _, little_endian = dataset.original_encoding
    return uid.ExplicitVRLittleEndian if little_endian else uid.ExplicitVRBigEndian


def _check_length(dataset: Dataset, length: int, frames: int) -> None:
    samples = dataset.get("SamplesPerPixel") or 1
    if dataset.get("PhotometricInterpretation") == "YBR_FULL_422":
        samples = 2
    needed = -(-frames * dataset.Rows * dataset.Columns * samples * dataset.BitsAllocated // 8)
    if length < needed:
        raise ReadError(f"the pixel data is cut short (truncated): {length} of {needed} bytes")


def _unpack_bits(packed: bytes, header: Header) -> Iterator[Array]:
    """Unpack a frame at a time, since a segmentation's frames together can take gigabytes."""
    size = math.prod(header.shape)
    for index in range(header.stored_count):
        start, skip = divmod(index * size, 8)  # Frames are not padded to whole bytes.
        piece = np.frombuffer(packed, np.uint8, -(-(skip + size) // 8), start)
        yield np.unpackbits(piece, bitorder="little")[skip : skip + size].reshape(header.shape)


def _codestreams(dataset: Dataset, header: Header) -> Iterator[bytes]:
    for stream in generate_frames(dataset.PixelData, number_of_frames=header.stored_count):
        # The decoders fill in what is missing, and all these formats end with the same marker.
        if b"\xff\xd9" not in stream[-16:] and not stream.rstrip(b"\0").endswith(b"\xff\xd9"):
            raise ReadError("the compressed pixel data is cut short (truncated)")
        yield stream


def _decode_jpeg(stream: bytes, dataset: Dataset) -> Array:
    import imagecodecs

    position, jfif = 2, False
    while (marker := stream[position + 1]) not in _START_OF_FRAME:
        jfif |= stream[position + 4 : position + 8] == b"JFIF"
        length = int.from_bytes(stream[position + 2 : position + 4])
        position += 1 if marker == 0xFF else 2 + length
    bits, rows, columns, samples = struct.unpack_from(">BHHB", stream, position + 4)
    _check_size(dataset, rows, columns, samples)
    ybr = str(dataset.get("PhotometricInterpretation")).startswith("YBR")
    if marker == 0xF7:
        frame = imagecodecs.jpegls_decode(stream)
        if frame.shape != (rows, columns, samples)[: frame.ndim]:
            frame = np.moveaxis(frame, 0, -1)
    elif samples == 1:
        frame = imagecodecs.jpeg8_decode(stream)
    else:
        # Headers often misstate the colour space, so what a lossy stream says of itself wins.
        lossy = marker != 0xC3
        named_rgb = stream[position + 10 : position + 17 : 3].upper() == b"RGB"
        ybr = (ybr or (jfif and lossy)) and not named_rgb
        space = "YCbCr" if ybr and lossy else "RGB"
        frame = imagecodecs.jpeg8_decode(stream, colorspace=space, outcolorspace="RGB")
        ybr &= not lossy
    return _as_stored(frame, dataset, bits, ybr)


def _decode_jpeg2000(stream: bytes, dataset: Dataset) -> Array:
    import imagecodecs

    start = stream.index(b"\xff\x4f\xff\x51")
    right, bottom, left, top, samples, depth = struct.unpack_from(">4I16xHB", stream, start + 8)
    _check_size(dataset, bottom - top, right - left, samples)
    # The decoder itself undoes YBR_RCT and YBR_ICT.
    ybr = str(dataset.get("PhotometricInterpretation")).startswith("YBR_FULL")
    return _as_stored(imagecodecs.jpeg2k_decode(stream), dataset, (depth & 0x7F) + 1, ybr)


def _check_size(dataset: Dataset, rows: int, columns: int, samples: int) -> None:
    stated = (dataset.Rows, dataset.Columns, dataset.get("SamplesPerPixel") or 1)
    if (rows, columns, samples) != stated:
        raise ReadError(
            f"the compressed image has shape {(rows, columns, samples)}, "
            f"but the header says {stated}"
        )


def _as_stored(frame: Array, dataset: Dataset, bits: int, ybr: bool) -> Array:
    """Give the `bits` low bits of a decoded frame the sign that the header says they have."""
    if ybr and frame.ndim == 3:
        return convert_color_space(frame, "YBR_FULL", "RGB")
    kind = "i" if dataset.get("PixelRepresentation") else "u"
    if frame.dtype.kind == kind:
        return frame
    unused = 8 * frame.itemsize - min(bits, dataset.get("BitsStored") or bits)
    return np.asarray((frame.view(f"{kind}{frame.itemsize}") << unused) >> unused)
