"""The examples in the manual and in the docstrings run."""

import doctest
import importlib
import inspect
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"^```(python|console)\n(.*?)^```", re.MULTILINE | re.DOTALL)
PAGES = [
    page
    for page in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
    if BLOCK.search(page.read_text(encoding="utf-8"))
]


def public_objects(module_name="smoothedge"):
    """Return every exported function and class, by its full name."""
    module, found = importlib.import_module(module_name), {}
    for name in module.__all__:
        each = getattr(module, name)
        if inspect.ismodule(each):
            found |= public_objects(each.__name__)
        else:
            found[f"{module_name}.{name}"] = each
    return found


DOCUMENTED = {
    name: each for name, each in public_objects().items() if ">>>" in (each.__doc__ or "")
}


@pytest.fixture(autouse=True)
def _in_an_empty_folder_with_the_samples(tmp_path, samples, monkeypatch):
    for place in ("sample_data", "src/smoothedge/sample_data"):
        shutil.copytree(samples, tmp_path / place)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    plt.switch_backend("agg")
    yield
    plt.close("all")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_examples_of_a_page_run_in_order(page):
    namespace = {"__name__": "__main__"}
    for language, code in BLOCK.findall(page.read_text(encoding="utf-8")):
        if language == "python":
            exec(compile(code, page.name, "exec"), namespace)
            continue
        for command in re.findall(r"^\$ (smoothedge(?:.*\\\n)*.*)", code, re.MULTILINE):
            done = subprocess.run(command, shell=True, capture_output=True, text=True)
            assert done.returncode == 0, f"{command}\n{done.stderr}"


def test_the_readmes_commands_need_no_symbolic_link():
    """Git checks links out as text on most Windows machines."""
    commands = re.findall(
        r"^```sh\n(.*?)^```", (ROOT / "README.md").read_text("utf-8"), re.M | re.S
    )
    (scan,) = re.findall(r"detect (\S+)", "".join(commands))
    assert (ROOT / scan).is_file()
    assert (ROOT / scan).resolve() == ROOT.resolve() / scan


@pytest.mark.parametrize("name", DOCUMENTED)
def test_a_docstring_example_prints_what_it_says(name):
    example = doctest.DocTestParser().get_doctest(DOCUMENTED[name].__doc__, {}, name, None, None)
    result = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(example)
    assert result.attempted
    assert not result.failed
