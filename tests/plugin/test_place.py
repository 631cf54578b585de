"""Scans are shown as radiologists expect, and what is painted on them is saved on them."""

import itertools

import nibabel
import numpy as np
import pytest
import SimpleITK
import tifffile

from smoothedge import io
from smoothedge.io._write import write_image

AXIAL = [1, 0, 0, 0, 1, 0]
_LETTERS = {"R": (1, 0, 0), "L": (-1, 0, 0), "A": (0, 1, 0), "P": (0, -1, 0)}
_LETTERS |= {"S": (0, 0, 1), "I": (0, 0, -1)}


def side_marks(viewer):
    """Return the text that is on the canvas, by its position."""
    ours = [each for key, each in viewer.canvas.overlays.items() if key.startswith("smoothedge")]
    return {str(each.position): each.text for each in ours if each.visible}


def marks(viewer):
    """Return the letters at the top, the right, the bottom and the left."""
    shown = side_marks(viewer)
    sides = ("top_center", "middle_right", "bottom_center", "middle_left")
    return " ".join(shown[side] for side in sides if side in shown)


def save_nifti(path, affine, shape=(6, 5, 4)):
    nibabel.save(nibabel.Nifti1Image(np.ones(shape, np.int16), affine), path)
    return path


def world_of(layer, image, position):
    """Return where a position in RAS lies in the viewer."""
    return layer.data_to_world(np.linalg.solve(image.affine, (*position, 1))[3 - layer.ndim : 3])


@pytest.mark.parametrize("name", ["ct_abdomen.dcm", "mri_brain.nii.gz"])
def test_samples_have_the_front_up_and_the_patients_right_on_the_left(model, samples, name):
    (layer,) = model.open(samples / name, plugin="smoothedge")
    image = io.read(samples / name)
    np.testing.assert_array_equal(layer.data, image.data)
    moved = np.subtract(world_of(layer, image, (7, 3, 0)), world_of(layer, image, (0, 0, 0)))
    assert moved[-2:] == pytest.approx((-3, -7))


@pytest.mark.parametrize("order", list(itertools.permutations(range(3))))
def test_any_order_of_axes_is_shown_upright_and_the_marks_are_true(viewer, tmp_path, order):
    affine = np.eye(4)
    affine[:3, :3] = np.eye(3)[:, order] * np.random.default_rng(order).choice([-2, 3], 3)
    (layer,) = viewer.open(save_nifti(tmp_path / "a.nii", affine), plugin="smoothedge")
    assert marks(viewer) == ["S P I A", "S L I R", "A L P R"][order[2]]
    image = io.read(tmp_path / "a.nii")
    for _ in range(3):
        for letter, on_screen in zip(marks(viewer).split(), [(-1, 0), (0, 1)], strict=False):
            ends = [world_of(layer, image, at) for at in (_LETTERS[letter], (0, 0, 0))]
            assert np.subtract(*ends)[list(viewer.dims.displayed)] == pytest.approx(on_screen)
        viewer.dims.roll()


@pytest.mark.usefixtures("window")
def test_marks_follow_the_camera_and_leave_with_the_scan(viewer):
    (ct,) = viewer.open_sample("smoothedge", "ct_abdomen")
    viewer.scene.camera.orientation2d = ("up", "right")
    assert marks(viewer) == "P L A R"
    viewer.scene.camera.orientation2d = ("down", "right")
    ct.visible = False
    assert marks(viewer) == ""
    ct.visible = True
    viewer.open_sample("smoothedge", "camera")
    assert marks(viewer) == ""


def test_oblique_scan_says_so(viewer, tmp_path):
    affine, angle = np.eye(4), np.radians(25)
    affine[1:3, 1:3] = [[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]]
    viewer.open(save_nifti(tmp_path / "a.nii", affine), plugin="smoothedge")
    assert side_marks(viewer)["bottom_left"] == "Oblique: 25° off axial"
    assert marks(viewer) == "AS L PI R"


