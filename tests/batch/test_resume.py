import errno
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import smoothedge
from smoothedge.batch import Settings, load_settings, run
from smoothedge.batch._records import Record, Records, Written
from smoothedge.batch._summary import listed_results
from smoothedge.io import _png

FIXTURES = Path(__file__).parents[1] / "fixtures"


@pytest.fixture(autouse=True)
def _three_inputs(disc, _in_a_folder_of_its_own):
    for name, radius in zip("abc", (10, 13, 16), strict=True):
        disc(f"in/{name}.png", radius=radius)


def statuses(*arguments, **options):
    return [outcome.status for outcome in run("in", "out", *arguments, **options).outcomes]


def results(folder="out"):
    files = (
        path for path in Path(folder).iterdir() if path.name not in (".smoothedge", "summary.csv")
    )
    return {path.name: path.read_bytes() for path in files}


def assert_as_if_never_disturbed():
    run("in", "fresh")
    assert results() == results("fresh")


def test_a_second_run_redoes_nothing_and_reports_the_same(rows):
    run("in", "out")
    first, written = rows(), Path("out/a_edges.png").stat().st_ino
    Path("out/contact_sheet.png").unlink()
    assert statuses() == ["kept"] * 3
    assert rows() == [row | {"status": "kept"} for row in first]
    assert Path("out/a_edges.png").stat().st_ino == written
    assert_as_if_never_disturbed()
    assert statuses(force=True) == ["done"] * 3


def test_a_changed_input_is_redone(disc):
    run("in", "out")
    disc("in/b.png", radius=8)
    assert statuses() == ["kept", "done", "kept"]
    assert_as_if_never_disturbed()


@pytest.mark.skipif(os.name == "nt", reason="Windows keeps no time of the last status change")
def test_a_change_that_keeps_the_size_and_the_date_is_seen(disc):
    disc("in/d.bmp")
    run("in", "out")
    status = Path("in/d.bmp").stat()
    disc("in/d.bmp", radius=8)
    os.utime("in/d.bmp", ns=(status.st_atime_ns, status.st_mtime_ns))
    assert statuses() == ["kept", "kept", "kept", "done"]


def test_deleted_and_damaged_results_are_redone():
    run("in", "out")
    Path("out/a_preview.png").unlink()
    Path("out/c_edges.png").write_bytes(bytes(Path("out/c_edges.png").stat().st_size))
    assert statuses() == ["done", "kept", "done"]
    assert_as_if_never_disturbed()


def test_a_changed_mask_redoes_everything(disc):
    disc("mask.png")
    run("in", "out", Settings(mask="mask.png"))
    disc("mask.png", radius=8)
    assert statuses(Settings(mask="mask.png")) == ["done"] * 3


def test_moved_inputs_keep_their_results():
    run("in", "out")
    Path("in").rename("moved")
    assert {outcome.status for outcome in run("moved", "out").outcomes} == {"kept"}


def test_results_outlive_their_input_when_another_has_its_name(disc):
    disc("first/x.bmp", radius=8)
    disc("second/x.bmp", radius=16)  # Of the same size, and perhaps of the same date.
    run("first", "out")
    earlier = Path("out/x_edges.png").read_bytes()
    Path("first").rename("archived")
    (second,) = run("second", "out").outcomes
    assert second.files["edges"].read_bytes() != earlier == Path("out/x_edges.png").read_bytes()
    (first,) = run("archived", "out").outcomes
    assert (first.status, first.files["edges"].name) == ("kept", "x_edges.png")


@pytest.mark.parametrize("name", ["summary.csv", "contact_sheet.png", "objects.csv"])
def test_an_edited_file_of_the_whole_run_is_neither_replaced_nor_deleted(name):
    path, settings = Path("in/out", name), Settings(objects=name == "objects.csv")
    second = path.with_stem(f"{path.stem}_2")
    run("in", "in/out", settings)
    edited = path.read_bytes() + b"my note"
    path.write_bytes(edited)
    for changes in ({}, {"size": 9}):
        assert len(run("in", "in/out", settings.updated(**changes)).outcomes) == 3
        assert second.exists()
    run("in", "in/out", settings.updated(preview=False))
    assert path.read_bytes() == edited
    path.unlink()
    run("in", "in/out", settings)
    assert (path.exists(), second.exists()) == (True, False)


