import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

from smoothedge import io

both_ways = pytest.mark.parametrize("lazy", [False, True])


@pytest.fixture
def path(tmp_path):
    return tmp_path / "a.tif"


@both_ways
@pytest.mark.parametrize("unit", ["um", "micron", "\\u00B5m"])
def test_imagej_keeps_axes_and_spacing(path, noise, unit, lazy):
    stored = noise((2, 5, 3, 6, 8), np.uint16)
    metadata = {"axes": "TZCYX", "unit": unit, "spacing": 2, "finterval": 3, "tunit": "min"}
    tifffile.imwrite(path, stored, imagej=True, resolution=(4, 2), metadata=metadata)
    image = io.read(path, lazy=lazy)
    assert_array_equal(image.data, np.moveaxis(stored, 2, -1))
    assert (image.axes, image.rgb, image.time_step) == ("tzyxc", False, 180)
    assert (image.spacing, image.length_unit) == ((0.002, 0.0005, 0.00025), "micrometer")


@both_ways
def test_ome_keeps_axes_and_spacing(path, noise, lazy):
    stored = noise((2, 5, 6, 8), np.int16)
    sizes = {"PhysicalSizeX": 250, "PhysicalSizeXUnit": "nm", "PhysicalSizeY": 0.5}
    metadata = {"axes": "CZYX", "PhysicalSizeZ": 2} | sizes
    tifffile.imwrite(path, stored, ome=True, metadata=metadata, compression="zlib")
    image = io.read(path, lazy=lazy)
    assert_array_equal(image.data, np.moveaxis(stored, 0, -1))
    assert (image.axes, image.spacing) == ("zyxc", (0.002, 0.0005, 0.00025))


def test_unknown_slice_spacing_is_named(path, noise):
    metadata = {"axes": "ZYX", "PhysicalSizeX": 1, "PhysicalSizeY": 1}
    tifffile.imwrite(path, noise((5, 6, 8)), ome=True, metadata=metadata)
    with pytest.warns(UserWarning, match="no slice spacing"):
        assert io.read(path).spacing is None


@pytest.mark.parametrize(
    ("resolution", "unit", "spacing"),
    [
        (72, "inch", None),
        (300, "inch", None),
        (28.35, "centimeter", None),
        (1, "none", None),
        (20000, "centimeter", (0.0005, 0.0005)),
    ],
)
def test_print_resolution_is_no_spacing(path, noise, resolution, unit, spacing):
    tifffile.imwrite(path, noise((6, 8)), resolution=(resolution,) * 2, resolutionunit=unit)
    assert io.read(path).spacing == spacing


@both_ways
def test_missing_file_of_an_ome_set_is_an_error(tmp_path, noise, lazy, caplog):
    planes = "".join(
        f'<TiffData FirstZ="{z}" PlaneCount="1"><UUID FileName="{z}.ome.tif">urn:uuid:{z}</UUID>'
        "</TiffData>"
        for z in range(2)
    )
    stored = noise((2, 6, 8))
    for z in range(2):
        xml = (
            '<?xml version="1.0"?><OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06" '
            f'UUID="urn:uuid:{z}"><Image ID="Image:0"><Pixels DimensionOrder="XYZCT" Type="uint8" '
            f'SizeX="8" SizeY="6" SizeZ="2" SizeC="1" SizeT="1">{planes}</Pixels></Image></OME>'
        )
        tifffile.imwrite(tmp_path / f"{z}.ome.tif", stored[z], description=xml, metadata=None)
    assert_array_equal(io.read(tmp_path / "0.ome.tif", lazy=lazy).data, stored)
    (tmp_path / "1.ome.tif").unlink()
    with pytest.raises(io.ReadError, match="1 of its 2 planes are missing"):
        io.read(tmp_path / "0.ome.tif", lazy=lazy)
    assert not caplog.text


def test_tifffile_still_logs_for_other_callers(path, noise, caplog):
    tifffile.imwrite(path, noise((6, 8)))
    io.read(path)
    tifffile.logger().warning("heard")
    assert "heard" in caplog.text


