import nibabel
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from smoothedge import io

AFFINE = np.array([[0, -2, 0, 10], [1, 0, 0, 20], [0, 0, -3, 30], [0, 0, 0, 1.0]])


@pytest.mark.parametrize("kind", [nibabel.Nifti1Image, nibabel.Nifti2Image])
@pytest.mark.parametrize("name", ["a.nii", "a.nii.gz"])
@pytest.mark.parametrize("order", "<>")
def test_x_first_storage_is_turned_with_its_affine(tmp_path, noise, kind, name, order):
    stored = noise((4, 5, 6), np.int16)
    kind(stored, AFFINE, kind.header_class(endianness=order), dtype="i2").to_filename(
        tmp_path / name
    )
    image = io.read((tmp_path / name).rename(tmp_path / "scan.dat"))
    assert_array_equal(image.data, stored.T, strict=True)
    assert (image.axes, image.spacing) == ("zyx", (3, 2, 1))
    assert_allclose(image.affine @ [5, 4, 3, 1], AFFINE @ [3, 4, 5, 1])


@pytest.mark.parametrize("lazy", [False, True])
def test_scale_factors_and_units_are_honoured(tmp_path, noise, lazy):
    stored = noise((4, 5, 6, 2))
    file = nibabel.Nifti1Image(stored, AFFINE)
    file.header.set_slope_inter(0.5, -7)
    file.header.set_xyzt_units("micron", "msec")
    file.header["pixdim"][4] = 250
    file.to_filename(tmp_path / "a.nii")
    image = io.read(tmp_path / "a.nii", lazy=lazy)
    assert_array_equal(image.data, stored.T * 0.5 - 7)
    assert (image.axes, image.spacing, image.time_step) == ("tzyx", (0.003, 0.002, 0.001), 0.25)
    assert_allclose(image.affine[:3, 3], [0.01, 0.02, 0.03])


@pytest.mark.parametrize(
    ("shape", "axes"),
    [((4, 5), "yx"), ((4, 5, 1, 1), "yx"), ((4, 5, 1, 3), "tyx"), ((4, 5, 6, 1, 2), "zyxc")],
)
def test_axes_of_length_one_are_dropped_and_nan_is_kept(tmp_path, shape, axes):
    nibabel.Nifti1Image(np.full(shape, np.nan, "f4"), AFFINE).to_filename(tmp_path / "a.nii")
    image = io.read(tmp_path / "a.nii")
    assert (image.axes, image.spacing[-2:], np.isnan(image.data).all()) == (axes, (2, 1), True)


def test_rgb_type_is_colour(tmp_path, noise):
    colours = noise((4, 5, 6, 3))
    packed = colours.view([(name, "u1") for name in "RGB"])[..., 0]
    nibabel.Nifti1Image(packed, AFFINE).to_filename(tmp_path / "a.nii")
    image = io.read(tmp_path / "a.nii")
    assert_array_equal(image.data, colours.transpose(2, 1, 0, 3))
    assert image.rgb


def test_cifti_and_complex_values_are_refused(tmp_path):
    file = nibabel.Nifti2Image(np.zeros((1, 1, 1, 1, 4, 4), "f4"), None)
    file.header["intent_code"] = 3001
    file.to_filename(tmp_path / "a.nii")
    with pytest.raises(io.ReadError, match="CIFTI"):
        io.read(tmp_path / "a.nii")
    nibabel.Nifti1Image(np.zeros((4, 4), "c8"), None).to_filename(tmp_path / "a.nii")
    with pytest.raises(io.ReadError, match="complex64, not real"):
        io.read(tmp_path / "a.nii")


def test_flipped_bit_in_gzip_is_noticed(tmp_path, noise):
    nibabel.Nifti1Image(noise((40, 50, 6)), AFFINE).to_filename(path := tmp_path / "a.nii.gz")
    content = bytearray(path.read_bytes())
    content[-500] ^= 1
    path.write_bytes(content)
    with pytest.raises(io.ReadError, match="damaged"):
        io.read(path)
