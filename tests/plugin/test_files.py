"""The manifest, the reader, the writer and the samples. None needs a display."""

import shutil
from pathlib import Path

import nibabel
import numpy as np
import pytest
import SimpleITK
import tifffile

from smoothedge import io
from smoothedge.io._write import write_image

ROOT = Path(__file__).parents[2]


@pytest.fixture
def get_reader(napari_layers):
    from smoothedge._napari.files.reader import get_reader

    return get_reader


@pytest.fixture
def oblique(tmp_path, blob):
    """A NIfTI file that is turned, flipped and shifted."""
    affine = np.array([[-0.4, 0.3, 0, 11], [0.3, 0.4, 0, -7], [0, 0, 2, 5], [0, 0, 0, 1]])
    nibabel.save(nibabel.Nifti1Image(blob(6, 10, 12).T, affine), tmp_path / "scan.nii.gz")
    return tmp_path / "scan.nii.gz"


def edges_of(model, image):
    from smoothedge._napari.layers.results import edge_labels
    from smoothedge._napari.layers.snapshot import Snapshot

    return model.add_layer(edge_labels([np.asarray(image.data) > 50]).build(Snapshot.of(image)))


def test_manifest_is_valid_and_the_top_level_one_is_the_same(napari_layers):
    from npe2 import PluginManifest

    manifest = PluginManifest.from_distribution("smoothedge")
    packaged = (ROOT / "src" / "smoothedge" / "napari.yaml").read_text()
    # Where git has no links, it checks out the link's target as text.
    assert (ROOT / "napari.yaml").read_text() in (packaged, "src/smoothedge/napari.yaml")
    menus = manifest.contributions.menus
    assert set(menus) == {f"napari/layers/{key}" for key in ("filter", "segment", "measure")}
    listed = {item.command for items in menus.values() for item in items}
    assert listed == {widget.command for widget in manifest.contributions.widgets}


def test_ct_opens_with_scale_units_labels_and_a_window(model, samples):
    (layer,) = model.open(samples / "ct_abdomen.dcm", plugin="smoothedge")
    assert layer.scale.tolist() == [0.859375, 0.859375]
    assert [str(unit) for unit in layer.units] == ["millimeter"] * 2
    assert layer.axis_labels == ("y", "x")
    assert -300 < layer.contrast_limits[0] < 0 < 100 < layer.contrast_limits[1] < 500


@pytest.mark.parametrize(
    ("key", "shape", "scale"),
    [
        ("ct_abdomen", (512, 512), [0.859375] * 2),
        ("mri_brain", (95, 233, 197), [2, 1, 1]),
        ("retina", (1411, 1411, 3), [1, 1]),
        ("cell", (660, 550), [0.107] * 2),
        ("camera", (512, 512), [1, 1]),
    ],
)
def test_samples_open(model, key, shape, scale):
    (layer,) = model.open_sample("smoothedge", key)
    assert (layer.name, layer.data.shape, layer.scale.tolist()) == (key, shape, scale)


@pytest.mark.parametrize("name", ["a.png", "a0001.jpg", "a.npy", "a.h264"])
def test_pictures_are_left_to_napari(model, name):
    import npe2

    readers = npe2.PluginManager.instance().iter_compatible_readers([name])
    assert {reader.plugin_name for reader in readers} == {"napari"}


def test_reader_declines_what_is_not_its_own(get_reader, tmp_path, samples):
    shutil.copy(samples / "cell.png", tmp_path)
    assert get_reader(str(tmp_path)) is None
    assert get_reader(str(tmp_path / "cell.png")) is None
    assert get_reader(str(tmp_path / "missing.dcm")) is None
    assert get_reader([]) is None


def test_folder_gives_a_layer_for_each_series(model, tmp_path, samples, write_series):
    write_series(tmp_path, "1.2.3", [5, 0, 2.5])
    write_series(tmp_path, "1.2.4", [0, 1])
    shutil.copy(samples / "cell.png", tmp_path)
    layers = model.open(tmp_path, plugin="smoothedge")
    assert [(len(layer.data), layer.scale[0]) for layer in layers] == [(3, 2.5), (2, 1)]
    assert layers[0].axis_labels == ("z", "y", "x")


