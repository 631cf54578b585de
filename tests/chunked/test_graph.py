"""What is computed when, how much waits in memory, and which errors come at once."""

import errno
import gc
import pickle
import re
import weakref

import dask
import dask.array as da
import numpy as np
import pytest
import zarr
from dask.callbacks import Callback
from dask.sizeof import sizeof

import smoothedge
from smoothedge._chunked import spilling, tiles

from volumes import objects, stored, texture

GIVEN = {"size": 5, "low_threshold": 4, "high_threshold": 15}
QUANTILES = {"low_threshold": 0.5, "high_threshold": 0.9, "threshold_units": "quantile"}


@pytest.fixture
def a_tile_for_each_chunk(monkeypatch):
    monkeypatch.setattr(tiles, "FEWEST_TILES", 10**9)


class Reads:
    """Counts the chunks that are read, and the most that exist at once."""

    def __init__(self):
        self.count = self.most = 0
        self.alive = []

    def __call__(self, chunk):
        chunk = chunk.copy()
        self.alive = [each for each in self.alive if each() is not None] + [weakref.ref(chunk)]
        self.count, self.most = self.count + 1, max(self.most, len(self.alive))
        return chunk

    def __dask_tokenize__(self):
        return id(self)


@pytest.mark.parametrize(
    "options", [GIVEN, QUANTILES, {}, {"close_gaps": True, "color_space": "lab"}]
)
def test_call_computes_nothing(options):
    def refuse(*_, **__):
        raise AssertionError("computed")

    reads = Reads()
    image = stored(texture((40, 40, 3)), 16, reads)
    with dask.config.set(scheduler=refuse):
        edges = smoothedge.canny(image, channel_axis=-1, mask=image[..., 0] > 0, **options)
        magnitude = smoothedge.gradient_magnitude(image, channel_axis=-1)
    assert reads.count == 0
    assert edges.chunks == magnitude.chunks == image.chunks[:2]


@pytest.mark.usefixtures("in_this_thread")
@pytest.mark.parametrize(
    ("dtype", "options", "passes"), [("u1", GIVEN, 1), ("f4", GIVEN, 2), ("u2", QUANTILES, 5)]
)
def test_image_is_read_as_often_as_documented(dtype, options, passes):
    reads = Reads()
    smoothedge.canny(stored(texture((60, 60), dtype=dtype), 20, reads), **options).compute()
    assert reads.count == 9 * passes


@pytest.mark.usefixtures("in_this_thread")
def test_one_time_point_reads_only_its_own_chunks():
    reads = Reads()
    film = stored(texture((5, 40, 40), dtype="u1"), (1, 20, 20), reads)
    smoothedge.canny(film, axes=(1, 2), **GIVEN)[3].compute()
    assert reads.count == 4


@pytest.mark.usefixtures("a_tile_for_each_chunk")
@pytest.mark.parametrize(
    ("shape", "chunk", "options"),
    [
        ((64,) * 3, 16, GIVEN),
        ((64,) * 3, 16, QUANTILES),
        ((512, 512), 64, GIVEN | {"close_gaps": True}),
    ],
)
def test_chunks_do_not_pile_up_in_memory(shape, chunk, options, monkeypatch):
    monkeypatch.setattr(spilling, "BUDGET", 2 * 16**3 * 4)
    reads = Reads()
    edges = smoothedge.canny(stored(texture(shape), chunk, reads), **options)
    edges.sum().compute(scheduler="threads", num_workers=2)
    assert reads.most <= 10  # Of 64, and a plane has 16.


@pytest.mark.usefixtures("a_tile_for_each_chunk")
@pytest.mark.parametrize("options", [GIVEN, {}])
def test_graph_grows_linearly(options):
    def per_chunk(count):
        image = da.zeros((128 * count,) * 3, dtype="u1", chunks=128)
        tasks = dict(smoothedge.canny(image, **options).dask).values()
        links = sum(len(task.dependencies) for task in tasks)
        return len(tasks) / count**3, links / count**3

    (few_tasks, _), (tasks, links) = per_chunk(2), per_chunk(6)
    assert tasks < 1.1 * few_tasks < 15
    assert links < 27 + 20


@pytest.mark.usefixtures("in_this_thread")
def test_only_undecided_pixels_on_faces_reach_the_merge():
    def bytes_in_seams(**thresholds):
        seams = []

        def note(key, result, *_):
            if key[0].startswith("canny-seam"):
                seams.append(result.pixels.nbytes + result.labels.nbytes)
            assert sizeof(result) < image.nbytes / 2

        with Callback(posttask=note):
            smoothedge.canny(stored(image, 48), size=5, **thresholds).sum().compute()
        assert len(seams) == 8
        return sum(seams)

    image = texture((96, 96, 96), dtype="u1", blur=3)
    assert bytes_in_seams(low_threshold=4, high_threshold=4) == 0
    assert 0 < bytes_in_seams(low_threshold=4, high_threshold=99) <= 2 * 12 * 3 * 96**2


@pytest.mark.parametrize("options", [GIVEN, {}])
def test_large_graph_starts_from_one_task_so_that_ordering_it_is_linear(options):
    edges = smoothedge.canny(da.zeros((2304,) * 3, dtype="u1", chunks=256), **options)
    tasks = edges.__dask_optimize__(edges.dask, edges.__dask_keys__())
    assert sum(not task.dependencies for task in tasks.values()) == 1


def test_image_of_many_chunks_gives_identical_edges():
    values = objects((120, 120))
    edges = smoothedge.canny(stored(values, 5), mask=stored(values > 96, 50))
    np.testing.assert_array_equal(edges, smoothedge.canny(values, mask=values > 96))


