"""PNG, JPEG, BMP, WebP, GIF and PPM."""

import struct
import zlib

import cv2
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image, ImageFile, ImageOps

from smoothedge import io


def png(width, height, bits, colour, rows, *, interlaced=0):
    header = struct.pack(">IIBBBBB", width, height, bits, colour, 0, 0, interlaced)
    chunks = [b"IHDR" + header, b"IDAT" + zlib.compress(rows), b"IEND"]
    framed = ((len(c) - 4).to_bytes(4) + c + zlib.crc32(c).to_bytes(4) for c in chunks)
    return b"\x89PNG\r\n\x1a\n" + b"".join(framed)


@pytest.mark.parametrize("suffix", [".png", ".ppm"])
def test_sixteen_bit_colour_keeps_its_bits(tmp_path, noise, suffix):
    colours, path = noise((9, 7, 3), np.uint16), tmp_path / f"a{suffix}"
    cv2.imwrite(path, colours[..., ::-1])
    image = io.read(path)
    assert_array_equal(image.data, colours, strict=True)
    assert (image.axes, image.rgb, image.spacing) == ("yxc", True, None)


@pytest.mark.parametrize(
    ("format", "mode"),
    [
        *[("PNG", mode) for mode in ("1", "L", "LA", "P", "RGB", "RGBA")],
        *[("BMP", mode) for mode in ("1", "L", "P", "RGB", "RGBA")],
        *[("PPM", mode) for mode in ("1", "L", "RGB")],
        ("WebP", "RGBA"),
        ("GIF", "P"),
        ("JPEG", "L"),
        ("JPEG", "CMYK"),
    ],
)
def test_modes_become_grey_or_rgb_whatever_the_extension(tmp_path, noise, format, mode):
    path = tmp_path / "a.TIF"
    Image.fromarray(noise((9, 13, 4))).convert("RGB").convert(mode).save(path, format)
    with Image.open(path) as picture:
        expected = np.asarray(picture.convert("L" if mode in ("1", "L", "LA") else "RGB"))
    image = io.read(path)
    assert_array_equal(image.data, expected, strict=True)
    assert (image.format, image.data.flags.writeable) == (format, True)


@pytest.mark.parametrize("format", ["PNG", "GIF"])
def test_palette_with_transparency_is_rgb(tmp_path, format):
    picture = Image.fromarray(np.array([[0, 1]], np.uint8))
    picture.putpalette([9, 8, 7, 1, 2, 3])
    picture.save(tmp_path / "a", format, transparency=0)
    assert io.read(tmp_path / "a").data.tolist() == [[[9, 8, 7], [1, 2, 3]]]


@pytest.mark.parametrize("format", ["JPEG", "PNG", "WebP", "TIFF"])
@pytest.mark.parametrize("orientation", range(1, 9))
def test_exif_rotation_is_applied(tmp_path, noise, format, orientation):
    exif = Image.Exif()
    exif[0x0112] = orientation
    Image.fromarray(noise((9, 13, 3))).save(tmp_path / "a", format, exif=exif)
    with Image.open(tmp_path / "a") as picture:
        assert_allclose(io.read(tmp_path / "a").data, np.asarray(ImageOps.exif_transpose(picture)))


@pytest.mark.parametrize("format", ["PNG", "JPEG", "BMP"])
def test_pillows_pixel_limit_neither_applies_nor_changes(tmp_path, noise, monkeypatch, format):
    Image.fromarray(noise((30, 40))).save(tmp_path / "a", format)
    monkeypatch.setattr(Image, "MAX_IMAGE_PIXELS", 10)
    assert io.read(tmp_path / "a").data.shape == (30, 40)
    assert Image.MAX_IMAGE_PIXELS == 10


def test_truncated_jpeg_is_refused_even_if_pillow_is_told_to_accept(tmp_path, noise, monkeypatch):
    Image.fromarray(noise((64, 64))).save(path := tmp_path / "a.jpg")
    path.write_bytes(path.read_bytes()[:-300])
    monkeypatch.setattr(ImageFile, "LOAD_TRUNCATED_IMAGES", True)
    with pytest.raises(io.ReadError, match="cut short"):
        io.read(path)


@pytest.mark.parametrize("bits", [8, 16])
def test_interlaced_png_reads_in_silence(tmp_path, caplog, capfd, bits):
    # In a 2 × 2 image, passes 1 and 6 hold the upper pixels, and pass 7 the lower row.
    passes = [np.array(values, f">u{bits // 8}").tobytes() for values in ([1], [2], [3, 4])]
    (tmp_path / "a").write_bytes(png(2, 2, bits, 0, b"\0" + b"\0".join(passes), interlaced=1))
    assert io.read(tmp_path / "a").data.tolist() == [[1, 2], [3, 4]]
    assert (caplog.text, capfd.readouterr().err) == ("", "")


def test_png_with_too_few_rows_is_refused(tmp_path):
    (tmp_path / "a").write_bytes(png(3, 4, 8, 0, bytes(12)))
    with pytest.raises(io.ReadError, match="damaged or cut short"):
        io.read(tmp_path / "a")


def test_png_with_a_flipped_bit_is_refused(tmp_path):
    content = bytearray(png(3, 4, 8, 0, bytes(16)))
    content[44] ^= 1
    (tmp_path / "a").write_bytes(content)
    with pytest.raises(io.ReadError, match="damaged"):
        io.read(tmp_path / "a")


def test_huge_claim_is_refused_by_default(tmp_path):
    (tmp_path / "a").write_bytes(png(10**6, 10**6, 8, 0, bytes(16)))
    with pytest.raises(io.ReadError, match=r"1000000 × 1000000 .* limit of 4 GiB"):
        io.read(tmp_path / "a")


@pytest.mark.parametrize("format", ["PNG", "GIF", "WebP"])
def test_animation_is_time(tmp_path, format):
    first, *rest = (Image.new("RGB", (8, 6), (red, 0, 0)) for red in (10, 100, 200))
    first.save(
        tmp_path / "a", format, save_all=True, append_images=rest, duration=50, lossless=True
    )
    image = io.read(tmp_path / "a")
    assert (image.axes, image.time_step) == ("tyxc", 0.05)
    assert image.data[:, 0, 0, 0].tolist() == [10, 100, 200]


@pytest.mark.parametrize(
    ("content", "values"),
    [
        (b"P2\r\n# by hand\r\n2 2\r\n1023\r\n0 5 # a remark\r\n700 1023", [[0, 5], [700, 1023]]),
        (b"P1 2 2 10\n01", [[0, 255], [255, 0]]),
        (b"P5 2 1 100\n\n\x20", [[10, 32]]),
    ],
)
def test_netpbm_values_are_not_stretched(tmp_path, content, values):
    (tmp_path / "a").write_bytes(content)
    assert io.read(tmp_path / "a").data.tolist() == values
