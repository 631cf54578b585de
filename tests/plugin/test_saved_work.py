"""Work is carried from one sitting to the next, and every export opens again in its place."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import tifffile
from scipy import ndimage

from smoothedge import io
from smoothedge._pipeline.prompts import label_prompted
from smoothedge._pipeline.prompts_file import load_prompts

FIXTURES = Path(__file__).parents[1] / "fixtures"
Y, X = np.mgrid[:60, :90]
DISCS = np.hypot(Y - 30, X - 25) < 15, np.hypot(Y - 30, X - 66) < 10
NOISE = np.random.default_rng(0).normal(0, 2, Y.shape)
PICTURE = (ndimage.gaussian_filter(100.0 * sum(DISCS), 0.6) + NOISE).astype(np.float32)
AROUND = ((11, 6), (49, 44)), ((16, 52), (44, 80))


@pytest.fixture
def picture(viewer, tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", PICTURE)
    return viewer.open(tmp_path / "a.tif", plugin="smoothedge")[0]


@pytest.fixture
def next_day(viewer, open_dock):
    def next_day():
        open_dock.close()
        viewer.layers.clear()

    return next_day


@pytest.fixture
def dialogs(monkeypatch):
    """Answer the dialogs for files with `answer`, and note where they start."""
    from qtpy.QtWidgets import QFileDialog

    class Dialogs:
        answer, starts = "", []

    def ask(parent, title, start, kinds):
        Dialogs.starts.append(Path(start))
        return str(Dialogs.answer), kinds

    for name in ("getSaveFileName", "getOpenFileName"):
        monkeypatch.setattr(QFileDialog, name, ask)
    return Dialogs


@pytest.mark.usefixtures("window")
def test_one_save_and_one_open_bring_everything_back(
    viewer, picture, open_dock, mouse, wait, next_day, dialogs, tmp_path
):
    from plugin.mouse import cells
    from qtpy.QtTest import QTest

    picture.scale, picture.units = (0.5, 0.5), ("um", "um")
    options = open_dock("Detect edges").options
    options.live.value, options.size.value, options.close_gaps.value = False, 9, True
    options.set_thresholds(3.0, 7.123456)
    settings, caliper = options.request().settings, open_dock("Caliper")
    mouse.drag((30, 3), (30, 47))
    wait(caliper)
    outline = open_dock("Outline")
    mouse.drag(*AROUND[0])
    wait(outline)
    QTest.keyClicks(outline.name.native, "=left")
    outline.exclude_border.value = True
    outline.find_button.native.click()
    wait(outline)
    before = {layer.name: layer.data for layer in viewer.layers if "objects" in layer.name}
    sizes, dialogs.answer = cells(caliper.table), tmp_path / "work.toml"
    outline.save_button.native.click()
    wait(outline)
    assert outline.status.text == "Saved work.toml."

    next_day()
    outline = open_dock("Outline")
    outline.open_button.native.click()
    assert dialogs.starts[-1] == tmp_path
    assert len(before) == 2
    for name, data in before.items():
        np.testing.assert_array_equal(viewer.layers[name].data, data)
    outline.labels.widget.value = viewer.layers["a objects"]
    wait(outline)
    assert cells(outline.table)["Name"] == ["=left"]
    assert "Area µm²" in cells(outline.table)
    assert len(outline.sketch.layer.data) == 4  # The sides of the box.
    assert outline.exclude_border.value
    wait(caliper := open_dock("Caliper"))
    assert cells(caliper.table) == sizes
    assert open_dock("Detect edges").options.request().settings == settings


@pytest.mark.parametrize("pause", ["dock closed", "work.toml", "kidney.seg.nrrd"])
@pytest.mark.usefixtures("window")
def test_click_after_a_pause_does_what_it_did_before(
    viewer, open_dock, mouse, wait, samples, tmp_path, pause
):
    viewer.open(samples / "ct_abdomen.dcm", plugin="smoothedge")
    outline = open_dock("Outline")
    mouse.drag((158, 285), (235, 352))
    wait(outline)
    layer = outline.labels.layer
    layer.brush_size = 4
    layer.paint((175, 325), 0)
    outlined = layer.data.copy()
    if pause != "dock closed":
        (outline.save_work if pause == "work.toml" else outline.export_objects)(tmp_path / pause)
    mouse.click((195, 344))
    wait(outline)
    unbroken = layer.data.copy()
    layer.undo()
    open_dock.close(outline)
    if pause != "dock closed":
        viewer.layers.remove(layer)
        viewer.open(tmp_path / pause, plugin="smoothedge")
    outline = open_dock("Outline")
    np.testing.assert_array_equal(outline.labels.layer.data, outlined)
    mouse.click((195, 344))
    wait(outline)
    np.testing.assert_array_equal(outline.labels.layer.data, unbroken)
    assert (unbroken[195, 344], unbroken[175, 325]) == (1, 0)
    assert np.count_nonzero(unbroken != outlined) < 0.1 * outlined.sum()


def test_calipers_outlast_their_dock(viewer, picture, open_dock, mouse, wait):
    caliper = open_dock("Caliper")
    mouse.drag((30, 3), (30, 47))
    open_dock.close(caliper)
    wait(caliper := open_dock("Caliper"))
    assert caliper.readings[1].sizes[0].value == pytest.approx(DISCS[0][30].sum(), abs=0.1)


@pytest.mark.usefixtures("window")
def test_closing_on_unsaved_work_asks_first(
    viewer, picture, open_dock, mouse, wait, dialogs, tmp_path, monkeypatch
):
    from qtpy.QtGui import QCloseEvent
    from qtpy.QtWidgets import QMessageBox

    from smoothedge._napari.widgets.dock import _UnsavedWorkGuard

    buttons, asked, window = QMessageBox.StandardButton, [], viewer.window._qt_window

    def closes(answer):
        monkeypatch.setattr(QMessageBox, "question", lambda *a: asked.append(a[2]) or answer)
        return not window.findChild(_UnsavedWorkGuard).eventFilter(window, QCloseEvent())

    outline = open_dock("Outline")
    wait(outline)
    assert (closes(buttons.Cancel), asked) == (True, [])
    mouse.drag(*AROUND[0])
    wait(outline)
    open_dock.close(outline)
    assert (closes(buttons.Discard), closes(buttons.Cancel)) == (True, False)
    assert "“a objects”" in asked[0]
    assert not window.close()
    assert window.isVisible()
    assert not closes(buttons.Save)  # The dialog for the file is cancelled.
    dialogs.answer = tmp_path / "work.toml"
    assert closes(buttons.Save)
    assert closes(buttons.Cancel)
    viewer.layers["a objects"].paint((3, 3), 1)
    assert not closes(buttons.Cancel)


def test_work_finds_its_image_after_a_move_and_notices_another(
    viewer, picture, open_dock, mouse, wait, next_day, tmp_path, monkeypatch
):
    warnings, outline = [], open_dock("Outline")
    monkeypatch.setattr("smoothedge._napari.files.reader.show_warning", warnings.append)
    mouse.drag(*AROUND[0])
    outline.save_work(tmp_path / "work.toml")
    wait(outline)
    next_day()
    (tmp_path / "a.tif").rename(tmp_path / "moved.tif")
    (outline := open_dock("Outline")).open_file(tmp_path / "work.toml")
    assert "is not there; open it first" in outline.status.text
    viewer.open(tmp_path / "moved.tif")
    outline.open_file(tmp_path / "work.toml")
    assert (outline.labels.layer.data[30, 25], len(viewer.layers), warnings) == (1, 2, [])
    tifffile.imwrite(tmp_path / "a.tif", PICTURE[::-1])
    outline.open_file(tmp_path / "work.toml")
    assert "is not what it was" in warnings[0]


def test_stored_work_opens(model, tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", PICTURE)
    work = shutil.copy(FIXTURES / "napari_work_v1.toml", tmp_path)
    image, outlined, found, calipers = model.open(work, plugin="smoothedge")
    assert (image.scale.tolist(), str(image.units[0])) == ([0.5, 0.5], "micrometer")
    assert np.count_nonzero((outlined.data == 1) != DISCS[0]) < 30
    assert outlined.features["name"].tolist() == ["=left"]
    assert {found.data[30, 25], found.data[30, 66]} == {1, 2}
    np.testing.assert_allclose(calipers.data, [[(30, 3), (0, 44)]], atol=0.2)
    assert image.metadata["smoothedge_settings"]["detect"]["high_threshold"] == 7.123456


def test_prompts_of_version_1_open_on_their_scans(model, tmp_path, write_series):
    z, y, x = np.ogrid[:20, :48, :56]
    ball = ((z - 10) / 6) ** 2 + ((y - 22) / 14) ** 2 + ((x - 30) / 14) ** 2 < 1
    (scan_folder := tmp_path / "study" / "scans" / "ct").mkdir(parents=True)
    write_series(scan_folder, "1.2.3", range(20), pixels=1024 + 100 * ball)
    film = np.broadcast_to(np.stack([0 * ball[10], 90 * ball[10]]), (5, 2, 48, 56)).astype("u1")
    stated = {"axes": "TCYX", "Channel": {"Name": ["GFP", "DAPI"]}}
    tifffile.imwrite(tmp_path / "film.tif", film, ome=True, metadata=stated)
    prompts = shutil.copy(FIXTURES / "prompts_v1.toml", tmp_path / "study")
    scan, organs, _, nuclei, cells = model.open(prompts, plugin="smoothedge")
    replayed, _ = label_prompted(io.read(scan_folder), load_prompts(prompts)[0])
    np.testing.assert_array_equal(organs.data, replayed)
    assert organs.data[10, 22, 30] == 1
    assert dict(organs.features.to_numpy().tolist()) == {1: "left kidney", 7: "traced"}
    assert organs.data_to_world((1, 2, 3)) == scan.data_to_world((1, 2, 3))
    assert (nuclei.name, nuclei.scale[-1]) == ("film DAPI", 0.00065)
    assert np.argwhere(cells.data[:, 22, 30]).tolist() == [[3]]


@pytest.mark.parametrize("version", [1, 2])
def test_stored_caliper_tables_open_as_lines(model, picture_without_window, version):
    (lines,) = model.open(FIXTURES / f"calipers_v{version}.csv", plugin="smoothedge")
    np.testing.assert_allclose(lines.data[0], [(20, 49.998), (0, 12.003)], atol=1e-3)
    assert lines.features["value"][0] == 12.0031


@pytest.fixture
def picture_without_window(model, tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", PICTURE)
    return model.open(tmp_path / "a.tif", plugin="smoothedge")[0]


def test_every_export_opens_in_its_place_and_names_no_patient(
    viewer, open_dock, wait, write_series, tmp_path
):
    import pydicom

    ball = np.linalg.norm(np.mgrid[-10:11, -9:15, -12:10], axis=0) < 4.5
    corners = [[-40, 17, 100 + n] for n in range(21)]
    write_series(tmp_path / "ct", "1.2.3", corners, pixels=1024 + 300 * ball, spacing=[1, 1])
    for file in (tmp_path / "ct").iterdir():
        dataset = pydicom.dcmread(file)
        dataset.PatientName = dataset.PatientID = dataset.SeriesDescription = "Testpatient"
        dataset.save_as(file)
    (scan,) = viewer.open(tmp_path / "ct", plugin="smoothedge")
    detect = open_dock("Detect edges")
    detect.options.outputs["contours"].value = True
    detect.run()
    wait(detect)
    viewer.add_labels(ball.astype(int), scale=scan.scale, affine=scan.affine, units=scan.units)
    outline, out = open_dock("Outline"), tmp_path / "out"
    out.mkdir()
    for name in ("a.csv", "a.nii", "a.tif", "a.seg.nrrd", "a.stl", "a.dcm"):
        outline.export_objects(out / name)
        wait(outline)
    detect.save_edges(out / "b.nrrd")
    wait(detect)
    detect.tables["contours"].export(out / "b.csv")
    wait(detect)
    for path in sorted(out.glob("[ab].*")):
        assert (b"Testpatient" in path.read_bytes()) == (path.suffix == ".dcm")
        (layer,) = viewer.open(path, plugin="smoothedge")
        kind = type(layer).__name__
        points = {"Labels": np.argwhere, "Points": np.asarray, "Surface": lambda d: d[0]}[kind]
        middle = layer.data_to_world(points(layer.data).mean(axis=0))
        assert middle == pytest.approx(scan.data_to_world((10, 9, 12)), abs=0.6), path.name
    assert len(list(out.glob("[ab].*"))) == 8


def test_saved_settings_open_with_their_mask(
    viewer, picture, dock, press, wait, next_day, open_dock, tmp_path
):
    dock.options.mask.widget.value = viewer.add_labels((X < 45).astype(int))
    dock.options.sensitivity.value, dock.options.kernel.value = 1.5, "isotropic"
    press(dock)
    edges = viewer.layers["a edges"].data
    dock.save_settings(tmp_path / "settings.toml")
    wait(dock)
    next_day()
    viewer.open(tmp_path / "a.tif")
    (dock := open_dock("Detect edges")).open_file(tmp_path / "settings.toml")
    wait(dock)
    assert dock.status.text == "Opened settings.toml."
    press(dock)
    np.testing.assert_array_equal(viewer.layers["a edges"].data, edges)
    (tmp_path / "other.toml").write_text("degree = 4")
    dock.open_file(tmp_path / "other.toml")
    assert "sets degree" in dock.status.text
