import gzip
import math
import tracemalloc
from pathlib import Path

import nibabel
import numpy as np
import pydicom
import pytest
import tifffile

import smoothedge
from smoothedge._pipeline.pictures import EDGE_COLOR
from smoothedge.batch import Settings, _run, load_settings, run


def test_the_summary_has_the_parameters_that_repeat_the_edge_map(disc, pixels, rows):
    data = disc("in/a.png")
    run("in", "out")
    (row,) = rows()
    thresholds = {name: float(row[name]) for name in ("low_threshold", "high_threshold")}
    edges = smoothedge.canny(data, size=int(row["size"]), **thresholds)
    assert np.array_equal(pixels("out/a_edges.png"), 255 * edges)
    assert int(row["edge_count"]) == edges.sum() > 0
    assert (row["shape"], row["edges_file"]) == ("48x56", "a_edges.png")
    assert float(row["seconds"]) > 0


def test_an_image_whose_edges_are_all_below_the_thresholds_says_so(disc, rows):
    disc("in/clear.png")
    disc("in/noise.png", contrast=0)
    run("in", "out")
    clear, noise = rows()
    assert (clear["message"], noise["status"], noise["edge_count"]) == ("", "done", "0")
    assert "no edges were found; raise the sensitivity" in noise["message"]


def test_a_bad_file_is_named_and_the_rest_go_on(disc, rows):
    disc("in/a.png", "in/c.png")
    Path("in/b.png").write_bytes(Path("in/a.png").read_bytes()[:200])
    report = run(["in", "typo.png"], "out")
    assert [row["status"] for row in rows()] == ["done", "failed", "done", "failed"]
    assert [outcome.input.name for outcome in report.failed] == ["b.png", "typo.png"]
    assert "cut short" in report.failed[0].message


def test_the_edges_of_a_series_lie_on_it(write_series):
    sitk = pytest.importorskip("SimpleITK")
    write_series("in/study/1.2.840")
    (outcome,) = run("in", "out", Settings(size=3, high_threshold=20)).outcomes
    assert outcome.files["edges"] == Path("out/study/1.2.840_edges.nii.gz")
    source = sitk.ReadImage(sitk.ImageSeriesReader.GetGDCMSeriesFileNames("in/study/1.2.840"))
    edges = sitk.ReadImage(outcome.files["edges"])
    for fact in ("GetSize", "GetOrigin", "GetSpacing", "GetDirection"):
        assert getattr(edges, fact)() == pytest.approx(getattr(source, fact)(), abs=1e-4)
    expected = smoothedge.canny(
        sitk.GetArrayFromImage(source), size=3, high_threshold=20, spacing=(2.5, 0.5, 0.75)
    )
    assert expected.any()
    assert np.array_equal(sitk.GetArrayFromImage(edges), expected)


def test_no_output_names_the_patient(write_series):
    write_series("in/ct")
    write_series("single", slices=1)
    settings = Settings(magnitude=True, contours=True, measurements=True)
    assert not run("in", "out/a", settings).failed + run("single", "out/b", settings).failed
    for path in filter(Path.is_file, Path("out").rglob("*")):
        content = gzip.decompress(path.read_bytes()) if path.suffix == ".gz" else path.read_bytes()
        assert b"secret" not in content.lower() + bytes(path).lower()


def test_burned_in_text_is_in_no_picture_unless_asked_for(write_series, pixels):
    write_series("in", slices=1)
    dataset = pydicom.dcmread("in/IM1")
    dataset.BurnedInAnnotation = "YES"
    dataset.PixelData = (3000 * np.tri(24, 32, dtype=np.int16)).tobytes()
    dataset.save_as("in/IM1")
    settings = Settings(objects=True, centerlines=True)
    for shown in (False, False, True, False):
        (outcome,) = run("in", "out", settings.updated(show_burned_in=shown)).outcomes
        assert ("burned into the pixels" in outcome.message) != shown
        # The edge map and the sheet, and then three previews and their thumbnails.
        assert len(list(Path("out").rglob("*.png"))) == 2 + 6 * shown
        assert ((pixels("out/contact_sheet.png") == 224).all(axis=-1).sum() > 5000) == shown


