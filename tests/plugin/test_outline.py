"""The dock Outline, driven by real mouse events."""

import csv
import threading

import nibabel
import numpy as np
import pytest
import tifffile
import trimesh
from scipy import ndimage

from smoothedge import io
from smoothedge._pipeline.prompts_file import load_prompts

Y, X = np.mgrid[:80, :120]
LEFT, RIGHT = np.hypot(Y - 40, X - 30) < 18, np.hypot(Y - 40, X - 88) < 12
AROUND_LEFT, AROUND_RIGHT = ((17, 7), (63, 53)), ((23, 71), (57, 105))


def picture(*masks):
    image = sum(100.0 * (n + 1) * mask for n, mask in enumerate(masks))
    noise = np.random.default_rng(0).normal(0, 2, image.shape)
    return (ndimage.gaussian_filter(image, 0.6) + noise).astype(np.float32)


def dice(first, second):
    return 2 * (first & second).sum() / (first.sum() + second.sum())


def cells(dock):
    from plugin.mouse import cells

    return cells(dock.table)


@pytest.fixture
def outline(open_dock):
    return open_dock("Outline")


@pytest.fixture
def discs(viewer, outline):
    return viewer.add_image(picture(LEFT, RIGHT), name="a", scale=(0.5, 0.5), units=("mm", "mm"))


@pytest.fixture
def labels(outline, wait):
    """Wait for the dock, and return a copy of its labels."""

    def labels():
        wait(outline)
        return outline.labels.layer.data.copy()

    return labels


@pytest.fixture
def ball(viewer, outline, tmp_path):
    """An ellipsoid of 9 × 9 × 14 mm half-axes, in a file whose axes napari has to reverse."""
    z, y, x = np.ogrid[:30, :44, :48]
    mask = ((z - 15) / 7) ** 2 + ((y - 20) / 9) ** 2 + ((x - 28) / 9) ** 2 < 1
    affine = np.array([[1, 0, 0, 5], [0, 1, 0, -70], [0, 0, 2, 11], [0, 0, 0, 1.0]])
    nibabel.save(nibabel.Nifti1Image(picture(mask).T, affine), tmp_path / "scan.nii")
    (layer,) = viewer.open(tmp_path / "scan.nii", plugin="smoothedge")
    viewer.dims.set_point(0, layer.data_to_world((15, 0, 0))[0])
    return mask


@pytest.fixture
def replay(outline, wait, tmp_path, command_line):
    """Save the prompts, and return the labels that the command line makes of them."""

    def replay():
        outline.save_work(tmp_path / "prompts.toml")
        wait(outline)
        assert outline.status.text == "Saved prompts.toml."
        command_line("measure", "--prompts", tmp_path / "prompts.toml", "-o", tmp_path / "out")
        return io.read(next((tmp_path / "out").glob("*_labels.*"))).data

    return replay


@pytest.mark.usefixtures("window")
def test_two_quick_boxes_give_two_measured_objects(viewer, outline, discs, mouse, labels):
    centre = viewer.scene.camera.center
    mouse.drag(*AROUND_LEFT)
    mouse.drag(*AROUND_RIGHT[::-1])
    assert dice(labels() == 1, LEFT) > 0.98
    assert dice(labels() == 2, RIGHT) > 0.98
    assert viewer.scene.camera.center == centre
    shown = {
        title: list(map(float, texts)) for title, texts in cells(outline).items() if title != "Name"
    }
    assert shown["Area mm²"] == pytest.approx([np.pi * 9**2, np.pi * 6**2], rel=0.04)
    assert shown["Mean"] == pytest.approx([100, 200], rel=0.05)
    assert shown["Perim. mm"] == pytest.approx([np.pi * 18, np.pi * 12], rel=0.03)
    assert outline.labels.layer.features["area_mm2"].tolist() == pytest.approx(
        shown["Area mm²"], 1e-3
    )
    assert shown["Long mm"] == pytest.approx([18, 12], abs=0.7)
    assert shown["Short mm"] == pytest.approx([18, 12], abs=0.5)
    assert outline.table.horizontalScrollBar().maximum() == 0


def test_click_next_object_and_names(outline, discs, mouse, labels):
    from qtpy.QtTest import QTest

    QTest.keyClicks(outline.name.native, "left one")
    mouse.click((40, 30))
    outline.next_button.native.click()
    mouse.click((40, 88))
    assert dice(labels() == 2, RIGHT) > 0.97
    assert (cells(outline)["Name"], outline.name.value) == (["left one", ""], "")
    mouse.click((40, 30))
    assert dice(labels() == 1, LEFT) > 0.97
    assert outline.name.value == "left one"


