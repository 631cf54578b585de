"""``smoothedge warmup`` leaves nothing to compile."""

import json
import subprocess
import sys

import pytest
from click.testing import CliRunner

from smoothedge._cli import cli

# In a process of its own, so that other tests have loaded no loops.
SCRIPT = """
import importlib, json, pathlib
import numpy as np
import smoothedge as se
from smoothedge._base import jit
from smoothedge._cli import cli

def name_of(loop):
    return f"{loop.__module__}.{loop.__name__} at {id(loop)}"

root = pathlib.Path(se.__file__).parent
for path in root.rglob("*.py"):
    if "import compiled" in path.read_text(encoding="utf-8"):
        importlib.import_module(".".join(path.relative_to(root.parent).with_suffix("").parts))
loops = [name_of(loop) for name, loop, _ in jit._new_callees if name is not loop]
loaded, load = [], jit._load
jit._load = lambda loop, kinds: loaded.append((name_of(loop), str(kinds))) or load(loop, kinds)

cli(["warmup", "--quiet"], standalone_mode=False)
warm = len(loaded)
inside = np.linalg.norm(np.mgrid[-20:20, -20:21, -20:22], axis=0) < 12
noisy = np.random.default_rng(1).normal(60 + 90 * inside, 4)
for dtype in ("u1", ">u2", "i8", "f2", "f8"):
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
print(json.dumps([loops, loaded[:warm], loaded[warm:]]))
"""


@pytest.fixture(scope="module")
def loads():
    return json.loads(subprocess.check_output([sys.executable, "-c", SCRIPT]))


def test_every_loop_is_compiled(loads):
    loops, warm, _ = loads
    assert len(loops) > 20
    assert set(loops) == {name for name, _ in warm}


def test_other_types_layouts_and_functions_need_nothing_more(loads):
    assert loads[2] == []


def test_it_fails_if_nothing_can_be_kept(monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", __file__)
    result = CliRunner().invoke(cli, ["warmup"])
    assert result.exit_code == 1
    assert "set NUMBA_CACHE_DIR" in result.stderr
