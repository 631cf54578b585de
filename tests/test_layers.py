"""A module imports only from its own package or from lower layers."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

SOURCE = Path(__file__).parents[1] / "src" / "smoothedge"
LAYERS = [
    {"_validate", "_borders", "_optional", "_jit", "_dispatch"},
    {"kernels", "_loops"},
    {"_strips"},
    {"_gradient", "_signal"},
    {"_edges"},
    {"_objects", "_calipers"},
    {"opencv", "compat", "_chunked", "plot", "io"},
    {"_pipeline"},
    {"batch", "_napari"},
    {"_cli"},
    {"__main__"},
]
LEVEL = {name: level for level, names in enumerate(LAYERS) for name in names}
MODULES = sorted(path for path in SOURCE.rglob("*.py") if path != SOURCE / "__init__.py")


def imported_parts(path):
    """Yield the top-level parts of smoothedge that a file imports, even inside functions."""
    package = ("smoothedge", *path.relative_to(SOURCE).parts[:-1])
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            names = [alias.name.split(".") for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            base = package[: len(package) - node.level + 1] if node.level else ()
            module = node.module.split(".") if node.module else []
            names = [[*base, *module, alias.name] for alias in node.names]
        else:
            continue
        for name in names:
            if name[0] == "smoothedge" and name[1:] != ["__version__"]:
                yield name[1] if len(name) > 1 else "the whole package"


@pytest.mark.parametrize("path", MODULES, ids=lambda path: path.relative_to(SOURCE).as_posix())
def test_imports_come_from_lower_layers(path):
    own = path.relative_to(SOURCE).parts[0].removesuffix(".py")
    upward = {part for part in imported_parts(path) if LEVEL.get(part, len(LAYERS)) >= LEVEL[own]}
    assert upward <= {own}


def test_import_loads_nothing_heavy():
    code = "import sys, smoothedge; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout
    assert "smoothedge" in loaded.split()
    assert not {"numba", "qtpy", "cv2", "dask", "matplotlib"} & set(loaded.split())
