import gzip
import math
import shutil
from pathlib import Path

import nibabel
import numpy as np
import pytest
import tifffile
import trimesh

from smoothedge import io

FIXTURES = Path(__file__).parents[1] / "fixtures"
# Voxels of 1 × 1 × 2 mm, and a mirrored X.
AFFINE = np.array([[-1.0, 0, 0, 100], [0, 1, 0, 20], [0, 0, 2, 30], [0, 0, 0, 1]])
Z, Y, X = np.ogrid[:20, :40, :44]
DISTANCE = np.sqrt((2 * (Z - 10)) ** 2 + (Y - 18) ** 2 + (X - 24) ** 2)
BALL, CENTRE, VOLUME = DISTANCE < 12, (76, 38, 50), 4 / 3 * math.pi * 12**3
PROMPTS = """
[[scan]]
path = "in/a.nii"
[[scan.object]]
name = "=ball / 1"
color = "#00ffff"
box = "2:19, 3:34, 9:40"
[[scan.object]]
name = "patch"
z = 0
pixels = { box = "2:6, 2:7", runs = "0 20" }
"""


def save(name, values, affine=AFFINE):
    Path(name).parent.mkdir(exist_ok=True)
    nibabel.save(nibabel.Nifti1Image(values.T.astype("f4"), affine), name)


@pytest.fixture(autouse=True)
def _a_ball(_in_a_folder_of_its_own):
    save("in/a.nii", 100 / (1 + np.exp(2 * (DISTANCE - 12))) - 200)
    Path("p.toml").write_text(PROMPTS)


def test_labels_give_a_row_for_each_scan_and_object(command, rows):
    save("in/b.nii", np.full(BALL.shape, 7))
    save("masks/a.nii", BALL)
    save("masks/b.nii", 5 * BALL + 9 * (X + Y + Z == 0))
    assert "3 objects" in command("measure in --labels masks/b.nii masks/a.nii -o out").stdout
    a, b, corner = rows("out/objects.csv")
    assert [(Path(row["scan"]).name, row["label"]) for row in (a, b)] == [
        ("a.nii", "1"),
        ("b.nii", "5"),
    ]
    assert float(a["volume_ml"]) == BALL.sum() * 2 / 1000
    assert [float(a[f"centroid_patient_{axis}_mm"]) for axis in "xyz"] == list(CENTRE)
    assert (b["intensity_mean"], corner["touches_border"]) == ("7.0", "true")
    assert [Path(row["labels_input"]).name for row in rows()] == ["a.nii", "b.nii"]
    stored = FIXTURES / "summary_v2_measure.csv"
    assert list(rows()[0]) == list(rows(stored)[0])


def test_prompts_give_labels_a_picture_and_files_for_other_programs(command, rows, pixels):
    sitk = pytest.importorskip("SimpleITK")
    result = command("measure --prompts p.toml -o out --stl --seg-nrrd --dicom-seg")
    assert "no DICOM SEG, as that must refer to a DICOM scan" in result.stderr
    ball, patch = rows("out/objects.csv")
    assert float(ball["volume_mm3"]) == pytest.approx(VOLUME, rel=0.05)
    assert (ball["name"], patch["area_mm2"], patch["volume_mm3"]) == ("'=ball / 1", "20.0", "")
    labels, segments = (sitk.ReadImage(f"out/a{end}") for end in ("_labels.nii.gz", ".seg.nrrd"))
    assert np.array_equal(sitk.GetArrayFromImage(labels), sitk.GetArrayFromImage(segments))
    assert labels.GetOrigin() == segments.GetOrigin() == sitk.ReadImage("in/a.nii").GetOrigin()
    assert segments.GetMetaData("Segment0_Name") == "=ball / 1"
    (stl,) = Path("out/a_meshes").iterdir()
    mesh = trimesh.load(stl)
    assert (stl.name, mesh.is_watertight) == ("1_ball_1.stl", True)
    assert mesh.volume == pytest.approx(float(ball["volume_mm3"]), rel=0.02)
    assert mesh.center_mass * (-1, -1, 1) == pytest.approx(CENTRE, abs=0.3)
    assert (pixels("out/a_outlines.png") == (0, 255, 255)).all(axis=-1).sum() > 1000
    again = command("measure --prompts p.toml -o out --stl --seg-nrrd --dicom-seg")
    assert again.stdout.startswith("1 up to date")
    assert "no DICOM SEG" in again.stderr


