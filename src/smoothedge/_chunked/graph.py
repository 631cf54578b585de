"""A dask graph under construction."""

import itertools
import operator
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import dask.array as da
import dask.config
import numpy as np
from dask.base import clone_key, tokenize
from dask.core import flatten
from dask.delayed import Delayed
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import DataNode, Task, TaskRef

Index = tuple[int, ...]
Chunks = tuple[tuple[int, ...], ...]

_FAN_IN = 16


class Graph:
    """Tasks, keyed by a label and an index. Equal `identity` must mean equal results."""

    def __init__(self, *identity: Any) -> None:
        self._token = tokenize(*identity)
        self._tasks: dict[Any, Any] = {}
        self._arrays: dict[str, Any] = {}

    def add(self, label: str, index: Index, function: Callable[..., Any], *args: Any) -> TaskRef:
        """Add a task. An argument may be a reference to another task, or a `call`."""
        key: Any = (self._name(label), *index)
        self._tasks[key] = Task(key, function, *args)
        return TaskRef(key)

    def derive(self, label: str, function: Callable[..., Any], *args: Any) -> Any:
        """Call `function` now if all its arguments are known, and add a task otherwise."""
        if any(map(is_task, args)):
            return self.add(label, (0,), function, *args)
        return function(*args)

    def reduce(self, label: str, function: Callable[..., Any], parts: Sequence[TaskRef]) -> TaskRef:
        """Combine `parts` in a tree. `function` takes a few, and gives one of their kind."""
        level = 0
        while len(parts) > 1:
            level += 1
            parts = [
                self.add(label, (level, start), function, *parts[start : start + _FAN_IN])
                for start in range(0, len(parts), _FAN_IN)
            ]
        return parts[0]

    def chunks_of(self, array: Any, after: Any = None) -> Callable[[Index], TaskRef]:
        """Return a function from an index to that chunk of a dask array.

        If `after` is a task, the chunks are read afresh once it is done. They would otherwise be
        read for the pass that leads up to it, or while it runs, and all wait in memory.
        """
        self._arrays[array.name] = array
        renamed = self._copy_tasks(array, after) if is_task(after) else {}
        return lambda index: TaskRef(renamed.get((array.name, *index), (array.name, *index)))

    def array(self, label: str, chunks: Chunks, dtype: Any) -> Any:
        """Return the dask array whose chunks are the tasks with `label`."""
        name = self._name(label)
        return da.Array(self._layers(name), name, chunks, meta=np.empty((0,) * len(chunks), dtype))

    def split(self, label: str, lengths: Chunks, chunks: Chunks, dtype: Any) -> Any:
        """Like `array`, for tasks of `lengths` that each hold some whole `chunks`."""
        if chunks == lengths:
            return self.array(label, chunks, dtype)
        # These are views, where `rechunk` would copy every pixel once more.
        cuts = [list(enumerate(_cuts(*pair))) for pair in zip(lengths, chunks, strict=True)]
        for cut in itertools.product(*cuts):
            index, place, inner = zip(*((k, *rest) for k, rest in cut), strict=True)
            whole = TaskRef((self._name(label), *place))
            self.add(f"{label}-chunk", index, operator.getitem, whole, inner)
        return self.array(f"{label}-chunk", chunks, dtype)

    def compute(self, value: Any) -> Any:
        """Return the result of a task, on the scheduler in use. Other values are their own."""
        if not is_task(value):
            return value
        name = self._name("result")
        self._tasks[name] = Task(name, _second, None, value)
        return Delayed(name, self._layers(name)).compute()

    def _name(self, label: str) -> str:
        return f"{label}-{self._token}"

    def _layers(self, name: str) -> HighLevelGraph:
        arrays = list(self._arrays.values())
        return HighLevelGraph.from_collections(name, dict(self._tasks), dependencies=arrays)

    def _copy_tasks(self, array: Any, after: TaskRef) -> dict[Any, Any]:
        # dask.graph_manipulation.bind would do, but it misses references inside Task objects.
        tasks = _tasks_of(array)
        if any(task.block_fusion for task in tasks.values()):
            return {}  # A cluster knows the tasks of its shuffles by their keys.
        renamed = {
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


def call(function: Callable[..., Any], *args: Any) -> Task:
    """Return a call that runs inside the task that has it as an argument."""
    return Task(None, function, *args)


def attribute(value: Any, name: str) -> Any:
    """Return an attribute such as "a.b", or a call that gets it if `value` is a task."""
    getter = operator.attrgetter(name)
    return call(getter, value) if is_task(value) else getter(value)


def is_task(value: object) -> bool:
    """Tell whether `value` stands for a result that is yet to be computed."""
    return isinstance(value, TaskRef | Task)


def needs_cluster(array: Any) -> bool:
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


def _tasks_of(array: Any) -> dict[Any, Any]:
    keys = list(flatten(array.__dask_keys__()))
    # Fusing also turns tasks that were written as tuples into `Task` objects.
    with dask.config.set({"optimization.fuse.active": True}):
        return dict(array.__dask_optimize__(array.dask, keys))


def _second(_first: object, second: Any) -> Any:
    return second