@pytest.mark.parametrize(
    ("first", "second"),
    [
        (AXIAL, AXIAL),
        (AXIAL, [-1, 0, 0, 0, 1, 0]),
        (AXIAL, [0.96, 0.28, 0, -0.28, 0.96, 0]),
        ([1, 0, 0, 0, 0.96, 0.28],) * 2,
    ],
    ids=["parallel", "mirrored", "turned in the slice", "both oblique"],
)
def test_series_of_one_frame_of_reference_overlay(model, tmp_path, write_series, first, second):
    for uid, cosines, corner, step in (("1.2.3", first, -90, 1), ("1.2.4", second, 5, 4)):
        positions = [(corner + n * step * np.cross(cosines[:3], cosines[3:])) for n in range(3)]
        options = {"pixels": np.ones((3, 8, 9)), "cosines": cosines, "spacing": [step, step]}
        write_series(tmp_path, uid, np.round(positions, 6).tolist(), **options)
    layers = model.open(tmp_path, plugin="smoothedge")
    images = [io.read(tmp_path, series=number) for number in range(2)]
    for lesion in [(10, -20, 30), (-70, 5, 0)]:
        ct, pet = (world_of(*pair, lesion) for pair in zip(layers, images, strict=True))
        assert ct == pytest.approx(pet, abs=1e-3)


def test_series_at_an_angle_is_reported(model, tmp_path, write_series, monkeypatch):
    warnings, pixels = [], np.ones((2, 8, 8))
    monkeypatch.setattr("smoothedge._napari.files.reader.show_warning", warnings.append)
    write_series(tmp_path, "1.2.3", [0, 1], pixels=pixels, cosines=AXIAL)
    tilted = {"pixels": pixels, "cosines": [1, 0, 0, 0, 0.8, 0.6]}
    write_series(tmp_path, "1.2.4", [[0, 0, 0], [0, -0.6, 0.8]], **tilted)
    model.open(tmp_path, plugin="smoothedge")
    assert "can't overlay" in warnings[-1]


@pytest.mark.parametrize("made", ["by the button", "in a script", "over two layers"])
@pytest.mark.parametrize("kind", ["model", "viewer"])
def test_new_labels_are_saved_on_their_scan(request, tmp_path, write_series, made, kind):
    viewer, corners = request.getfixturevalue(kind), [[-40, 17, 100 + 2 * n] for n in range(3)]
    write_series(tmp_path / "ct", "1.2.3", corners, pixels=np.ones((3, 8, 9)))
    (scan,) = viewer.open(tmp_path / "ct", plugin="smoothedge")
    if made == "over two layers":
        viewer.open(tmp_path / "ct", plugin="smoothedge")
        viewer.layers.select_all()
    if made == "in a script":
        viewer.add_labels(np.zeros((3, 8, 9), int), scale=scan.scale, affine=scan.affine)
    else:
        viewer._new_labels()
    labels = viewer.layers[-1]
    voxel = np.rint(labels.world_to_data(scan.data_to_world((2, 1, 6)))).astype(int)
    labels.data[tuple(voxel)] = 1
    labels.save(str(tmp_path / "a.nii.gz"), plugin="smoothedge")
    names = SimpleITK.ImageSeriesReader.GetGDCMSeriesFileNames(str(tmp_path / "ct"))
    written = SimpleITK.ReadImage(tmp_path / "a.nii.gz")
    on_scan = SimpleITK.Resample(
        written, SimpleITK.ReadImage(names), interpolator=SimpleITK.sitkNearestNeighbor
    )
    assert np.argwhere(SimpleITK.GetArrayFromImage(on_scan)).tolist() == [[2, 1, 6]]


def test_labels_keep_their_scan_after_it_is_closed(viewer, samples, tmp_path):
    (scan,) = viewer.open(samples / "mri_brain.nii.gz", plugin="smoothedge")
    viewer._new_labels()
    viewer.layers.remove(scan)
    viewer.layers[0].save(str(tmp_path / "a.nii"), plugin="smoothedge")
    written, source = nibabel.load(tmp_path / "a.nii"), nibabel.load(samples / "mri_brain.nii.gz")
    np.testing.assert_array_equal(written.affine, source.affine)
    assert written.header["sform_code"] == source.header["sform_code"]


def test_writer_refuses_labels_whose_place_is_unclear(model, tmp_path, write_series):
    for number in (3, 4):
        write_series(tmp_path / f"{number}", f"1.2.{number}", [number], pixels=np.ones((1, 7, 9)))
        model.open(tmp_path / f"{number}", plugin="smoothedge")
    model._new_labels()
    with pytest.raises(RuntimeError, match="lie in different places in the patient"):
        model.layers[-1].save(str(tmp_path / "a.nii"), plugin="smoothedge")
    with pytest.raises(RuntimeError, match="does not lie on it"):
        model.add_labels(np.ones((7, 9), int)).save(str(tmp_path / "a.nii"), plugin="smoothedge")
    assert not (tmp_path / "a.nii").exists()


