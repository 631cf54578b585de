import struct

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
    with pytest.warns(UserWarning, match="3 pages .* taken for slices.* axes to 'tyx'"):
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
@pytest.mark.filterwarnings("ignore:.*separate channels")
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


@both_ways
@pytest.mark.parametrize(
    ("calibration", "dtype", "stored", "value"),
    [
        ({"cf": 0, "c0": -32768.0, "c1": 1.0}, "u2", 32808, 40),
        ({"cf": 0, "c0": -9.0, "c1": 1.0, "zeroclip": True}, "u1", 3, 0),
        ({"cf": 1, "c0": 1.0, "c1": 2.0, "c2": 3.0}, "u1", 10, 321),
        ({"cf": 5, "c0": 2.0, "c1": 0.5}, "u2", 400, 40),
        ({"cf": 7, "c0": 8.0, "c1": 2.0, "c2": 50.0, "c3": 2.0}, "u1", 50, 5),
        ({"cf": 10, "c0": 0.0, "c1": 0.5, "c2": 3.0, "c3": 90.0}, "u1", 60, 12),
        ({"cf": 21}, "u1", 51, np.log10(5)),
        ({"cf": 0, "c0": 5.0, "c1": 2.0}, "f4", 7, 7),  # ImageJ doesn't calibrate floats.
    ],
)
def test_imagej_calibration_of_values_is_applied(path, calibration, dtype, stored, value, lazy):
    metadata = calibration | {"vunit": "HU", "min": stored, "max": stored + 1}
    tifffile.imwrite(path, np.full((6, 8), stored, dtype), imagej=True, metadata=metadata)
    image = io.read(path, lazy=lazy)
    assert_allclose(np.asarray(image.data), np.full((6, 8), value), rtol=1e-6)
    assert image.value_unit == "HU"
    assert value == 0 or pytest.approx(value) in image.window


def test_unknown_calibration_is_named(path, noise):
    tifffile.imwrite(path, noise((6, 8)), imagej=True, metadata={"cf": 22, "vunit": "x"})
    with pytest.warns(UserWarning, match="not applied"):
        assert_array_equal(io.read(path).data, noise((6, 8)))


ZEISS = "0\r\nDP_IMAGE_STORE\r\nStore resolution = 2048 * 1536\r\n"
ZEISS += "AP_PIXEL_SIZE\r\nPixel Size = 5.0 nm\r\n"
FEI = "[Scan]\r\nPixelWidth=2.5e-009\r\nPixelHeight=2.5e-009\r\n[Image]\r\nResolutionX=2048\r\n"


@pytest.mark.parametrize(
    ("tag", "text"),
    [(34118, ZEISS), (34118, ZEISS + "AP_IMAGE_PIXEL_SIZE\r\nSize = 0.0025 µm\r\n"), (34682, FEI)],
)
def test_electron_microscopes_give_their_pixel_size(path, noise, tag, text):
    tags = [(tag, "B", None, text.encode("cp1252"), True)]
    tifffile.imwrite(path, noise((4, 2048)), extratags=tags, metadata=None)
    assert io.read(path).spacing == (2.5e-6, 2.5e-6)
    tifffile.imwrite(path, noise((4, 512)), extratags=tags, metadata=None)
    with pytest.warns(UserWarning, match="scanned 2048 columns"):
        assert io.read(path).spacing is None


@pytest.mark.parametrize("pitch", [0.127, 0.141, 0.0635])
def test_round_metric_pitch_is_a_spacing_though_it_is_a_customary_dpi(path, noise, pitch):
    tifffile.imwrite(path, noise((6, 8)), resolution=(10 / pitch,) * 2, resolutionunit="centimeter")
    with pytest.warns(UserWarning, match="print setting"):
        assert io.read(path).spacing == pytest.approx((pitch, pitch))


@pytest.mark.parametrize(
    ("unit", "size"), [("dm", 200), ("ft", 609.6), ("pixel", None), ("Mm", None)]
)
def test_unfamiliar_unit_is_no_millimetre(path, noise, recwarn, unit, size):
    sizes = {f"PhysicalSize{a}{key}": v for a in "XY" for key, v in (("", 2), ("Unit", unit))}
    tifffile.imwrite(path, noise((6, 8)), ome=True, metadata=sizes)
    assert io.read(path).spacing == (size and (size, size))
    assert [unit in str(warning.message) for warning in recwarn] == [True] * (size is None)