def test_rows_say_which_objects_and_contours_rest_on_missing_slices(write_series, rows):
    for name in ("whole", "gap"):
        write_series(f"in/{name}", slices=9, series=f"1.2.{len(name)}")
    Path("in/gap/IM4").unlink()  # The slice z = 5.
    run("in", "out", Settings(objects=True, measurements=True, size=3, high_threshold=20))
    assert [row["interpolated"] for row in rows("out/objects.csv")] == ["true", "false"]
    marked = (row for row in rows("out/gap_measurements.csv") if row["interpolated"] == "true")
    assert {row["z_index"] for row in marked} == {"5"}


def test_a_slice_that_is_too_faint_for_the_scans_thresholds_is_named(disc):
    bright, faint, blank = disc(noise=12), disc() // 24, disc(contrast=0)
    np.save("a.npy", np.stack([bright, blank, bright, faint, bright]))
    (outcome,) = run("a.npy", "out", Settings(slices=True, spacing=1, size=7)).outcomes
    assert "fainter frames such as z = 3;" in outcome.message


@pytest.mark.parametrize("max_bytes", [10**9, 10**4], ids=["in memory", "in chunks"])
def test_a_dim_picture_in_a_stack_gets_its_own_edges(disc, max_bytes):
    pictures = [disc(noise=12), disc(radius=9) // 24, disc(radius=17)] * 2
    np.save("a.npy", np.stack(pictures))
    (outcome,) = run("a.npy", "out", Settings(slices=True), max_bytes=max_bytes).outcomes
    expected = np.stack([smoothedge.canny(picture) for picture in pictures])
    assert expected[1].any()
    assert np.array_equal(np.asarray(smoothedge.io.read(outcome.files["edges"]).data) > 0, expected)


def test_shared_thresholds_name_the_input_that_is_too_faint_for_them(disc):
    disc("in/a.png", "in/b.png")
    disc("in/c.png", contrast=20, noise=0.5)
    for _ in ("done", "kept"):
        outcomes = run("in", "out", shared_parameters=True).outcomes
        assert ["fainter" in outcome.message for outcome in outcomes] == [False, False, True]


def test_each_page_of_a_document_gets_the_results_that_it_gets_alone(disc, rows):
    pages = [disc(), disc(radius=9) // 24, disc(radius=17)]
    with tifffile.TiffWriter("a.tif") as file:
        for number, page in enumerate(pages):
            tags = [(297, "H", 2, (number, 3), False)]
            file.write(page, metadata=None, subfiletype=2, extratags=tags)
    (outcome,) = run("a.tif", "out", Settings(measurements=True, magnitude=True)).outcomes
    expected = np.stack([smoothedge.canny(page) for page in pages])
    assert expected[1].any()
    assert np.array_equal(tifffile.imread(outcome.files["edges"]) > 0, expected)
    assert {row["t_index"] for row in rows("out/a_measurements.csv")} == {"0", "1", "2"}
    assert outcome.high_threshold is None


def test_centre_lines_get_points_and_tables_in_the_scans_unit(command, rows, pixels):
    y, x = np.ogrid[:64, :120]
    bar = 200 / (1 + np.exp(3 * (abs(y - 30.3) - 2.5))) + 0 * x  # 5 px wide, from side to side.
    film = np.stack([0 * bar, bar]) + np.random.default_rng(0).normal(20, 2, (2, 64, 120))
    about = {"axes": "TYX", "PhysicalSizeX": 0.5, "PhysicalSizeY": 0.5}
    tifffile.imwrite("a.ome.tif", film.astype("f4"), metadata=about)
    assert "1 centerline\n" in command("detect a.ome.tif -o out --centerlines --unit um").stdout
    (line,), points = rows("out/centerlines.csv"), rows("out/a_centerline_points.csv")
    assert float(line["length_um"]) == pytest.approx(59.5, rel=0.05)
    assert float(line["width_mean_um"]) == pytest.approx(2.5, rel=0.1)
    assert (line["t_index"], line["touches_border"]) == ("1", "true")
    assert [float(point["y_um"]) for point in points] == pytest.approx(
        [15.15] * len(points), abs=0.1
    )
    assert (pixels("out/a_centerlines.png") == EDGE_COLOR).all(axis=-1).any()
    result = command("detect a.ome.tif -o out --centerlines --unit um --polarity dark")
    assert "no centre lines were found" in result.stderr


def test_time_points_run_one_by_one_and_keep_the_affine(disc):
    frames = np.stack([disc(radius=10), disc(radius=16)])[:, None].repeat(4, axis=1)
    affine = np.array([[-1.0, 0, 0, 5], [0, 1, 0, 6], [0, 0, 2, 7], [0, 0, 0, 1]])
    nibabel.save(nibabel.Nifti1Image(frames.T, affine), "film.nii")
    run("film.nii", "out", Settings(size=5, high_threshold=10))
    result = nibabel.load("out/film_edges.nii.gz")
    assert np.allclose(result.affine, affine)
    for frame, edges in zip(frames, np.asarray(result.dataobj).T, strict=True):
        expected = smoothedge.canny(frame, size=5, high_threshold=10, spacing=(2, 1, 1))
        assert np.array_equal(edges, expected)


def test_a_disc_is_measured_in_millimetres(disc, rows):
    tifffile.imwrite("a.tif", disc(), imagej=True, resolution=(2, 2), metadata={"unit": "mm"})
    run("a.tif", "out", Settings(measurements=True, min_length=10))
    (row,) = rows("out/a_measurements.csv")
    assert float(row["area"]) == pytest.approx(math.pi * 7**2, rel=0.02)
    assert (float(row["centroid_x"]), row["unit"]) == (pytest.approx(15, abs=0.05), "mm")
    assert smoothedge.io.read("out/a_edges.tif").spacing == pytest.approx((0.5, 0.5))


def test_the_preview_shows_exactly_the_edges_on_visible_tissue(samples, pixels):
    (outcome,) = run(samples / "ct_abdomen.dcm", "out").outcomes
    preview, edges = pixels(outcome.files["preview"]), pixels(outcome.files["edges"]) > 0
    assert np.array_equal((preview == EDGE_COLOR).all(axis=-1), edges)
    values = smoothedge.io.read(samples / "ct_abdomen.dcm").data
    fat, organs = (preview[(abs(values - hu) < 20) & ~edges, 0].mean() for hu in (-100, 120))
    assert organs - fat > 80


@pytest.mark.parametrize("shape", [(1, 1), (1, 5000), (2, 3, 5), (2, 2, 9, 9)])
def test_any_shape_gets_a_preview(shape, pixels):
    np.save("a.npy", np.full(shape, np.nan, np.float32))
    (outcome,) = run("a.npy", "out").outcomes
    assert (outcome.status, outcome.edge_count) == ("done", 0)
    assert max(pixels(outcome.files["preview"]).shape) >= 512


def test_contact_sheets_come_in_pages(disc, pixels, monkeypatch):
    monkeypatch.setattr(_run, "PAGE", 2)
    disc(*(f"in/{name}.png" for name in "abcde"))
    sheets = run("in", "out").contact_sheets
    green = [(pixels(sheet) == EDGE_COLOR).all(axis=-1).sum() for sheet in sheets]
    assert green[0] == green[1] == 2 * green[2] > 0
    run("in/a.png", "out")
    assert [path.name for path in Path("out").glob("contact*")] == ["contact_sheet.png"]


@pytest.mark.parametrize("settings", [Settings(), Settings(sigma=1.5, sensitivity=2)])
def test_shared_parameters_are_one_choice_that_the_settings_repeat(disc, settings):
    for number, noise in enumerate((1, 4, 25)):
        disc(f"in/{number}.png", noise=noise)
    Path("in/bad.png").write_bytes(b"")

    def choices(report):
        return {(o.size, o.low_threshold, o.high_threshold) for o in report.outcomes if o.files}

    assert len(choices(run("in", "each", settings))) == 3
    shared = run("in", "out", settings, shared_parameters=True)
    assert len(choices(shared)) == 1
    assert load_settings("out/settings.toml") == shared.settings
    assert choices(run("in", "again", "out/settings.toml")) == choices(shared)
    resumed = run("in", "out", settings, shared_parameters=True)
    assert [outcome.status for outcome in resumed.outcomes] == ["kept"] * 3 + ["failed"]


def test_adaptive_volumes_share_their_size():
    Path("in").mkdir()
    ball = np.linalg.norm(np.indices((32, 32, 32)) - 15.5, axis=0) < 10
    for noise in (0.01, 1.0):
        np.save(f"in/{noise}.npy", np.random.default_rng(0).normal(ball, noise))

    def sizes(folder, **options):
        return {o.size for o in run("in", folder, Settings(adaptive=True), **options).outcomes}

    assert len(sizes("each")) == 2
    assert len(sizes("out", shared_parameters=True)) == 1


def test_results_do_not_depend_on_jobs(disc):
    for radius in range(8, 16):
        disc(f"in/{radius}.png", radius=radius)
    one, many = (run("in", f"out{jobs}", jobs=jobs).outcomes for jobs in (1, 4))
    for first, second in zip(one, many, strict=True):
        assert first.files["edges"].read_bytes() == second.files["edges"].read_bytes()


def test_no_image_stays_in_memory():
    image = np.zeros((512, 512), np.uint8)
    peaks = []
    for count in (1, 4, 40):  # The first run is for imports.
        Path(f"in{count}").mkdir()
        for number in range(count):
            np.save(f"in{count}/{number}.npy", image)
        tracemalloc.start()
        run(f"in{count}", f"out{count}", Settings(high_threshold=9, preview=False), jobs=1)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] - peaks[1] < 2 * image.nbytes


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        (([], "out"), {}, "inputs is empty"),
        (("", "out"), {}, "empty string"),
        ((np.zeros((2, 2)), "out"), {}, "must be a path, got ndarray"),
        (("a.png", "a.png"), {}, "a.png is a file"),
        (("a.png", "out", {"size": 5}), {}, "settings must be a Settings"),
        (("a.png", "out", Settings(mask="typo.png")), {}, "typo.png"),
        (("a.png", "out"), {"jobs": 0}, "jobs must be at least 1"),
    ],
)
def test_wrong_arguments_are_named_before_anything_is_written(disc, arguments, options, message):
    disc("a.png")
    with pytest.raises((TypeError, ValueError, OSError), match=message):
        run(*arguments, **options)
    assert [path.name for path in Path().iterdir()] == ["a.png"]


