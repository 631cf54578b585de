"""The live preview."""

import dask.array as da
import numpy as np
import pytest

import smoothedge
from smoothedge._edges.detector import Detector


@pytest.fixture
def sweeps(monkeypatch):
    """The shape of each frame whose gradient is computed."""
    shapes, sweep = [], Detector._sweep

    def counted(self, frame, *args):
        shapes.append(frame.shape[1:])
        sweep(self, frame, *args)

    monkeypatch.setattr(Detector, "_sweep", counted)
    return shapes


def arguments_of(dock):
    """Return the arguments of `canny` that these tests set in the dock."""
    options = dock.options.request().options
    names = ("axes", "spacing", "size", "low_threshold", "high_threshold")
    return {name: getattr(options, name) for name in names}


def test_opening_the_dock_adds_no_layer(viewer, dock, wait, blob):
    viewer.add_image(blob(40, 40))
    dock.options.advanced.expand(animate=False)
    wait(dock)
    assert len(viewer.layers) == 1
    assert dock.options.histogram.histogram.counts.sum() > 0
    assert dock.options.high.value > 0


def test_preview_follows_the_sensitivity_in_one_layer(viewer, dock, wait):
    (camera,) = viewer.open_sample("smoothedge", "camera")
    layers = set()
    for sensitivity in (0.5, 2.0, 1.3):
        dock.options.sensitivity.value = sensitivity
        wait(dock)
        layers.add(preview := viewer.layers["camera preview"])
        expected = smoothedge.canny(camera.data, sensitivity=sensitivity)
        np.testing.assert_array_equal(preview.data, expected)
    assert (len(layers), len(viewer.layers), viewer.layers.selection.active) == (1, 2, camera)


def test_moving_a_threshold_computes_no_gradient(viewer, dock, wait, blob, sweeps):
    image, options = blob(60, 70), dock.options
    viewer.add_image(image, name="a")
    options.size.value, options.close_gaps.value = 5, True
    wait(dock)
    for low, high in [(1.0, 2.0), (2.0, 2.5), (3.0, 20.0)]:
        sweeps.clear()
        options.high.value, options.low.value = high, low
        wait(dock)
        assert sweeps == []
        expected = smoothedge.canny(
            image, size=5, low_threshold=low, high_threshold=high, close_gaps=True
        )
        np.testing.assert_array_equal(viewer.layers["a preview"].data, expected)


def test_very_low_threshold_gets_the_precision_of_canny(viewer, dock, wait):
    image = 1e4 + 1e-4 * np.tri(30, 40) + 50.0 * (np.arange(40) > 34)
    viewer.add_image(image, name="a")
    for threshold in (10.0, 1e-5):
        dock.options.set_thresholds(threshold, threshold)
        wait(dock)
    size = dock.options.size.value
    expected = smoothedge.canny(image, size=size, low_threshold=1e-5, high_threshold=1e-5)
    assert expected[:, :25].any()
    np.testing.assert_array_equal(viewer.layers["a preview"].data, expected)


@pytest.mark.usefixtures("window")
def test_dragging_on_the_histogram_sets_a_threshold(viewer, dock, wait, blob):
    from qtpy.QtCore import QPoint, Qt
    from qtpy.QtTest import QTest

    viewer.add_image(blob(60, 70), name="a")
    dock.options.advanced.expand(animate=False)
    wait(dock)
    histogram, low = dock.options.histogram, dock.options.histogram.low
    spot = QPoint(round(histogram.position(15.0)), 40)
    QTest.mouseClick(histogram, Qt.MouseButton.LeftButton, pos=spot)
    wait(dock)
    settings = dock.options.request().settings
    assert (settings.low_threshold, settings.high_threshold) == (low, pytest.approx(15, rel=0.02))
    assert "a preview" in viewer.layers


