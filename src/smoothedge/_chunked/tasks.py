"""Building a graph of dask tasks, and computing it with progress and a way to stop."""

import concurrent.futures
import contextlib
import importlib.metadata
import itertools
import operator
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias, TypeGuard, TypeVar

import dask.array as da
import dask.config
import dask.threaded
import numpy as np
from dask.base import clone_key, tokenize
from dask.core import flatten
from dask.delayed import Delayed
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import DataNode, Task, TaskRef
from dask.typing import Key
from numpy.typing import DTypeLike

from .. import __version__

if TYPE_CHECKING:
    from distributed import Client, Future, Scheduler

T = TypeVar("T")

Index = tuple[int, ...]
Chunks = tuple[tuple[int, ...], ...]
#: A value, or the task that will give it.
Later: TypeAlias = T | TaskRef | Task
#: Is told the finished fraction of a computation, often. It raises to stop the computation.
Watcher = Callable[[float], None]

_FAN_IN = 16
_CONNECT_SECONDS = 10
_POLL_SECONDS = 0.2

# dask's configuration is one for the whole process.
_configuring = threading.RLock()


class Graph:
    """Tasks, keyed by a label and an index. Equal `identity` must mean equal results."""

    def __init__(self, *identity: object) -> None:
        self._token = tokenize(*identity)
        self._tasks: dict[Key, Task | DataNode] = {}
        self._arrays: dict[str, da.Array] = {}

    def add(self, label: str, index: Index, function: Callable[..., T], *args: object) -> TaskRef:
        """Add a task. An argument may be a reference to another task, or a `call`."""
        key: Any = (self._name(label), *index)
        self._tasks[key] = Task(key, function, *args)
        return TaskRef(key)

    def derive(self, label: str, function: Callable[..., T], *args: object) -> Later[T]:
        """Call `function` now if all its arguments are known, and add a task otherwise."""
        if any(map(is_task, args)):
            return self.add(label, (0,), function, *args)
        return function(*args)

    def reduce(self, label: str, function: Callable[..., T], parts: Sequence[TaskRef]) -> TaskRef:
        """Combine `parts` in a tree. `function` takes a few, and gives one of their kind."""
        level = 0
        while len(parts) > 1:
            level += 1
            parts = [
                self.add(label, (level, start), function, *parts[start : start + _FAN_IN])
                for start in range(0, len(parts), _FAN_IN)
            ]
        return parts[0]

    def chunks_of(self, array: da.Array, after: object = None) -> Callable[[Index], TaskRef]:
        """Return a function from an index to that chunk of a dask array.

        If `after` is a task, the chunks are read afresh once it is done. They would otherwise be
        read for the pass that leads up to it, or while it runs, and all wait in memory.
        """
        self._arrays[array.name] = array
        renamed = self._copy_tasks(array, after) if isinstance(after, TaskRef) else {}
        return lambda index: TaskRef(renamed.get((array.name, *index), (array.name, *index)))

    def array(self, label: str, lengths: Chunks, chunks: Chunks, dtype: DTypeLike) -> da.Array:
        """Return the results of the tasks with `label`. Each has `lengths`, and whole `chunks`."""
        name = whole = self._name(label)
        if chunks != lengths:  # These are views, where `rechunk` would copy every pixel once more.
            name = self._name(f"{label}-chunk")
            cuts = [list(enumerate(_cuts(*pair))) for pair in zip(lengths, chunks, strict=True)]
            for cut in itertools.product(*cuts):
                index, place, inner = zip(*((k, *rest) for k, rest in cut), strict=True)
                self.add(f"{label}-chunk", index, operator.getitem, TaskRef((whole, *place)), inner)
        return da.Array(self._layers(name), name, chunks, meta=np.empty((0,) * len(chunks), dtype))

    def compute(self, value: TaskRef | Task) -> Any:
        """Return the result of a task, on the scheduler in use."""
        name = self._name("result")
        self._tasks[name] = Task(name, _second, None, value)
        return Delayed(name, self._layers(name)).compute()

    def _name(self, label: str) -> str:
        return f"{label}-{self._token}"

    def _layers(self, name: str) -> HighLevelGraph:
        arrays: list[Any] = list(self._arrays.values())  # dask's arrays miss its own protocol.
        return HighLevelGraph.from_collections(name, dict(self._tasks), dependencies=arrays)

    def _copy_tasks(self, array: da.Array, after: TaskRef) -> dict[Key, Key]:
        # dask.graph_manipulation.bind would do, but it misses references inside Task objects.
        tasks = _tasks_of(array)
        if any(task.block_fusion for task in tasks.values()):
            return {}  # A cluster knows the tasks of its shuffles by their keys.
        renamed: dict[Key, Any] = {
            key: clone_key(key, after.key)
            for key, task in tasks.items()
            if not isinstance(task, DataNode)
        }
        for key, task in tasks.items():
            if key not in renamed:
                self._tasks[key] = task
            elif any(dependency in renamed for dependency in task.dependencies):
                self._tasks[renamed[key]] = task.substitute(renamed, key=renamed[key])
            else:
                self._tasks[renamed[key]] = Task(renamed[key], _second, after, task)
        return renamed