def test_labels_of_a_micrograph_reopen_on_it(viewer, tmp_path):
    image = viewer.add_image(np.eye(8, 9), scale=(0.5, 0.5))
    viewer._new_labels()
    viewer.layers.pop().save(str(tmp_path / "a_labels.nii"), plugin="smoothedge")
    (labels,) = viewer.open(tmp_path / "a_labels.nii", plugin="smoothedge")
    assert labels.data_to_world((2, 7)) == image.data_to_world((2, 7))


@pytest.fixture
def mirrored(viewer, tmp_path):
    """Open a scan, and save labels on it whose x axis runs the other way under a given name."""

    def mirrored(name):
        (scan,) = viewer.open(save_nifti(tmp_path / "a.nii", np.eye(4)), plugin="smoothedge")
        affine, labels = np.diag([-1.0, 1, 1, 1]), np.zeros((6, 5, 4), np.int16)
        affine[0, 3], labels[0, 1, 2] = 5, 1
        nibabel.save(nibabel.Nifti1Image(labels, affine), tmp_path / name)
        return scan, *viewer.open(tmp_path / name, plugin="smoothedge")

    return mirrored


def test_labels_stored_in_another_order_open_on_the_grid_of_their_scan(mirrored):
    scan, labels = mirrored("a_labels.nii")
    assert np.argwhere(labels.data).tolist() == [[2, 1, 5]]
    assert labels.data_to_world((2, 1, 5)) == scan.data_to_world((2, 1, 5))


def test_mask_stored_in_another_order_is_refused(dock, press, mirrored):
    dock.image.widget.value, dock.options.mask.widget.value = mirrored("mask.nii")
    press(dock)
    assert "x axis points another way" in dock.status.text


def write_marker(path, position, rng):
    """Save a volume with any order and direction of axes, and one bright voxel at a RAS point."""
    affine, voxel = np.eye(4), rng.integers(0, 5, 3)
    affine[:3, :3] = np.eye(3)[:, rng.permutation(3)] * rng.choice([-2, -0.5, 0.5, 1, 3], 3)
    affine[:3, 3] = position - affine[:3, :3] @ voxel
    data = np.ones((7, 6, 5), np.int16)
    data[tuple(voxel)] = 9
    if path.suffix == ".mgz":
        nibabel.save(nibabel.MGHImage(data, affine), path)
    elif path.suffix == ".nii":
        unit, factor = [("mm", 1), ("micron", 1000)][rng.integers(2)]
        image = nibabel.Nifti1Image(data, np.diag([factor] * 3 + [1]) @ affine)
        image.header.set_xyzt_units(unit)
        nibabel.save(image, path)
    else:
        image, lps = SimpleITK.GetImageFromArray(data.T), np.diag([-1, -1, 1]) @ affine[:3]
        image.SetSpacing(steps := np.linalg.norm(lps[:, :3], axis=0))
        image.SetDirection((lps[:, :3] / steps).ravel())
        image.SetOrigin(lps[:, 3])
        SimpleITK.WriteImage(image, path)
    return path


def in_millimetres(layer):
    """Return where a layer's brightest voxel lies in the viewer."""
    data = np.asarray(layer.data[0] if layer.multiscale else layer.data)
    world = layer.data_to_world(np.unravel_index(data.argmax(), data.shape))
    return [(each * unit).to("mm").magnitude for each, unit in zip(world, layer.units, strict=True)]


@pytest.mark.parametrize("seed", range(6))
def test_marker_lies_at_its_point_in_every_file_and_export(model, tmp_path, seed):
    rng = np.random.default_rng(seed)
    position = rng.integers(-40, 40, 3).astype(float)
    for ending in rng.permutation([".nii", ".mgz", ".nrrd", ".mha"]):
        path = write_marker(tmp_path / f"scan{ending}", position, rng)
        (scan,) = model.open(path, plugin="smoothedge")
        # The world's axes point to the feet, the back and the left; in a coronal view to the
        # front, and in a sagittal one to the left, the feet and the back.
        first = in_millimetres(model.layers[0])
        assert sorted(np.abs(first)) == pytest.approx(sorted(np.abs(position)), abs=1e-3)
        assert in_millimetres(scan) == pytest.approx(first, abs=1e-3)
    model._new_labels()
    model.layers[-1].data = (scan.data == 9).astype(np.uint8)
    labels = model.layers.pop()
    for name in ("scan_labels.nii.gz", "scan.seg.nrrd", "scan_labels.tif"):
        labels.save(str(tmp_path / name), plugin="smoothedge")
        (opened,) = model.open(tmp_path / name, plugin="smoothedge")
        assert in_millimetres(opened) == pytest.approx(first, abs=1e-3)
    written = nibabel.load(tmp_path / "scan_labels.nii.gz")
    voxel, unit = np.argwhere(written.get_fdata())[0], written.header.get_xyzt_units()[0]
    saved = nibabel.affines.apply_affine(written.affine, voxel) / (1000 if unit == "micron" else 1)
    assert saved == pytest.approx(position, abs=1e-3)


