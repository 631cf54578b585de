"""Make docs/images/calipers_aorta.png, from the example in docs/calipers.md."""

import contextlib
import re
from pathlib import Path

import matplotlib.pyplot as plt

from smoothedge import plot

DOCS = Path(__file__).resolve().parents[1]

plt.switch_backend("agg")
page, text = {}, (DOCS / "calipers.md").read_text(encoding="utf-8")
with contextlib.chdir(DOCS.parent):
    exec(re.search(r"^```python\n(.*?)^```", text, re.MULTILINE | re.DOTALL)[1], page)

figure, (scan, profile, residuals) = plt.subplots(1, 3, figsize=(11, 3.3), layout="constrained")
plot.edges(page["ct"].data, page["oval"], color="tab:cyan", limits=(-160, 300), ax=scan)
scan.collections[0].set_label("fit_ellipse")
scan.plot(*page["across"].coordinates.T[::-1], "+-", color="tab:orange", label="caliper")
scan.plot(*page["outline"].T[::-1], color="tab:red", linewidth=1, label="trace_edge")
scan.set(xlim=(243, 298), ylim=(260, 214))
scan.legend(loc="lower left", fontsize="small")
plot.profile(page["across"], unit="mm", ax=profile)
plot.residuals(page["lumen"], unit="mm", ax=residuals)
figure.savefig(DOCS / "images" / "calipers_aorta.png", dpi=90)