@pytest.mark.parametrize("order", [(0, 1, 2), (2, 0, 1)])
@pytest.mark.parametrize("mode", ["2D", "3D"])
def test_preview_follows_the_slice(viewer, dock, wait, blob, mode, order):
    image, mask, across = blob(30, 34, 38), np.tri(34, 38, 12, dtype=np.uint8), order[0]
    source = viewer.add_image(image, name="a", scale=(1.5, 1, 1), translate=(4, 5, 6))
    dock.options.mask.widget.value = viewer.add_labels(mask, translate=(5, 6))
    viewer.dims.order, dock.options.mode.value, dock.options.size.value = order, mode, 5
    dock.options.set_thresholds(2.0, 2.0)
    arguments = arguments_of(dock)
    assert len(arguments["axes"]) == int(mode[0])
    expected = smoothedge.canny(image, mask=np.broadcast_to(mask, image.shape), **arguments)
    for index in (12, 20, 0):
        corner = np.eye(3)[across] * index
        viewer.dims.set_point(across, source.data_to_world(corner)[across])
        wait(dock)
        preview = viewer.layers["a preview"]
        np.testing.assert_array_equal(
            preview.data.take(index, across), expected.take(index, across)
        )
        assert not np.delete(preview.data, index, across).any()


def test_preview_finds_its_slice_among_layers_of_other_units(viewer, dock, wait, blob):
    viewer.add_image(np.zeros((2, 2, 2)), scale=(500, 1, 1), units=("um",) * 3)
    viewer.add_image(blob(9, 20, 20), name="a", units=("mm",) * 3)
    dock.options.sensitivity.value = 2
    viewer.dims.set_point(0, 6000)
    wait(dock)
    assert set(np.nonzero(viewer.layers["a preview"].data)[0]) == {6}


def test_preview_in_the_3d_view_is_the_whole_volume_of_one_time(viewer, dock, wait, blob):
    image = blob(2, 12, 20, 20)
    viewer.add_image(image, name="a")
    viewer.dims.ndisplay = 3
    viewer.dims.set_current_step(0, 1)
    dock.options.set_thresholds(2.0, 9.0)
    wait(dock)
    expected = smoothedge.canny(image[1:], **arguments_of(dock))
    np.testing.assert_array_equal(viewer.layers["a preview"].data[1:], expected)


def test_preview_reads_only_the_shown_slice_of_a_lazy_layer(viewer, dock, wait, blob):
    read = set()

    def note(block, block_id=None):
        read.add(block_id[0])
        return block

    lazy = da.from_array(blob(9, 30, 30), (1, 30, 30)).map_blocks(note, meta=np.float32([]))
    viewer.add_image(lazy, name="a", contrast_limits=(0, 1), cache=False, axis_labels=tuple("tyx"))
    viewer.dims.set_current_step(0, 6)
    read.clear()
    dock.options.sensitivity.value = 2
    wait(dock)
    assert viewer.layers["a preview"].data.any()
    assert read == {6}


@pytest.mark.usefixtures("window")
def test_preview_of_a_pyramid_takes_the_level_and_the_part_on_screen(
    viewer, dock, wait, sweeps, monkeypatch
):
    monkeypatch.setattr("smoothedge._napari.detect.preview.WHOLE_SLICE", 600**2)
    image = np.zeros((4096, 4096), np.uint8)
    image[:, 2048:] = 200
    levels = [image[::step, ::step] for step in (1, 4, 16)]
    source = viewer.add_image(levels, name="a", scale=(2, 2), translate=(100, 50))
    border = source.data_to_world((0, 2047.5))[1]
    dock.options.set_thresholds(5.0, 5.0)
    for zoom, coarse in [(0.02, True), (4, False)]:
        viewer.scene.camera.center, viewer.scene.camera.zoom = (0, 3000, border), zoom
        wait(lambda coarse=coarse: (source.data_level > 0) == coarse)
        wait(dock)
        preview = viewer.layers["a preview"]
        (column,) = set(np.nonzero(preview.data)[1])
        assert preview.scale[1] == 2 * 4**source.data_level
        assert abs(preview.data_to_world((0, column))[1] - border) == preview.scale[1] / 2
    assert max(map(max, sweeps)) < 1100


