"""The one policy for compiled loops: compile once with Numba, then run without importing it.

A loop is a plain function of arrays and scalars. It allocates nothing, raises nothing, and returns
None, an int, a float or a bool, as annotated. Each combination of argument types is compiled on
first use, by `lowering.py`, and kept as machine code under a digest of all that went into it.

Loops release the GIL. Fast-math is off, so NaN propagates and every pixel rounds alike wherever it
lies in a tile.
"""

import contextlib
import ctypes
import functools
import hashlib
import importlib.util
import os
import struct
import sys
import threading
from collections.abc import Callable, Iterator
from types import CodeType, FunctionType, ModuleType
from typing import Any, ParamSpec, TypeVar, cast

import llvmlite
import numpy as np

from .machine_code import Kind, link, processor, read_cached, write_cached

P = ParamSpec("P")
R = TypeVar("R")


#: Functions that Numba has yet to be told about: what a loop calls, its code, whether to inline it.
_new_callees: list[tuple[Callable[..., object], Callable[..., object], bool]] = []
_registering = threading.Lock()
_listeners: list[Callable[[], None]] = []

_RESULTS: dict[type, Any] = {int: ctypes.c_int64, float: ctypes.c_double, bool: ctypes.c_bool}
#: ENTRY takes the packed arguments and a place for the result, and returns a status above 0 for
#: an exception. ctypes releases the GIL around the call.
_Entry = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_char_p, ctypes.c_void_p)
_Variant = tuple[Callable[..., int], struct.Struct]


def compiled(function: Callable[P, R]) -> Callable[P, R]:
    """Compile a loop that Python calls, with its arguments by position."""
    returns = function.__annotations__["return"]
    if returns is not None and returns not in _RESULTS:
        raise TypeError(f"{function.__name__} must return None, int, float or bool, not {returns}")
    variants: dict[tuple[Kind, ...], _Variant] = {}
    lock = threading.Lock()

    def load(signature: tuple[Kind, ...]) -> _Variant:
        with lock:
            if signature not in variants:
                packing = _packing(function, signature)
                variants[signature] = _Entry(_load(function, signature)), packing
        return variants[signature]

    @functools.wraps(function)
    def call(*arguments: Any) -> object:
        kinds: list[Kind] = []
        values = []
        for argument in arguments:
            if isinstance(argument, np.ndarray):
                kinds.append((argument.dtype, argument.ndim, argument.flags.c_contiguous))
                values.append(id(argument))  # The loop reads NumPy's own C structure.
            else:
                kinds.append(type(argument))
                values.append(argument)
        signature = tuple(kinds)
        entry, packing = variants.get(signature) or load(signature)
        result = _RESULTS[returns]() if returns else None
        if entry(packing.pack(*values), None if result is None else ctypes.byref(result)) > 0:
            raise RuntimeError(f"the compiled loop {function.__name__} raised an exception")
        return None if result is None else result.value

    _new_callees.append((call, function, False))
    return cast(Callable[P, R], call)


def stage(function: Callable[P, R]) -> Callable[P, R]:
    """Let loops call a function. It may take and return anything that Numba has a type for."""
    _new_callees.append((function, function, False))
    return function


def inline(function: Callable[P, R]) -> Callable[P, R]:
    """Like `stage`, for a few lines that belong inside their caller's loop."""
    _new_callees.append((function, function, True))
    return function


@contextlib.contextmanager
def on_compile(listener: Callable[[], None]) -> Iterator[None]:
    """Call `listener`, from the compiling thread, whenever a loop is not found in the cache."""
    _listeners.append(listener)
    try:
        yield
    finally:
        _listeners.remove(listener)


def _packing(function: Callable[..., object], signature: tuple[Kind, ...]) -> struct.Struct:
    """Lay the arguments out as a C structure, with a pointer for each array."""
    dtypes = [kind[0] if isinstance(kind, tuple) else np.dtype(kind) for kind in signature]
    codes = ["P" if isinstance(kind, tuple) else np.dtype(kind).char for kind in signature]
    if set(codes) - set("P?bBhHiIlLqQfd") or not all(dtype.isnative for dtype in dtypes):
        raise TypeError(
            f"{function.__name__} takes real scalars and arrays in native byte order: {signature}"
        )
    return struct.Struct("".join(codes))


def _load(function: Callable[..., object], signature: tuple[Kind, ...]) -> int:
    """Return the address of a loop's machine code, which is compiled unless it is in the cache."""
    returns = function.__annotations__["return"]
    inputs = [*_toolchain(), repr((signature, returns)), *_describe(function, set())]
    name = f"{function.__name__}-{hashlib.sha256(repr(inputs).encode()).hexdigest()[:32]}"
    code = read_cached(name)
    if code is None:
        for listener in tuple(_listeners):
            listener()
        from .lowering import compile_loop, register_callee

        with _registering:
            while _new_callees:
                register_callee(*_new_callees.pop())
        code = compile_loop(function, signature, returns)
        write_cached(name, code)
    return link(code)


@functools.cache
def _toolchain() -> list[str]:
    """Describe what every loop depends on. Each release of Numba has an llvmlite of its own."""
    settings = sorted(
        setting
        for setting in os.environ.items()
        if setting[0].startswith("NUMBA_") and not ("CACHE" in setting[0] or "THREAD" in setting[0])
    )
    versions = sys.implementation.cache_tag, np.__version__, llvmlite.__version__
    # Importing the lowering would import Numba, so its code is only read.
    spec: Any = importlib.util.find_spec(f"{__package__}.lowering")
    lowering = _describe(spec.loader.get_code(spec.name), set())
    return [repr((processor(), versions, settings)), *lowering]


def _describe(value: object, seen: set[object]) -> Iterator[str]:
    """Spell out a function with all the functions and constants that it uses, in any file.

    Paths, line numbers and comments are left out, so copies of the package share their cache.
    """
    if isinstance(value, FunctionType):
        value = getattr(value, "__wrapped__", value)
        yield value.__name__
        if value not in seen:
            seen.add(value)
            names = _names(value.__code__)
            used = [value.__globals__[name] for name in names if name in value.__globals__]
            used += [cell.cell_contents for cell in value.__closure__ or ()]
            package = value.__module__.partition(".")[0]
            for module in used:  # This also visits what it appends, for `package.module.name`.
                if isinstance(module, ModuleType) and module.__name__.startswith(package):
                    found = (vars(module)[name] for name in names if name in vars(module))
                    used += [each for each in found if not any(each is other for other in used)]
            yield from _describe((value.__code__, value.__defaults__, *used), seen)
    elif isinstance(value, CodeType):
        yield repr((value.co_code, value.co_names))
        yield from _describe(value.co_consts, seen)
    elif isinstance(value, tuple):
        yield f"{len(value)} items"
        for item in value:
            yield from _describe(item, seen)
    elif isinstance(value, np.ndarray):
        yield repr((value.dtype, value.shape, value.tobytes()))
    elif isinstance(value, frozenset):
        yield from sorted(map(repr, value))
    else:
        yield value.__name__ if isinstance(value, ModuleType) else repr(value)


def _names(code: CodeType) -> list[str]:
    inner = (_names(each) for each in code.co_consts if isinstance(each, CodeType))
    return sorted(set(code.co_names).union(*inner))
