"""``smoothedge warmup`` leaves nothing to compile."""

import json
import subprocess
import sys

import pytest
from typer.testing import CliRunner

from smoothedge._cli import app

# In a process of its own, so that other tests have loaded no loops.
SCRIPT = """
import importlib, json, pkgutil
import numpy as np
import smoothedge as se
from smoothedge import _jit, _loops
from smoothedge._cli._warmup import warmup

def signatures():
    found = {}
    for module in pkgutil.iter_modules(_loops.__path__):
        for name, loop in vars(importlib.import_module(f"{_loops.__name__}.{module.name}")).items():
            # Private loops are called only by others, and are stored inside those.
            if hasattr(loop, "py_func") and _jit.cache_folder(loop) and not name.startswith("_"):
                found[f"{module.name}.{name}"] = sorted(map(str, loop.signatures))
    return found

warmup(quiet=True)
warm = signatures()
inside = np.linalg.norm(np.mgrid[-20:20, -20:21, -20:22], axis=0) < 12
noisy = np.random.default_rng(1).normal(60 + 90 * inside, 4)
for dtype in ("u1", "i2", ">u2", "i8", "f2", "f4", "f8"):
    volume = np.asfortranarray(noisy.astype(dtype))[::-1]
    volume.flags.writeable = False
    image, colour = volume[20], volume[19:22].T
    for each in (image, volume):
        se.canny(each, mask=each > 55, close_gaps=True)
        se.canny(each, low_threshold=0, high_threshold=9, spacing=each.shape)
        se.edge_probability(each)
        se.gradient(each, kernel="classic")
        se.measure_objects(se.label_objects(each), each)
        se.segment(each, inside=[[20] * each.ndim])
    for low in (1e-6, 1e-3, 3):
        se.canny(image.copy(), low_threshold=low, high_threshold=9)
    se.find_edge_contours(colour, channel_axis=-1, color_space="lab")
    se.caliper(image, (20, 2), (20, 39))
    se.fit_circle(image, (20, 20), 11)
    se.trace_edge(image, [(8, 20), (20, 32)])
    se.compat.canny(image), se.compat.sobel(volume)
    for each in (image, colour):
        se.opencv.Canny(each, 9, 30, apertureSize=5), se.opencv.EdgeStage()(each)
        se.opencv.Laplacian(each, 3), se.opencv.spatialGradient(each, kernel="classic")
print(json.dumps([warm, signatures()]))
"""


@pytest.fixture(scope="module")
def signatures():
    return json.loads(subprocess.check_output([sys.executable, "-c", SCRIPT]))


def test_every_loop_is_compiled(signatures):
    warm, _ = signatures
    assert "sweep.sweep_plane" in warm
    assert [name for name, compiled in warm.items() if not compiled] == []


def test_other_types_layouts_and_functions_need_nothing_more(signatures):
    warm, later = signatures
    assert later == warm


def test_it_fails_if_nothing_can_be_kept(monkeypatch):
    monkeypatch.setattr("smoothedge._base.jit.cache_folder", lambda loop: None)
    result = CliRunner().invoke(app, ["warmup"])
    assert result.exit_code == 1
    assert "set NUMBA_CACHE_DIR" in result.stderr