def test_stacked_files_without_an_extension_give_one_volume(model, tmp_path, write_series):
    write_series(tmp_path, "1.2.3", [5, 0, 2.5])
    (layer,) = model.open(sorted(tmp_path.iterdir()), stack=True, plugin="smoothedge")
    assert layer.data.shape == (3, 512, 512)


def test_damaged_file_says_what_is_wrong(model, tmp_path):
    (tmp_path / "scan.nii").touch()
    with pytest.raises(io.ReadError, match=r"scan\.nii: the file is empty"):
        model.open(tmp_path / "scan.nii", plugin="smoothedge")


def test_channels_become_layers_and_time_keeps_its_step(model, tmp_path, blob):
    data = np.stack([blob(3, 4, 8, 9), -blob(3, 4, 8, 9)], axis=-1)
    write_image(tmp_path / "a.nii", data, io.ImageData(data, "tzyxc", (3, 2, 1), time_step=0.5))
    layers = model.open(tmp_path / "a.nii", plugin="smoothedge")
    np.testing.assert_array_equal(np.stack([layer.data for layer in layers], axis=-1), data)
    assert layers[1].scale.tolist() == [0.5, 3, 2, 1]
    assert str(layers[1].units[0]) == "second"


def test_ome_zarr_edges_open_as_a_pyramid_of_labels_with_their_scale(model, tmp_path):
    edges = np.eye(40, 4200, dtype=bool)
    like = io.ImageData(edges, "yx", (0.00065, 0.0005), length_unit="micrometer")
    write_image(tmp_path / "slide_edges.ome.zarr", edges, like)
    (layer,) = model.open(tmp_path / "slide_edges.ome.zarr", plugin="smoothedge")
    assert type(layer).__name__ == "Labels"
    assert [level.shape[1] for level in layer.data] == [4200, 2100, 1050]
    assert (layer.scale.tolist(), str(layer.units[0])) == ([0.65, 0.5], "micrometer")
    np.testing.assert_array_equal(np.asarray(layer.data[0]) > 0, edges)
    assert layer.get_color(255).tolist() == layer.get_color(1).tolist()


def test_edges_are_written_on_their_nifti_scan(model, oblique, tmp_path):
    edges = edges_of(model, *model.open(oblique, plugin="smoothedge"))
    edges.save(str(tmp_path / "edges.nii.gz"), plugin="smoothedge")
    written = nibabel.load(tmp_path / "edges.nii.gz")
    np.testing.assert_array_equal(written.affine, nibabel.load(oblique).affine)
    np.testing.assert_array_equal(written.get_fdata().T, edges.data)


def test_edges_are_written_on_their_dicom_series(model, tmp_path, write_series):
    write_series(tmp_path / "ct", "1.2.3", [5, 0, 2.5])
    edges = edges_of(model, *model.open(tmp_path / "ct", plugin="smoothedge"))
    edges.save(str(tmp_path / "edges.nii"), plugin="smoothedge")
    names = SimpleITK.ImageSeriesReader.GetGDCMSeriesFileNames(str(tmp_path / "ct"))
    scan, written = SimpleITK.ReadImage(names), SimpleITK.ReadImage(tmp_path / "edges.nii")
    for corner in [(0, 0, 0), (511, 300, 2)]:
        expected = scan.TransformIndexToPhysicalPoint(corner)
        assert written.TransformIndexToPhysicalPoint(corner) == pytest.approx(expected, abs=1e-3)


def test_moving_a_layer_by_a_voxel_moves_it_by_a_voxel_in_the_patient(model, oblique, tmp_path):
    edges = edges_of(model, *model.open(oblique, plugin="smoothedge"))
    edges.translate = edges.scale * (0, 0, 1)
    edges.save(str(tmp_path / "edges.nii"), plugin="smoothedge")
    expected = nibabel.load(oblique).affine
    expected[:, 3] += expected[:, 0]
    np.testing.assert_allclose(nibabel.load(tmp_path / "edges.nii").affine, expected, atol=1e-5)


