"""Make docs/images/calipers_*.png, from the examples in docs/calipers.md."""

import contextlib
import re
from pathlib import Path
from types import SimpleNamespace

import matplotlib.pyplot as plt
import numpy as np

from smoothedge import plot

DOCS = Path(__file__).resolve().parents[1]


def run_examples():
    names, text = {}, (DOCS / "calipers.md").read_text(encoding="utf-8")
    with contextlib.chdir(DOCS.parent):
        for code in re.findall(r"^```python\n(.*?)^```", text, re.MULTILINE | re.DOTALL):
            exec(code, names)
    return SimpleNamespace(**names)


def panels(image, found, circle, pixel):
    """Draw an image with a caliper's edges and a circle, the profile, and the residuals."""
    figure, axes = plt.subplots(1, 3, figsize=(11, 3.3), layout="constrained")
    axes[0].imshow(image, cmap="gray")
    axes[0].plot(*found.coordinates.T[::-1], "+-", color="tab:orange", label="caliper")
    rim = plt.Circle(circle.center[::-1], circle.radius / pixel, color="tab:cyan", fill=False)
    axes[0].add_patch(rim).set_label("fit_circle")
    axes[0].set_axis_off()
    plot.profile(found, unit="mm", ax=axes[1])
    plot.residuals(circle, unit="mm", ax=axes[2])
    return figure, axes[0]


def save(figure, ax, name):
    ax.legend(
        loc="lower left",
        bbox_to_anchor=(0, 1),
        ncols=3,
        frameon=False,
        columnspacing=1,
        fontsize="small",
    )
    figure.savefig(DOCS / "images" / f"calipers_{name}.png", dpi=90)


plt.switch_backend("agg")
page = run_examples()

figure, ax = panels(np.clip(page.ct.data, -160, 300), page.across, page.lumen, page.ct.spacing[0])
ax.plot(*page.outline.T[::-1], color="tab:red", linewidth=1, label="trace_edge")
ax.set(xlim=(243, 298), ylim=(260, 214))
save(figure, ax, "aorta")

figure, ax = panels(page.part, page.slot, page.hole, 0.05)
ax.plot(*page.side.ends.T[::-1], color="tab:red", linewidth=1, label="fit_line")
save(figure, ax, "part")
