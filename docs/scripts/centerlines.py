"""Draw docs/images/centerlines.jpg."""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from skimage import data, transform

import smoothedge

ROOT = Path(__file__).parents[2]
sys.path.insert(0, str(ROOT / "tests"))
from lines import crack  # noqa: E402

retina = smoothedge.io.read(ROOT / "sample_data/retina.jpg").data
gravel = np.pad(transform.rescale(data.gravel() / 1.0, 0.4, anti_aliasing=True), (0, 75), "reflect")
road = gravel - 3 * gravel.std() * crack(gravel.shape, np.random.default_rng(1))[0]

figure, (left, right) = plt.subplots(1, 2, figsize=(11, 5), layout="constrained")
left.imshow(retina[..., 1], cmap="gray")
for line in smoothedge.find_centerlines(retina, channel_axis=-1):
    dots = left.scatter(*line.points.T[::-1], 1, line.widths, lw=0, cmap="turbo", vmin=0, vmax=20)
figure.colorbar(dots, label="Width (px)")
right.imshow(road, cmap="gray")
for line in smoothedge.find_centerlines(road):
    right.plot(*line.points.T[::-1], color="red", lw=0.8)
for axes in (left, right):
    axes.axis("off")
figure.savefig(ROOT / "docs/images/centerlines.jpg", dpi=110)
