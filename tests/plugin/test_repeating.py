"""Save settings and Copy as Python make the layer again, exactly."""

import numpy as np
import pydicom
import pytest
import tifffile

import smoothedge
from smoothedge import io
from smoothedge.batch import load_settings
from smoothedge.io._write import write_image


@pytest.fixture
def check(viewer, dock, press, wait, tmp_path, command_line):
    """Detect in the dock, then again from its code, and from its settings on `path`."""

    def check(path):
        from qtpy.QtWidgets import QApplication

        press(dock)
        assert dock.status.text.startswith("Found")
        edges = viewer.layers[f"{dock.image.layer.name} edges"].data
        assert edges.any()
        dock.copy_button.native.click()
        exec(QApplication.clipboard().text(), scope := {"viewer": viewer})
        np.testing.assert_array_equal(scope["edges"], edges)

        dock.save_settings(settings := tmp_path / "settings.toml")
        wait(dock)
        assert dock.status.text == "Saved settings.toml."
        command_line("detect", path, "-o", tmp_path / "out", "--settings", settings)
        (written,) = (tmp_path / "out").glob("*_edges.*")
        np.testing.assert_array_equal(io.read(written).data != 0, edges)
        return load_settings(settings)

    return check


def test_untouched_scan_leaves_the_spacing_to_each_file(viewer, check, samples):
    viewer.open(samples / "ct_abdomen.dcm", plugin="smoothedge")
    settings = check(samples / "ct_abdomen.dcm")
    assert (settings.spacing, settings.size, settings.high_threshold) == (None, None, None)


def test_padded_scan_with_a_mask_and_another_scale(viewer, dock, check, samples, tmp_path):
    dataset = pydicom.dcmread(samples / "ct_abdomen.dcm")
    pixels = dataset.pixel_array.astype("<i2")
    pixels[200:300, :250] = -2000
    dataset.PixelData, dataset.PixelRepresentation = pixels.tobytes(), 1
    dataset.add_new("PixelPaddingValue", "SS", -2000)
    dataset.save_as(tmp_path / "ct.dcm")
    (layer,) = viewer.open(tmp_path / "ct.dcm", plugin="smoothedge")
    assert not layer.metadata["valid_pixels"].all()
    layer.scale = (0.7, 1.3)
    dock.options.mask.widget.value = viewer.add_labels(np.tri(512, dtype=np.uint8), name="it's")
    dock.options.sensitivity.value, dock.options.close_gaps.value = 1.35, True
    assert check(tmp_path / "ct.dcm").spacing == (0.7, 1.3)


@pytest.mark.parametrize(("mode", "order"), [("3D", (0, 1, 2)), ("2D", (1, 0, 2))])
def test_volume_that_its_file_calls_a_film(viewer, dock, wait, check, blob, tmp_path, mode, order):
    metadata = {"axes": "TYX", "unit": "um"}
    tifffile.imwrite(
        tmp_path / "a.tif", blob(14, 30, 34), imagej=True, resolution=(4, 4), metadata=metadata
    )
    viewer.open(tmp_path / "a.tif", scale=(2.1, 1, 1))
    dock.options.mode.value, dock.options.kernel.value = "2D", "isotropic"
    viewer.dims.order, dock.options.mode.value = order, mode
    dock.options.mask.widget.value = viewer.add_labels((blob(14, 30, 34) > -4).astype(int))
    wait(dock)
    dock.options.high.value *= 1.2
    settings = check(tmp_path / "a.tif")
    assert settings.high_threshold == pytest.approx(dock.options.high.value, rel=1e-3)
    assert settings.kernel == {"2D": "isotropic", "3D": "separable"}[mode]


def test_colour_photograph(viewer, check, samples):
    viewer.open(samples / "retina.jpg")
    check(samples / "retina.jpg")


def test_layer_that_differs_from_its_file_gets_a_warning(viewer, dock, wait, samples, tmp_path):
    (layer,) = viewer.open(samples / "cell.png")
    layer.data = layer.data[::-1]
    dock.save_settings(tmp_path / "a.toml")
    wait(dock)
    assert "its edges will differ" in dock.status.text
    assert (tmp_path / "a.toml").exists()


def test_settings_are_those_of_the_layer_not_of_later_changes(
    viewer, dock, press, wait, blob, tmp_path
):
    viewer.add_image(blob(30, 30))
    dock.options.live.value = False
    press(dock)
    dock.options.sensitivity.value = 3
    dock.save_settings(tmp_path / "a.toml")
    wait(dock)
    assert load_settings(tmp_path / "a.toml").sensitivity == 1


def test_save_dialog_adds_a_missing_ending(viewer, dock, press, wait, blob, tmp_path, monkeypatch):
    from qtpy.QtWidgets import QFileDialog

    viewer.add_image(blob(30, 30), name="a", scale=(0.5, 2), units=("mm", "mm"))
    press(dock)
    answer = str(tmp_path / "edges"), "TIFF (*.tif *.tiff)"
    monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda *args: answer)
    dock.save_edges_button.native.click()
    wait(dock)
    written = io.read(tmp_path / "edges.tif")
    assert written.spacing == (0.5, 2)
    np.testing.assert_array_equal(written.data, 255 * viewer.layers["a edges"].data)


def test_adaptive_edges_in_the_display_window(viewer, dock, check, samples):
    (layer,) = viewer.open(samples / "ct_abdomen.dcm", plugin="smoothedge")
    layer.contrast_limits = (0, 200.5)
    dock.options.live.value, dock.options.adaptive.value, dock.options.window.value = (
        False,
        True,
        True,
    )
    settings = check(samples / "ct_abdomen.dcm")
    assert (settings.adaptive, settings.window) == (True, (0, 200.5))


def test_grey_picture_that_is_stored_as_colour(viewer, dock, check, blob, tmp_path):
    grey = np.clip(blob(50, 60) + 20, 0, 255).astype(np.uint8)
    tifffile.imwrite(tmp_path / "a.tif", np.stack([grey] * 3, axis=-1), photometric="rgb")
    viewer.open(tmp_path / "a.tif")
    check(tmp_path / "a.tif")
    np.testing.assert_array_equal(viewer.layers["a edges"].data, smoothedge.canny(grey))


def test_one_channel_of_a_file(viewer, dock, check, blob, tmp_path):
    data = np.stack([blob(40, 44), blob(40, 44)[::-1]], axis=-1)
    write_image(tmp_path / "a.nii", data, io.ImageData(data, "yxc", (1, 1)))
    _, dock.image.widget.value = viewer.open(tmp_path / "a.nii", plugin="smoothedge")
    assert check(tmp_path / "a.nii").channel == 1


def test_dim_picture_in_a_stack_of_bright_ones_has_its_own_edges(viewer, check, blob, tmp_path):
    stack = np.stack([blob(40, 44), blob(40, 44) / 200, blob(40, 44)])
    tifffile.imwrite(tmp_path / "a.tif", stack, imagej=True, metadata={"axes": "TYX"})
    viewer.open(tmp_path / "a.tif")
    check(tmp_path / "a.tif")
    np.testing.assert_array_equal(viewer.layers["a edges"].data[1], smoothedge.canny(stack[1]))