@pytest.mark.usefixtures("in_this_thread")
def test_automatic_choice_reads_every_chunk_once_and_a_few_again():
    reads = Reads()
    smoothedge.estimate_canny_parameters(stored(objects((2000, 2000), dtype="u1"), 100, reads))
    assert 400 < reads.count < 2 * 400
    assert reads.most < 100


def test_different_calls_share_no_keys():
    values = objects((40, 40))
    image = stored(values, 16)
    calls = [{}, {"sensitivity": 3}, GIVEN, GIVEN | {"mask": values > 99}, GIVEN | {"size": 9}]
    together = dask.compute(*(smoothedge.canny(image, **options) for options in calls))
    for edges, options in zip(together, calls, strict=True):
        np.testing.assert_array_equal(edges, smoothedge.canny(values, **options))


def test_result_of_one_call_is_input_to_the_next():
    values = objects((40, 40))
    edges = smoothedge.canny(smoothedge.gradient_magnitude(stored(values, 16)))
    np.testing.assert_array_equal(edges, smoothedge.canny(smoothedge.gradient_magnitude(values)))


def test_zarr_goes_in_and_out(tmp_path):
    values = objects((30, 50, 45), dtype="u2")
    image = zarr.create_array(tmp_path / "image", data=values, chunks=(8, 16, 16))
    mask = zarr.create_array(tmp_path / "mask", data=values[0] > 96, chunks=(32, 32))
    smoothedge.canny(da.from_zarr(image), axes=(1, 2), mask=mask).to_zarr(tmp_path / "edges")
    expected = smoothedge.canny(values, axes=(1, 2), mask=values[0] > 96)
    np.testing.assert_array_equal(zarr.open(tmp_path / "edges")[...], expected)


@pytest.mark.parametrize(
    ("name", "shape", "options"),
    [
        ("canny", (20, 20), {"size": 4}),
        ("canny", (20, 20), {"sise": 5}),
        ("canny", (20, 20), {"low_threshold": 5, "high_threshold": 1}),
        ("canny", (20, 20), {"mask": np.ones((20, 21))}),
        ("canny", (20, 20), {"color_space": "lab"}),
        ("canny", (20, 20), {"close_gaps": -1}),
        ("canny", (20,), {}),
        ("canny", (20, 20, 3), {}),
        ("canny", (9, 9, 9), {"kernel": "isotropic"}),
        ("estimate_canny_parameters", (20, 20), {"close_gaps": True}),
        ("gradient", (20, 20), {"spacing": (1, 2, 3)}),
        ("gradient_orientation", (9, 9, 9), {}),
        ("partial_derivative", (20, 20), {"orders": (1,)}),
        ("hessian", (20, 20), {"kernel": "isotropic"}),
    ],
)
def test_bad_option_fails_at_once_as_in_memory(name, shape, options):
    function = getattr(smoothedge, name)
    with pytest.raises((ValueError, TypeError)) as expected:
        function(np.zeros(shape), **options)
    with pytest.raises(expected.type, match=re.escape(str(expected.value))):
        function(da.zeros(shape, chunks=5), **options)


def test_what_only_a_dask_array_can_get_wrong_is_explained():
    image = da.zeros((20, 20), chunks=5)
    with pytest.raises(TypeError, match=r"out must be None.*store"):
        smoothedge.canny(image, out=np.empty((20, 20), bool))
    with pytest.raises(TypeError, match="real numbers, got dtype complex128"):
        smoothedge.gradient(image + 1j)
    with pytest.raises(ValueError, match=r"known shape.*compute_chunk_sizes"):
        smoothedge.canny(image[image[:, 0] == 0])
    with pytest.raises(ValueError, match=r"should have shape \(5, 5\) has shape \(1, 5\)"):
        smoothedge.gradient(image.map_blocks(lambda chunk: chunk[:1])).compute()


def test_spilled_array_beyond_the_budget_leaves_memory_and_no_file(tmp_path, monkeypatch):
    monkeypatch.setattr(spilling, "BUDGET", 0)
    values = texture((30, 40), dtype=">u2").T
    expected, original = values.copy(), weakref.ref(values)
    with dask.config.set(temporary_directory=str(tmp_path)):
        spilled = spilling.SpilledArray(values)
        del values
        assert original() is None
        np.testing.assert_array_equal(pickle.loads(pickle.dumps(spilled)).open(), expected)
    file = spilled._held.scratch.file
    del spilled
    gc.collect()
    assert file.closed
    assert not list(tmp_path.iterdir())


def test_scratch_space_is_reused_but_not_while_it_is_read(monkeypatch):
    monkeypatch.setattr(spilling, "BUDGET", 0)
    first = spilling.SpilledArray(np.full(2**16, 1, np.uint8))
    scratch, opened = first._held.scratch, first.open()
    del first
    before = scratch.size
    for value in range(2, 20):
        assert (spilling.SpilledArray(np.full(2**16, value, np.uint8)).open() == value).all()
    assert (opened == 1).all()
    assert scratch.size <= before + 2 * 2**16


def test_full_scratch_disk_is_explained(tmp_path, monkeypatch):
    def write(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(spilling, "BUDGET", 0)
    monkeypatch.setattr(spilling._ScratchFile, "write", write)
    edges = smoothedge.canny(stored(texture((40, 40)), 16))
    message = "No space left on device while writing scratch data.*DASK_TEMPORARY_DIRECTORY"
    with (
        dask.config.set(temporary_directory=str(tmp_path)),
        pytest.raises(OSError, match=message) as error,
    ):
        edges.compute()
    assert (error.value.errno, error.value.filename) == (errno.ENOSPC, str(tmp_path))
