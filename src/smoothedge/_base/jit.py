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
import tempfile
import threading
from collections.abc import Callable, Iterator
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any, NamedTuple, ParamSpec, TypeVar, cast

import llvmlite
import numpy as np
import platformdirs
from llvmlite import binding as llvm

P = ParamSpec("P")
R = TypeVar("R")

#: The type of a scalar, or an array's dtype, its number of axes and whether it is C-contiguous.
Kind = type | tuple[np.dtype[Any], int, bool]


class Callee(NamedTuple):
    """A function that loops may call under the `name` of another, or of itself."""

    name: Callable[..., object]
    function: Callable[..., object]
    inlined: bool


#: What `lowering.py` has yet to tell Numba about.
new_callees: list[Callee] = []
_listeners: list[Callable[[], None]] = []

_RESULTS: dict[type, Any] = {int: ctypes.c_int64, float: ctypes.c_double, bool: ctypes.c_bool}
#: ENTRY takes the packed arguments and a place for the result, and returns a status above 0 for
#: an exception. ctypes releases the GIL around the call.
_Entry = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_char_p, ctypes.c_void_p)
_Variant = tuple[Callable[..., int], struct.Struct]
#: The one function that a compiled loop exports.
ENTRY = "smoothedge_loop"
_CHECKSUM_BYTES = 32
_WRITABLE_BY_OTHERS = 0o022

#: Code lives as long as the engine that loaded it.
_engines: list[llvm.ExecutionEngine] = []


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

    new_callees.append(Callee(call, function, inlined=False))
    return cast(Callable[P, R], call)


def stage(function: Callable[P, R]) -> Callable[P, R]:
    """Let loops call a function. It may take and return anything that Numba has a type for."""
    new_callees.append(Callee(function, function, inlined=False))
    return function


def inline(function: Callable[P, R]) -> Callable[P, R]:
    """Like `stage`, for a few lines that belong inside their caller's loop."""
    new_callees.append(Callee(function, function, inlined=True))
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
    code = _read_cached(name)
    if code is None:
        for listener in tuple(_listeners):
            listener()
        from .lowering import compile_loop

        code = compile_loop(function, signature, returns)
        _write_cached(name, code)
    return _link(code)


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
        yield value.co_code.hex()
        yield from _describe((value.co_names, value.co_consts), seen)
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


class Processor(NamedTuple):
    triple: str
    name: str
    features: str


@functools.cache
def processor() -> Processor:
    """Return the processor to compile for: this one, unless Numba's variables name another."""
    name = os.environ.get("NUMBA_CPU_NAME")
    features = os.environ.get("NUMBA_CPU_FEATURES", "" if name else None)
    if features is None:
        features = ""
        with contextlib.suppress(RuntimeError):  # LLVM can't ask every system.
            features = llvm.get_host_cpu_features().flatten()
    return Processor(llvm.get_process_triple(), name or llvm.get_host_cpu_name(), features)


def target_machine() -> llvm.TargetMachine:
    """Return a code generator for the `processor`, with the settings that a JIT engine needs."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    triple, name, features = processor()
    target = llvm.Target.from_triple(triple)
    relocation = {"x86": "static", "ppc": "pic"}.get(target.name[:3], "default")
    return target.create_target_machine(
        name, features, opt=3, reloc=relocation, codemodel="jitdefault", jit=True
    )


def _link(code: bytes) -> int:
    """Load an object file into this process, and return the address of its ENTRY."""
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), target_machine())
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    _engines.append(engine)
    return int(engine.get_function_address(ENTRY))  # This also links it, and lets it run.


def cache_folder() -> Path:
    """Return where compiled code is kept. The folder need not exist."""
    chosen = os.environ.get("NUMBA_CACHE_DIR")
    if chosen:
        return Path(chosen, "smoothedge")
    return platformdirs.user_cache_path("smoothedge", appauthor=False)


def writable_cache_folder() -> Path:
    """Create the cache's folder, or raise an OSError that says why code can't be kept there."""
    folder = cache_folder()
    # Others may read it, so that a container can be warmed up by root and run by a user. Windows
    # ignores every mode but 0o700, which shuts others out.
    folder.mkdir(0o700 if sys.platform == "win32" else 0o755, parents=True, exist_ok=True)
    if not _is_trusted(folder.stat()):
        raise PermissionError(f"other users can write to {folder}")
    if not os.access(folder, os.W_OK):
        raise PermissionError(f"{folder} is read-only")
    return folder


def _read_cached(name: str) -> bytes | None:
    """Return the code kept under `name`, unless it is missing, damaged, or open to other users."""
    folder = cache_folder()
    with contextlib.suppress(OSError):
        if _is_trusted(folder.stat()):
            with (folder / name).open("rb") as file:
                stored = file.read() if _is_trusted(os.fstat(file.fileno())) else b""
            checksum, code = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
            if checksum == _checksum(name, code):
                return code
    return None


def _write_cached(name: str, code: bytes) -> None:
    """Keep `code` for later runs, if that is possible. Other processes see all of it or none."""
    with contextlib.suppress(OSError):
        folder = writable_cache_folder()
        with tempfile.TemporaryDirectory(dir=folder) as private:
            draft = Path(private, name)
            draft.write_bytes(_checksum(name, code) + code)
            draft.chmod(0o644)
            draft.replace(folder / name)


def _checksum(name: str, code: bytes) -> bytes:
    # With the name in it, one loop's file can't pass for another's.
    return hashlib.sha256(name.encode() + code).digest()


def _is_trusted(status: os.stat_result) -> bool:
    """Tell whether only this user and root can change a file or folder."""
    if sys.platform == "win32":
        return True  # A folder is protected by the access list that it was created with.
    return status.st_uid in (0, os.geteuid()) and not status.st_mode & _WRITABLE_BY_OTHERS
