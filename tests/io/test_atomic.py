import errno
import os
import subprocess
import sys

import pytest

from smoothedge.io._atomic import atomic_path, clear_temporaries


def test_file_appears_at_the_end_with_usual_permissions(tmp_path):
    target = tmp_path / f"{'a' * 240}.nii.gz"
    with atomic_path(target) as temporary:
        temporary.write_text("new")
        assert (temporary.parent, temporary.suffixes) == (tmp_path, [".nii", ".gz"])
        assert temporary.name.startswith(".")
        assert not target.exists()
    assert list(tmp_path.iterdir()) == [target]
    (tmp_path / "usual").write_text("")
    assert target.stat().st_mode == (tmp_path / "usual").stat().st_mode


def test_full_disk_keeps_the_old_file_and_names_it(tmp_path):
    (tmp_path / "a").write_text("old")

    def write():
        with atomic_path(tmp_path / "a") as temporary:
            temporary.write_text("ne")
            raise OSError(errno.ENOSPC, "No space left on device")

    with pytest.raises(OSError, match="No space") as caught:
        write()
    assert caught.value.filename == str(tmp_path / "a")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_only_temporaries_of_dead_processes_are_cleared(tmp_path):
    (tmp_path / "deep").mkdir()
    code = (
        "import os; from smoothedge.io._atomic import atomic_path\n"
        "with atomic_path('deep/a.png') as path: path.touch(); os._exit(0)"
    )
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True)
    kept = [".smoothedge-notes", "a.png"]
    kept += [f".smoothedge-{os.getppid()}-0123abcd.png"] if os.name == "posix" else []
    for name in kept:
        (tmp_path / name).touch()
    with atomic_path(tmp_path / "b.png") as temporary:
        temporary.touch()
        assert clear_temporaries(tmp_path) == 1
    assert {path.name for path in tmp_path.rglob("*")} == {*kept, "b.png", "deep"}
