"""Detect edges, through a real viewer."""

import csv
import threading

import dask.array as da
import numpy as np
import pytest
from scipy import ndimage

import smoothedge

TURNED = {
    "scale": (0.5, 0.8),
    "translate": (7, -3),
    "rotate": 25,
    "affine": [[1, 0.2, 4], [0, 1, 9], [0, 0, 1]],
}


def names(viewer):
    return [layer.name for layer in viewer.layers]


def assert_edges(layer, expected):
    assert expected.any()
    np.testing.assert_array_equal(layer.data, expected)


def disc(radius=20):
    y, x = np.mgrid[:64, :96]
    return ndimage.gaussian_filter(
        100 * np.clip(radius + 0.5 - np.hypot(y - 32, x - 60), 0, 1), 0.7
    )


@pytest.mark.usefixtures("window")
def test_one_press_gives_the_edges_of_canny_and_shows_the_choice(viewer, dock, press):
    (ct,) = viewer.open_sample("smoothedge", "ct_abdomen")
    press(dock)
    options = {"spacing": ct.scale, "mask": ct.metadata.get("valid_pixels")}
    assert_edges(viewer.layers["ct_abdomen edges"], smoothedge.canny(ct.data, **options))
    chosen = smoothedge.estimate_canny_parameters(ct.data, **options)
    assert dock.options.size.value == chosen.size
    assert dock.options.high.value == pytest.approx(chosen.high_threshold, rel=1e-3)
    assert dock.options.high.native.suffix() == " HU/mm"


def test_fixing_the_chosen_values_changes_nothing(viewer, dock, press, blob):
    viewer.add_image(blob(16, 40, 40), name="a", scale=(1.7, 1, 1))
    press(dock)
    automatic = viewer.layers["a edges"].data
    dock.options.auto_thresholds.value = False
    press(dock)
    assert dock.options.request().settings.high_threshold is not None
    assert viewer.layers["a edges"].data is not automatic
    assert_edges(viewer.layers["a edges"], automatic)


def test_advanced_controls_reach_canny(viewer, dock, press, blob):
    image, mask = blob(60, 70), np.tri(60, 70, 20, dtype=np.uint8)
    viewer.add_image(image, name="a")
    options = dock.options
    options.mask.widget.value = viewer.add_labels(mask)
    options.size.value, options.kernel.value, options.close_gaps.value = 8, "isotropic", True
    options.high.value, options.low.value, options.gap.value = 2.5, 1.5, 6
    press(dock)
    expected = smoothedge.canny(
        image, size=9, kernel="isotropic", low_threshold=1.5, high_threshold=2.5, mask=mask,
        close_gaps=6,
    )  # fmt: skip
    assert_edges(viewer.layers["a edges"], expected)


@pytest.mark.parametrize(
    ("shape", "keywords", "mode", "order", "axes"),
    [
        ((12, 30, 34), {"scale": (2, 1, 1)}, "3D", None, (0, 1, 2)),
        ((12, 30, 34), {"scale": (2, 1, -1)}, "2D", None, (1, 2)),
        ((12, 30, 34), {"scale": (2, 1, 1)}, "2D", (1, 0, 2), (0, 2)),
        ((12, 30, 34), {"axis_labels": tuple("tyx"), "scale": (1, 2, 2)}, "3D", None, (1, 2)),
        ((2, 12, 30, 34), {"scale": (1, 2, 2, 2)}, "3D", None, (1, 2, 3)),
        (
            (12, 2, 30, 34),
            {"axis_labels": tuple("zcyx"), "scale": (2, 1, 2, 2)},
            "3D",
            None,
            (0, 2, 3),
        ),
        ((2, 3, 9, 20, 24), {"scale": (1, 1, 2, 2, 2)}, "3D", None, (2, 3, 4)),
        ((1, 30, 34), {}, "3D", None, (1, 2)),
    ],
)
def test_axes_follow_the_layer_and_the_view(
    viewer, dock, press, blob, shape, keywords, mode, order, axes
):
    layer = viewer.add_image(blob(*shape, ndim=2), name="a", **keywords)
    viewer.dims.order = order or range(len(shape))
    dock.options.mode.value, dock.options.outputs["points"].value = mode, True
    press(dock)
    options = {"axes": axes, "spacing": np.abs(layer.scale)[list(axes)]}
    assert_edges(viewer.layers["a edges"], smoothedge.canny(layer.data, **options))
    points = smoothedge.find_edge_points(layer.data, **options).coordinates
    assert sorted(viewer.layers["a points"].data.tolist()) == sorted(points.tolist())


