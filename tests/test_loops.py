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
from smoothedge._loops import binomial, filters, magnitude, ridges, slabs
smoothedge.gradient(np.zeros((9, 9), np.uint8))
for loop in (
    binomial.load_smoothed, slabs.load_slab, filters.stencil, filters.correlate, filters.split,
    filters.finish, magnitude.principal, magnitude.strongest, ridges.suppress,
):
    print("LOOP", loop.__name__, loop.inspect_asm(loop.signatures[0]))
"""


@pytest.mark.skipif(platform.machine() not in ("x86_64", "AMD64"), reason="reads x86 assembly")
def test_inner_loops_are_vector_code(tmp_path):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    output = subprocess.check_output([sys.executable, "-c", REPORT], env=environment, text=True)
    listings = dict(part.split(maxsplit=1) for part in output.split("LOOP")[1:])
    assert len(listings) == 9
    for name, listing in listings.items():
        packed = re.findall(r"\bv?(?:(?:add|sub|mul|div|sqrt|fmadd\d+)ps|paddw)\b", listing)
        scalar = re.findall(r"\bv?(?:add|sub|mul|div|sqrt|fmadd\d+)ss\b", listing)
        assert len(packed) >= 4, name
        assert name == "load_slab" or not scalar, name  # It has single pixels at the border.


def test_code_for_a_processor_with_narrow_vectors_matches_the_reference(tmp_path):
    environment = os.environ | {"NUMBA_CPU_NAME": "generic", "NUMBA_CACHE_DIR": str(tmp_path)}
    command = [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", "-k", "reference"]
    tests = [Path(__file__).with_name(name) for name in ("edges", "gradient")]
    done = subprocess.run([*command, *tests], env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout
