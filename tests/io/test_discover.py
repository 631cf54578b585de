import glob
import gzip
import os
import shutil

import pytest
import zarr

from smoothedge import io
from smoothedge.io._discover import expand_pattern, find_sources, identify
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
    "content",
    [b"", bytes(999), b"BM" * 99, b"P1 notes", gzip.compress(b"x" * 999, mtime=0), b"\x08\0" * 99],
)
def test_lookalikes_are_no_images(tmp_path, content):
    (tmp_path / "a").write_bytes(content)
    assert identify(tmp_path / "a") is None


@pytest.mark.parametrize(
    ("name", "content", "remedy"),
    [
        ("a.czi", b"", "Zeiss CZI .* OME-TIFF"),
        ("a", b"ZISRAWFILE", "Zeiss CZI .* OME-TIFF"),
        ("a.ND2", b"\0\0\0\x0cjP  ", "Nikon ND2 .* OME-TIFF"),
        ("a.lif", b"\x70\0\0\0\x10\0\0\0\x2a", "Leica LIF .* OME-TIFF"),
        ("clip", b"\0\0\0\x18ftypisom", "video .* ffmpeg"),
        ("a.jpg", b"\0\0\0\x18ftypheic", "HEIF .* PNG"),
    ],
)
def test_image_in_a_format_that_is_not_read_fails_with_a_remedy(tmp_path, name, content, remedy):
    (tmp_path / name).write_bytes(content)
    (tmp_path / "dictation").write_bytes(b"\0\0\0\x18ftypM4A ")
    found = find_sources([tmp_path])
    assert (names(found, tmp_path), found.non_images) == ([name], 1)
    for attempt in (lambda: read_source(found.sources[0]), lambda: io.read(tmp_path / name)):
        with pytest.raises(io.ReadError, match=remedy):
            attempt()


@pytest.mark.parametrize("content", [b"", bytes(999), b"garbled"])
def test_unreadable_slice_is_a_source_that_fails(tmp_path, write_series, content):
    write_series(tmp_path, [0, 1, 2])
    (tmp_path / "9_9").write_bytes(content)
    (tmp_path / "notes.txt").touch()
    matches = expand_pattern(tmp_path, "*")
    for found in (find_sources([tmp_path]), find_sources(matches, matched=matches)):
        assert (names(found, tmp_path), found.non_images) == ([".", "9_9"], 1)
    with pytest.raises(io.ReadError, match=r"9_9: .* copy it again"):
        io.read(tmp_path)


@pytest.mark.parametrize("pattern", ["**", "**/*.png", "*/**/b*", "a/**/c/*", "?/[bc]", "**/**/d"])
def test_patterns_match_as_globs_do(tmp_path, add, pattern):
    add("x.png", "a/b.png", "a/b/c/d", "a/c/b.png", "a/.e/b.png", ".f.png")
    expected = glob.glob(pattern, root_dir=tmp_path, recursive=True)  # noqa: PTH207
    assert expand_pattern(tmp_path, pattern) == sorted({tmp_path / name for name in expected})


@pytest.mark.skipif(os.name == "nt", reason="needs links")
def test_pattern_follows_links_but_not_round_a_loop(tmp_path, add):
    add("in/deep/a.png", "far/b.png")
    for link, target in {
        "in/deep/up": "..",
        "in/deep/here": ".",
        "in/out": "../far",
        "far/on": ".",
    }.items():
        (tmp_path / link).symlink_to(target)
    assert expand_pattern(tmp_path / "in", "**/*.png") == [
        tmp_path / "in/deep/a.png",
        tmp_path / "in/out/b.png",
    ]
