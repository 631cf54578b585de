"""Label images, segmentations and meshes, and whether two grids lie in one place."""

from dataclasses import replace

import nibabel
import numpy as np
import pytest
import SimpleITK
import tifffile
import trimesh
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

from smoothedge import io, mesh_object
from smoothedge.io._geometry import Geometry

AFFINE = np.array([[0, 0.6, -0.4, 10], [0, 0.8, 0.3, -20], [2.5, 0, 0, 30], [0, 0, 0, 1]])
LABELS = np.zeros((5, 12, 16), np.int64)
LABELS[1:3, 2:5, 3:9], LABELS[2:4, 7:9, 4:6] = 1, 300
SCAN = io.ImageData(np.zeros(LABELS.shape), "zyx", (2.5, 1, 0.5), AFFINE)


def grid(image):
    return [*image.GetSize(), *image.GetOrigin(), *image.GetSpacing(), *image.GetDirection()]


def in_itk(tmp_path, labels=LABELS, affine=AFFINE):
    nibabel.Nifti1Image(labels.T.astype("u2"), affine[:, [2, 1, 0, 3]]).to_filename(
        tmp_path / "itk.nii"
    )
    return SimpleITK.ReadImage(tmp_path / "itk.nii")


def save_as_slicer(path, image, *segments):
    for number, fields in enumerate(segments):
        for key, value in fields.items():
            image.SetMetaData(f"Segment{number}_{key}", str(value))
    SimpleITK.WriteImage(image, path, useCompression=True)
    return path


@pytest.mark.parametrize("name", ["a.nii.gz", "a.nrrd", "a.seg.nrrd"])
def test_labels_lie_on_the_scan_for_itk(tmp_path, name):
    io.write_labels(tmp_path / name, LABELS, SCAN)
    result = SimpleITK.ReadImage(tmp_path / name)
    assert_array_equal(SimpleITK.GetArrayFromImage(result), LABELS.astype("u2"), strict=True)
    assert_allclose(grid(result), grid(in_itk(tmp_path)), atol=1e-5)


@pytest.mark.parametrize("name", ["a.nii", "a.tif", "a.nrrd", "a.seg.nrrd", "a.zarr"])
@pytest.mark.parametrize("affine", [None, AFFINE])
@pytest.mark.parametrize("axes", ["yx", "zyx", "tzyx"])
def test_labels_are_read_back(tmp_path, name, affine, axes):
    labels = LABELS if "z" in axes else LABELS[2]
    shape = (2,) * ("t" in axes) + labels.shape
    like = Geometry(shape, axes, SCAN.spacing[-labels.ndim :], affine)
    io.write_labels(tmp_path / name, labels, like)
    assert_array_equal(io.read_labels(tmp_path / name, like).data, labels.astype("u2"), strict=True)


@pytest.mark.filterwarnings("ignore:.*uneven")
@pytest.mark.parametrize("depths", [[0, 5, 10], [0, 5, 10, 20]])
def test_dicom_seg_is_read_back_onto_its_series(tmp_path, write_series, depths):
    image = io.read(write_series(tmp_path / "in", depths, FrameOfReferenceUID="1.5"))
    labels = 7 * (image.data == 50)
    io.write_labels(tmp_path / "a.dcm", labels, image, names={7: "liver"})
    found = io.read_labels(tmp_path / "a.dcm", image)
    assert (found.data.tolist(), found.names) == (labels.tolist(), {7: "liver"})


def test_tiff_holds_a_mask_as_label_1(tmp_path):
    io.write_labels(tmp_path / "a.tif", LABELS > 0, SCAN)
    assert_array_equal(tifffile.imread(tmp_path / "a.tif"), (LABELS > 0).astype("u1"), strict=True)


def test_segmentation_keeps_names_and_colours(tmp_path):
    path, name = tmp_path / "a.seg.nrrd", "Läsion: a\\n\nsizes: 1"
    io.write_labels(path, LABELS, SCAN, names={300: name}, colors={1: (1, 0.5, 0)})
    stated = SimpleITK.ReadImage(path).GetMetaData
    assert [stated(f"Segment0_{key}") for key in ("Name", "Color")] == ["Object 1", "1 0.5 0"]
    assert [stated(f"Segment1_{key}") for key in ("Name", "LabelValue")] == [name, "300"]
    labels = io.read_labels(path)
    assert (labels.names, labels.colors[1]) == ({1: "Object 1", 300: name}, (1, 0.5, 0))


