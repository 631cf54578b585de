"""Files beside a series that were slices before they were damaged."""

import pytest

from smoothedge.io._discover import lost_slices

NUMBERED = ["I70", "I80", "I90"]
RANDOM = ["3F09A2C7", "B81D00E4", "77AC5F1B"]


@pytest.mark.parametrize(
    ("slices", "name", "content", "lost"),
    [
        (NUMBERED, "I120", b"", True),
        (NUMBERED, "I120", b"<html>Not found</html>", True),
        (NUMBERED, "last", bytes(9000), True),
        (["1.2.840.7", "1.2.840.8"], "1.2.840.10", b"garbled", True),
        (["a1.img", "a2.img"], "A3.IMG", b"garbled", True),
        (RANDOM, "0C4E9D2A", b"garbled", True),
        (RANDOM, "CONTENTS", b"text", False),
        (RANDOM, "LOCKFILE", b"", False),
        (NUMBERED, "VERSION", b"2", False),
        (NUMBERED, "MD5", b"text", False),
        (NUMBERED, "I70.json", b"{}", False),
        (NUMBERED, "notes.txt", b"", False),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_lost_slice_is_told_from_other_files(tmp_path, slices, name, content, lost):
    (tmp_path / name).write_bytes(content)
    found = lost_slices([tmp_path / each for each in slices], [tmp_path / name])
    assert found == [tmp_path / name] * lost
