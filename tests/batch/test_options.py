"""The options that choose what to look at, and in which unit."""

import math
from pathlib import Path

import nibabel
import numpy as np
import pytest
import tifffile
from PIL import Image

import smoothedge
from smoothedge.batch import Settings, load_settings, run

FIXTURES = Path(__file__).parents[1] / "fixtures"


@pytest.fixture
def stains(disc):
    """Two channels with pixels of 0.5 µm: a disc of radius 14 px, and one of radius 8 px."""
    data = np.stack([disc(), disc(radius=8)])
    sizes = {"PhysicalSizeX": 0.5, "PhysicalSizeY": 0.5}
    about = {"axes": "CYX", "Channel": {"Name": ["DAPI", "GFP"]}, **sizes}
    tifffile.imwrite("a.ome.tif", data, metadata=about)
    return data


def test_a_window_may_start_below_zero_and_is_saved(command, disc, pixels):
    data = disc().astype(np.int16) - 200
    np.save("a.npy", data)
    command("detect a.npy -o out --window -150,-100")
    assert np.array_equal(
        pixels("out/a_edges.png") > 0, smoothedge.canny(data, window=(-150, -100))
    )
    assert load_settings("out/settings.toml").window == (-150, -100)
    command("detect a.npy -o out --settings out/settings.toml --window none")
    assert load_settings("out/settings.toml").window is None


def test_adaptive_has_no_thresholds_and_one_size_for_all(command, disc, pixels, rows):
    images = [disc(f"in/{noise}.png", noise=noise) for noise in (1, 25, 40)]
    Path("fixed.toml").write_text("high_threshold = 5")
    assert ", adaptive" in command("detect in/1.png -o one --settings fixed.toml --adaptive").stdout
    command("detect in -o out --adaptive --shared-parameters --sensitivity 1.2")
    assert len({row["size"] for row in rows()}) == 1
    assert {row["high_threshold"] + row["threshold_units"] for row in rows()} == {""}
    assert load_settings("out/settings.toml") == Settings(adaptive=True, sensitivity=1.2)
    expected = smoothedge.canny(images[1], adaptive=True, sensitivity=1.2)
    assert np.array_equal(pixels("out/25_edges.png") > 0, expected)


def test_a_blank_result_is_reported_unless_the_image_is_constant(command, disc):
    disc("a.png")
    Image.new("RGB", (9, 9), "red").save("flat.png")
    warned = command("detect a.png flat.png -o out --window 250,255").stderr
    assert "a.png: no edges were found" in warned
    assert "check the window" in warned
    assert "flat.png" not in warned


def test_grey_that_is_stored_as_colour_gives_the_results_of_grey(disc, pixels):
    Image.fromarray(disc("in/grey.png")).convert("RGB").save("in/rgb.png")
    grey, rgb = run("in", "out", Settings(magnitude=True)).outcomes
    assert (grey.size, grey.high_threshold) == (rgb.size, rgb.high_threshold)
    for kind in ("edges", "magnitude"):
        assert grey.files[kind].read_bytes() == rgb.files[kind].read_bytes()


@pytest.mark.parametrize("pick", ["gfp", "1"])
def test_objects_are_found_in_one_channel_and_measured_in_all(command, rows, stains, pick):
    command(f"detect a.ome.tif -o out --objects --channel {pick} --unit um")
    (row,) = rows("out/objects.csv")
    inside = tifffile.imread("out/a_labels.tif") == 1
    assert float(row["area_um2"]) == pytest.approx(math.pi * 4**2, rel=0.05)
    assert float(row["intensity_mean_DAPI"]) == pytest.approx(stains[0][inside].mean())
    edges = smoothedge.canny(stains[1], spacing=0.5)
    assert np.array_equal(tifffile.imread("out/a_edges.tif") > 0, edges)
    assert list(rows()[0]) == list(rows(FIXTURES / "summary_v2.csv")[0])


def test_a_missing_channel_lists_those_that_there_are(command, stains):
    assert "0 (DAPI), 1 (GFP)" in command("detect a.ome.tif -o out --channel RFP", 1).stderr


def test_the_unit_is_that_of_options_and_tables(command, rows, stains):
    common = "detect a.ome.tif --channel 0 --measurements"
    command(f"{common} -o mm --sigma 0.001 --high 10000 --min-length 0.02")
    assert not command(f"{common} -o out --sigma 1 --high 10 --min-length 20 --unit µm").stderr
    assert Path("mm/a_edges.tif").read_bytes() == Path("out/a_edges.tif").read_bytes()
    (contour,), (summary,) = rows("out/a_measurements.csv"), rows()
    assert float(contour["area"]) == pytest.approx(math.pi * 7**2, rel=0.03)
    assert (contour["unit"], summary["unit"], summary["spacing"]) == ("um", "um", "0.5x0.5")


