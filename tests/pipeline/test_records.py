import shutil
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from smoothedge._pipeline.records import HOME, Records, Written, write_export

FIXTURES = Path(__file__).parents[1] / "fixtures"


def export(path, text):
    return write_export(path, lambda temporary: temporary.write_text(text))


def contents(folder):
    return {path.name: path.read_text() for path in folder.iterdir() if path.name != HOME}


def test_an_export_replaces_our_own_bytes_and_keeps_all_others(tmp_path):
    path = tmp_path / "a.seg.nrrd"
    path.write_text("theirs")
    assert export(path, "1") == "a.seg.nrrd was there already, and is kept as a_earlier.seg.nrrd"
    assert export(path, "2") == ""
    path.write_text("corrected")
    assert export(path, "3") == "a.seg.nrrd had been changed, and is kept as a_edited.seg.nrrd"
    expected = {"a.seg.nrrd": "3", "a_earlier.seg.nrrd": "theirs", "a_edited.seg.nrrd": "corrected"}
    assert contents(tmp_path) == expected


@given(st.lists(st.sampled_from(["export", "edit", "forget", "fail"]), max_size=8))
def test_no_order_of_events_loses_an_edit(tmp_path_factory, events):
    folder, edits = tmp_path_factory.mktemp("exports"), set()
    path = folder / "a.csv"
    for number, event in enumerate(events):
        if event == "export":
            export(path, f"ours {number}")
        elif event == "edit":
            edits.discard(path.read_text() if path.exists() else "")
            path.write_text(f"theirs {number}")
            edits.add(f"theirs {number}")
        elif event == "forget":
            shutil.rmtree(folder / HOME, ignore_errors=True)
        else:
            before = contents(folder)
            with pytest.raises(ZeroDivisionError):
                write_export(path, lambda temporary: (temporary.write_text("half"), 1 / 0))
            assert contents(folder) == before
    assert edits <= set(contents(folder).values())


def test_records_of_version_1_read(tmp_path):
    (tmp_path / HOME).mkdir()
    shutil.copy(FIXTURES / "records_v1.jsonl", tmp_path / HOME / "records.jsonl")
    record = Records(tmp_path).get("a/scan")
    assert record.input == "../in/a/scan.png"
    assert record.files == {"a/scan_edges.png": Written("0123456789abcdef01234567", "9-cbf43926")}
    (tmp_path / "a").mkdir()
    (tmp_path / "a/scan_edges.png").write_text("123456789")  # The standard check of CRC-32.
    assert Records(tmp_path).is_intact("a/scan", "a/scan_edges.png")


def test_a_folder_in_which_a_file_was_renamed_is_kept(tmp_path):
    def save(folder):
        folder.mkdir()
        (folder / "1.stl").write_text("mesh")

    write_export(tmp_path / "a", save)
    assert write_export(tmp_path / "a", save) == ""
    (tmp_path / "a/1.stl").rename(tmp_path / "a/liver.stl")
    assert "kept as a_edited" in write_export(tmp_path / "a", save)
    assert contents(tmp_path / "a_edited") == {"liver.stl": "mesh"}