def test_zarr_lies_at_its_translation_and_its_result_on_its_scan(model, tmp_path):
    path = write_marker(tmp_path / "a.nrrd", np.array([3.0, -8, 5]), np.random.default_rng(1))
    (scan,), image = model.open(path, plugin="smoothedge"), io.read(path)
    write_image(tmp_path / "a_edges.ome.zarr", image.data == 9, image)
    (edges,) = model.open(tmp_path / "a_edges.ome.zarr", plugin="smoothedge")
    assert in_millimetres(edges) == pytest.approx(in_millimetres(scan))
    stage, _ = io.ImageData(np.eye(4), "yx").geometry.with_steps((2, 3), ("um", "um"), (70, -10))
    write_image(tmp_path / "b.ome.zarr", np.eye(4), stage)
    (slide,) = model.open(tmp_path / "b.ome.zarr", plugin="smoothedge")
    assert slide.data_to_world((1, 1)) == pytest.approx((72, -7))


@pytest.mark.parametrize("plugin", ["smoothedge", "napari"])
@pytest.mark.parametrize("scan_first", [True, False])
def test_edges_of_one_dicom_slice_lie_on_it(viewer, dock, samples, tmp_path, plugin, scan_first):
    scan = io.read(samples / "ct_abdomen.dcm")
    write_image(tmp_path / "ct_abdomen_edges.png", scan.data > 200, scan)
    files = [
        (samples / "ct_abdomen.dcm", "smoothedge"),
        (tmp_path / "ct_abdomen_edges.png", plugin),
    ]
    for path, reader in files[:: 1 if scan_first else -1]:
        viewer.open(path, plugin=reader)
    first, second = (layer.data_to_world((7, 300)) for layer in viewer.layers)
    assert first == pytest.approx(second)
    assert dock.image.layer.name == "ct_abdomen"


@pytest.mark.parametrize("writer", ["smoothedge", "napari"])
@pytest.mark.parametrize("reader", ["smoothedge", "napari"])
def test_labels_saved_as_tiff_under_any_name_lie_on_their_scan(viewer, tmp_path, writer, reader):
    (scan,) = viewer.open(save_nifti(tmp_path / "a.nii", np.eye(4), (9, 8, 7)), plugin="smoothedge")
    viewer._new_labels()
    viewer.layers[1].data[1:4, 2:6, 3:8] = 2
    viewer.layers.pop().save(str(tmp_path / "kidney.tif"), plugin=writer)
    (labels,) = viewer.open(tmp_path / "kidney.tif", plugin=reader)
    assert labels.data_to_world((1, 2, 3)) == scan.data_to_world((1, 2, 3))


@pytest.mark.parametrize("dock_first", [True, False])
def test_tiff_from_napari_gets_the_scale_of_its_file(viewer, open_dock, tmp_path, dock_first):
    stated = {"imagej": True, "resolution": (4, 4), "metadata": {"unit": "um"}}
    tifffile.imwrite(tmp_path / "a.tif", np.eye(8, dtype=np.float32), **stated)
    steps = [lambda: open_dock("Caliper"), lambda: viewer.open(tmp_path / "a.tif")]
    for step in steps[:: 1 if dock_first else -1]:
        step()
    assert viewer.layers[0].scale.tolist() == [0.25, 0.25]
    assert str(viewer.layers[0].units[0]) == "micrometer"


def test_layer_that_is_added_by_hand_stays_where_it_was_put(viewer, samples):
    (scan,) = viewer.open(samples / "ct_abdomen.dcm", plugin="smoothedge")
    labels = viewer.add_labels(np.zeros((512, 512), int), scale=scan.scale)
    assert labels.data_to_world((0, 0)) == (0, 0)
