from dataclasses import replace

import cv2
import nibabel
import numpy as np
import pytest
import SimpleITK
import skimage.io
import tifffile
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

from smoothedge import io
from smoothedge.io._write import write_image


def grid(image):
    return [*image.GetSize(), *image.GetOrigin(), *image.GetSpacing(), *image.GetDirection()]


def test_png_edge_map_is_0_and_255_to_every_reader(tmp_path, noise):
    edges, path = noise((9, 13)) > 200, tmp_path / "a.png"
    write_image(path, edges, io.ImageData(noise((9, 13, 3)), "yxc", (0.5, 0.25), rgb=True))
    with Image.open(path) as picture:
        assert picture.info["dpi"] == pytest.approx((101.6, 50.8))
        for found in (picture, cv2.imread(path, cv2.IMREAD_UNCHANGED), skimage.io.imread(path)):
            assert_array_equal(np.asarray(found), edges * np.uint8(255), strict=True)


@pytest.mark.parametrize("dtype", ["u1", "u2", ">u2"])
def test_png_keeps_colour(tmp_path, noise, dtype):
    colours = noise((9, 13, 3), dtype)
    write_image(tmp_path / "a.png", colours[..., ::-1], io.ImageData(colours, "yxc"))
    assert_array_equal(cv2.imread(tmp_path / "a.png", cv2.IMREAD_UNCHANGED), colours)


@pytest.mark.parametrize(
    "orientation", [(1, 0, 0, 0, 1, 0), (0.6, 0.8, 0, 0.8, -0.6, 0), (1, 0, 0, 0, 0.8, -0.6)]
)
def test_nifti_lies_on_the_series(tmp_path, write_series, orientation, capfd):
    folder = write_series(tmp_path / "series", [0, 5, 10], orientation=orientation)
    image, path = io.read(folder), tmp_path / "a.nii.gz"
    write_image(path, image.data > 20, image)
    source = SimpleITK.ReadImage(SimpleITK.ImageSeriesReader.GetGDCMSeriesFileNames(str(folder)))
    capfd.readouterr()
    result = SimpleITK.ReadImage(path)
    assert not capfd.readouterr().err
    assert_allclose(grid(result), grid(source), atol=1e-5)
    assert_array_equal(*map(SimpleITK.GetArrayFromImage, (result, source > 20)))
    # The sform holds what ITK can't: every slice where the scanner put it, even if tilted.
    corners = [nibabel.load(path).affine @ [0, 0, z, 1] for z in range(3)]
    assert_allclose(sorted(map(tuple, corners)), [(-10, 20, z, 1) for z in (0, 5, 10)], atol=1e-5)
    assert io.read(path).spacing == pytest.approx(image.spacing)


@pytest.mark.parametrize("shape", [(4, 5), (4, 5, 1), (4, 5, 6), (4, 5, 6, 2), (4, 5, 1, 2)])
@pytest.mark.parametrize("kind", [nibabel.Nifti1Image, nibabel.Nifti2Image])
def test_nifti_keeps_both_transforms_and_no_text(tmp_path, noise, shape, kind):
    source = kind(noise(shape), None)
    source.set_qform(np.diag([-1, 2, 3, 1]), "scanner")
    source.set_sform([[0, 1, 0, 5], [2, 0, 0, 6], [0, 0, 3, 7], [0, 0, 0, 1]], "mni")
    source.header.set_xyzt_units("micron", "msec")
    source.header["descrip"] = "SECRET"
    source.to_filename(tmp_path / "a.nii")
    image = io.read(tmp_path / "a.nii")
    write_image(tmp_path / "b.nii", image.data > 99, image)
    result = nibabel.load(tmp_path / "b.nii")
    assert_array_equal(result.dataobj, noise(shape) > 99)
    for form in ("get_qform", "get_sform", "get_xyzt_units", "get_zooms"):
        assert_array_equal(getattr(result.header, form)(), getattr(source.header, form)())
    assert result.header["sform_code"] == 4
    assert b"SECRET" not in (tmp_path / "b.nii").read_bytes()

    moved = replace(image, affine=image.affine + np.outer([1, 0, 0, 0], [0, 0, 0, 1]))
    write_image(tmp_path / "b.nii", image.data, moved)
    assert_allclose(io.read(tmp_path / "b.nii").affine, moved.affine, atol=1e-6)