def test_layer_without_a_file_is_written_where_napari_shows_it(model, tmp_path):
    placed = {"scale": (3, 2, 0.5), "translate": (1, 2, 3), "rotate": 30, "units": ("cm",) * 3}
    layer = model.add_labels(np.ones((4, 5, 6), np.int32), **placed)
    layer.save(str(tmp_path / "a.nii"), plugin="smoothedge")
    position = SimpleITK.ReadImage(tmp_path / "a.nii").TransformIndexToPhysicalPoint((5, 3, 2))
    np.testing.assert_allclose(
        position[::-1], np.multiply(layer.data_to_world((2, 3, 5)), 10), 1e-6
    )


def test_tiff_keeps_the_spacing_in_its_unit(model, tmp_path, blob):
    image = model.add_image(blob(6, 10, 12), scale=(2, 0.5, 0.25), units=("um",) * 3)
    edges = edges_of(model, image)
    edges.save(str(tmp_path / "edges.tif"), plugin="smoothedge")
    with tifffile.TiffFile(tmp_path / "edges.tif") as file:
        assert (file.imagej_metadata["spacing"], file.imagej_metadata["unit"]) == (2, "um")
        assert file.pages[0].resolution == (4, 2)
        np.testing.assert_array_equal(file.asarray(), edges.data * 255)


@pytest.mark.parametrize("painted", [0, 7])
def test_empty_and_painted_edge_layers_keep_their_values(model, tmp_path, blob, painted):
    edges = edges_of(model, model.add_image(blob(10, 12) * painted))
    edges.data[0, 0] = painted
    edges.save(str(tmp_path / "edges.tif"), plugin="smoothedge")
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "edges.tif"), edges.data)


@pytest.mark.parametrize("name", ["a.nrrd", "a.nhdr", "a.mha", "a.mhd", "a.hdr", "a.mgz"])
def test_formats_of_itk_and_freesurfer_open_with_their_spacing(model, tmp_path, blob, name):
    data, path = blob(4, 10, 12), tmp_path / name
    if name == "a.mgz":
        nibabel.save(nibabel.MGHImage(data.T, np.diag([0.5, 1, 3, 1])), path)
    else:
        image = SimpleITK.GetImageFromArray(data)
        image.SetSpacing((0.5, 1, 3))
        SimpleITK.WriteImage(image, path)
    (layer,) = model.open(path, plugin="smoothedge")
    assert (layer.name, layer.scale.tolist()) == ("a", [3, 1, 0.5])
    np.testing.assert_array_equal(layer.data, data)


def test_zipped_study_opens_and_another_zip_is_declined(get_reader, model, tmp_path, write_series):
    write_series(tmp_path / "ct", "1.2.3", [0, 2], pixels=np.ones((2, 8, 8)))
    write_series(tmp_path / "ct", "1.2.4", [0, 1, 2], pixels=np.ones((3, 8, 8)))
    archive = shutil.make_archive(tmp_path / "study", "zip", tmp_path / "ct")
    assert [len(layer.data) for layer in model.open(archive, plugin="smoothedge")] == [2, 3]
    (tmp_path / "notes").mkdir()
    (tmp_path / "notes" / "a.txt").write_text("no image")
    assert get_reader(shutil.make_archive(tmp_path / "notes", "zip", tmp_path / "notes")) is None


def test_dicomdir_opens_the_series_that_it_lists(model, tmp_path):
    from pydicom.data import get_testdata_file

    layers = model.open(get_testdata_file("DICOMDIR", download=False), plugin="smoothedge")
    assert len(layers) > 1


def test_bioformats2raw_pyramid_opens_with_all_its_levels(model, tmp_path):
    import zarr

    data = np.eye(40, 4200, dtype=np.uint16)
    zarr.open_group(tmp_path / "a.zarr", zarr_format=2).attrs["bioformats2raw.layout"] = 3
    write_image(tmp_path / "b.zarr", data, io.ImageData(data, "yx", (0.001, 0.001)))
    (tmp_path / "b.zarr").rename(tmp_path / "a.zarr" / "0")
    (layer,) = model.open(tmp_path / "a.zarr", plugin="smoothedge")
    assert [level.shape[1] for level in layer.data] == [4200, 2100, 1050]