def test_cropped_segmentation_returns_to_its_place(tmp_path):
    path = save_as_slicer(tmp_path / "a.seg.nrrd", in_itk(tmp_path)[3:9, 2:9, 1:4], {"Name": "a"})
    assert_array_equal(io.read_labels(path, SCAN).data, LABELS)
    with pytest.raises(ValueError, match="outside the image"):
        io.read_labels(path, replace(SCAN, data=SCAN.data[:3]))


def test_empty_segmentation_of_one_voxel_is_empty(tmp_path):
    voxel = SimpleITK.Image(1, 1, 1, SimpleITK.sitkUInt8)
    path = save_as_slicer(tmp_path / "a.seg.nrrd", voxel, {"Name": "a"})
    assert_array_equal(io.read_labels(path, SCAN).data, np.zeros(LABELS.shape))


@pytest.mark.parametrize("numbered", [True, False], ids=["since 4.11", "before"])
def test_layers_are_merged_unless_they_overlap(tmp_path, numbered):
    def save(second):
        layers = SimpleITK.Compose([in_itk(tmp_path, each) for each in (LABELS == 1, second)])
        extra = [{"LabelValue": 1, "Layer": layer} if numbered else {} for layer in (0, 1)]
        fields = [
            {"Name": name} | more for name, more in zip(("liver", "cyst"), extra, strict=True)
        ]
        path = save_as_slicer(tmp_path / "a.seg.nrrd", layers, *fields)
        path.write_bytes(path.read_bytes().replace(b"kinds: vector", b"kinds: list"))
        return path

    labels = io.read_labels(save(LABELS == 300), SCAN)
    assert_array_equal(labels.data, np.minimum(LABELS, 2))
    assert labels.names == {1: "liver", 2: "cyst"}
    with pytest.raises(ValueError, match="'liver' and 'cyst' overlap"):
        io.read_labels(save(LABELS > 0), SCAN)


@given(order=st.permutations([0, 1, 2]), flips=st.lists(st.booleans(), min_size=3, max_size=3))
def test_the_same_voxels_in_another_order_are_put_right(tmp_path_factory, order, flips):
    folder = tmp_path_factory.getbasetemp()
    turned = SimpleITK.Flip(SimpleITK.PermuteAxes(in_itk(folder), order), flips)
    SimpleITK.WriteImage(turned, folder / "turned.mha")
    assert_array_equal(io.read_labels(folder / "turned.mha", SCAN).data, LABELS)


def moved(matrix):
    return AFFINE @ (np.eye(4) + matrix)


def entry(row, column, value):
    matrix = np.zeros((4, 4))
    matrix[row, column] = value
    return matrix


@pytest.mark.parametrize(
    ("affine", "cause"),
    [
        (moved(entry(2, 3, 4)), "origin lies 2 mm from"),
        (moved(entry(1, 3, 0.5)), "origin lies 0.5 mm from"),
        (moved(entry(0, 0, 0.2)), "spacing along z is 3 mm, and the image's 2.5 mm"),
        (moved(entry(1, 1, -2)), "y axis points another way"),
        (moved(entry(1, 2, 0.03)), "x axis points another way"),
    ],
)
def test_another_grid_is_refused_with_its_cause(tmp_path, affine, cause):
    other = replace(SCAN, affine=affine)
    with pytest.raises(ValueError, match=f"mask's {cause}"):
        SCAN.geometry.check_same_place(other.geometry, "mask")
    io.write_labels(tmp_path / "a.nrrd", LABELS, other)
    with pytest.raises(ValueError, match=f"a.nrrd: the label image's {cause}"):
        io.read_labels(tmp_path / "a.nrrd", SCAN)


def test_rounding_and_what_a_file_leaves_open_are_no_other_place():
    ours = SCAN.geometry
    for other in (
        replace(ours, affine=AFFINE + 1e-3 * (AFFINE != 0) * [[1], [1], [1], [0]]),
        replace(ours, affine=None),
        replace(ours, affine=None, spacing=None),
        replace(ours, affine=None, spacing=(1, 1, 1)),
        Geometry((12, 16), "yx", (1, 0.5), moved(entry(0, 3, 3))),
    ):
        ours.check_same_place(other, "mask")
    with pytest.raises(ValueError, match=r"spacing along x is 0\.6 mm"):
        ours.check_same_place(Geometry((12, 16), "yx", (1, 0.6)), "mask")