@both_ways
@pytest.mark.parametrize("mode", ["P", "CMYK", "RGBA", "YCbCr", "LA"])
def test_colour_models_become_rgb_or_grey(path, noise, mode, lazy):
    picture = Image.fromarray(noise((9, 13, 3))).convert(mode)
    picture.save(path)
    image = io.read(path, lazy=lazy)
    expected = np.asarray(picture.convert("L" if mode == "LA" else "RGB"), int)
    assert_allclose(np.asarray(image.data), expected, atol=1)
    assert image.rgb == (mode != "LA")


def test_imagej_lookup_table_leaves_the_measurements(path, noise):
    tifffile.imwrite(path, noise((6, 8)), imagej=True, colormap=noise((3, 256), np.uint16))
    assert_array_equal(io.read(path).data, noise((6, 8)))


@both_ways
def test_pages_appended_one_by_one_are_a_stack(path, noise, lazy):
    for page in noise((3, 6, 8)):
        tifffile.imwrite(path, page, append=True)
    image = io.read(path, lazy=lazy)
    assert_array_equal(image.data, noise((3, 6, 8)))
    assert image.axes == "zyx"


def test_further_images_are_named(path, noise):
    for shape in [(6, 8), (7, 7)]:
        tifffile.imwrite(path, noise(shape), append=True)
    with pytest.warns(UserWarning, match="2 separate images"):
        assert io.read(path).data.shape == (6, 8)


@pytest.mark.parametrize(
    ("shape", "options"),
    [
        ((70, 90), {"tile": (32, 16), "compression": "zlib", "predictor": True}),
        ((70, 90), {"rowsperstrip": 16, "compression": "lzw"}),
        ((70, 90), {"byteorder": ">", "bigtiff": True}),
        ((70, 90, 3), {"tile": (32, 32), "compression": "jpeg"}),
        ((3, 70, 90), {"tile": (32, 32), "photometric": "rgb", "planarconfig": "separate"}),
        ((2, 5, 70, 90), {"tile": (32, 32), "compression": "zstd"}),
        ((20, 70, 90), {"tile": (16, 32, 32), "volumetric": True}),
        ((5, 70, 90), {"imagej": True, "truncate": True}),
    ],
)
def test_large_tiff_opens_lazily_with_the_same_values(path, noise, monkeypatch, shape, options):
    monkeypatch.setattr("smoothedge.io._lazy._CHUNK_VALUES", 2000)
    dtype = np.uint8 if options.get("compression") == "jpeg" else np.uint16
    tifffile.imwrite(path, noise(shape, dtype), **options)
    whole = io.read(path)
    lazy = io.read(path, max_bytes=whole.data.nbytes - 1)
    assert (lazy.axes, lazy.data.npartitions > 1) == (whole.axes, True)
    assert_array_equal(lazy.data.compute(), whole.data, strict=True)


def test_one_huge_compressed_strip_is_refused(path, noise):
    tifffile.imwrite(path, noise((70, 90)), compression="zlib", rowsperstrip=70)
    with pytest.raises(io.ReadError, match="limit"):
        io.read(path, max_bytes=1000)


def test_damaged_tile_fails_only_when_it_is_computed(path, noise, monkeypatch):
    monkeypatch.setattr("smoothedge.io._lazy._CHUNK_VALUES", 1)
    tifffile.imwrite(path, noise((64, 64)), tile=(32, 32), compression="zlib")
    path.write_bytes(path.read_bytes()[:-50] + bytes(50))
    data = io.read(path, lazy=True).data
    assert_array_equal(data[:32].compute(), noise((64, 64))[:32])
    with pytest.raises(io.ReadError, match=r"a\.tif"):
        data.compute()


def test_absurd_number_of_ome_planes_is_refused(path, noise):
    tifffile.imwrite(path, noise((6, 8)), ome=True)
    tifffile.tiffcomment(path, tifffile.tiffcomment(path).replace('SizeZ="1"', 'SizeZ="99999999"'))
    with pytest.raises(io.ReadError, match="claims 99999999 planes"):
        io.read(path)