@pytest.mark.parametrize(
    ("old", "new", "kept"),
    [
        (b"", b"", False),
        (b",done,,", b",done,blurred,", True),
        (b"\r\n", b",ok\r\n", True),
        (b"\r\n", b"\n", True),
        (b",", b";", True),
    ],
)
def test_a_summary_of_version_0_1_is_judged_without_a_checksum(old, new, kept):
    run("in", "out")
    Records(Path("out")).put(Record("/summary", files={"summary.csv": Written()}))
    summary = Path("out/summary.csv")
    summary.write_bytes(summary.read_bytes().replace(old, new))
    assert run("in", "out").summary.name == ("summary_2.csv" if kept else "summary.csv")


def test_a_corrected_label_image_is_set_aside_and_never_replaced():
    run("in", "out", Settings(objects=True))
    run("in", "out", Settings(objects=True, polarity="dark"))
    assert not list(Path("out").glob("*edited*"))
    for name in ("a_edited_labels.tif", "a_edited_2_labels.tif"):
        Path("out/a_labels.tif").write_text(name)
        first = run("in", "out", Settings(objects=True)).outcomes[0]
        assert f"is kept as {name}" in first.message
    run("in", "out", Settings(size=9))
    assert sorted(path.read_text() for path in Path("out").glob("*labels*")) == [
        "a_edited_2_labels.tif",
        "a_edited_labels.tif",
    ]


def test_new_settings_remove_stale_results_unless_they_were_edited():
    run("in", "out", Settings(measurements=True))
    assert statuses() == ["kept"] * 3
    assert Path("out/a_measurements.csv").exists()
    Path("out/b_measurements.csv").write_text("with my notes")
    assert statuses(Settings(size=11, preview=False)) == ["done"] * 3
    edge_maps = {f"{name}_edges.png" for name in "abc"}
    assert set(results()) == {*edge_maps, "b_measurements.csv", "settings.toml"}


def test_one_more_kind_of_result_leaves_the_others_alone():
    run("in", "out")
    written = Path("out/a_edges.png").stat().st_ino
    run("in", "out", Settings(contours=True))
    assert Path("out/a_contours.geojson").exists()
    assert Path("out/a_edges.png").stat().st_ino == written


def test_the_runs_own_settings_file_can_be_given_and_edited():
    run("in", "out", Settings(sigma=1.5))
    assert statuses("out/settings.toml") == ["kept"] * 3
    Path("out/settings.toml").write_text("size = 11  # looks best")
    assert statuses("out/settings.toml") == ["done"] * 3
    report = run("in", "out", Settings(size=5))
    assert Path("out/settings.toml").read_text() == "size = 11  # looks best"
    assert load_settings(report.settings_file) == Settings(size=5)


def test_an_interrupted_run_says_what_is_left_and_the_next_finishes(rows):
    def interrupt(finished, total, outcome):
        if outcome:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run("in", "out", jobs=1, progress=interrupt)
    assert sorted(row["status"] for row in rows()) == ["done", "pending", "pending"]
    assert statuses()[0] == "kept"
    assert_as_if_never_disturbed()


@pytest.mark.parametrize("moment", ["before", "after"])
def test_a_failure_while_the_summary_is_replaced_is_not_taken_for_an_edit(monkeypatch, moment):
    run("in", "out")
    replace = Path.replace

    def fail(path, target):
        if target.name != "summary.csv" or moment == "after":
            replace(path, target)
        if target.name == "summary.csv":
            raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", fail)
        with pytest.raises(KeyboardInterrupt):
            run("in", "out")
    assert run("in", "out").summary.name == "summary.csv"