def test_each_kidney_of_the_sample_takes_one_box(viewer, outline, mouse, labels):
    viewer.open_sample("smoothedge", "ct_abdomen")
    mouse.drag((160, 170), (234, 236))
    mouse.drag((162, 291), (228, 349))
    found = labels()
    cortex = {1: [(172, 200), (220, 222), (200, 182)], 2: [(172, 330), (217, 305), (200, 339)]}
    for label, points in cortex.items():
        assert [found[point] for point in points] == [label] * 3
    # The liver, the spleen, the vertebra and the fat beside each kidney.
    assert not found[[225, 195, 195, 175, 224], [178, 352, 245, 230, 340]].any()
    assert "Mean HU" in cells(outline)


@pytest.mark.parametrize("how", ["right click", "scribble"])
def test_leak_is_removed_and_undo_takes_back_the_prompt(viewer, outline, mouse, labels, how):
    lobe = (np.hypot(Y - 40, X - 58) < 13) & ~LEFT
    viewer.add_image(picture(LEFT | lobe))
    mouse.drag((17, 7), (63, 76))
    leaking = labels()
    assert leaking[lobe].mean() > 0.9
    if how == "scribble":
        outline.tools.buttons["Scribble"].click()
        outline.effect.value = "Remove"
        mouse.drag((40, 54), (40, 61), (40, 68))
    else:
        mouse.click((40, 59), right=True)
    corrected = labels()
    assert corrected[lobe].mean() < 0.3
    assert corrected[LEFT].mean() > 0.9
    layer = outline.labels.layer

    def shows_red():
        return any(red > green + 0.5 for red, green, *_ in outline.sketch.layer.edge_color)

    for undo in (outline.undo_button.native.click, layer.undo):
        undo()
        np.testing.assert_array_equal(labels(), leaking)
        assert not shows_red()
        layer.redo()
        np.testing.assert_array_equal(labels(), corrected)
        assert shows_red()


@pytest.mark.usefixtures("window")
def test_painted_and_erased_voxels_outlast_later_outlines(outline, discs, mouse, labels):
    mouse.drag(*AROUND_LEFT)
    outlined, layer = labels(), outline.labels.layer
    layer.brush_size = 4
    for layer.mode, point in (("paint", (8, 8)), ("erase", (30, 30))):
        mouse.click(point)
    layer.paint((50, 30), 7)
    by_hand = labels()
    changed = by_hand != outlined
    assert set(by_hand[changed]) == {0, 1, 7}
    outline.tools.buttons["Box"].click()
    mouse.drag((15, 5), (66, 56))
    mouse.click((40, 44), right=True)
    assert labels()[40, 44] == 0
    np.testing.assert_array_equal(labels()[changed], by_hand[changed])
    mouse.click((30, 30))
    assert labels()[28:32, 28:32].all()


def test_stroke_made_while_an_outline_runs_is_kept(
    outline, discs, mouse, wait, labels, monkeypatch
):
    from smoothedge._napari.outline import editor

    reached, go, find = threading.Event(), threading.Event(), editor.outline

    def held(*arguments):
        reached.set()
        go.wait(60)
        return find(*arguments)

    monkeypatch.setattr(editor, "outline", held)
    mouse.drag(*AROUND_LEFT)
    wait(lambda: reached.is_set() and not outline.status.cancel_button.isHidden())
    outline.status.cancel_button.click()
    mouse.drag(*AROUND_RIGHT)
    outline.labels.layer.paint((40, 88), 5)
    go.set()
    assert not labels()[LEFT].any()
    assert (labels()[40, 88], labels()[40, 78]) == (5, 1)


@pytest.mark.usefixtures("window")
def test_table_follows_the_brush_and_its_undo_in_any_layer(viewer, outline, discs, mouse, labels):
    viewer._new_labels()
    layer = viewer.layers[-1]
    layer.mode, layer.selected_label = "paint", 4
    areas = []
    for row in (20, 60):
        mouse.drag((row, 20), (row, 40))
        areas.append(np.count_nonzero(labels()) / 4)
        assert float(*cells(outline)["Area mm²"]) == pytest.approx(areas[-1], abs=0.06)
    layer.undo()
    assert set(labels().ravel()) == {0, 4}
    assert float(*cells(outline)["Area mm²"]) == pytest.approx(areas[0], abs=0.06)


