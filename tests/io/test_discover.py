import gzip
import os
import shutil

import pytest
import zarr

from smoothedge import io
from smoothedge.io._discover import find_sources, identify
from smoothedge.io._read import read_source


@pytest.fixture
def add(tmp_path, samples):
    def add(*names):
        for name in names:
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(samples / "cell.png", tmp_path / name)

    return add


def names(found, folder):
    return [source.path.relative_to(folder).as_posix() for source in found.sources]


def test_folders_are_walked_in_order_and_the_rest_is_counted(tmp_path, add):
    add("b.PNG", "a/z", "a/y.jpg", ".hidden.png", ".cache/a.png", "results/a.png")
    (tmp_path / "notes.txt").write_text("BMI and P1 of each mouse")
    zarr.create_array(tmp_path / "c", shape=(5, 5), dtype="u1")[...] = 1
    found = find_sources([tmp_path], skip=lambda path: path.name == "results")
    assert names(found, tmp_path) == ["a/y.jpg", "a/z", "b.PNG", "c"]
    assert [source.format for source in found.sources] == ["PNG", "PNG", "PNG", "Zarr"]
    assert (found.hidden, found.non_images) == (2, 1)
    assert {source.root for source in found.sources} == {tmp_path}


def test_image_named_twice_is_found_once(tmp_path, add):
    add("a/b.png")
    (source,) = find_sources([tmp_path / "a" / "b.png", tmp_path, tmp_path / "a"]).sources
    assert source.root == tmp_path


@pytest.mark.skipif(os.name == "nt", reason="needs links and pipes")
def test_loops_and_pipes_do_not_hang(tmp_path, add):
    add("z/b.png")
    (tmp_path / "z" / "up").symlink_to(tmp_path)
    (tmp_path / "a shortcut").symlink_to(tmp_path / "z")
    (tmp_path / "self").symlink_to(tmp_path / "self")
    (tmp_path / "gone.txt").symlink_to(tmp_path / "nowhere")
    os.mkfifo(tmp_path / "pipe")
    found = find_sources([tmp_path])
    assert (names(found, tmp_path), found.non_images) == (["z/b.png"], 3)


def test_broken_images_are_sources_that_fail(tmp_path):
    for name, content in {"a.png": "", "b.JPG": "<html>", "c.dcm": "x", "d.nii.gz": "x"}.items():
        (tmp_path / name).write_text(content)
    (tmp_path / "e.zarr" / "0").mkdir(parents=True)
    found = find_sources([tmp_path])
    assert (len(found.sources), found.non_images) == (5, 0)
    for source in found.sources:
        with pytest.raises(io.ReadError, match=source.path.name):
            read_source(source)


def test_named_paths_are_never_skipped(tmp_path, add):
    add(".a.png")
    (tmp_path / "b.txt").write_text("text")
    paths = [tmp_path / name for name in (".a.png", "b.txt", "c")]
    hidden, text, missing = find_sources(paths, skip=lambda path: True).sources
    assert read_source(hidden).axes == "yx"
    with pytest.raises(io.ReadError, match="not an image"):
        read_source(text)
    with pytest.raises(FileNotFoundError):
        read_source(missing)


@pytest.mark.parametrize(
    "content", [b"", bytes(999), b"BM" * 99, b"P1 notes", gzip.compress(b"x" * 999), b"\x08\0" * 99]
)
def test_lookalikes_are_no_images(tmp_path, content):
    (tmp_path / "a").write_bytes(content)
    assert identify(tmp_path / "a") is None