@pytest.mark.parametrize("name", ["गुर्दा", "ม้าม"])
def test_the_name_of_a_mesh_keeps_its_vowels_and_tones(command, name):
    cube = f"[[object]]\nname = '{name}'\npixels = {{ box = '2:6, 2:6, 2:6', runs = '0 64' }}"
    Path("p.toml").write_text(cube, encoding="utf-8")
    command("measure in/a.nii --prompts p.toml -o out --stl --no-preview")
    assert [path.name for path in Path("out/a_meshes").iterdir()] == [f"1_{name}.stl"]


def test_a_box_on_nothing_gives_no_row_and_the_reason(command, rows):
    save("in/a.nii", np.full(BALL.shape, 7))
    Path("p.toml").write_text(PROMPTS.partition('[[scan.object]]\nname = "patch"')[0])
    command("measure --prompts p.toml -o out")
    (row,) = rows()
    assert (row["object_count"], rows("out/objects.csv")) == ("0", [])
    assert "=ball / 1" in row["message"]


def test_only_a_dicom_seg_on_request_names_the_patient(command, rows, write_series):
    highdicom = pytest.importorskip("highdicom")
    write_series("ct")
    block = "[[object]]\nname = 'block'\npixels = { box = '2:6, 4:12, 6:20', runs = '0 448' }"
    Path("p.toml").write_text(block)
    command("measure ct --prompts p.toml -o out --stl --seg-nrrd")
    for path in filter(Path.is_file, Path("out").rglob("*")):
        content = gzip.decompress(path.read_bytes()) if path.suffix == ".gz" else path.read_bytes()
        assert b"secret" not in content.lower()
    command("measure ct --prompts p.toml -o out --dicom-seg")
    segmentation = highdicom.seg.segread("out/ct_seg.dcm")
    assert (segmentation.PatientID, segmentation.pixel_array.sum()) == ("SECRET42", 448)
    command("measure ct --labels out/ct_seg.dcm -o back")
    assert rows("back/objects.csv") == rows("out/objects.csv")


def test_prompts_find_a_series_by_one_of_its_files_or_in_a_zip(command, rows, write_series):
    write_series("ct")
    write_series("ct/more", slices=3, series="1.2.99")
    for file in Path("ct/more").iterdir():
        file.rename(f"ct/other_{file.name}")
    shutil.make_archive("study", "zip", "ct")
    zipped = io._discover.find_sources(["study.zip"]).sources[0].path
    click = "[[scan.object]]\npixels = { box = '2:6, 4:5, 6:7', runs = '0 4' }\n"
    entries = (f"[[scan]]\npath = '{path}'\nseries = true\n{click}" for path in ("ct/IM2", zipped))
    Path("p.toml").write_text("".join(entries))
    for scans in ("", "ct study.zip"):
        command(f"measure {scans} --prompts p.toml -o out", 1 if scans else 0)
        assert [row["shape"] for row in rows() if row["shape"]] == ["6x24x32"] * 2


def test_a_scan_or_a_slice_that_the_prompts_need_never_drops_out_in_silence(command, write_series):
    write_series("ct")
    Path("ct/IM1").write_bytes(b"")
    Path("p.toml").write_text(f"{PROMPTS}[[scan]]\npath = 'ct'\n[[scan]]\npath = 'gone.nii'")
    result = command("measure --prompts p.toml -o out", 1)
    assert "IM1: it seems to be a slice" in result.stderr
    assert "gone.nii: the prompts name this scan, but it is not there" in result.stderr
    assert result.stdout.startswith("2 done, 2 failed")


def test_a_change_of_labels_or_prompts_redoes_only_its_scan(command, rows):
    shutil.copy("in/a.nii", "in/b.nii")
    for name in "ab":
        save(f"masks/{name}.nii", BALL)
    command("measure in --labels masks -o out")
    save("masks/b.nii", DISTANCE < 5)
    command("measure in --labels masks -o out")
    assert [row["status"] for row in rows()] == ["kept", "done"]
    for name in ("patch", "spot"):
        other = PROMPTS.replace("a.nii", "b.nii").replace("patch", name)
        Path("p.toml").write_text(PROMPTS + other)
        command("measure --prompts p.toml -o out")
    assert [row["status"] for row in rows()] == ["kept", "done"]
    assert [row["name"] for row in rows("out/objects.csv")][1::2] == ["patch", "spot"]


@pytest.mark.parametrize(
    ("options", "column", "area"),
    [("", "area_mm2", 5), ("--unit um", "area_um2", 5e6), ("--spacing 3", "area_mm2", 180)],
)
def test_the_prompts_spacing_holds_unless_an_option_gives_one(command, rows, options, column, area):
    Path("p.toml").write_text(PROMPTS.replace('.nii"', '.nii"\nspacing = [1, 0.5, 0.5]'))
    command(f"measure --prompts p.toml -o out {options}")
    assert float(rows("out/objects.csv")[1][column]) == area


