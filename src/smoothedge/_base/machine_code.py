"""Machine code: the processor that it is for, keeping it on disk, and loading it without Numba."""

import contextlib
import functools
import hashlib
import os
import sys
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import platformdirs
from llvmlite import binding as llvm

#: What code is compiled for: a scalar's type, or an array's dtype, ndim and C-contiguity.
Kind = type | tuple[np.dtype[Any], int, bool]
#: The one function that a compiled loop exports.
ENTRY = "smoothedge_loop"
_CHECKSUM_BYTES = 32
_WRITABLE_BY_OTHERS = 0o022

#: Code lives as long as the engine that loaded it.
_engines: list[llvm.ExecutionEngine] = []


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


def link(code: bytes) -> int:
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


def read_cached(name: str) -> bytes | None:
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


def write_cached(name: str, code: bytes) -> None:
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
