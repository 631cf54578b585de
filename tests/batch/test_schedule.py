import threading
import time
from pathlib import Path

from smoothedge.batch import _schedule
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

    assert dict(_schedule.in_threads(work, sources(1, 1), 4)) == {0: 2, 1: 2}


def test_a_large_input_runs_alone_on_all_cores(monkeypatch):
    monkeypatch.setattr(_schedule, "LARGE", 10)
    events = []

    def work(index, workers):
        events.append(index)
        time.sleep(0.01)
        events.append(index)
        return workers

    assert dict(_schedule.in_threads(work, sources(1, 10, 1), 3)) == {0: 1, 1: 3, 2: 1}
    assert events == [0, 0, 1, 1, 2, 2]


def test_the_first_input_of_a_format_runs_before_the_others():
    turns, events = _schedule.Turns(4), []

    def work(index, workers):
        with turns.take("PNG", workers) as allowed:
            events.append(allowed)
            time.sleep(0.01)
            events.append(allowed)

    list(_schedule.in_threads(work, sources(1, 1, 1, 1), 4))
    assert events == [4, 4, 1, 1, 1, 1, 1, 1]