def test_an_ome_set_is_one_input_that_depends_on_all_its_files(disc):
    planes = "".join(
        f'<TiffData FirstC="{c}" PlaneCount="1"><UUID FileName="{c}.ome.tif">urn:uuid:{c}</UUID>'
        "</TiffData>"
        for c in range(2)
    )

    def save(channel, radius):
        xml = (
            '<?xml version="1.0"?><OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06" '
            f'UUID="urn:uuid:{channel}"><Image ID="Image:0"><Pixels DimensionOrder="XYCZT" '
            f'Type="uint8" SizeX="56" SizeY="48" SizeZ="1" SizeC="2" SizeT="1">{planes}</Pixels>'
            "</Image></OME>"
        )
        tifffile.imwrite(f"{channel}.ome.tif", disc(radius=radius), description=xml, metadata=None)

    save(0, radius=6)
    settings, counts = Settings(high_threshold=10), []
    for radius in (6, 14):
        save(1, radius)
        (outcome,) = run("*.tif", "out", settings).outcomes
        counts.append(outcome.edge_count)
    assert counts[1] > 2 * counts[0]


@pytest.mark.parametrize("gap", ["none", "mask", "nan"])
def test_what_a_mask_or_nan_cuts_is_marked(disc, rows, gap):
    values, right = disc().astype(np.float32), np.indices((48, 56))[1] > 33
    np.save("a.npy", np.where(right & (gap == "nan"), np.nan, values))
    np.save("mask.npy", ~right)
    mask = "mask.npy" if gap == "mask" else None
    run("a.npy", "out", Settings(high_threshold=10, measurements=True, objects=True, mask=mask))
    for table in ("out/a_measurements.csv", "out/objects.csv"):
        assert {row["touches_border"] for row in rows(table)} == {str(gap != "none").lower()}


@pytest.mark.parametrize("idle", [{"color_space": "lab"}, {"slice_axis": "y"}, {"mask": "b.png"}])
def test_a_setting_that_cannot_act_on_an_input_is_named(disc, idle):
    disc("a.png", "b.png")
    (outcome,) = run("a.png", "out", Settings(high_threshold=10, slices=True, **idle)).outcomes
    assert f"{next(iter(idle))} has no effect" in outcome.message
