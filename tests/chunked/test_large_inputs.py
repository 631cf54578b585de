"""``smoothedge detect`` and `batch.run` on inputs that go chunk by chunk."""

import _thread
import csv
import errno
import signal
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pytest
import tifffile
import zarr
from PIL import Image

import smoothedge
from smoothedge import batch, io
from smoothedge.batch import _resources
from smoothedge.io.formats import zarr as writer

from volumes import objects

SPACING = (0.002, 0.0005, 0.0005)
VOLUME = objects((30, 48, 45), dtype="u2")


def edges_in(path):
    return zarr.open(Path(path, "0"))[...] == 255


def summary(folder="out"):
    with Path(folder, "summary.csv").open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def visible(folder="out"):
    return sorted(path.name for path in Path(folder).iterdir() if path.name != ".smoothedge")


def test_zarr_gives_ome_zarr_with_its_scale_and_the_edges_found_in_memory(detect, save_ome_zarr):
    save_ome_zarr("a.ome.zarr", VOLUME)
    result = detect("a.ome.zarr -o out --magnitude")
    assert result.exit_code == 0
    assert "a.ome.zarr: finding edges, 100%" in result.stderr
    expected = smoothedge.canny(VOLUME, spacing=SPACING)
    assert expected.any()
    np.testing.assert_array_equal(edges_in("out/a_edges.ome.zarr"), expected)
    assert io.read("out/a_edges.ome.zarr").spacing == pytest.approx(SPACING)
    size = smoothedge.estimate_canny_parameters(VOLUME, spacing=SPACING).size
    np.testing.assert_array_equal(
        io.read("out/a_magnitude.ome.zarr").data,
        smoothedge.gradient_magnitude(VOLUME, size=size, spacing=SPACING),
    )
    assert f"{expected.sum():,} edge pixels" in result.stdout
    assert detect("a.ome.zarr -o out --magnitude").stdout.startswith("1 up to date")
    assert detect("a.ome.zarr -o out --high 9000 --quiet").output == ""
    assert "a_magnitude.ome.zarr" not in visible()


@pytest.mark.parametrize("options", ["", "--slices --close-gaps", "--mask mask.zarr"])
def test_file_that_does_not_fit_gives_the_same_edges_and_summary(detect, options, monkeypatch):
    monkeypatch.setattr("smoothedge.io._lazy._CHUNK_VALUES", 2**13)
    tifffile.imwrite("a.tif", VOLUME, tile=(16, 16), photometric="minisblack")
    zarr.create_array("mask.zarr", data=np.tri(48, 45, 9), chunks=(20, 20))
    assert detect(f"a.tif -o small {options}").exit_code == 0
    monkeypatch.setattr(_resources, "memory_limit", lambda: 4 * VOLUME.nbytes)
    assert detect(f"a.tif -o large {options}").exit_code == 0
    expected = tifffile.imread("small/a_edges.tif") == 255
    np.testing.assert_array_equal(edges_in("large/a_edges.ome.zarr"), expected)
    (small,), (large,) = summary("small"), summary("large")
    assert {name for name in small if small[name] != large[name]} <= {"seconds", "edges_file"}


def test_large_slide_has_the_preview_that_it_has_in_memory(detect, monkeypatch):
    monkeypatch.setattr("smoothedge._pipeline.pictures._LARGEST", 100)
    monkeypatch.setattr("smoothedge.io._lazy._CHUNK_VALUES", 2**16)
    y, x = np.ogrid[:400, :480]
    slide = np.where((np.hypot(y - 150, x - 300) < 99)[..., None], (170, 60, 150), 240)
    tifffile.imwrite("a.tif", slide.astype("u1"), tile=(64, 64))
    assert detect("a.tif -o small").exit_code == 0
    assert detect("a.tif -o large --max-bytes 100K").exit_code == 0
    small, large = (
        np.array(Image.open(f"{name}/a_preview.png"), int) for name in ("small", "large")
    )
    assert (large[..., 1] - large[..., 0] > 50).sum() > 50  # The outline, in green.
    assert np.abs(small - large).mean() < 1


def test_result_in_another_format_is_replaced(detect):
    np.save("a.npy", VOLUME)
    detect("a.npy -o out")
    detect("a.npy -o out --max-bytes 50K --force")
    assert [name for name in visible() if "edges" in name] == ["a_edges.ome.zarr"]


def test_contours_need_the_image_in_memory(detect, save_ome_zarr):
    save_ome_zarr("a.zarr", VOLUME)
    refused = detect("a.zarr -o out --contours --max-bytes 50K")
    assert refused.exit_code == 1
    assert "contours and measurements need the whole image in memory" in refused.stderr
    assert detect("a.zarr -o out --contours").exit_code == 0
    assert {"a_contours.csv", "a_edges.ome.zarr"} <= set(visible())


def test_large_inputs_share_parameters(detect, save_ome_zarr):
    save_ome_zarr("in/a.zarr", VOLUME)
    save_ome_zarr("in/b.zarr", 3 * VOLUME)
    assert detect("in -o out --shared-parameters").exit_code == 0
    first, second = summary()
    assert first["high_threshold"] == second["high_threshold"]
    assert int(first["edge_count"]) < int(second["edge_count"])


def test_progress_of_each_step_rises_to_one(detect, save_ome_zarr):
    save_ome_zarr("a.zarr", VOLUME)
    steps = {}
    batch.run(
        "a.zarr", "out", step_progress=lambda _, name, f: steps.setdefault(name, []).append(f)
    )
    assert len(set(steps["finding edges"])) > 10
    for fractions in steps.values():
        assert fractions == sorted(fractions)
        assert (fractions[0], fractions[-1]) == (0, 1)


