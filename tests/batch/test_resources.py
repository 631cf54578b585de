import threading
import time
from pathlib import Path

import numpy as np

from smoothedge.batch import Settings, _resources, run
from smoothedge.batch._resources import Resources
from smoothedge.io._discover import ImageSource


def sources(*sizes):
    paths = [Path(str(number)) for number in range(len(sizes))]
    for path, size in zip(paths, sizes, strict=True):
        path.write_bytes(bytes(size))
    return [ImageSource(path, (path,), "PNG", path) for path in paths]


def test_small_inputs_run_side_by_side():
    meeting = threading.Barrier(2, timeout=30)

    def work(index, workers):
        meeting.wait()
        return workers

    assert dict(Resources(4, Path()).in_threads(work, sources(1, 1))) == {0: 2, 1: 2}


def test_a_large_input_runs_alone_on_all_cores(monkeypatch):
    monkeypatch.setattr(_resources, "LARGE", 10)
    events = []

    def work(index, workers):
        events.append(index)
        time.sleep(0.01)
        events.append(index)
        return workers

    assert dict(Resources(3, Path()).in_threads(work, sources(1, 10, 1))) == {0: 1, 1: 3, 2: 1}
    assert events == [0, 0, 1, 1, 2, 2]


def test_the_first_input_of_a_format_runs_before_the_others():
    resources, events = Resources(4, Path()), []

    def work(index, workers):
        with resources.turn("PNG", workers) as allowed:
            events.append(allowed)
            time.sleep(0.01)
            events.append(allowed)

    list(resources.in_threads(work, sources(1, 1, 1, 1)))
    assert events == [4, 4, 1, 1, 1, 1, 1, 1]


def test_objects_that_cannot_fit_are_refused_with_their_need_before_any_work(monkeypatch):
    monkeypatch.setattr(_resources, "memory_limit", lambda: 450 << 20)
    np.save("a.npy", np.zeros((3000, 3000), np.uint8))
    (failure,) = run("a.npy", "out", Settings(objects=True)).failed
    assert "the results need about" in failure.message
    assert "there is 450 MiB" in failure.message
    assert not list(Path("out").glob("a_*"))


def test_inputs_that_fit_only_one_at_a_time_take_turns(monkeypatch):
    monkeypatch.setattr(_resources, "memory_limit", lambda: 1 << 30)
    resources, events = Resources(2, Path()), []

    def work(index, workers):
        with resources.reserving(400 << 20):
            events.append("start")
            time.sleep(0.02)
            events.append("end")

    list(resources.in_threads(work, sources(1, 1)))
    assert events == ["start", "end"] * 2