@pytest.mark.parametrize(("limit", "index"), [(2**29, 6), (0, 0)], ids=["all slices", "one slice"])
def test_preview_lies_on_a_turned_layer(viewer, dock, wait, blob, monkeypatch, limit, index):
    monkeypatch.setattr("smoothedge._napari.detect.preview._MAX_CANVAS", limit)
    turn = [[1, 0, 0, 0], [0, 0.6, -0.8, 3], [0, 0.8, 0.6, 1], [0, 0, 0, 1]]
    source = viewer.add_image(blob(9, 20, 20), name="a", scale=(2, 1, 3), rotate=30, affine=turn)
    viewer.dims.set_point(0, 12)
    dock.options.sensitivity.value = 2
    wait(dock)
    expected = source.data_to_world((6, 5, 7))
    preview = viewer.layers["a preview"]
    assert set(np.nonzero(preview.data)[0]) == {index}
    assert preview.data_to_world((index, 5, 7)) == pytest.approx(expected)


def test_preview_follows_a_mask_that_is_being_painted(viewer, dock, wait, blob):
    viewer.add_image(blob(40, 40), name="a")
    mask = dock.options.mask.widget.value = viewer.add_labels(np.zeros((40, 40), np.uint8))
    wait(dock)
    assert not viewer.layers["a preview"].data.any()
    mask.fill((0, 0), 1)
    wait(dock)
    np.testing.assert_array_equal(viewer.layers["a preview"].data, smoothedge.canny(blob(40, 40)))


def test_painted_preview_is_kept(viewer, dock, wait, blob):
    viewer.add_image(blob(40, 40), name="a")
    dock.options.sensitivity.value = 2
    wait(dock)
    painted = viewer.layers["a preview"]
    painted.paint((3, 3), 1)
    before = painted.data.copy()
    dock.options.sensitivity.value = 0.5
    wait(dock)
    assert len(viewer.layers) == 3
    dock.options.live.value = False
    assert list(viewer.layers[1:]) == [painted]
    np.testing.assert_array_equal(painted.data, before)


def test_preview_covers_the_result_until_it_is_switched_off(viewer, dock, wait, press, blob):
    viewer.add_image(blob(40, 40), name="a")
    press(dock)
    dock.options.sensitivity.value = 2
    wait(dock)
    assert not viewer.layers["a edges"].visible
    dock.options.live.value = False
    assert [layer.visible for layer in viewer.layers] == [True, True]


@pytest.mark.parametrize("name", ["a", "a preview", None])
def test_layers_can_be_removed_during_a_preview(viewer, dock, wait, blob, name):
    viewer.add_image(blob(9, 20, 20), name="a")
    dock.options.sensitivity.value = 2
    wait(dock)
    dock.options.sensitivity.value = 3
    dock.live.look()
    viewer.layers.remove(name) if name else viewer.layers.clear()
    wait(dock)
    assert [layer.name for layer in viewer.layers] == ["a"] * (name == "a preview")


@pytest.mark.usefixtures("window")
def test_image_and_preview_can_be_deleted_together(viewer, dock, wait, blob):
    for order in (1, -1):
        viewer.add_image(blob(20, 20), name="a")
        dock.options.sensitivity.value += 1
        wait(dock)
        viewer.layers.selection.clear()
        for layer in viewer.layers[::order]:
            viewer.layers.selection.add(layer)
        viewer.layers.remove_selected()
        wait(dock)
        assert len(viewer.layers) == 0


def test_adaptive_preview_is_the_result_and_has_no_thresholds(viewer, dock, wait, press, blob):
    image, options = blob(90, 100), dock.options
    viewer.add_image(image, name="a")
    options.set_thresholds(1.0, 2.0)
    options.adaptive.value = options.auto_size.value = True
    for options.sensitivity.value in (1.0, 2.5):
        wait(dock)
        expected = smoothedge.canny(image, adaptive=True, sensitivity=options.sensitivity.value)
        np.testing.assert_array_equal(viewer.layers["a preview"].data, expected)
    assert expected.any()
    assert not options.high.native.isEnabled()
    press(dock)
    np.testing.assert_array_equal(viewer.layers["a edges"].data, expected)


def test_preview_follows_the_display_window(viewer, dock, wait, blob):
    layer = viewer.add_image(blob(60, 70), name="a")
    dock.options.window.value, seen = True, []
    for layer.contrast_limits in ((30, 70), (-10, 25)):
        wait(dock)
        seen.append(smoothedge.canny(layer.data, window=layer.contrast_limits))
        np.testing.assert_array_equal(viewer.layers["a preview"].data, seen[-1])
    assert not np.array_equal(*seen)