@pytest.mark.parametrize("span", [slice(-60, None), slice(0, 9), slice(200, 230), slice(None)])
def test_damaged_ome_description_is_refused(tmp_path, noise, span):
    path = tmp_path / "a.ome.tif"
    tifffile.imwrite(path, noise((2, 5, 6, 8)), metadata={"axes": "TZYX"})
    description = tifffile.tiffcomment(path).encode()
    damaged = np.frombuffer(description, np.uint8).copy()
    damaged[span] = 0
    path.write_bytes(path.read_bytes().replace(description, damaged.tobytes()))
    with pytest.raises(io.ReadError, match="OME description is damaged"):
        io.read(path)


@pytest.mark.parametrize(
    ("description", "resolution", "microns"),
    [
        ("ImageJ=1.53\nunit=um\n", 20000, 0.5),
        ("ImageJ=1.53\nunit=micron\n", 20000, 0.5),
        ("ImageJ=1.53\nunit=micron\n", 2, 0.5),
        ("ImageJ=1.53\nunit=cm\n", 20000, 0.5),
        ("ImageJ=\nhyperstack=true\nimages=1\n", 20000, 0.5),
    ],
)
def test_imagej_resolution_per_centimetre(path, noise, description, resolution, microns):
    per_cm = {"resolution": (resolution,) * 2, "resolutionunit": "centimeter"}
    tifffile.imwrite(path, noise((6, 8)), description=description, metadata=None, **per_cm)
    assert io.read(path).spacing == pytest.approx((microns / 1000,) * 2)


def test_micromanager_plane_has_its_pixel_size_in_imagejs_info(path, noise):
    info = '{"PixelSizeUm": 0.65, "Summary": {"Channels": 1}}'
    tifffile.imwrite(path, noise((6, 8)), imagej=True, metadata={"unit": "um", "Info": info})
    assert io.read(path).spacing == (0.00065, 0.00065)


@pytest.mark.parametrize("unit", ["nm", "1/nm"])
def test_digitalmicrograph_gives_its_pixel_size_if_that_is_a_length(path, noise, recwarn, unit):
    tags = [(65003, "s", 0, unit), (65004, "s", 0, unit), (65009, "d", 1, 2), (65010, "d", 1, 3)]
    tifffile.imwrite(path, noise((6, 8)), extratags=tags, metadata=None, resolution=(72, 72))
    assert io.read(path).spacing == ((3e-6, 2e-6) if unit == "nm" else None)
    assert len(recwarn) == (unit != "nm")


def test_olympus_sis_gives_its_pixel_size(path, noise):
    def save(at):
        head = struct.pack("<4s6x5h6x32sH", b"SIS0", 0, 0, 1, 0, 120, b"", 1)
        sizes = struct.pack("<10xhdd8xd2x34s32s", -6, 0.25, 0.5, 40, b"", b"")
        block = head + struct.pack("<hhI", 1, 1, at + 68) + sizes
        tifffile.imwrite(path, noise((6, 8)), extratags=[(33560, "B", None, block)], metadata=None)
        return path.read_bytes().index(b"SIS0")

    save(save(0))
    assert io.read(path).spacing == (0.0005, 0.00025)


def test_olympus_fluoview_gives_its_voxel_size(path, noise):
    header = np.zeros(1, tifffile.TIFF.MM_HEADER)
    axes = [(b"X", 8, 0, 0.25), (b"Y", 6, 0, 0.5), (b"Z", 5, 0, -2)]
    header["Dimensions"][0, :3] = [(*axis, "µm".encode("cp1252")) for axis in axes]
    tags = [(34361, "B", None, header.tobytes(), True), (34362, "d", 8, [0] * 8, False)]
    tifffile.imwrite(path, noise((5, 6, 8)), extratags=tags, metadata=None)
    assert io.read(path).spacing == (0.002, 0.0005, 0.00025)
