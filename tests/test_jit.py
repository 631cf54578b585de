"""How loops are compiled, kept and loaded."""

import importlib
import os
import shutil
import subprocess
import sys

import numpy as np
import pytest

from smoothedge._base import jit, machine_code
from smoothedge._base.jit import compiled

SOURCES = {
    "loop": """
from smoothedge._base.jit import compiled
from .callee import step

@compiled
def loop(value: int) -> int:
    return step(value)
""",
    "callee": """
from smoothedge._base.jit import inline
from . import constants

@inline
def step(value):
    return value + constants.STEP
""",
    "constants": "STEP = 1\n",
}
SCRIPT = "import sys, toy_loops.loop as toy; print(toy.loop(10), 'numba' in sys.modules)"
COMPILED, LOADED = (11, 1), (11, 0)

posix_only = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX permissions")


@pytest.fixture
def package(tmp_path, monkeypatch):
    """A package whose loop calls into a second file, which reads a third."""
    folder = tmp_path / "here" / "toy_loops"
    folder.mkdir(parents=True)
    for name, text in SOURCES.items():
        (folder / f"{name}.py").write_text(text)
    monkeypatch.syspath_prepend(folder.parent)
    monkeypatch.setattr("sys.dont_write_bytecode", True)
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    return folder


def run_afresh():
    """Return the loop's result for 10, and how many compilations were announced."""
    for name in [name for name in sys.modules if name.startswith("toy_loops")]:
        del sys.modules[name]
    seen = []
    with jit.on_compile(lambda: seen.append(1)):
        return importlib.import_module("toy_loops.loop").loop(10), len(seen)


def start_script(package, **variables):
    return subprocess.Popen(
        [sys.executable, "-c", SCRIPT],
        cwd=package.parent,
        env=os.environ | variables,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    )


def cached_files():
    return sorted(machine_code.cache_folder().iterdir())


@compiled
def weigh(values: np.ndarray, scale: float, negate: bool, offset: int, out: np.ndarray) -> float:
    total = 0.0
    for y in range(values.shape[0]):
        for x in range(values.shape[1]):
            out[y, x] = values[y, x] * (-scale if negate else scale) + offset
            total += out[y, x]
    return total / values.size


@compiled
def count_steps(step: int) -> int:
    return len(range(0, 10, step))


def test_a_loop_takes_scalars_and_arrays_of_any_layout():
    whole = np.arange(24, dtype=np.uint16).reshape(4, 6)
    for values in (whole, whole[::-1, ::2], whole.T):
        out = np.empty(values.shape)
        mean = weigh(values, np.float32(0.5), True, np.int8(-3), out)
        np.testing.assert_array_equal(out, values * -0.5 - 3)
        assert mean == out.mean()


def test_bytes_in_the_wrong_order_are_refused_and_not_misread():
    swapped = np.ones((1, 1), np.dtype("u2").newbyteorder())
    with pytest.raises(TypeError, match="takes real scalars and arrays in native byte order"):
        weigh(swapped, 1.0, False, 0, np.empty((1, 1)))


def test_an_exception_in_a_loop_is_not_lost():
    assert count_steps(3) == 4
    with pytest.raises(RuntimeError, match="count_steps raised"):
        count_steps(0)


def test_a_loop_that_needs_numba_to_run_is_refused():
    @compiled
    def exponent(value: float) -> float:
        return np.ldexp(value, 3) + np.spacing(value)

    with pytest.raises(TypeError, match="can't run without Numba"):
        exponent(1.0)


def test_only_a_change_in_what_a_loop_uses_compiles_it_again(package):
    assert [run_afresh(), run_afresh()] == [COMPILED, LOADED]
    (package / "constants.py").write_text("# A comment.\nOTHER = 5\nSTEP = 1\n")
    assert run_afresh() == LOADED
    (package / "constants.py").write_text("STEP = 2\n")
    assert [run_afresh(), run_afresh()] == [(12, 1), (12, 0)]
    (package / "callee.py").write_text(SOURCES["callee"].replace("+", "-"))
    assert run_afresh() == (8, 1)


def test_a_copy_elsewhere_shares_the_cache(package, monkeypatch):
    run_afresh()
    elsewhere = shutil.move(package.parent, package.parent.with_name("there"))
    monkeypatch.syspath_prepend(elsewhere)
    assert run_afresh() == LOADED


@pytest.mark.parametrize(
    "damage",
    [lambda code: b"", lambda code: code[:-9], lambda code: code[:99] + b"\xcc" + code[100:]],
    ids=["empty", "cut short", "one byte"],
)
def test_a_damaged_cache_is_rebuilt(package, damage):
    run_afresh()
    (path,) = cached_files()
    path.write_bytes(damage(path.read_bytes()))
    assert [run_afresh(), run_afresh()] == [COMPILED, LOADED]


def test_stale_code_under_a_new_name_is_not_run(package):
    run_afresh()
    (old,) = cached_files()
    (package / "constants.py").write_text("STEP = 2\n")
    run_afresh()
    (new,) = set(cached_files()) - {old}
    old.replace(new)
    assert run_afresh() == (12, 1)


def test_a_loop_runs_where_no_cache_can_be_written(package, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(package / "loop.py"))  # Not even root can.
    assert [run_afresh(), run_afresh()] == [COMPILED, COMPILED]


@posix_only
@pytest.mark.parametrize("mode", [0o775, 0o757])
def test_a_folder_that_others_can_write_to_is_neither_read_nor_written(package, mode):
    run_afresh()
    machine_code.cache_folder().chmod(mode)
    assert run_afresh() == COMPILED
    cached_files()[0].unlink()
    assert (run_afresh(), cached_files()) == (COMPILED, [])


@posix_only
def test_a_file_that_others_can_write_to_is_replaced(package):
    run_afresh()
    cached_files()[0].chmod(0o666)
    assert [run_afresh(), run_afresh()] == [COMPILED, LOADED]


@posix_only
def test_another_users_cache_is_not_read(package, monkeypatch):
    run_afresh()
    if os.geteuid() == 0:
        os.chown(machine_code.cache_folder(), 4321, -1)
    else:
        monkeypatch.setattr("os.geteuid", lambda: 4321)
    assert run_afresh() == COMPILED


@posix_only
def test_a_generous_umask_does_not_open_the_cache_to_others(package):
    before = os.umask(0)
    try:
        assert [run_afresh(), run_afresh()] == [COMPILED, LOADED]
    finally:
        os.umask(before)


def test_another_processor_gets_code_of_its_own(package, monkeypatch):
    run_afresh()
    other = machine_code.processor()._replace(name="generic", features="")
    for module in (jit, machine_code):
        monkeypatch.setattr(module, "processor", lambda: other)
    monkeypatch.setattr(jit, "_toolchain", jit._toolchain.__wrapped__)
    assert [run_afresh(), run_afresh()] == [COMPILED, LOADED]
    assert len(cached_files()) == 2


def test_eight_processes_may_start_at_once_and_the_next_needs_no_numba(package):
    processes = [start_script(package) for _ in range(8)]
    assert [process.communicate()[0].split()[0] for process in processes] == ["11"] * 8
    assert len(cached_files()) == 1
    assert start_script(package).communicate()[0].split() == ["11", "False"]


def test_disabling_the_compiler_gets_a_plain_message(package, monkeypatch):
    monkeypatch.setattr("numba.config.DISABLE_JIT", 1)
    with pytest.raises(ImportError, match="NUMBA_DISABLE_JIT is set; unset it"):
        run_afresh()
