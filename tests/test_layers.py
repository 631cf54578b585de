"""A module imports only from its own package or from lower layers."""

import ast
import graphlib
import subprocess
import sys
from importlib.util import resolve_name
from pathlib import Path

import pytest

SOURCE = Path(__file__).parents[1] / "src" / "smoothedge"
LAYERS = [
    {"_base"},
    {"kernels"},
    {"_gradient", "_signal"},
    {"_edges"},
    {"_objects", "_calipers", "_centerlines"},
    {"_chunked"},
    {"_api"},
    {"opencv", "compat", "plot", "io"},
    {"_pipeline"},
    {"batch", "_napari"},
    {"_cli"},
    {"__main__"},
]
LEVEL = {name: level for level, names in enumerate(LAYERS) for name in names}


def module_name(path):
    return ".".join(path.relative_to(SOURCE.parent).with_suffix("").parts).removesuffix(".__init__")


MODULES = {module_name(path): path for path in sorted(SOURCE.rglob("*.py"))}


def imports_of(name, code=None):
    """Return the modules of ours that one imports: at its top, in functions, or by their names."""
    path = MODULES[name]
    package = name if path.name == "__init__.py" else name.rpartition(".")[0]
    names = []
    for node in ast.walk(ast.parse(code or path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            base = resolve_name("." * node.level + (node.module or ""), package)
            for alias in node.names:
                if alias.name != "__version__":
                    full = f"{base}.{alias.name}"
                    names.append(full if full in MODULES else base)
        elif isinstance(node, ast.Constant) and isinstance(node.value, str):
            # What import_module may be given, in full or as an entry of a table of private modules.
            text = node.value.lstrip(".")
            if text.startswith(("smoothedge.", "_")):
                names += [text, f"{package}.{text}", f"smoothedge.{text}"]
    return {each for each in names if each in MODULES} - {name}


def level(name):
    return LEVEL[name.split(".")[1]] if "." in name else len(LAYERS)


def test_imports_come_from_lower_layers():
    upwards = [
        (name, each)
        for name in MODULES.keys() - {"smoothedge"}
        for each in imports_of(name)
        if each.split(".")[:2] != name.split(".")[:2] and level(each) >= level(name)
    ]
    assert upwards == []


def test_no_modules_import_each_other_in_a_circle():
    order = graphlib.TopologicalSorter({name: imports_of(name) for name in MODULES}).static_order()
    assert sorted(order) == sorted(MODULES)


@pytest.mark.parametrize(
    "code",
    [
        "def late():\n    from .._chunked import edges",
        "def late():\n    import smoothedge._chunked.edges",
        "importlib.import_module('smoothedge._chunked.edges')",
        "importlib.import_module('.._chunked.edges', __package__)",
    ],
)
def test_lazy_imports_are_seen(code):
    assert imports_of("smoothedge._edges.gaps", code) == {"smoothedge._chunked.edges"}


def test_import_loads_nothing_heavy():
    code = "import sys, smoothedge; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout
    assert "smoothedge" in loaded.split()
    assert not {"numba", "qtpy", "cv2", "dask", "matplotlib"} & set(loaded.split())