def test_one_mask_measures_every_time_point(command, rows):
    save("film.nii", np.stack([BALL * level for level in (1, 2, 3)]))
    save("roi.nii", BALL)
    command("measure --labels roi.nii film.nii -o out --seg-nrrd")
    curve = [(row["t_index"], row["intensity_mean"]) for row in rows("out/objects.csv")]
    assert curve == [("0", "1.0"), ("1", "2.0"), ("2", "3.0")]


def test_a_scan_without_fitting_labels_fails_and_the_rest_go_on(command, rows):
    shifted = AFFINE.copy()
    shifted[2, 3] += 10
    for name in "bcd":
        shutil.copy("in/a.nii", f"in/{name}.nii")
    save("masks/a.nii", BALL)
    save("masks/b.nii", BALL, shifted)
    save("masks/d.nii", 0 * BALL)
    command("measure in --labels masks -o out --dicom-seg --stl", 1)
    assert [row["status"] for row in rows()] == ["done", "failed", "failed", "done"]
    causes = ["origin lies 10 mm", "no label image matches", "no objects to measure"]
    assert all(cause in row["message"] for cause, row in zip(causes, rows()[1:], strict=True))
    assert len(rows("out/objects.csv")) == 1


def test_detect_and_measure_can_share_a_folder_and_replace_nothing_of_each_other(command, rows):
    command("detect in -o in/out --objects")
    before = {path: path.read_bytes() for path in Path("in/out").glob("[!.]*")}
    for start in ("1 done", "1 up to date"):
        assert command("measure in --labels in/out -o in/out").stdout.startswith(start)
    assert rows("in/out/objects_2.csv") == rows("in/out/objects.csv")
    assert {path: path.read_bytes() for path in before} == before
    assert command("detect in -o in/out --objects").stdout.startswith("1 up to date in")
    assert Path("in/out/contact_sheet_2.png").exists()


def test_labels_that_were_corrected_in_place_are_measured_and_kept(command, rows):
    command("measure --prompts p.toml -o out")
    save("out/a_labels.nii.gz", DISTANCE < 5)
    corrected = Path("out/a_labels.nii.gz").read_bytes()
    command("measure in --labels out -o out")
    assert float(rows("out/objects.csv")[0]["volume_mm3"]) == 2 * (DISTANCE < 5).sum()
    command("measure --prompts p.toml -o out")
    assert Path("out/a_edited_labels.nii.gz").read_bytes() == corrected
    assert "more than one label image" in command("measure in --labels out -o next", 1).stderr


@pytest.mark.parametrize(
    ("arguments", "code", "message"),
    [
        ("in", 2, "either --labels or --prompts"),
        ("in --labels in --prompts p.toml", 2, "either --labels or --prompts"),
        ("in --labels in --no-preview --window 0,9", 2, "act only on previews"),
        ("--labels in", 2, "give the scans too"),
        ("in --prompts typo.toml", 2, "typo.toml"),
        ("in --prompts in/a.nii", 2, "not a prompts file"),
        ("in --labels typo.nii", 1, "typo.nii: no such file"),
    ],
)
def test_wrong_usage_writes_nothing(command, arguments, code, message):
    assert message in command(f"measure {arguments} -o out", code).stderr
    assert not Path("out").exists()


def test_corrections_in_the_prompts_are_replayed(command, rows):
    edits = """edits = [{ paint = { box = "6:7, 2:7", runs = "0 5" } },
        { erase = { box = "2:3, 2:4", runs = "0 2" } }]"""
    Path("p.toml").write_text(PROMPTS.replace("pixels =", "start =") + edits)
    command("measure --prompts p.toml -o out --no-preview")
    assert rows("out/objects.csv")[1]["area_mm2"] == "23.0"


def test_each_image_of_a_label_file_goes_with_that_of_its_scan(command, disc, rows):
    images = [disc(radius=radius) for radius in (6, 14)]
    masks = [(image > 120).astype(np.uint8) for image in images]
    for name, arrays in (("a.ome.tif", images), ("a_mask.ome.tif", masks)):
        with tifffile.TiffWriter(name) as file:
            for array in arrays:
                file.write(array)
    command("measure a.ome.tif --labels a_mask.ome.tif -o out")
    assert [float(row["area_px2"]) for row in rows("out/objects.csv")] == [m.sum() for m in masks]