def call(function: Callable[..., object], *args: object) -> Task:
    """Return a call that runs inside the task that has it as an argument."""
    return Task(None, function, *args)


def attribute(value: object, name: str) -> Any:
    """Return an attribute such as "a.b", or a call that gets it if `value` is a task."""
    getter = operator.attrgetter(name)
    return call(getter, value) if is_task(value) else getter(value)


def is_task(value: object) -> TypeGuard[TaskRef | Task]:
    """Tell whether `value` stands for a result that is yet to be computed."""
    return isinstance(value, TaskRef | Task)


def needs_cluster(array: da.Array) -> bool:
    """Tell whether an array rests on a cluster's persisted chunks or on its shuffles."""
    tasks = _tasks_of(array)
    wanted = itertools.chain(
        flatten(array.__dask_keys__()), *(task.dependencies for task in tasks.values())
    )
    return any(key not in tasks for key in wanted) or any(t.block_fusion for t in tasks.values())


def _cuts(lengths: Sequence[int], chunks: Sequence[int]) -> Iterator[tuple[int, slice]]:
    """Yield for each chunk which of `lengths` holds it, and where."""
    place = start = 0
    for chunk in chunks:
        if start == lengths[place]:
            place, start = place + 1, 0
        yield place, slice(start, start + chunk)
        start += chunk


def _tasks_of(array: da.Array) -> dict[Key, Task | DataNode]:
    keys = list(flatten(array.__dask_keys__()))
    # Fusing also turns tasks that were written as tuples into `Task` objects.
    with dask.config.set({"optimization.fuse.active": True}):
        return dict(array.__dask_optimize__(array.dask, keys))


def _second(_first: object, second: T) -> T:
    return second


@contextlib.contextmanager
def connect(address: str) -> Iterator["Client"]:
    """Yield a client of the scheduler at `address`, whose workers run this version."""
    import distributed

    # dask's own default is 30 s, which is long to wait for news of a typing error.
    timeout = dask.config.get("distributed.comm.timeouts.connect")
    timeout = _CONNECT_SECONDS if timeout == "30s" else timeout
    try:
        client = distributed.Client(address, timeout=timeout, set_as_default=False)
    except (OSError, RuntimeError, ValueError) as error:
        raise ConnectionError(
            f"can't reach a dask scheduler at {address}; is 'dask scheduler' running there, "
            "and is that the address that it printed?"
        ) from error
    with contextlib.closing(client):
        found = client.run(importlib.metadata.version, "smoothedge", on_error="return")
        for worker, version in found.items():
            if version != __version__:
                has = f"smoothedge {version}" if isinstance(version, str) else "no smoothedge"
                raise ConnectionError(
                    f"the worker at {worker} has {has}; install smoothedge {__version__} on the "
                    "scheduler and on every worker"
                )
        yield client


@contextlib.contextmanager
def computing(
    client: "Client | None", threads: int, watch: Watcher, scratch: str
) -> Iterator[None]:
    """Have dask compute on the cluster of `client`, or on `threads` if that is None.

    Scratch data goes to the folder `scratch`, unless dask's configuration names one.
    """

    def get(graph: Any, keys: Sequence[Key], **_: object) -> object:
        if client is None:
            return _on_threads(graph, keys, threads, watch)
        return _on_cluster(graph, keys, client, watch)

    with _configuring:
        folder = dask.config.get("temporary-directory", None) or scratch
        with dask.config.set(scheduler=get, temporary_directory=folder):
            yield


def _on_threads(graph: Any, keys: Sequence[Key], threads: int, watch: Watcher) -> object:
    def finished(_key: Key, _result: T, _graph: object, state: dict[str, Any], _id: int) -> None:
        done = len(state["finished"])
        watch(done / (done + sum(len(state[name]) for name in ("ready", "waiting", "running"))))

    # Leaving waits for the running tasks, so none still writes when its folder is cleared away.
    with concurrent.futures.ThreadPoolExecutor(threads) as pool:
        callbacks = [(None, None, None, finished, None)]
        return dask.threaded.get(graph, keys, pool=pool, callbacks=callbacks)


def _on_cluster(graph: Any, keys: Sequence[Key], client: "Client", watch: Watcher) -> object:
    from distributed import KilledWorker
    from distributed.client import FutureCancelledError
    from distributed.comm.core import CommClosedError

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
        if client.status != "running" or isinstance(error, CommClosedError | FutureCancelledError):
            raise ConnectionError(f"lost the connection to the dask scheduler {address}") from error
        raise
    finally:
        if client.status == "running" and not all(future.done() for future in futures):
            with contextlib.suppress(OSError):
                client.cancel(futures)


def _wait(client: "Client", futures: Sequence["Future[object]"], watch: Watcher) -> None:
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


def _tasks_left(keys: Sequence[Key], dask_scheduler: "Scheduler") -> int:
    waiting = [dask_scheduler.tasks[key] for key in keys if key in dask_scheduler.tasks]
    left = set()
    while waiting:
        task = waiting.pop()
        if task.state != "memory" and task not in left:
            left.add(task)
            waiting.extend(task.dependencies)
    return len(left)