def test_thick_slices_start_in_2d_and_thin_ones_in_3d(viewer, dock, blob):
    viewer.add_image(blob(12, 8, 8), scale=(2, 1, 1))
    assert dock.options.mode.value == "3D"
    viewer.add_image(blob(12, 8, 8), scale=(5, 1, 1))
    assert (dock.options.mode.value, dock.options.mode.enabled) == ("2D", True)


def test_rgba_is_a_photograph_without_its_alpha(viewer, dock, press, blob):
    grey = np.clip(blob(50, 60) + 20, 0, 255).astype(np.uint8)
    image = np.stack([grey, 140 - grey, grey // 2, np.tri(50, 60, dtype=np.uint8) * 255], axis=-1)
    viewer.add_image(image, name="a", rgb=True)
    press(dock)
    expected = smoothedge.canny(image[..., :3], channel_axis=-1, color_space="lab")
    assert_edges(viewer.layers["a edges"], expected)


@pytest.mark.parametrize("limit", [2**30, 1000], ids=["in memory", "on disk"])
def test_lazy_pyramid_gives_a_pyramid_of_edges(viewer, dock, press, blob, monkeypatch, limit):
    monkeypatch.setattr("smoothedge._napari.widgets.large_images.MAX_IN_MEMORY", limit)
    image = blob(96, 128)
    viewer.add_image([da.from_array(image[::step, ::step], 48) for step in (1, 2)], name="a")
    press(dock)
    fine, coarse = viewer.layers["a edges"].data
    np.testing.assert_array_equal(fine, smoothedge.canny(image))
    np.testing.assert_array_equal(coarse, fine.reshape(48, 2, 64, 2).max(axis=(1, 3)))
    assert isinstance(fine, np.memmap) == (limit == 1000)


def test_results_lie_on_the_source_and_move_with_it(viewer, dock, press):
    source = viewer.add_image(disc(), units=("um", "um"), **TURNED)
    dock.options.outputs["contours"].value = dock.options.outputs["points"].value = True
    press(dock)
    assert [type(layer).__name__ for layer in viewer.layers[1:]] == ["Labels", "Shapes", "Points"]
    for _ in range(2):
        for layer in viewer.layers[1:]:
            assert layer.data_to_world((9, 31)) == pytest.approx(source.data_to_world((9, 31)))
            assert layer.units == source.units
        source.translate, source.rotate, source.scale = (1, 2), -40, (3, 1)


@pytest.mark.parametrize(("given", "unit"), [("mm", "mm"), ("µm", "um"), ("pixel", "units")])
def test_table_measures_in_the_layers_unit(viewer, dock, press, wait, tmp_path, given, unit):
    viewer.add_image(disc(), scale=(0.5, 0.5), units=(given, given))
    dock.options.outputs["contours"].value = True
    press(dock)
    model = dock.tables["contours"].view.model()
    assert model.rowCount() == 1
    length, area = (float(model.data(model.index(0, column))) for column in (1, 2))
    assert (length, area) == pytest.approx((2 * np.pi * 10, np.pi * 10**2), rel=0.01)
    dock.tables["contours"].export(tmp_path / "table.csv")
    wait(dock)
    (row,) = csv.DictReader((tmp_path / "table.csv").read_text().splitlines())
    assert (float(row["area"]), row["unit"]) == (pytest.approx(area, rel=1e-3), unit)


def test_selecting_a_row_shows_its_contour_in_its_slice(viewer, dock, press):
    volume = np.stack([disc(radius) for radius in (8, 12, 10, 6, 25)])
    source = viewer.add_image(volume, name="a", scale=(3, 1, 1))
    dock.options.outputs["contours"].value = True
    press(dock)
    for row, (index, radius) in enumerate([(4, 25), (1, 12)]):  # The longest comes first.
        dock.tables["contours"].view.selectRow(row)
        (curve,) = viewer.layers["a selected curve"].data
        assert viewer.dims.current_step[0] == index
        assert set(curve[:, 0]) == {index}
        assert np.hypot(*(curve[:, 1:] - (32, 60)).T) == pytest.approx(radius, abs=0.3)
        centre = source.data_to_world((0, 32, 60))[1:]
        assert viewer.scene.camera.center[1:] == pytest.approx(centre, abs=0.5)


def test_only_the_longest_contours_are_drawn(viewer, dock, press, monkeypatch):
    monkeypatch.setattr("smoothedge._napari.detect.curves.MAX_PATHS", 2)
    viewer.add_image(np.stack([disc(radius) for radius in (8, 20, 10)]), name="a")
    dock.options.outputs["contours"].value = True
    press(dock)
    assert [curve[0, 0] for curve in viewer.layers["a contours"].data] == [1, 2]
    assert dock.tables["contours"].view.model().rowCount() == 3
    assert "The longest 2 are drawn" in dock.status.text


def test_blank_image_says_that_it_has_no_edges(viewer, dock, press):
    viewer.add_image(np.zeros((20, 20)))
    dock.options.outputs["contours"].value = dock.options.outputs["points"].value = True
    press(dock)
    assert dock.status.text.startswith("Found 0 edge pixels and 0 contours. The image is the same")


def test_blank_result_on_a_varied_image_says_what_to_change(viewer, dock, press, blob):
    viewer.add_image(blob(30, 30))
    dock.options.set_thresholds(1e6, 1e6)
    press(dock)
    assert "Lower the thresholds" in dock.status.text


def test_table_follows_edits_of_the_shapes(viewer, dock, press, wait, tmp_path):
    viewer.add_image(np.stack([disc(radius) for radius in (8, 20, 10)]), name="a", scale=(9, 2, 2))
    dock.options.outputs["contours"].value = True
    press(dock)
    shapes = viewer.layers["a contours"]
    shapes.selected_data = {0}
    shapes.remove_selected()
    wait(dock)
    shapes.add_rectangles([[(2, 1, 1), (2, 1, 6), (2, 4, 6), (2, 4, 1)]])
    shapes.add_ellipses([[(0, 0, 0), (0, 0, 8), (0, 4, 8), (0, 4, 0)]])
    wait(dock)
    dock.tables["contours"].export(tmp_path / "a.csv")
    wait(dock)
    rows = list(csv.DictReader((tmp_path / "a.csv").read_text().splitlines()))
    assert [row["z_index"] for row in rows] == ["1", "2", "2", "0"]
    areas = [np.pi * 40**2, np.pi * 20**2, 6 * 10, np.pi * 4 * 8]
    assert [float(row["area"]) for row in rows] == pytest.approx(areas, rel=0.03)
    assert shapes.features["area"].tolist() == pytest.approx(areas, rel=0.03)
    assert dock.tables["contours"].view.model().rowCount() == 4


def test_selection_goes_from_shapes_to_rows_and_back(viewer, dock, press, wait):
    viewer.add_image(np.hstack([disc(8), disc(20), disc(12)]), name="a")
    dock.options.outputs["contours"].value = True
    press(dock)
    shapes, view = viewer.layers["a contours"], dock.tables["contours"].view
    by_size = np.argsort(-shapes.features["area"].to_numpy())
    shapes.selected_data = {by_size[2]}
    assert [index.row() for index in view.selectionModel().selectedRows()] == [2]
    view.selectRow(1)
    assert set(shapes.selected_data) == {by_size[1]}


def test_plain_result_says_when_to_use_adaptive(viewer, dock, press, blob):
    viewer.add_image(blob(40, 40))
    press(dock)
    assert "texture" in dock.status.text
    assert "Tick Adaptive" in dock.status.text
    dock.options.adaptive.value = True
    press(dock)
    assert "Adaptive" not in dock.status.text


def test_centre_lines_are_paths_with_the_table_of_the_command_line(
    viewer, dock, press, wait, command_line, tmp_path
):
    y, x = np.mgrid[:64, :96]
    bars = 100.0 * (abs(y - 20) < 2) + 100.0 * ((abs(y - 45) < 3) & (x < 60))
    image = ndimage.gaussian_filter(bars, 0.7) + np.random.default_rng(0).normal(0, 2, y.shape)
    np.save(tmp_path / "a.npy", image)
    viewer.open(tmp_path / "a.npy")
    dock.options.outputs["edges"].value, dock.options.outputs["centre lines"].value = False, True
    press(dock)
    table, lines = dock.tables["centre lines"], viewer.layers["a centre lines"]
    assert (names(viewer), lines.shape_type) == (["a", "a centre lines"], ["path"] * 2)
    assert sorted(line[:, 0].mean() for line in lines.data) == pytest.approx([20, 45], abs=0.2)
    table.export(tmp_path / "dock.csv")
    wait(dock)
    command_line("detect", tmp_path / "a.npy", "-o", tmp_path / "out", "--centerlines")
    expected = (tmp_path / "out" / "a_centerlines.csv").read_text()
    assert (tmp_path / "dock.csv").read_text() == expected
    lines.selected_data = {int(np.argmin([line[0, 0] for line in lines.data]))}
    lines.remove_selected()
    wait(dock)
    assert table.curves.column("width_mean") == [pytest.approx(5, abs=0.5)]


def test_second_run_reuses_the_layer(viewer, dock, press, blob):
    viewer.add_image(blob(40, 40), name="a")
    press(dock)
    first = viewer.layers["a edges"]
    dock.options.sensitivity.value = 3
    press(dock)
    assert list(viewer.layers[1:]) == [first]
    assert first.visible
    assert_edges(first, smoothedge.canny(blob(40, 40), sensitivity=3))


@pytest.mark.parametrize(
    "edit",
    [
        lambda layer: layer.paint((3, 3), 1),
        lambda layer: layer.data.__setitem__((0, 0), 2),
        lambda layer: setattr(layer, "name", "mine"),
    ],
    ids=["painted", "changed in the console", "renamed"],
)
def test_edited_result_is_never_overwritten(viewer, dock, press, blob, edit):
    viewer.add_image(blob(40, 40), name="a")
    press(dock)
    edited = viewer.layers[1]
    edit(edited)
    before = edited.data.copy()
    dock.options.sensitivity.value = 3
    press(dock)
    assert len(viewer.layers) == 3
    assert_edges(viewer.layers[1], before)
    assert_edges(viewer.layers[2], smoothedge.canny(blob(40, 40), sensitivity=3))


def test_edited_contours_are_kept(viewer, dock, press):
    viewer.add_image(disc(), name="a")
    dock.options.outputs["contours"].value = True
    press(dock)
    press(dock)
    assert names(viewer) == ["a", "a edges", "a contours"]
    viewer.layers["a contours"].add_lines([[0, 0], [5, 5]])
    press(dock)
    assert [len(layer.data) for layer in viewer.layers[2:]] == [2, 1]


@pytest.mark.usefixtures("window")
def test_work_runs_off_the_gui_thread_and_can_be_cancelled(viewer, dock, wait, blob, gate):
    viewer.add_image(blob(40, 40), name="a")
    dock.run()
    wait(lambda: gate.reached.is_set() and dock.status.label.text() == "Finding the edges…")
    assert gate.thread is not threading.main_thread()
    assert dock.status.bar.isVisible()
    dock.status.cancel_button.click()
    assert (dock.status.text, dock.status.bar.isVisible()) == ("Cancelled.", False)
    gate.open.set()
    wait(dock)
    assert names(viewer) == ["a"]


def test_stale_run_never_reaches_the_viewer(viewer, dock, wait, blob, gate):
    viewer.add_image(blob(40, 40), name="a")
    dock.options.live.value = False
    dock.run()
    wait(gate.reached.is_set)
    shown = []
    viewer.layers.events.inserted.connect(note := lambda event: shown.append(event.value.data))
    dock.options.sensitivity.value = 3
    dock.run()
    gate.open.set()
    wait(dock)
    viewer.layers.events.inserted.disconnect(note)
    np.testing.assert_array_equal(shown, [smoothedge.canny(blob(40, 40), sensitivity=3)])


def test_late_result_leaves_a_newer_preview_and_its_values(viewer, dock, wait, blob, gate):
    viewer.add_image(blob(40, 40), name="a")
    dock.run()
    wait(gate.reached.is_set)
    dock.options.set_thresholds(4.0, 9.0)
    wait(lambda: "a preview" in viewer.layers)
    gate.open.set()
    wait(dock)
    assert (viewer.layers["a preview"].visible, viewer.layers["a edges"].visible) == (True, False)
    assert dock.options.high.value == 9


def test_layer_removed_mid_run_gives_a_message(viewer, dock, wait, blob, gate):
    viewer.add_image(blob(40, 40), name="a")
    dock.run()
    wait(gate.reached.is_set)
    viewer.layers.remove("a")
    gate.open.set()
    wait(dock)
    assert (names(viewer), dock.status.text) == ([], "Stopped, because “a” was removed.")


@pytest.mark.usefixtures("window")
def test_dock_closed_mid_run_leaves_the_viewer_alone(viewer, open_dock, dock, wait, blob, gate):
    viewer.add_image(blob(40, 40), name="a")
    dock.options.sensitivity.value = 2
    wait(dock)
    dock.run()
    wait(gate.reached.is_set)
    open_dock.close(dock)
    gate.open.set()
    viewer.add_image(blob(9, 20, 20), name="b")
    viewer.dims.set_current_step(0, 1)
    wait(dock)
    assert (names(viewer), dock.status.text) == (
        ["a", "b"],
        "Stopped, because the dock was closed.",
    )


def test_mistakes_give_plain_messages(viewer, dock, press, wait, blob, tmp_path):
    for action in (dock.run, dock.copy_as_python, dock.save_settings_button.native.click):
        dock.status.say("")
        action()
        assert dock.status.text.startswith("Open an image first")
    viewer.add_image(blob(40, 40), name="a")
    dock.save_edges_button.native.click()
    assert dock.status.text.startswith("Press Detect edges first")
    dock.options.mask.widget.value = viewer.add_labels(np.ones((5, 6), int), name="<b>m")
    press(dock)
    assert dock.status.label.text() == "⚠ The mask “<b>m” has shape 5×6, but “a” needs 40×40."
    dock.options.mask.widget.native.setCurrentIndex(0)
    press(dock)
    assert not dock.status.is_problem
    dock.save_edges(tmp_path / "missing" / "a.nii")
    wait(dock)
    assert "No such file or directory" in dock.status.text


def test_list_of_images_follows_the_viewer(viewer, dock, blob):
    first, second = viewer.add_image(blob(9, 9), name="a"), viewer.add_image(blob(9, 9), name="b")
    choice = dock.image
    assert choice.layer is second
    choice.widget.value = first
    first.name = "c"
    viewer.layers.reverse()
    assert (choice.layer, choice.widget.current_choice) == (first, "c")
    viewer.layers.remove(first)
    assert choice.layer is second


@pytest.mark.parametrize(
    "name", ["Detect edges", "Outline", "Caliper", "Gradient", "Kernel explorer"]
)
@pytest.mark.usefixtures("window")
def test_docks_fit_400_pixels_and_each_control_has_a_tooltip(viewer, open_dock, wait, press, name):
    from qtpy import QtWidgets as qt

    viewer.add_image(disc(), name="a very long name " * 12)
    dock = open_dock(name)
    if name == "Detect edges":
        dock.options.advanced.expand(animate=False)
        dock.options.outputs["contours"].value = True
        press(dock)
    for viewer.theme in ("light", "dark"):
        wait(dock)
        bar = dock.scroller.verticalScrollBar().sizeHint().width()
        assert dock.scroller.widget().minimumSizeHint().width() + bar <= 400
        assert dock.scroller.widget().width() <= dock.scroller.viewport().width()
        assert dock.width() <= 400

    def tooltip(widget):
        return widget is not dock and (widget.toolTip() or tooltip(widget.parentWidget()))

    kinds = (qt.QAbstractButton, qt.QAbstractSpinBox, qt.QComboBox, qt.QSlider, qt.QTableView)
    controls = [each for each in dock.findChildren(qt.QWidget) if isinstance(each, kinds)]
    assert len(controls) > 3
    assert [each for each in controls if not tooltip(each)] == []
