"""The one policy for compiling loops with Numba.

Loops release the GIL and never use ``parallel=True``, whose default threading layer aborts the
process when two threads call in. Fast-math is off, so NaN propagates and every pixel rounds alike
wherever it lies in a tile. Importing this module does not import Numba.

A few of Numba's private parts make loops start sooner and survive a damaged cache.
`_has_private_parts` lists them. If one is missing, loops use Numba's own cache and options.
"""

import contextlib
import functools
import hashlib
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar, cast

F = TypeVar("F", bound=Callable[..., Any])

_RELATIVE_IMPORT = re.compile(rb"^ *from (\.+)([\w.]*) import (.*)", re.MULTILINE)

_listeners: list[Callable[[], None]] = []


def jit(function: F) -> F:
    """Compile a loop that Python calls, and cache it on disk where that is possible."""
    return cast(F, _cached(function, allocates=True))


def jit_in_place(function: F) -> F:
    """Like `jit`, for a loop that creates and returns no array. It compiles and loads sooner."""
    return cast(F, _cached(function, allocates=False))


def stage(function: F) -> F:
    """Compile a function that only other loops call, and that allocates nothing."""
    return cast(F, _compile(_named_apart(function), allocates=False, from_python=False))


def inline(function: F) -> F:
    """Like `stage`, for a few lines that belong inside their caller's loop."""
    function = _named_apart(function)
    return cast(F, _compile(function, allocates=False, from_python=False, forceinline=True))


@contextlib.contextmanager
def on_compile(listener: Callable[[], None]) -> Iterator[None]:
    """Call `listener`, from the compiling thread, whenever a loop is not found in the cache."""
    _listeners.append(listener)
    try:
        yield
    finally:
        _listeners.remove(listener)


def cache_folder(loop: Any) -> str | None:
    """Return where a loop's compiled code is kept, or None if no folder could be written to."""
    return cast("str | None", loop.stats.cache_path)


def _named_apart(function: F) -> F:
    """Add to a closure's name what it closes over.

    Numba tells functions of one name apart by a counter that starts again in each process. Cached
    loops from two processes could then hold different code under one symbol, and get mixed up.
    """
    for cell in function.__closure__ or ():
        value = cell.cell_contents
        function.__qualname__ += f"_{getattr(value, '__qualname__', value)}"
    return function


def _compile(function: Any, *, allocates: bool, from_python: bool, **options: bool) -> Any:
    import numba

    if numba.config.DISABLE_JIT:
        raise ImportError(
            "smoothedge's loops use vector instructions and run only when compiled, but "
            "NUMBA_DISABLE_JIT is set; unset it, or set it to 0"
        )
    compiler = functools.partial(numba.njit, nogil=True, error_model="numpy", **options)
    if not _has_private_parts():
        return compiler()(function)
    # Leave out the reference counts and wrappers that nothing uses, as they are slow to compile.
    lean = {"_nrt": allocates, "no_cpython_wrapper": not from_python, "no_cfunc_wrapper": True}
    loop = compiler(**lean)(function)
    # Numba would compile a function again for each constant that it is called with.
    resolve = loop.get_call_template
    loop.get_call_template = lambda args, kws: resolve([*map(numba.types.unliteral, args)], kws)
    return loop


def _cached(function: Any, *, allocates: bool) -> Any:
    # Numba names the cache's files after the function, and watches only the function's own file.
    # With the digest in the name, a change in a file that the loop calls can't leave old code.
    name, digest = function.__name__, _digest(Path(function.__code__.co_filename))
    function.__qualname__ = f"{name}_{digest}"
    compile_loop = functools.partial(_compile, function, allocates=allocates, from_python=True)
    _announce_compilations()
    # Numba raises RuntimeError when it finds no folder that it may write to.
    with contextlib.suppress(RuntimeError, OSError):
        if not _has_private_parts():
            return compile_loop(cache=True)
        loop = compile_loop()
        loop._cache = _cache_type()(function, allocates)
        return loop
    return compile_loop()


def _digest(path: Path) -> str:
    """Hash a file and all that it imports from its own package, directly or not."""
    paths, digest = [path], hashlib.sha256()
    for each in paths:
        # A frozen application has no sources, and Numba then watches its executable.
        source = each.read_bytes() if each.is_file() else b""
        digest.update(source)
        for dots, module, names in _RELATIVE_IMPORT.findall(source):
            for name in (module or names).decode().split(","):
                imported = each.parents[len(dots) - 1] / f"{name.strip().replace('.', '/')}.py"
                if imported not in paths:
                    paths.append(imported)
    return digest.hexdigest()[:12]


@functools.cache
def _announce_compilations() -> None:
    from numba.core import event

    class Listener(event.Listener):  # type: ignore[misc]
        def on_start(self, started: Any) -> None:
            function = started.data["dispatcher"].py_func
            if re.fullmatch(rf"{function.__name__}_[0-9a-f]{{12}}", function.__qualname__):
                for listener in tuple(_listeners):
                    listener()

        def on_end(self, ended: Any) -> None:
            pass

    event.register("numba:compile", Listener())


@functools.cache
def _has_private_parts() -> bool:
    try:
        from numba.core.caching import FunctionCache
        from numba.core.cpu import CPUTargetOptions
        from numba.core.registry import CPUDispatcher
        from numba.core.runtime import rtsys
    except ImportError:
        return False
    parts = [
        (CPUTargetOptions, ["_nrt", "no_cpython_wrapper", "no_cfunc_wrapper"]),
        (CPUDispatcher(lambda: None), ["get_call_template", "_cache"]),
        (FunctionCache, ["_load_overload", "save_overload", "flush"]),
        (rtsys, ["initialize"]),
    ]
    return all(hasattr(owner, name) for owner, names in parts for name in names)


@functools.cache
def _cache_type() -> Any:
    from numba.core.caching import FunctionCache
    from numba.core.runtime import rtsys

    class Cache(FunctionCache):  # type: ignore[misc]
        def __init__(self, function: Callable[..., Any], allocates: bool) -> None:
            super().__init__(function)
            self.allocates = allocates

        def load_overload(self, signature: Any, context: Any) -> Any:
            try:
                # Numba would first import all that it can compile, which takes 0.3 s. Running
                # our loops needs at most its allocator.
                if self.allocates:
                    rtsys.initialize(context)
                return self._load_overload(signature, context)
            except Exception:  # A damaged cache costs a compilation, not the user's run.
                with contextlib.suppress(OSError):
                    self.flush()
                return None

        def save_overload(self, *args: Any) -> None:
            with contextlib.suppress(OSError):  # A full disk, for example.
                super().save_overload(*args)

    return Cache
