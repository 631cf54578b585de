"""Computing on dask's threads or on a cluster, with progress and a way to stop."""

import concurrent.futures
import contextlib
import importlib.metadata
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import dask.config
import dask.threaded
from dask.core import flatten

from .. import __version__

#: Is told the finished fraction of a computation, often. It raises to stop the computation.
Watcher = Callable[[float], None]

_CONNECT_SECONDS = 10
_POLL_SECONDS = 0.2

# dask's configuration is one for the whole process.
_configuring = threading.RLock()


@contextlib.contextmanager
def connect(address: str) -> Iterator[Any]:
    """Yield a client of the scheduler at `address`, whose workers run this version."""
    import distributed

    # dask's own default is 30 s, which is long to wait for news of a typing error.
    timeout = dask.config.get("distributed.comm.timeouts.connect")
    timeout = _CONNECT_SECONDS if timeout == "30s" else timeout
    try:
        client = distributed.Client(address, timeout=timeout, set_as_default=False)
    except ValueError as error:
        raise ValueError(
            f"scheduler must be an address such as tcp://host:8786, got {address!r}: {error}"
        ) from None
    except (OSError, RuntimeError) as error:
        raise ConnectionError(
            f"can't reach a dask scheduler at {address}; is 'dask scheduler' running there, "
            "and is that the address that it printed?"
        ) from error
    with contextlib.closing(client):
        _check_workers(client)
        yield client


@contextlib.contextmanager
def computing(client: Any, threads: int, watch: Watcher, scratch: str) -> Iterator[None]:
    """Have dask compute on the cluster of `client`, or on `threads` if that is None.

    Scratch data goes to the folder `scratch`, unless dask's configuration names one.
    """

    def get(graph: Any, keys: Any, **_: Any) -> Any:
        if client is None:
            return _on_threads(graph, keys, threads, watch)
        return _on_cluster(graph, keys, client, watch)

    with _configuring:
        folder = dask.config.get("temporary-directory", None) or scratch
        with dask.config.set(scheduler=get, temporary_directory=folder):
            yield


def _check_workers(client: Any) -> None:
    found = client.run(importlib.metadata.version, "smoothedge", on_error="return")
    for worker, version in found.items():
        if version != __version__:
            has = f"smoothedge {version}" if isinstance(version, str) else "no smoothedge"
            raise ConnectionError(
                f"the worker at {worker} has {has}; install smoothedge {__version__} on the "
                "scheduler and on every worker"
            )


def _on_threads(graph: Any, keys: Any, threads: int, watch: Watcher) -> Any:
    def finished(_key: Any, _result: Any, _graph: Any, state: dict[str, Any], _id: Any) -> None:
        done = len(state["finished"])
        watch(done / (done + sum(len(state[name]) for name in ("ready", "waiting", "running"))))

    # Leaving waits for the running tasks, so none still writes when its folder is cleared away.
    with concurrent.futures.ThreadPoolExecutor(threads) as pool:
        callbacks = [(None, None, None, finished, None)]
        return dask.threaded.get(graph, keys, pool=pool, callbacks=callbacks)


def _on_cluster(graph: Any, keys: Any, client: Any, watch: Watcher) -> Any:
    from distributed import KilledWorker

    address = client.scheduler.address if client.scheduler else ""
    futures = []
    try:
        nested = client.get(graph, keys, sync=False)
        futures = list(flatten(nested))
        _wait(client, futures, watch)
        watch(1.0)
        return client.gather(nested)
    except KilledWorker as error:
        raise MemoryError(
            f"the task {error.task} ended {error.allowed_failures + 1} workers in a row; "
            "give them more memory or fewer threads"
        ) from error
    except Exception as error:
        if client.status != "running" or _is_lost(error):
            raise ConnectionError(f"lost the connection to the dask scheduler {address}") from error
        raise
    finally:
        if client.status == "running" and not all(future.done() for future in futures):
            with contextlib.suppress(OSError):
                client.cancel(futures)


def _is_lost(error: Exception) -> bool:
    from distributed.client import FutureCancelledError
    from distributed.comm.core import CommClosedError

    return isinstance(error, CommClosedError | FutureCancelledError)


def _wait(client: Any, futures: Sequence[Any], watch: Watcher) -> None:
    """Return when all `futures` are done, and raise as soon as one has failed."""
    keys, most, fraction = [future.key for future in futures], 0, 0.0
    pause, ask_at = 0.005, time.monotonic() + _POLL_SECONDS
    while not all(future.status == "finished" for future in futures):
        for future in futures:
            if future.status in ("error", "cancelled"):
                future.result()
        if (asked := time.monotonic()) >= ask_at:
            left = client.run_on_scheduler(_tasks_left, keys)
            most = max(most, left)
            fraction = 1 - max(left, 1) / most if most else 0.0
            # Counting a large graph must not keep the scheduler from its work.
            ask_at = asked + max(_POLL_SECONDS, 20 * (time.monotonic() - asked))
        watch(fraction)
        time.sleep(pause)
        pause = min(2 * pause, _POLL_SECONDS)


def _tasks_left(keys: Sequence[Any], dask_scheduler: Any) -> int:
    waiting = [dask_scheduler.tasks[key] for key in keys if key in dask_scheduler.tasks]
    left = set()
    while waiting:
        task = waiting.pop()
        if task.state != "memory" and task not in left:
            left.add(task)
            waiting.extend(task.dependencies)
    return len(left)
