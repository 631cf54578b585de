import errno
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import smoothedge
from smoothedge._pipeline import outputs
from smoothedge._pipeline.records import Records, Written
from smoothedge.batch import Settings, load_settings, run
from smoothedge.batch._summary import DETECT, read_records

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
    Path("out/c_edited_edges.png").unlink()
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


def test_every_edited_result_is_kept_and_the_run_says_where():
    flags = ("magnitude", "contours", "measurements", "objects", "centerlines")
    settings = Settings(**dict.fromkeys(flags, True))
    files = run("in/a.png", "out", settings).outcomes[0].files
    ours = {path: path.read_bytes() for path in files.values()}
    assert len(ours) == 12
    for path, content in ours.items():
        path.write_bytes(content + b"checked")
    (outcome,) = run("in/a.png", "out", settings).outcomes
    for path, content in ours.items():
        kept = path.with_name(path.name.replace("a_", "a_edited_"))
        assert (path.read_bytes(), kept.read_bytes()) == (content, content + b"checked")
        assert f"is kept as {kept.name}" in outcome.message
    assert "kept" not in run("in/a.png", "out", settings).outcomes[0].message


def test_another_scan_at_the_same_path_is_announced_and_ends_the_old_tables(disc, rows):
    run("in", "out", Settings(objects=True, measurements=True))
    disc("in/a.png", radius=8)
    Path("in/b.png").write_bytes(b"")
    a, _, c = run("in", "out").outcomes
    assert ("the file has changed" in a.message, c.message) == (True, "")
    tables = {path.name for path in Path("out").glob("?_*.csv")}
    assert tables == {"c_objects.csv", "c_measurements.csv"}
    assert [Path(row["scan"]).name for row in rows("out/objects.csv")] == ["c.png"]


def test_an_interrupted_run_leaves_no_joined_table_of_an_earlier_one():
    run("in", "out", Settings(objects=True))
    with pytest.raises(ZeroDivisionError):
        run("in", "out", Settings(objects=True, min_size=3000), progress=lambda *_: 1 / 0)
    assert not Path("out/objects.csv").exists()


def test_a_table_that_is_open_in_a_spreadsheet_does_not_fail_the_run(monkeypatch, rows):
    def locked(method):
        def refuse(*paths):
            if paths[-1].name == "objects.csv":
                raise PermissionError(errno.EACCES, "Used by another process")
            return method(*paths)

        return refuse

    run("in", "out", Settings(objects=True))
    monkeypatch.setattr(Path, "replace", locked(Path.replace))
    monkeypatch.setattr(Path, "unlink", locked(Path.unlink))
    report = run("in/a.png", "out", Settings(objects=True))
    assert (report.objects.name, len(rows(report.objects))) == ("objects_2.csv", 1)
    assert "objects.csv is open in another program" in report.notes[0]


def test_without_the_records_names_stay_and_nothing_is_lost(rows):
    run("in", "out", Settings(objects=True))
    Path("out/b_objects.csv").write_text("with my notes")
    before, summary = results(), Path("out/summary.csv").read_bytes()
    shutil.rmtree("out/.smoothedge")
    assert run("in", "out", Settings(objects=True)).summary.name == "summary.csv"
    spare = {name: content for name, content in results().items() if name not in before}
    assert spare == {"b_earlier_objects.csv": b"with my notes", "summary_earlier.csv": summary}


def test_a_summary_whose_record_has_no_checksum_is_kept_and_replaced():
    run("in", "out")
    Records(Path("out")).update("/summary", files={"summary.csv": Written()})
    Path("out/summary.csv").write_text("as version 0.1 left it")
    assert run("in", "out").summary.name == "summary.csv"
    assert Path("out/summary_earlier.csv").read_text() == "as version 0.1 left it"


def test_results_of_an_earlier_release_are_redone_in_place_and_its_edits_kept():
    shutil.rmtree("in")
    shutil.copytree(FIXTURES / "folder_v1", ".", dirs_exist_ok=True)
    Path("out/a_objects.csv").write_text("with my notes")
    before = set(results())
    assert statuses("out/settings.toml") == ["done"]
    assert set(results()) == {*before, "a_edited_objects.csv"}
    assert statuses("out/settings.toml") == ["kept"]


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
    assert "b_measurements.csv is not of this run" in Path("out/summary.csv").read_text()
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
    write, room = outputs.write_image, iter(range(1))

    def fill(path, *arguments, **options):
        if next(room, None) is None:
            path.write_bytes(b"half")
            raise OSError(errno.ENOSPC, "No space left on device")
        write(path, *arguments, **options)

    with monkeypatch.context() as patch:
        patch.setattr(outputs, "write_image", fill)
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
def test_damaged_records_cost_only_time_and_a_spare_summary(cut):
    run("in", "out")
    journal = Path("out/.smoothedge/records.jsonl")
    content = journal.read_bytes()
    journal.write_bytes(content[: int(cut * len(content)) if cut == 0.5 else cut] + b"\xff\n[1]")
    assert not run("in", "out").failed
    for spare in Path("out").glob("summary_*.csv"):
        spare.unlink()
    assert_as_if_never_disturbed()


def test_a_line_that_a_full_disk_cut_short_does_not_make_the_summary_look_edited():
    run("in", "out")
    with Path("out/.smoothedge/records.jsonl").open("a") as journal:
        journal.write('\n{"name": "/summary", "inp')
    assert run("in", "out").notes == ()
    assert_as_if_never_disturbed()


def test_newer_records_are_refused_untouched():
    Path("out/.smoothedge").mkdir(parents=True)
    Path("out/.smoothedge/records.jsonl").write_text('{"version": 2}')
    with pytest.raises(ValueError, match=r"version 2.*upgrade smoothedge"):
        run("in", "out")
    assert Path("out/.smoothedge/records.jsonl").read_text() == '{"version": 2}'


@pytest.mark.parametrize(
    ("name", "listed"),
    [("v1", {"=a_edges.png", "=a_preview.png"}), ("v2_measure", {"a_outlines.png", "a_meshes"})],
)
def test_stored_summaries_tell_which_files_are_results(name, listed):
    shutil.copy(FIXTURES / f"summary_{name}.csv", "summary.csv")
    records = read_records(Path(), DETECT).entries.values()
    assert listed <= {file for record in records for file in record.files}


def test_the_summary_has_the_columns_of_version_1_and_the_unit(rows):
    run("in", "out")
    assert set(rows()[0]) == {*rows(FIXTURES / "summary_v1.csv")[0], "unit"}
