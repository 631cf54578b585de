"""On a cluster of two worker processes, which listens on 127.0.0.1 only."""

import functools
import logging
import os
import socket
from pathlib import Path

import dask
import dask.array as da
import numpy as np
import psutil
import pytest
import zarr
from distributed import Client, LocalCluster

import smoothedge
from smoothedge import batch

from volumes import objects, stored

VOLUME = objects((30, 48, 45), dtype="u2")
LOCAL = {
    "host": "127.0.0.1",
    "dashboard_address": None,
    "silence_logs": logging.CRITICAL,
    # Even without a dashboard, a scheduler would claim port 8787.
    "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
}


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    folder = str(tmp_path_factory.mktemp("workers"))
    with (
        dask.config.set({"distributed.worker.profile.enabled": False}, temporary_directory=folder),
        LocalCluster(n_workers=2, threads_per_worker=1, **LOCAL) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        for process in (psutil.Process(), *psutil.Process().children()):
            listening = [each for each in process.net_connections() if each.status == "LISTEN"]
            assert {each.laddr.ip for each in listening} <= {"127.0.0.1"}
        yield client


@pytest.mark.parametrize(
    "options", [{"close_gaps": True}, {"low_threshold": 0.6, "threshold_units": "quantile"}]
)
def test_cluster_gives_identical_edges(client, options):
    values, mask = VOLUME.astype("f4"), VOLUME > 96
    expected = smoothedge.canny(values, mask=mask, **options)  # The workers find its loops cached.
    edges = smoothedge.canny(stored(values, 24), mask=stored(mask, 30), **options)
    np.testing.assert_array_equal(edges.compute(scheduler=client), expected)


@pytest.mark.parametrize("options", [{}, {"high_threshold": 8}])
@pytest.mark.parametrize("held", ["persisted", "shuffled"])
def test_array_that_lives_on_the_cluster_gives_identical_edges(client, held, options):
    values = VOLUME.astype("f4")
    expected = smoothedge.canny(values, **options)
    with dask.config.set(scheduler=client), client.as_current():
        image = stored(values, (10, 48, 45))
        image = client.persist(image) if held == "persisted" else image.rechunk(24, method="p2p")
        edges = smoothedge.canny(image, **options)
        del image
        np.testing.assert_array_equal(edges.compute(), expected)


def test_command_runs_on_the_cluster(client, detect, save_ome_zarr):
    save_ome_zarr("a.zarr", VOLUME)
    executed = functools.partial(client.run, lambda dask_worker: dask_worker.state.executed_count)
    before = sum(executed().values())
    result = detect(f"a.zarr -o out --scheduler {client.scheduler.address}")
    assert result.exit_code == 0
    assert "finding edges, 100%" in result.stderr
    assert sum(executed().values()) > before + 8
    expected = smoothedge.canny(VOLUME, spacing=(0.002, 0.0005, 0.0005))
    np.testing.assert_array_equal(zarr.open("out/a_edges.ome.zarr/0")[...] == 255, expected)


def test_damaged_input_fails_alone_on_the_cluster(client, detect, save_ome_zarr):
    save_ome_zarr("in/a.zarr", VOLUME)
    Path("in/a.zarr/0/c/1/1/1").write_bytes(b"rubbish")
    np.save("in/b.npy", VOLUME)
    report = batch.run(
        "in", "out", batch.Settings(high_threshold=9e3), scheduler=client.scheduler.address
    )
    assert [outcome.status for outcome in report.outcomes] == ["failed", "done"]
    assert "damaged" in report.failed[0].message
    assert not list(Path("out").glob("*.zarr"))


def test_cluster_that_gets_no_work_is_mentioned(client, detect):
    np.save("a.npy", VOLUME)
    result = detect(f"a.npy -o out --scheduler {client.scheduler.address}")
    assert "the cluster was not used" in result.stderr


def test_worker_of_another_version_is_refused(client, detect, monkeypatch):
    np.save("a.npy", VOLUME)
    monkeypatch.setattr("smoothedge._chunked.tasks.__version__", "99")
    result = detect(f"a.npy -o out --scheduler {client.scheduler.address}")
    assert result.exit_code == 1
    assert f"has smoothedge {smoothedge.__version__}; install smoothedge 99" in result.stderr


def test_killed_worker_leaves_the_result_unchanged(client, tmp_path):
    def die_once(chunk):
        # By now the merge is done, and this worker takes its share of every stage with it.
        try:
            (tmp_path / "died").touch(exist_ok=False)
        except FileExistsError:
            return chunk
        os._exit(1)

    options = {"size": 5, "low_threshold": 0.8, "high_threshold": 16}
    edges = smoothedge.canny(stored(VOLUME, 24), **options)
    target = zarr.create_array(tmp_path / "edges", shape=edges.shape, chunks=(24,) * 3, dtype=bool)
    da.store(edges.map_blocks(die_once, meta=edges._meta), target, lock=False, scheduler=client)
    assert (tmp_path / "died").exists()
    np.testing.assert_array_equal(target[...], smoothedge.canny(VOLUME, **options))


def test_scheduler_that_goes_away_ends_the_run(detect, save_ome_zarr):
    save_ome_zarr("a.zarr", VOLUME)
    steps = []

    def step(_path, name, _fraction):
        steps.append(name)
        if len(steps) == 5:
            cluster.close()

    with (
        dask.config.set({"distributed.comm.timeouts.connect": "0.5s"}),
        LocalCluster(n_workers=0, **LOCAL) as cluster,
        pytest.raises(ConnectionError, match="lost the connection to the dask scheduler"),
    ):
        batch.run("a.zarr", "out", scheduler=cluster.scheduler_address, step_progress=step)
    assert steps[0] == "waiting for the cluster's first worker"
    assert not list(Path("out").glob("*.zarr"))


def test_unreachable_scheduler_is_explained(detect):
    np.save("a.npy", VOLUME)
    with (
        socket.socket() as reserved,
        dask.config.set({"distributed.comm.timeouts.connect": "0.3s"}),
    ):
        reserved.bind(("127.0.0.1", 0))  # It never listens, and nothing else can meanwhile.
        address = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        result = detect(f"a.npy -o out --scheduler {address}")
    assert result.exit_code == 1
    assert f"error: can't reach a dask scheduler at {address}" in result.stderr
    assert not Path("out").exists()


@pytest.mark.parametrize("address", ["''", "8786"])
def test_what_is_no_address_is_refused(detect, address):
    np.save("a.npy", VOLUME)
    result = detect(f"a.npy -o out --scheduler {address}")
    assert result.exit_code == 2
    assert "must be an address such as tcp://host:8786" in result.stderr
