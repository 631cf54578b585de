import os
import shutil
from pathlib import Path

import numpy as np
import pytest

import smoothedge
from smoothedge.batch import Settings, run


def edge_maps(report):
    return [outcome.files["edges"].as_posix() for outcome in report.outcomes]


def inputs(report):
    return [outcome.input.as_posix() for outcome in report.outcomes]


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ("in", ["out/a/x_edges.png", "out/b [1]/x_edges.png"]),
        ("in/a/x.png", ["out/x_edges.png"]),
        (["in/a/x.png", "in/b [1]/x.png"], ["out/a/x_edges.png", "out/b [1]/x_edges.png"]),
        (["in/a", "in", "in/a/x.png"], ["out/a/x_edges.png", "out/b [1]/x_edges.png"]),
        ("in/**/*.png", ["out/a/x_edges.png", "out/b [1]/x_edges.png"]),
        ("in/[a]/*", ["out/a/x_edges.png"]),
        ("in/b [1]/*.png", ["out/x_edges.png"]),
        ("in/* [1]/x.png", ["out/b [1]/x_edges.png"]),
        ("in/a/../a", ["out/x_edges.png"]),
    ],
)
def test_the_output_mirrors_the_inputs(disc, given, expected):
    disc("in/a/x.png", "in/b [1]/x.png")
    assert edge_maps(run(given, "out")) == expected


def test_names_that_differ_by_extension_or_case_do_not_collide(disc):
    disc("in/a.png", "in/a.jpg", "in/b.png", "in/B.png", "in/c.v2.bmp")
    if len(list(Path("in").iterdir())) < 5:
        pytest.skip("the file system ignores case")
    stems = [name.removesuffix("_edges.png") for name in edge_maps(run("in", "out"))]
    assert stems == ["out/B.png", "out/a.jpg", "out/a.png", "out/b.png_2", "out/c.v2"]


def test_a_later_run_keeps_the_results_of_another_input_of_the_same_name(disc, pixels):
    first = disc("a/x.png", radius=10)
    disc("b/x.png")
    run("a", "out")
    assert edge_maps(run("b", "out")) == edge_maps(run("b", "out")) == ["out/x.png_edges.png"]
    assert np.array_equal(pixels("out/x_edges.png") > 0, smoothedge.canny(first))


@pytest.mark.parametrize("output", ["in", "in/edges", "in/a"])
def test_results_among_the_inputs_are_never_inputs(disc, output):
    disc("in/a/x.png", "in/y.tif")
    settings = Settings(magnitude=True, contours=True)
    run("in", output, settings)
    expanded = [path for path in Path("in").rglob("*.*") if ".smoothedge" not in path.parts]
    for given, folder in (("in", output), ("in/**/*", output), (expanded, output), ("in", "other")):
        report = run(given, folder, settings)
        assert inputs(report) == ["in/a/x.png", "in/y.tif"]
        assert report.skipped == {"hidden": 0, "non_images": 0, "results": 13}


def test_changed_results_among_the_inputs_are_never_inputs(disc):
    disc("in/x.png")
    run("in", "in", Settings(objects=True))
    disc("in/x_edges.png", "in/x_labels.tif", "in/contact_sheet.png")
    Path("in/objects.csv").write_text("with my notes")
    for settings in (Settings(objects=True), Settings(size=9), Settings(objects=True)):
        report = run("in", "in", settings)
        assert (inputs(report), report.skipped["non_images"]) == (["in/x.png"], 0)
    assert len(list(Path("in").glob("x_edited_*"))) == 2
    assert inputs(run("in", "elsewhere")) == ["in/x.png"]


def test_results_copied_without_their_records_are_still_known(disc):
    disc("in/=x.png")
    run("in", "in/old")
    shutil.rmtree("in/old/.smoothedge")
    assert inputs(run("in", "out")) == ["in/=x.png"]
    assert edge_maps(run("in", "in/old")) == ["in/old/=x_edges.png"]


def test_the_users_files_are_never_overwritten(disc):
    disc("leaf.png", "leaf_edges.png", "contact_sheet.png")
    Path("summary.csv").write_text("my,table\n")
    Path("settings.toml").write_text("# mine\nsize = 9\n")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    for status in ("done", "kept"):
        report = run(".", ".")
        assert [outcome.status for outcome in report.outcomes] == [status] * 3
        assert edge_maps(report)[1:] == ["leaf.png_edges.png", "leaf_edges_edges.png"]
        run_files = [report.summary, report.settings_file, *report.contact_sheets]
        assert [*map(str, run_files)] == ["summary_2.csv", "settings_2.toml", "contact_sheet_2.png"]
        assert {path: path.read_bytes() for path in before} == before


def test_the_mask_is_no_input_and_is_not_overwritten(disc):
    disc("in/x.png", "in/mask.png")
    assert inputs(run("in", "out", Settings(mask="in/mask.png"))) == ["in/x.png"]
    before = Path("out/x_edges.png").read_bytes()
    run("in/x.png", "out", Settings(mask="out/x_edges.png", size=15))
    assert Path("out/x_edges.png").read_bytes() == before


@pytest.mark.parametrize(("given", "hidden"), [("in", 1), ("in/*", 0)])
def test_hidden_files_and_non_images_are_skipped_and_counted(disc, given, hidden):
    disc("in/x.png", "in/._x.png")
    Path("in/notes.txt").write_text("notes")
    report = run(given, "out")
    assert inputs(report) == ["in/x.png"]
    assert report.skipped == {"hidden": hidden, "non_images": 1, "results": 0}


def test_a_pattern_ends_in_spite_of_looping_links(disc):
    disc("in/deep/a.png")
    try:
        Path("in/deep/up").symlink_to("..")
        Path("in/deep/here").symlink_to(".")
    except OSError:
        pytest.skip("links can't be made here")
    assert inputs(run("in/**/*.png", "out")) == ["in/deep/a.png"]


@pytest.mark.parametrize("given", ["in", "in/*"])
def test_an_image_in_a_format_that_is_not_read_fails_by_name(disc, given):
    disc("in/a.png")
    Path("in/b.czi").write_bytes(b"ZISRAWFILE".ljust(600, b"\0"))
    (failure,) = run(given, "out").failed
    assert failure.input.name == "b.czi"
    assert "OME" in failure.message


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ("in", r"no images found in in \(skipped 1 non-image\)"),
        ("in/*.png", "no file matches"),
        ("typo", "typo: no such file"),
    ],
)
def test_no_images_is_an_error_that_leaves_no_trace(given, message):
    Path("in").mkdir()
    Path("in/notes.txt").write_text("notes")
    with pytest.raises(FileNotFoundError, match=message):
        run(given, "out")
    assert not Path("out").exists()


@pytest.mark.parametrize(
    ("name", "shown"),
    [
        (b"=cmd|x.png", "'=cmd|x.png"),
        (b"caf\xe9.png", r"caf\xe9.png"),
        (b'a,"b"\n.png', r'a,"b"\x0a.png'),
        ("細胞.png".encode(), "細胞.png"),
        (b"n" * 251 + b".png", "n" * 251 + ".png"),
    ],
    ids=["formula", "latin-1", "newline", "unicode", "longest"],
)
def test_odd_names_work_and_stay_text(disc, rows, name, shown):
    try:
        disc(os.fsdecode(name))
    except (OSError, UnicodeError):
        pytest.skip("the file system refuses this name")
    for status in ("done", "kept"):
        run(".", "out")
        (row,) = rows()
        assert (row["input"], row["status"]) == (shown, status)
        assert not row["edges_file"].startswith("=")