def test_labels_on_another_grid_get_no_mean_and_no_outline(viewer, outline, discs, mouse, wait):
    other = viewer.add_labels(LEFT.astype(int), scale=(2, 2), units=("mm", "mm"))
    wait(outline)
    assert float(*cells(outline)["Area mm²"]) == 4 * LEFT.sum()
    assert "Mean" not in cells(outline)
    assert "not on the grid" in outline.status.text
    mouse.drag(*AROUND_RIGHT)
    wait(outline)
    np.testing.assert_array_equal(other.data, LEFT)
    assert outline.labels.layer.name == "a objects"


def test_another_picture_of_the_same_size_gets_objects_of_its_own(viewer, outline, mouse, labels):
    for name, mask, point in (("a", LEFT, (40, 30)), ("b", RIGHT, (40, 88))):
        viewer.add_image(picture(mask), name=name)
        mouse.click(point)
        assert dice(labels() > 0, mask) > 0.97
        assert outline.labels.layer.name == f"{name} objects"


def test_trace_clings_to_the_edge_and_becomes_an_object(outline, discs, mouse, wait, labels):
    outline.tools.buttons["Trace"].click()
    mouse.click((21, 30))
    mouse.move((40, 49))
    wait(lambda: len(outline.tracer.figures) and len(outline.tracer.figures[0].points) > 20)
    wire = outline.tracer.figures[0].points
    assert np.hypot(*(wire - (40, 30)).T) == pytest.approx(18, abs=0.8)
    mouse.click((40, 49))
    mouse.double_click((57, 22))
    assert dice(labels() == 1, LEFT) > 0.97
    for point in [(28, 88), (40, 100), (52, 88), (28, 88)]:
        mouse.click(point)
    assert dice(labels() == 2, RIGHT) > 0.96


def test_trace_corrects_an_object(viewer, outline, discs, mouse, labels):
    viewer.add_labels((X > 8).astype(np.uint8), scale=discs.scale)
    outline.tools.buttons["Trace"].click()
    mouse.click((28, 88), right=True)
    mouse.click((40, 100))
    mouse.double_click((52, 88))
    assert dice((labels() == 0) & (X > 8), RIGHT) > 0.96


def test_right_click_cuts_a_lobe_off_an_object_without_prompts(viewer, outline, mouse, labels):
    lobe = (np.hypot(Y - 40, X - 58) < 13) & ~LEFT
    viewer.add_image(picture(LEFT, lobe))
    drawn = ndimage.binary_dilation(LEFT | lobe)
    viewer.add_labels(3 * drawn.astype(np.uint8))
    mouse.click((40, 60), right=True)
    assert labels()[lobe].mean() < 0.3
    np.testing.assert_array_equal(labels()[:, :40], 3 * drawn[:, :40])


def test_find_all_then_rows_and_objects_select_each_other(viewer, outline, discs, mouse, labels):
    outline.find_button.native.click()
    found, layer, view = labels(), outline.labels.layer, outline.table
    assert outline.status.text == "Found 2 objects."
    outline.tools.buttons["Pan"].click()
    for point in [(40, 88), (40, 30)]:
        mouse.click(point)
        assert [index.row() + 1 for index in view.selectionModel().selectedRows()] == [found[point]]
    view.selectRow(found[40, 88] - 1)
    assert layer.selected_label == found[40, 88]
    assert viewer.scene.camera.center[1:] == pytest.approx((20, 44), abs=0.5)
    outline.delete_button.native.click()
    np.testing.assert_array_equal(labels(), found * (X < 60))


@pytest.mark.usefixtures("window")
def test_one_box_gives_a_volume_its_surface_and_its_files(
    viewer, outline, ball, mouse, wait, labels, replay, tmp_path
):
    mouse.drag((15, 8, 16), (15, 32, 40))
    found = labels()
    assert dice(found == 1, ball) > 0.95
    volume = 4 / 3 * np.pi * 9 * 9 * 14
    assert float(*cells(outline)["Volume mL"]) == pytest.approx(volume / 1000, rel=0.06)
    for name in ("a.stl", "a.csv", "a.nii.gz"):
        outline.export_objects(tmp_path / name)
    wait(outline)
    mesh = trimesh.load(tmp_path / "a.stl")
    assert mesh.is_watertight
    assert mesh.volume == pytest.approx(volume, rel=0.06)
    assert mesh.center_mass == pytest.approx((-33, 50, 41), abs=0.5)  # LPS
    (row,) = csv.DictReader((tmp_path / "a.csv").read_text().splitlines())
    assert float(row["volume_ml"]) == pytest.approx(found.sum() * 2 / 1000)
    written = nibabel.load(tmp_path / "a.nii.gz")
    np.testing.assert_array_equal(written.affine, nibabel.load(tmp_path / "scan.nii").affine)
    np.testing.assert_array_equal(written.get_fdata().T, found)
    np.testing.assert_array_equal(replay(), found)
    assert load_prompts(tmp_path / "prompts.toml")[0].objects[0].box is not None

    outline.surface_button.native.click()
    wait(outline)
    surface = viewer.layers[-1]
    assert (type(surface).__name__, viewer.dims.ndisplay) == ("Surface", 3)
    centre = surface.data_to_world(surface.data[0].mean(axis=0))
    assert centre == pytest.approx(viewer.layers[0].data_to_world((15, 20, 28)), abs=0.5)
    viewer.dims.ndisplay = 2
    assert outline.labels.layer.visible