def test_tiff_is_calibrated_for_imagej(tmp_path, noise):
    like = io.ImageData(noise((3, 6, 4)), "zyx", (0.002, 0.0005, 0.00025), length_unit="micrometer")
    write_image(tmp_path / "a.tif", like.data > 99, like)
    with tifffile.TiffFile(tmp_path / "a.tif") as tiff:
        assert (tiff.imagej_metadata["unit"], tiff.imagej_metadata["spacing"]) == ("um", 2)
        assert (tiff.series[0].axes, tiff.pages[0].resolution) == ("ZYX", (4, 2))
        assert_array_equal(tiff.asarray(), (like.data > 99) * 255)


@pytest.mark.parametrize("name", ["a.tif", "a.ome.tif", "a.nii", "a.NII.GZ", "a.nrrd", "a.zarr"])
@settings(max_examples=20)
@given(
    axes=st.sampled_from(["yx", "zyx", "tyx", "tzyx", "yxc", "zyxc", "tzyxc"]),
    dtype=st.sampled_from(["u1", "i2", "f4", "f8"]),
    unit=st.sampled_from(["nanometer", "micrometer", "millimeter", "angstrom", "decimeter"]),
    data=st.data(),
)
def test_what_is_written_is_read_back(tmp_path_factory, name, axes, dtype, unit, data):
    shape = [data.draw(st.integers(2, 5)) for _ in axes]
    spacing = tuple(data.draw(st.floats(1e-4, 0.9)) for letter in axes if letter in "zyx")
    values = np.random.default_rng(0).uniform(0, 200, shape).astype(dtype)
    like = io.ImageData(values, axes, spacing, time_step=0.25, length_unit=unit)
    path = tmp_path_factory.getbasetemp() / name
    write_image(path, values, like)
    image = io.read(path, lazy=False)
    assert_array_equal(image.data, values, strict=True)
    assert (image.axes, image.time_step) == (axes, 0.25 if "t" in axes else None)
    assert image.spacing == pytest.approx(spacing, rel=1e-5)


@pytest.mark.parametrize("name", ["a.tif", "a.ome.tif", "a.zarr"])
def test_a_scale_without_a_unit_passes_to_results_and_is_no_spacing(tmp_path, noise, name):
    image = io.ImageData(noise((3, 6, 8)), "zyx", (5, 2, 0.5), length_unit=None)
    for path in (tmp_path / name, tmp_path / f"result_{name}"):
        write_image(path, image.data, image)
        with pytest.warns(UserWarning, match="step of 5 along z .* has no spacing"):
            image = io.read(path)
        assert (image.spacing, image.geometry.unitless.steps) == (None, (5, 2, 0.5))


@pytest.mark.parametrize("largest", [300, 70_000, 2**32 - 1, -5])
def test_tiff_keeps_wide_integers_as_integers(tmp_path, largest):
    values = np.array([[0, 1], [2, largest]], np.int64)
    write_image(tmp_path / "a.tif", values, io.ImageData(values, "yx"))
    stored = tifffile.imread(tmp_path / "a.tif")
    assert (stored.tolist(), stored.dtype.kind in "iu") == (values.tolist(), True)


@pytest.mark.parametrize("name", ["a.png", "a.tif", "a.ome.tif", "a.nii.gz", "a.nrrd"])
def test_same_result_gives_the_same_bytes(tmp_path, noise, monkeypatch, name):
    like = io.ImageData(noise((6, 8)), "yx")
    write_image(tmp_path / name, like.data > 99, like)
    monkeypatch.setattr("time.time", lambda: 1e9)
    write_image(tmp_path / f"b{name}", like.data > 99, like)
    assert (tmp_path / name).read_bytes() == (tmp_path / f"b{name}").read_bytes()


@pytest.mark.parametrize(
    ("name", "array", "axes", "cause"),
    [
        ("a.png", np.zeros((6, 8), "f4"), "yx", "can't hold float32"),
        ("a.png", np.zeros((2, 6, 8), bool), "zyx", "one grey or RGB picture"),
        ("a.jpg", np.zeros((6, 8), bool), "yx", "must end in"),
        ("a.tif", np.zeros((6, 8), bool), "zyx", "a letter for each axis"),
    ],
)
def test_what_does_not_fit_is_refused_and_leaves_nothing(tmp_path, name, array, axes, cause):
    with pytest.raises(ValueError, match=cause):
        write_image(tmp_path / name, array, io.ImageData(np.zeros((6, 8)), "yx"), axes=axes)
    assert not list(tmp_path.iterdir())