def test_grey_stored_as_colour_opens_as_one_grey_layer(model, tmp_path):
    grey = np.arange(120, dtype=np.uint8).reshape(10, 12)
    colours = np.stack([grey.T] * 3, axis=-1).view([(c, "u1") for c in "RGB"])
    nibabel.save(nibabel.Nifti1Image(colours, np.eye(4)), tmp_path / "a.nii")
    (layer,) = model.open(tmp_path / "a.nii", plugin="smoothedge")
    np.testing.assert_array_equal(layer.data, grey)


@pytest.mark.parametrize("name", ["a.seg.nrrd", "a.dcm"])
def test_segmentation_keeps_its_names_and_colours(model, tmp_path, write_series, name):
    write_series(tmp_path / "ct", "1.2.3", [0, 2, 4, 6], pixels=np.ones((4, 8, 9)))
    (scan,) = model.open(tmp_path / "ct", plugin="smoothedge")
    model._new_labels()
    painted = model.layers[1]
    painted.data[1, 2:4, 3:7], painted.data[2, 5, 1] = 1, 3
    painted.features = {"index": [3], "name": ["=cyst"]}
    colour = painted.get_color(3)
    painted.show_selected_label = True
    painted.save(str(tmp_path / name), plugin="smoothedge")
    (layer,) = model.open(tmp_path / name, plugin="smoothedge")
    assert dict(layer.features.to_numpy().tolist()) == {1: "Object 1", 3: "=cyst"}
    assert layer.get_color(3) == pytest.approx(colour, abs=0.02)
    (voxel,) = np.argwhere(layer.data == 3)
    assert layer.data_to_world(voxel) == pytest.approx(scan.data_to_world((2, 5, 1)))


def test_export_keeps_a_file_that_someone_changed(model, tmp_path, monkeypatch):
    warnings, path = [], tmp_path / "a.tif"
    monkeypatch.setattr("smoothedge._napari.files.writer.show_warning", warnings.append)
    layer = model.add_labels(np.eye(4, dtype=int))
    for layer.data[0, 1] in (0, 1):
        layer.save(str(path), plugin="smoothedge")
    assert (warnings, [each.name for each in tmp_path.glob("a*")]) == ([], ["a.tif"])
    tifffile.imwrite(path, corrected := np.ones((4, 4), np.uint8))
    layer.save(str(path), plugin="smoothedge")
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "a_edited.tif"), corrected)
    assert "a_edited.tif" in warnings[0]


@pytest.mark.parametrize("kind", ["ome", "imagej"])
def test_microscope_tiff_opens_as_named_channels_in_micrometres(model, tmp_path, kind):
    data, names = np.arange(2 * 8 * 9, dtype=np.uint16).reshape(2, 8, 9), ["DAPI", "GFP"]
    sizes = {"PhysicalSizeX": 0.25, "PhysicalSizeY": 0.25, "Channel": {"Name": names}}
    stated = {"axes": "CYX"} | (sizes if kind == "ome" else {"unit": "um", "Labels": names})
    tifffile.imwrite(tmp_path / "a.tif", data, resolution=(4, 4), metadata=stated, **{kind: True})
    layers = model.open(tmp_path / "a.tif", plugin="smoothedge")
    assert [layer.name for layer in layers] == ["a DAPI", "a GFP"]
    np.testing.assert_array_equal([layer.data for layer in layers], data)
    assert (layers[1].scale.tolist(), str(layers[1].units[0])) == ([0.25, 0.25], "micrometer")


def test_edges_of_a_scan_with_burnt_in_text_come_with_a_warning(
    model, samples, tmp_path, monkeypatch
):
    import pydicom

    warnings, dataset = [], pydicom.dcmread(samples / "ct_abdomen.dcm")
    monkeypatch.setattr("smoothedge._napari.files.writer.show_warning", warnings.append)
    dataset.BurnedInAnnotation = "YES"
    dataset.save_as(tmp_path / "a.dcm")
    edges = edges_of(model, *model.open(tmp_path / "a.dcm", plugin="smoothedge"))
    edges.save(str(tmp_path / "edges.nii"), plugin="smoothedge")
    assert "may name the patient" in warnings[0]