def test_slices_of_any_view_and_brush_strokes_replay(viewer, outline, ball, mouse, labels, replay):
    outline.mode.value, viewer.dims.order = "2D", (1, 0, 2)
    viewer.dims.set_point(1, viewer.layers[0].data_to_world((0, 20, 0))[1])
    viewer.reset_view()
    mouse.drag((6, 20, 16), (24, 20, 40))
    assert set(np.nonzero(labels())[1]) == {20}
    assert float(*cells(outline)["Area mm²"]) == pytest.approx(np.pi * 9 * 14, rel=0.08)
    outline.labels.layer.paint((3, 20, 5), 2)
    np.testing.assert_array_equal(replay(), labels())


def test_film_is_outlined_and_measured_at_one_time(viewer, outline, mouse, wait, labels):
    viewer.add_image(np.stack([picture(LEFT), picture(RIGHT)]), axis_labels=tuple("tyx"))
    viewer.dims.set_current_step(0, 1)
    mouse.click((1, 40, 88))
    assert not labels()[0].any()
    assert float(*cells(outline)["Area px²"]) == pytest.approx(RIGHT.sum(), rel=0.05)
    viewer.dims.set_current_step(0, 0)
    wait(outline)
    assert cells(outline) == {}


def test_mistakes_give_plain_messages(viewer, outline, mouse, wait, tmp_path):
    def said(action):
        action()
        wait(outline)
        assert outline.status.is_problem
        return outline.status.text

    assert said(outline.find_button.native.click).startswith("Open an image first")
    viewer.add_image(picture(LEFT))
    assert said(lambda: outline.export_objects(tmp_path / "a.csv")).startswith("Outline an object")
    assert said(lambda: mouse.click((40, 30), right=True)) == "There is nothing to remove there."
    assert said(outline.surface_button.native.click).startswith("Only an object in a volume")
    mouse.click((40, 30))
    assert "DICOM" in said(lambda: outline.export_objects(tmp_path / "a.dcm"))
    outline.labels.layer.locked = True
    assert "is locked" in said(lambda: mouse.click((10, 10)))
    outline.labels.layer.locked = False
    assert list(tmp_path.glob("a*")) == []


@pytest.mark.usefixtures("window")
def test_one_dock_has_the_mouse_and_closing_gives_it_back(viewer, open_dock, mouse, wait):
    viewer.add_image(picture(LEFT), name="a")
    lists = (
        viewer.mouse_drag_callbacks,
        viewer.mouse_move_callbacks,
        viewer.mouse_double_click_callbacks,
    )
    before = [list(each) for each in lists]
    outline, caliper = open_dock("Outline"), open_dock("Caliper")
    mouse.drag((40, 5), (40, 60))
    wait(caliper)
    assert (outline.tools.tool, [layer.name for layer in viewer.layers]) == (
        "Pan",
        ["a", "a calipers"],
    )
    outline.tools.buttons["Box"].click()
    mouse.drag(*AROUND_LEFT)
    wait(outline)
    open_dock.close()
    assert [layer.name for layer in viewer.layers] == ["a", "a calipers", "a objects"]
    assert [list(each) for each in lists] == before


def test_box_on_nothing_gives_no_object_and_the_reason(viewer, outline, mouse, labels):
    for image in (np.zeros(LEFT.shape), picture(LEFT & RIGHT)):
        viewer.add_image(image)
        mouse.drag(*AROUND_LEFT)
        assert not labels().any()
        assert outline.status.text.startswith("No object")
    outline.find_button.native.click()
    labels()
    assert outline.status.is_problem
    assert "Found" not in outline.status.text