def test_labels_that_itk_made_of_a_tilted_series_fit_it(tmp_path, write_series):
    folder = write_series(tmp_path / "series", [0, 5, 10], orientation=(1, 0, 0, 0, 0.8, -0.6))
    source = SimpleITK.ReadImage(SimpleITK.ImageSeriesReader.GetGDCMSeriesFileNames(str(folder)))
    SimpleITK.WriteImage(source > 20, tmp_path / "a.nrrd")
    image = io.read(folder)
    image.geometry.check_same_place(io.read(tmp_path / "a.nrrd").geometry, "mask")
    assert_array_equal(io.read_labels(tmp_path / "a.nrrd", image).data, image.data > 20)


@pytest.mark.parametrize(
    ("labels", "options", "cause"),
    [
        (LABELS / 2, {}, "whole numbers"),
        (-LABELS, {}, "whole numbers"),
        (LABELS * np.nan, {}, "whole numbers"),
        (LABELS[1:], {}, "the image's shape"),
        (LABELS, {"colors": {1: (255, 0, 0)}}, "from 0 to 1"),
        (LABELS, {"names": ["liver"]}, "keys are labels"),
    ],
)
def test_what_is_no_label_image_is_refused(tmp_path, labels, options, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        io.write_labels(tmp_path / "a.seg.nrrd", labels, SCAN, **options)
    assert not list(tmp_path.iterdir())


def test_stl_is_in_lps_and_says_so(tmp_path):
    box = trimesh.creation.box((2, 4, 6)).apply_translation((10, 20, 30))
    io.write_mesh(tmp_path / "a.stl", box.vertices, box.faces)
    mesh = trimesh.load_mesh(tmp_path / "a.stl")
    assert (mesh.is_watertight, mesh.volume) == (True, pytest.approx(48))
    assert_allclose(mesh.center_mass, (-10, -20, 30))
    assert b"SPACE=LPS" in (tmp_path / "a.stl").read_bytes()[:80]


@pytest.mark.parametrize(
    ("name", "faces", "cause"),
    [
        ("a.obj", [[0, 1, 2]], "end in .stl"),
        ("a.stl", [], "no faces"),
        ("a.stl", [[0, 1, 3]], "0 to 2"),
    ],
)
def test_what_is_no_mesh_is_refused(tmp_path, name, faces, cause):
    with pytest.raises(ValueError, match=cause):
        io.write_mesh(tmp_path / name, np.eye(3), faces)


@pytest.mark.parametrize("suffix", ["png", "gif", "bmp", "tif"])
@pytest.mark.parametrize(
    "palette", [[0, 0, 0, 255, 0, 0, 0, 51, 0], [0] * 3 + [255] * 3 + [51] * 3]
)
def test_labels_with_a_palette_are_its_indices(tmp_path, suffix, palette):
    labels = np.minimum(LABELS[2], 2).astype("u1")
    picture = Image.fromarray(labels)
    picture.putpalette(palette)
    picture.save(tmp_path / f"a.{suffix}")
    found = io.read_labels(tmp_path / f"a.{suffix}", io.ImageData(labels, "yx"))
    assert_array_equal(found.data, labels)
    assert found.colors[2] == pytest.approx(np.divide(palette[6:], 255))


@pytest.mark.parametrize("name", ["a.nii.gz", "a.nrrd", "a.tif"])
@pytest.mark.parametrize("per", ["none", "inch", "centimeter"])
def test_labels_that_itk_made_of_an_imagej_stack_fit_it(tmp_path, name, per):
    resolution = np.multiply((4, 2), 10_000 if per == "centimeter" else 1).tolist()
    options = {"metadata": {"axes": "ZYX", "unit": "um", "spacing": 3}, "resolutionunit": per}
    scan = tmp_path / "scan.tif"
    tifffile.imwrite(scan, LABELS.astype("u2"), imagej=True, resolution=resolution, **options)
    SimpleITK.WriteImage(SimpleITK.ReadImage(scan), tmp_path / name)
    assert_array_equal(io.read_labels(tmp_path / name, io.read(scan)).data, LABELS)


def test_a_mesh_without_an_affine_lies_as_in_itk(tmp_path):
    io.write_mesh(tmp_path / "a.stl", *mesh_object(LABELS == 1, spacing=(2.5, 1, 0.5)))
    mesh = trimesh.load_mesh(tmp_path / "a.stl")
    assert_allclose(mesh.center_mass, (5.5 * 0.5, 3, 1.5 * 2.5), atol=0.01)
    assert mesh.volume == pytest.approx(36 * 1.25, rel=0.01)