def test_threads_are_no_more_than_the_memory_allows(tmp_path, monkeypatch):
    monkeypatch.setattr(_resources, "memory_limit", lambda: 2**30)
    assert _resources.Resources(64, tmp_path).dask_threads == 2


def test_ctrl_c_stops_the_work_and_leaves_no_output(detect, save_ome_zarr, monkeypatch, request):
    # A shell starts a background job with Ctrl-C ignored.
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, handler))
    save_ome_zarr("a.zarr", VOLUME, chunks=(8, 12, 12))
    store, stored, stopped = writer._Level.__setitem__, [], threading.Event()
    stop = _resources.Resources.stop

    def interrupt(self, box, values):
        store(self, box, values)
        stored.append(box)
        if len(stored) == 3:
            _thread.interrupt_main()
        if len(stored) >= 3:
            stopped.wait(20)

    with monkeypatch.context() as patch:
        patch.setattr(writer._Level, "__setitem__", interrupt)
        patch.setattr(_resources.Resources, "stop", lambda each: (stopped.set(), stop(each)))
        assert detect("a.zarr -o out --jobs 1").exit_code == 130
    assert len(stored) < 10  # Of 32.
    assert visible() == ["settings.toml", "summary.csv"]
    assert summary()[0]["status"] == "pending"
    assert detect("a.zarr -o out").stdout.startswith("1 done")


def test_a_process_killed_within_a_zarr_write_leaves_the_old_result_whole(detect, save_ome_zarr):
    code = """if True:
        import itertools, os, smoothedge.batch
        from smoothedge.io import _lazy
        from smoothedge.io.formats.zarr import _Level
        _lazy._CHUNK_VALUES, store, count = 2**11, _Level.__setitem__, itertools.count()
        _Level.__setitem__ = lambda *args: store(*args) if next(count) < 3 else os._exit(9)
        smoothedge.batch.run("a.zarr", ".", smoothedge.batch.Settings(size=3), jobs=1)
    """
    save_ome_zarr("a.zarr", VOLUME, chunks=(8, 12, 12))
    detect("a.zarr -o . --size 7")
    earlier = edges_in("a_edges.ome.zarr")
    assert subprocess.run([sys.executable, "-c", code]).returncode == 9
    assert list(Path().glob(".smoothedge-*.ome.zarr"))
    np.testing.assert_array_equal(edges_in("a_edges.ome.zarr"), earlier)
    assert detect(". -o . --size 3").stdout.startswith("1 done in")
    expected = smoothedge.canny(VOLUME, size=3, spacing=SPACING)
    np.testing.assert_array_equal(edges_in("a_edges.ome.zarr"), expected)
    assert not list(Path().rglob(".smoothedge-*"))
    assert "summary_2.csv" not in visible(".")


def test_objects_of_a_zarr_get_labels_in_zarr(detect, save_ome_zarr):
    save_ome_zarr("a.zarr", VOLUME)
    assert detect("a.zarr -o out --objects").exit_code == 0
    expected = smoothedge.label_objects(VOLUME, spacing=SPACING)
    assert expected.any()
    np.testing.assert_array_equal(zarr.open("out/a_labels.ome.zarr/0")[...], expected)


def test_finished_edges_are_not_found_again_after_a_failure(detect, save_ome_zarr, monkeypatch):
    save_ome_zarr("a.zarr", VOLUME)
    with monkeypatch.context() as patch:
        patch.setattr("smoothedge._pipeline.pictures.LinePainter._shrink", lambda _: 1 / 0)
        assert detect("a.zarr -o out").exit_code == 1
    again = detect("a.zarr -o out")
    assert again.exit_code == 0
    assert "finding edges" not in again.stderr
    assert int(summary()[0]["edge_count"]) == edges_in("out/a_edges.ome.zarr").sum()


def test_full_disk_is_explained_and_keeps_the_earlier_result(detect, save_ome_zarr, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    save_ome_zarr("a.zarr", VOLUME)
    detect("a.zarr -o out")
    before, earlier = visible(), edges_in("out/a_edges.ome.zarr")
    monkeypatch.setattr(writer._Level, "__setitem__", full)
    result = detect("a.zarr -o out --size 3")
    assert result.exit_code == 1
    assert "a_edges.ome.zarr: No space left on device; make room" in result.stderr
    assert visible() == before
    np.testing.assert_array_equal(edges_in("out/a_edges.ome.zarr"), earlier)


def test_zarr_that_a_worker_cannot_see_is_not_read_as_zeros(tmp_path, save_ome_zarr):
    save_ome_zarr(tmp_path / "a.zarr", VOLUME)
    image = io.read(tmp_path / "a.zarr")
    (tmp_path / "a.zarr").rename(tmp_path / "b.zarr")
    with pytest.raises(io.ReadError, match="not shared by all the workers"):
        image.data.compute()


@pytest.mark.parametrize(
    ("membership", "file"),
    [
        ("0::/job/step\n", "job/memory.max"),
        ("5:cpu:/\n4:memory:/docker/abc\n", "memory/memory.limit_in_bytes"),
    ],
)
def test_memory_limit_of_a_container_or_a_job_counts(tmp_path, monkeypatch, membership, file):
    for name, text in {
        "self": membership,
        "job/step/memory.max": "max\n",
        file: "123456\n",
    }.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(_resources, "_CGROUPS", tmp_path)
    monkeypatch.setattr(_resources, "_MEMBERSHIP", tmp_path / "self")
    assert _resources.memory_limit.__wrapped__() == 123456