@pytest.mark.usefixtures("window")
def test_right_click_cuts_off_a_painted_spur(outline, discs, mouse, labels):
    mouse.drag(*AROUND_LEFT)
    outlined, layer = labels(), outline.labels.layer
    layer.mode, layer.brush_size = "paint", 5
    mouse.drag((40, 47), (40, 56), (40, 66))
    outline.tools.buttons["Box"].click()
    assert labels()[40, 50:66].all()
    mouse.click((40, 60), right=True)
    assert not labels()[:, 52:].any()
    np.testing.assert_array_equal(labels()[:, :44], outlined[:, :44])


@pytest.mark.usefixtures("window")
def test_name_leaves_with_its_object_and_a_format_without_names_says_so(
    outline, discs, mouse, labels, tmp_path
):
    from qtpy.QtTest import QTest

    mouse.drag(*AROUND_LEFT)
    labels()
    QTest.keyClicks(outline.name.native, "vein")
    outline.export_objects(tmp_path / "a.nii")
    labels()
    assert "no place for the objects' names" in outline.status.text
    outline.delete_button.native.click()
    mouse.drag(*AROUND_RIGHT)
    labels()
    assert cells(outline)["Name"] == [""]
    for _ in range(2):
        outline.undo_button.native.click()
    labels()
    assert cells(outline)["Name"] == ["vein"]


@pytest.mark.parametrize("plugin", ["smoothedge", "napari"])
def test_objects_are_found_in_one_channel_and_measured_in_all(
    viewer, outline, wait, tmp_path, plugin
):
    stated = {"PhysicalSizeX": 0.5, "PhysicalSizeY": 0.5, "Channel": {"Name": ["DAPI", "GFP"]}}
    data = np.stack([picture(LEFT | RIGHT) + 20, 300.0 * RIGHT + 7]).astype(np.uint16)
    tifffile.imwrite(tmp_path / "a.ome.tif", data, metadata=stated | {"axes": "CYX"})
    viewer.open(tmp_path / "a.ome.tif", plugin=plugin)
    wait(lambda: outline.image.layer.name == "a DAPI")
    outline.find_button.native.click()
    wait(outline)
    outline.image.widget.value = viewer.layers["a GFP"]
    outline.export_objects(tmp_path / "a.csv")
    wait(outline)
    assert {"Area µm²", "Mean DAPI", "Mean GFP"} <= cells(outline).keys()
    rows = list(csv.DictReader((tmp_path / "a.csv").read_text().splitlines()))
    columns = [
        sorted(float(row[name]) for row in rows) for name in ("area_um2", "intensity_mean_GFP")
    ]
    assert columns[0] == pytest.approx([RIGHT.sum() / 4, LEFT.sum() / 4], rel=0.05)
    assert columns[1] == pytest.approx([7, 307], rel=0.05)


def test_object_at_the_border_is_marked_in_its_row(viewer, outline, discs, wait):
    viewer.add_labels(LEFT + 2 * (X > 110), scale=discs.scale)
    wait(outline)
    assert cells(outline)["Note"] == ["", "at border"]


def test_scale_that_is_typed_reaches_the_objects(viewer, outline, mouse, labels):
    viewer.add_image(picture(LEFT))
    mouse.drag(*AROUND_LEFT)
    count = np.count_nonzero(labels())
    outline.scale.steps[1].value, outline.scale.steps[2].value = 0.2, 0.5
    outline.scale.unit.value = "um"
    outline.scale.button.native.click()
    labels()
    assert float(*cells(outline)["Area µm²"]) == pytest.approx(count / 10, abs=0.06)
    assert "Mean" in cells(outline)


def test_volume_whose_axes_changed_places_is_outlined_and_replayed(
    viewer, outline, ball, mouse, labels, replay, tmp_path
):
    turned = nibabel.load(tmp_path / "scan.nii").as_reoriented([[0, -1], [2, 1], [1, -1]])
    nibabel.save(turned, tmp_path / "coronal.nii")
    (mouse.layer,) = viewer.open(tmp_path / "coronal.nii", plugin="smoothedge")
    first, second = (
        mouse.layer.world_to_data(viewer.layers[0].data_to_world(corner))
        for corner in ((15, 8, 16), (15, 32, 40))
    )
    mouse.drag(first, second)
    assert labels().shape == ball.shape
    expected = nibabel.Nifti1Image(ball.T * 1.0, np.eye(4)).as_reoriented(
        [[0, -1], [2, 1], [1, -1]]
    )
    assert dice(replay() == 1, expected.get_fdata().T > 0) > 0.95
