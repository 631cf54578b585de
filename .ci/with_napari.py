"""napari finds the installed plugin, its commands import, and every sample opens."""

import sys
from pathlib import Path

from npe2 import PluginManager, PluginManifest

import smoothedge

assert Path(smoothedge.__file__).is_relative_to(sys.argv[1]), smoothedge.__file__
manifest = PluginManifest.from_distribution("smoothedge")
manifest.validate_imports()
PluginManager.instance().register(manifest)
assert len(manifest.contributions.sample_data) >= 5
for sample in manifest.contributions.sample_data:
    ((data, *_), *_) = sample.open()
    assert data.ndim >= 2, sample.key
