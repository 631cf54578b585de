"""What the pages and samples of a TIFF are: slices, channels, positions or separate pictures."""

import json
import struct

import numpy as np
import pytest
import SimpleITK
import tifffile
from numpy.testing import assert_array_equal
from PIL import Image

from smoothedge import io
from smoothedge.io._discover import find_sources
from smoothedge.io._read import read_source


@pytest.fixture
def path(tmp_path):
    return tmp_path / "a.tif"


def save_pages(path, pages, **options):
    first, *others = map(Image.fromarray, pages)
    first.save(path, save_all=True, append_images=others, **options)


def images_in(path):
    return {source.path.name: read_source(source) for source in find_sources([path]).sources}


def micromanager_stack(path, planes, positions, summary):
    """Write `planes[position, time, z, channel]` for `positions`, in Micro-Manager's layout."""
    count, times, depth, channels, rows, columns = planes.shape
    sizes = {"Positions": count, "Frames": times, "Slices": depth, "Channels": channels}
    text = json.dumps({"MicroManagerVersion": "2.0", **sizes, **summary}).encode()
    text += b" " * (len(text) % 2)
    note = json.dumps({"PixelSizeUm": summary["PixelSize_um"]}).encode().ljust(32)
    places = [(r, *rest) for r in positions for rest in np.ndindex(times, depth, channels)]
    body, index, start = b"", b"", 40 + len(text)
    for number, (r, t, z, c) in enumerate(places):
        at, pixels = start + len(body), planes[r, t, z, c].tobytes()
        after = at + 162 + len(pixels)  # Thirteen tags take 162 bytes.
        tags = [
            *[(256, 4, 1, columns), (257, 4, 1, rows), (258, 3, 1, 16), (259, 3, 1, 1)],
            *[(262, 3, 1, 1), (273, 4, 1, at + 162), (277, 3, 1, 1), (278, 3, 1, rows)],
            *[(279, 4, 1, len(pixels)), (282, 5, 1, after), (283, 5, 1, after), (296, 3, 1, 3)],
            (51123, 2, len(note), after + 8),
        ]
        following = (after + 8 + len(note)) * (number + 1 < len(places))
        body += struct.pack("<H", 13) + b"".join(struct.pack("<HHII", *tag) for tag in tags)
        body += struct.pack("<I", following) + pixels + struct.pack("<II", 2, 1) + note
        index += struct.pack("<5I", c, z, t, r, at)
    marks = (54773648, start + len(body), 483765892, 0, 99384722, 0, 2355492, len(text))
    head = struct.pack("<2sHI8I", b"II", 42, start, *marks)
    path.write_bytes(head + text + body + struct.pack("<II", 3453623, len(places)) + index)


SUMMARY = {"PixelSize_um": 0.65, "z-step_um": -2, "Interval_ms": 500, "ChNames": ["DAPI", "GFP"]}


@pytest.mark.parametrize("files", [[[0, 1, 2]], [[0], [1], [2]]], ids=["one file", "a file each"])
def test_each_stage_position_is_an_image_with_its_scale_and_channels(tmp_path, noise, files):
    planes = noise((3, 2, 4, 2, 6, 8), np.uint16)
    for positions in files:
        name = f"a_MMStack_Pos{positions[0]}.ome.tif"
        micromanager_stack(tmp_path / name, planes, positions, SUMMARY)
    for image, expected in zip(images_in(tmp_path).values(), planes, strict=True):
        assert_array_equal(image.data, np.moveaxis(expected, 2, -1))
        assert (image.axes, image.spacing) == ("tzyxc", (0.002, 0.00065, 0.00065))
        assert (image.channel_names, image.time_step, image.notes) == (("DAPI", "GFP"), 0.5, ())


@pytest.mark.parametrize("lazy", [False, True])
def test_stage_positions_are_looped_over_and_never_z(path, noise, lazy):
    planes = noise((3, 1, 1, 1, 6, 8), np.uint16)
    micromanager_stack(path, planes, range(3), SUMMARY)
    image = io.read(path, lazy=lazy)
    assert (image.axes, image.separate_frames, image.time_step) == ("tyx", True, None)
    assert_array_equal(io.read(path, series=2, lazy=lazy).data, planes[2, 0, 0, 0])


def test_micromanager_without_a_calibration_has_no_spacing(path, noise):
    micromanager_stack(path, noise((1, 1, 1, 1, 6, 8), np.uint16), [0], {"PixelSize_um": 0})
    assert io.read(path).spacing is None


def test_each_ome_image_has_its_own_scale_and_channels(path, noise):
    with tifffile.TiffWriter(path, ome=True) as tiff:
        for size, name in [(0.5, "DAPI"), (2, "Cy5")]:
            sizes = {"PhysicalSizeX": size, "PhysicalSizeY": size}
            stated = {"axes": "CYX", "Channel": {"Name": [name, "GFP"]}, **sizes}
            tiff.write(noise((2, 6, 8)), metadata=stated)
    assert list(images_in(path)) == ["a.tif#image1", "a.tif#image2"]
    second = io.read(path, series=1)
    assert (second.spacing, second.channel_names) == ((0.002, 0.002), ("Cy5", "GFP"))
    assert second.length_unit == "micrometer"
    with pytest.raises(io.ReadError, match=r"holds 2 .* series=1 is a\.tif#image2"):
        io.read(path, series=2)