@pytest.mark.parametrize("moment", ["before", "after"])
def test_a_process_killed_at_a_write_leaves_nothing_that_misleads(moment):
    code = f"""if True:
        import os, pathlib, smoothedge.batch
        replace = pathlib.Path.replace
        def die(path, target):
            if target.name != "b_edges.png" or {moment == "after"}:
                replace(path, target)
            if target.name == "b_edges.png":
                os._exit(9)
        pathlib.Path.replace = die
        smoothedge.batch.run("in", "in/out", jobs=1)
    """
    assert subprocess.run([sys.executable, "-c", code]).returncode == 9
    assert [outcome.status for outcome in run("in", "in/out").outcomes] == ["kept", "done", "done"]
    shutil.move("in/out", "out")
    assert_as_if_never_disturbed()


def test_a_full_disk_stops_the_run_and_the_next_finishes(monkeypatch):
    write, room = _png.write, iter(range(4))

    def fill(path, *arguments):
        if next(room, None) is None:
            path.write_bytes(b"half")
            raise OSError(errno.ENOSPC, "No space left on device")
        write(path, *arguments)

    with monkeypatch.context() as patch:
        patch.setattr(_png, "write", fill)
        with pytest.raises(OSError, match="No space left"):
            run("in", "out", jobs=1)
    assert b"half" not in results().values()
    assert statuses() == ["kept", "done", "done"]
    assert_as_if_never_disturbed()


def test_a_second_run_into_the_same_folder_is_refused():
    refusals = []

    def intrude(*_):
        with pytest.raises(OSError, match="another run is writing to out") as refusal:
            run("in", "out")
        refusals.append(refusal)

    assert statuses(progress=intrude) == ["done"] * 3
    assert refusals


def test_an_input_that_breaks_keeps_its_old_results_and_says_so(disc, pixels):
    data = disc("in/b.png")
    run("in", "out")
    Path("in/b.png").write_bytes(b"")
    (failure,) = run("in", "out").failed
    assert failure.message == "the file is empty; its results from an earlier run remain"
    assert np.array_equal(pixels("out/b_edges.png") > 0, smoothedge.canny(data))


@pytest.mark.parametrize("cut", [0, 5, 0.5, -3])
def test_damaged_records_cost_only_time(cut):
    run("in", "out")
    journal = Path("out/.smoothedge/records.jsonl")
    content = journal.read_bytes()
    journal.write_bytes(content[: int(cut * len(content)) if cut == 0.5 else cut] + b"\xff\n[1]")
    assert not run("in", "out").failed
    assert_as_if_never_disturbed()


def test_records_of_version_1_read():
    Path("out/.smoothedge").mkdir(parents=True)
    shutil.copy(FIXTURES / "records_v1.jsonl", "out/.smoothedge/records.jsonl")
    record = Records(Path("out")).get("a/scan")
    assert record.input == "../in/a/scan.png"
    assert record.files == {"a/scan_edges.png": Written("0123456789abcdef01234567", "9-cbf43926")}
    Path("out/a").mkdir()
    Path("out/a/scan_edges.png").write_text("123456789")  # The standard check of CRC-32.
    assert Records(Path("out")).is_intact(*record.files.popitem())


def test_newer_records_are_refused_untouched():
    Path("out/.smoothedge").mkdir(parents=True)
    Path("out/.smoothedge/records.jsonl").write_text('{"version": 2}')
    with pytest.raises(ValueError, match=r"version 2.*upgrade smoothedge"):
        run("in", "out")
    assert Path("out/.smoothedge/records.jsonl").read_text() == '{"version": 2}'


def test_a_summary_of_version_1_reads_and_has_our_columns(rows):
    assert listed_results(FIXTURES / "summary_v1.csv") == {"=a_edges.png", "=a_preview.png"}
    run("in", "out")
    assert list(rows()[0]) == list(rows(FIXTURES / "summary_v1.csv")[0])
