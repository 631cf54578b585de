"""The compiled loops are right on other processors too."""

import os
import subprocess
import sys

import numpy as np
from numpy.testing import assert_array_equal

import reference
from shapes import textured

SCRIPT = """
import numpy as np, smoothedge
image = np.load("image.npy")
edges = [smoothedge.canny(image.astype(t), low_threshold=2, high_threshold=4) for t in ("u1", "f4")]
np.save("edges.npy", edges)
"""


def test_code_for_a_processor_with_narrow_vectors_matches_the_reference(tmp_path):
    image = textured((45, 301)).astype(np.uint8)
    np.save(tmp_path / "image.npy", image)
    environment = os.environ | {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""}
    subprocess.run([sys.executable, "-c", SCRIPT], cwd=tmp_path, env=environment, check=True)
    expected = reference.canny(image, 2, 4)
    assert expected.mean() > 0.02
    assert_array_equal(np.load(tmp_path / "edges.npy"), [expected] * 2)
