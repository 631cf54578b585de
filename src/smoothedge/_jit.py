"""The one policy for compiling loops with Numba.

Loops release the GIL and never use ``parallel=True``, whose default threading layer aborts the
process when two threads call in. Fast-math is off, so NaN propagates and every pixel rounds alike
wherever it lies in a tile. Importing this module does not import Numba.
"""

import contextlib
import functools
import hashlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar, cast

F = TypeVar("F", bound=Callable[..., Any])

_listeners: list[Callable[[], None]] = []


def jit(function: F) -> F:
    """Compile a loop that Python calls, and cache it on disk where that is possible."""
    loop = _compile(function)
    # Numba raises RuntimeError when it finds no folder that it may write to.
    with contextlib.suppress(RuntimeError, OSError):
        loop._cache = _cache_type()(function)
    return cast(F, loop)


def stage(function: F) -> F:
    """Compile a function that only other loops call, and that allocates nothing."""
    return cast(F, _compile(function, _nrt=False, no_cpython_wrapper=True))


def inline(function: F) -> F:
    """Like `stage`, for a few lines that belong inside their caller's loop."""
    return cast(F, _compile(function, _nrt=False, no_cpython_wrapper=True, forceinline=True))


@contextlib.contextmanager
def on_compile(listener: Callable[[], None]) -> Iterator[None]:
    """Call `listener`, from the compiling thread, whenever a loop is not found in the cache."""
    _listeners.append(listener)
    try:
        yield
    finally:
        _listeners.remove(listener)


def _compile(function: Callable[..., Any], **options: bool) -> Any:
    import numba

    loop = numba.njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True, **options)(function)
    # Numba would compile a function again for each constant that it is called with.
    resolve = loop.get_call_template
    loop.get_call_template = lambda args, kws: resolve([*map(numba.types.unliteral, args)], kws)
    return loop


@functools.cache
def _cache_type() -> Any:
    from numba.core.caching import FunctionCache
    from numba.core.runtime import rtsys

    # Numba watches only the file of the function itself. Loops call into each other's files, so
    # an upgrade could otherwise run old code.
    sources = [Path(__file__), *sorted(Path(__file__).with_name("_loops").glob("*.py"))]
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()

    class Cache(FunctionCache):  # type: ignore[misc]
        def __init__(self, function: Callable[..., Any]) -> None:
            super().__init__(function)
            self._cache_file._source_stamp = digest

        def load_overload(self, signature: Any, context: Any) -> Any:
            try:
                # Numba would first import all that it can compile, which takes 0.3 s. Running
                # our loops needs only its allocator.
                rtsys.initialize(context)
                loaded = self._load_overload(signature, context)
            except Exception:  # A damaged cache costs a compilation, not the user's run.
                loaded = None
                with contextlib.suppress(OSError):
                    self.flush()
            if loaded is None:
                for listener in tuple(_listeners):
                    listener()
            return loaded

        def save_overload(self, *args: Any) -> None:
            with contextlib.suppress(OSError):  # A full disk, for example.
                super().save_overload(*args)

    return Cache