@pytest.mark.parametrize(
    ("options", "warning"),
    [
        (
            "--contours --min-length 10",
            "min_length is 10 mm, but the whole image measures only 0.028 mm",
        ),
        ("--objects --min-size 10", "min_size is 10 mm²"),
    ],
)
def test_a_setting_that_can_hardly_be_meant_gets_a_warning(command, stains, options, warning):
    for _ in ("done", "kept"):
        assert warning in command(f"detect a.ome.tif -o out {options}").stderr


def test_a_stored_setting_that_cannot_act_is_in_the_summary(disc, rows):
    disc("a.png")
    for _ in ("done", "kept"):
        run("a.png", "out", Settings(high_threshold=5, sensitivity=3))
        assert rows()[0]["message"] == "sensitivity has no effect without automatic thresholds"


def test_a_unit_without_a_spacing_gets_a_warning(command, disc):
    disc("a.png")
    assert "in pixels and not in um" in command("detect a.png -o out --unit um").stderr


def test_objects_in_slices_have_areas_and_labels_of_their_own(command, disc, rows):
    np.save("a.npy", np.stack([disc(radius=radius) for radius in (8, 10, 12, 14, 16)]))
    command("detect a.npy -o out --objects --slices --spacing 2.0,2.0")
    found = rows("out/objects.csv")
    assert [(int(row["label"]), int(row["z_index"])) for row in found] == [
        (n + 1, n) for n in range(5)
    ]
    assert float(found[4]["area_mm2"]) == pytest.approx(math.pi * 32**2, rel=0.03)


def test_no_objects_give_an_empty_table_and_a_message(command, disc, rows):
    disc("a.png")
    result = command("detect a.png -o out --objects --min-size 2000")
    assert "min_size" in result.stderr
    assert rows("out/objects.csv") == []
    assert Path("out/objects.csv").read_text().startswith("scan,label,name,area_px2,")


@pytest.mark.parametrize(
    ("name", "ending"), [("a.nrrd", ".nrrd"), ("a.mha", ".nrrd"), ("a.nii", ".nii.gz")]
)
def test_results_of_itk_formats_lie_on_their_source(disc, name, ending):
    sitk = pytest.importorskip("SimpleITK")
    source = sitk.GetImageFromArray(np.stack([disc()] * 5))
    source.SetSpacing((0.5, 0.6, 2))
    source.SetOrigin((10, 20, 30))
    source.SetDirection((0.8, -0.6, 0, 0.6, 0.8, 0, 0, 0, 1))
    sitk.WriteImage(source, name)
    (outcome,) = run(name, "out", Settings(magnitude=True, objects=True)).outcomes
    for kind in ("edges", "magnitude", "labels"):
        assert outcome.files[kind].name == f"a_{kind}{ending}"
        result = sitk.ReadImage(outcome.files[kind])
        for fact in ("GetSize", "GetOrigin", "GetSpacing", "GetDirection"):
            assert getattr(result, fact)() == pytest.approx(getattr(source, fact)(), abs=1e-4)


def test_results_of_mgz_lie_on_their_source_and_a_shifted_mask_is_refused(disc):
    data = np.stack([disc()] * 5).T
    affine = np.array([[-1.0, 0, 0, 5], [0, 0, 2, 6], [0, -1, 0, 7], [0, 0, 0, 1]])
    nibabel.save(nibabel.MGHImage(data, affine), "a.mgz")
    assert not run("a.mgz", "out").failed
    assert np.allclose(nibabel.load("out/a_edges.nii.gz").affine, affine)
    affine[0, 3] += 20
    nibabel.save(nibabel.Nifti1Image(data, affine), "mask.nii")
    (failure,) = run("a.mgz", "out", Settings(mask="mask.nii")).failed
    assert "mask's origin lies 20 mm from the image's" in failure.message


@pytest.mark.parametrize(("last_column", "cut"), [(40, "true"), (50, "false")])
def test_an_object_that_the_mask_cuts_is_marked(disc, rows, last_column, cut):
    disc("a.png")
    np.save("mask.npy", np.broadcast_to(np.arange(56) <= last_column, (48, 56)))
    run("a.png", "out", Settings(objects=True, mask="mask.npy", preview=False))
    assert [row["touches_border"] for row in rows("out/objects.csv")] == [cut]
