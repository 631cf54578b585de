"""How loops are compiled and cached."""

import importlib
import os
import subprocess
import sys

import numpy as np
import pytest

from smoothedge._base import jit as _jit

LOOP = """
from smoothedge._base.jit import jit
from .callee import step

@jit
def loop(value):
    return step(value)
"""
CALLEE = """
from smoothedge._base.jit import inline
from . import constants

@inline
def step(value):
    return value + constants.STEP
"""
TWINS = """
from smoothedge._base.jit import jit, stage

def hasher(factor):
    @stage
    def mix(count):
        total = 1
        while count:  # Long enough that LLVM does not inline it.
            count -= 1
%s
        return total
    return mix

mix_3, mix_5 = hasher(3), hasher(5)

@jit
def first(count):
    return mix_3(count) + mix_3(count + 1)

@jit
def second(count):
    return mix_5(count) + mix_5(count + 1)
""" % ("            total = (total * factor + count) ^ (total >> 7)\n" * 40)


@pytest.fixture
def package(tmp_path, monkeypatch):
    """A package whose loop calls into a second file, which reads a third."""
    folder = tmp_path / "toy_loops"
    folder.mkdir()
    for name, text in {"loop": LOOP, "callee": CALLEE, "constants": "STEP = 1"}.items():
        (folder / f"{name}.py").write_text(text)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr("sys.dont_write_bytecode", True)
    monkeypatch.setattr("numba.config.CACHE_DIR", "")
    return folder


@pytest.fixture(params=["private parts", "fallback"])
def either_cache(request, monkeypatch):
    if request.param == "fallback":
        monkeypatch.delattr("numba.core.caching.FunctionCache")
        _jit._has_private_parts.cache_clear()
        assert not _jit._has_private_parts()
    yield
    _jit._has_private_parts.cache_clear()


def run_afresh():
    """Return the loop's result for 10, and how many compilations were announced."""
    for name in [name for name in sys.modules if name.startswith("toy_loops")]:
        del sys.modules[name]
    seen = []
    with _jit.on_compile(lambda: seen.append(1)):
        return importlib.import_module("toy_loops.loop").loop(10), len(seen)


def test_the_installed_numba_has_the_private_parts():
    # If this fails, results are still right, but start-up is slower: adapt `_jit.py`.
    assert _jit._has_private_parts()


def test_only_a_change_in_what_a_loop_imports_compiles_it_again(package, either_cache):
    assert [run_afresh(), run_afresh()] == [(11, 1), (11, 0)]
    (package / "unrelated.py").write_text("STEP = 5")
    assert run_afresh() == (11, 0)
    (package / "constants.py").write_text("STEP = 2")
    assert [run_afresh(), run_afresh()] == [(12, 1), (12, 0)]


def test_a_loop_runs_where_no_cache_can_be_written(package, either_cache, monkeypatch):
    def refuse(self):
        raise PermissionError

    monkeypatch.setattr("numba.core.caching._CacheLocator.ensure_cache_path", refuse)
    assert [run_afresh(), run_afresh()] == [(11, 1), (11, 1)]
    assert _jit.cache_folder(sys.modules["toy_loops.loop"].loop) is None


def test_closures_that_were_compiled_in_different_processes_stay_apart(package):
    (package / "twins.py").write_text(TWINS)

    def run(*names):
        calls = ", ".join(f"twins.{name}(3000)" for name in names)
        command = [sys.executable, "-c", f"from toy_loops import twins; print({calls})"]
        return subprocess.check_output(command, cwd=package.parent, text=True).split()

    alone = run("first") + run("second")
    assert alone[0] != alone[1]
    assert run("first", "second") == alone


def test_a_damaged_cache_is_rebuilt(package):
    run_afresh()
    for path in package.rglob("*.nb?"):
        path.write_bytes(b"cut short")
    assert [run_afresh(), run_afresh()] == [(11, 1), (11, 0)]


def test_disabling_the_compiler_gets_a_plain_message(tmp_path):
    np.save(tmp_path / "a.npy", np.eye(20))
    command = [sys.executable, "-m", "smoothedge", "detect", "a.npy", "-o", "out"]
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert done.returncode == 1
    assert "NUMBA_DISABLE_JIT is set" in done.stderr
    assert "Traceback" not in done.stderr