@pytest.mark.parametrize(
    ("dtype", "options"),
    [
        (bool, {"compression": "group4"}),
        (np.uint8, {"dpi": (300, 300)}),
        (np.uint8, {"tiffinfo": {297: (0, 3)}}),
        (np.uint8, {"tiffinfo": {254: 2}}),
    ],
    ids=["fax", "scanned", "numbered", "marked"],
)
def test_pages_of_a_document_are_no_volume(path, noise, dtype, options):
    pages = (noise((3, 16, 24)) > 99).astype(dtype)
    save_pages(path, pages, **options)
    with pytest.warns(UserWarning, match="each is taken by itself.* axes to 'zyx'"):
        image = io.read(path)
    assert (image.axes, image.separate_frames) == ("tyx", True)
    assert_array_equal(image.data, pages)


def test_pages_of_unlike_size_are_an_image_each(path, noise):
    pages = [noise((16, 24)), noise((24, 16)), ~noise((16, 24))]
    save_pages(path, pages)
    images = images_in(path)
    assert list(images) == ["a.tif#page1", "a.tif#page2", "a.tif#page3"]
    for image, page in zip(images.values(), pages, strict=True):
        assert_array_equal(image.data, page)


def test_one_taller_page_in_a_long_document_is_read_whole(path, noise):
    pages = [noise((20 if number == 3 else 16, 24)) for number in range(12)]
    save_pages(path, pages, dpi=(200, 200))
    assert_array_equal(io.read(path, series=3).data, pages[3])


@pytest.mark.parametrize("flag", [0, 1], ids=["unmarked", "marked"])
def test_a_thumbnail_in_front_is_not_the_picture(path, noise, flag):
    with tifffile.TiffWriter(path) as tiff:
        tiff.write(noise((5, 7, 3)), subfiletype=flag, metadata=None)
        tiff.write(noise((40, 50), np.uint16), metadata=None)
    assert_array_equal(io.read(path).data, noise((40, 50), np.uint16))


def test_a_volume_from_itk_is_no_document(path, noise):
    SimpleITK.WriteImage(SimpleITK.GetImageFromArray(noise((5, 6, 8))), path)
    assert io.read(path).axes == "zyx"


@pytest.mark.parametrize(("count", "dtype"), [(3, "u2"), (3, "f4"), (4, "u2"), (4, "u1")])
def test_planes_that_tifffile_marks_as_colours_are_channels(path, noise, count, dtype):
    planes = noise((count, 6, 8), dtype)
    tifffile.imwrite(path, planes, photometric="rgb", planarconfig="separate")
    with pytest.warns(UserWarning, match="separate channels.* color_space"):
        image = io.read(path)
    assert not image.rgb
    assert_array_equal(image.data, np.moveaxis(planes, 0, -1))


def test_a_deep_photograph_stays_colour(path, noise):
    tifffile.imwrite(path, noise((6, 8, 3), np.uint16), photometric="rgb")
    assert io.read(path).rgb


@pytest.mark.parametrize(("name", "save"), [("a.tif", tifffile.imwrite), ("a.npy", np.save)])
def test_a_short_unnamed_axis_may_be_channels(tmp_path, noise, name, save):
    save(tmp_path / name, noise((2, 6, 8)))
    with pytest.warns(UserWarning, match="length 2 .* axes to 'cyx'"):
        io.read(tmp_path / name)


@pytest.mark.parametrize("versioned", [True, False], ids=["DNG", "NEF"])
def test_camera_raw_is_refused_by_name(path, noise, versioned):
    version = [(50706, "B", 4, bytes([1, 4, 0, 0]), True)] * versioned
    with tifffile.TiffWriter(path) as tiff:
        tiff.write(noise((5, 7, 3)), subfiletype=1, subifds=1, extratags=version, metadata=None)
        tiff.write(noise((40, 50), np.uint16), photometric="cfa", metadata=None)
    with pytest.raises(io.ReadError, match="DNG and other camera raw"):
        io.read(path)


@pytest.mark.parametrize("share", [0.2, 0.5, 0.8])
@pytest.mark.parametrize(
    "save",
    [
        save_pages,
        lambda path, stack: save_pages(path, stack, compression="tiff_lzw"),
        lambda path, stack: tifffile.imwrite(path, stack),
        lambda path, stack: tifffile.imwrite(path, stack, metadata=None),
        lambda path, stack: tifffile.imwrite(path, stack, compression="zlib"),
        lambda path, stack: tifffile.imwrite(path, stack, imagej=True),
        lambda path, stack: tifffile.imwrite(path, stack, bigtiff=True, tile=(16, 16)),
    ],
)
def test_a_stack_that_ends_in_zeros_is_refused(path, noise, save, share):
    save(path, noise((12, 16, 32), np.uint16))
    whole = path.read_bytes()
    path.write_bytes(whole[: int(share * len(whole))].ljust(len(whole), b"\0"))
    with pytest.raises(io.ReadError, match="damaged or cut short"):
        io.read(path)
