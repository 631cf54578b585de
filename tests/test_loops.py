"""The compiled loops: that they are vector code, and right on other processors."""

import os
import platform
import re
import subprocess
import sys
from pathlib import Path

import pytest

REPORT = """
import numpy as np, smoothedge
from smoothedge._loops import binomial, filters, integer_canny, integer_filter
from smoothedge._loops import magnitude, ridges, slabs
colour = np.zeros((40, 40, 3), np.uint8)
smoothedge.gradient_magnitude(colour, channel_axis=2)
smoothedge.opencv.Canny(colour, 1, 2, apertureSize=5)
for loop in (
    binomial.load_smoothed, slabs.load_slab, filters.stencil, filters.correlate, filters.split,
    filters.finish, magnitude.principal, magnitude.strongest, ridges.suppress_in_plane,
    ridges.suppress_in_volume, integer_canny._gradient, integer_filter._weigh,
):
    print("LOOP", loop.__name__, loop.inspect_asm(loop.signatures[0]))
"""


@pytest.mark.skipif(platform.machine() not in ("x86_64", "AMD64"), reason="reads x86 assembly")
def test_inner_loops_are_vector_code(tmp_path):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    output = subprocess.check_output([sys.executable, "-c", REPORT], env=environment, text=True)
    listings = [part.split(maxsplit=1) for part in output.split("LOOP")[1:]]
    assert len(listings) == 12
    for name, listing in listings:
        packed = re.findall(r"\bv?(?:(?:add|sub|mul|div|sqrt|fmadd\d+)ps|paddw)\b", listing)
        scalar = re.findall(r"\bv?(?:add|sub|mul|div|sqrt|fmadd\d+)ss\b", listing)
        assert len(packed) >= 4, name
        assert name == "load_slab" or not scalar, name  # It has single pixels at the border.


def test_code_for_a_processor_with_narrow_vectors_matches_the_reference(tmp_path):
    environment = os.environ | {"NUMBA_CPU_NAME": "generic", "NUMBA_CACHE_DIR": str(tmp_path)}
    chosen = "reference or opencvs_edges_exactly or opencvs_shorts or round_to_even"
    command = [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", "-k", chosen]
    tests = [Path(__file__).with_name(name) for name in ("edges", "gradient", "dropin")]
    done = subprocess.run([*command, *tests], env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout
