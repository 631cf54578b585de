"""How long the first box takes on a computer that has compiled nothing yet.

It runs from opening the dock Outline until the kidney of the CT sample has its row in the table.
The box is drawn at once, so the dock gets no time to prepare.

    xvfb-run -a -s "-screen 0 1600x1000x24" python benchmarks/first_box.py
"""

import os
import sys
import tempfile
import time
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

with tempfile.TemporaryDirectory() as os.environ["NUMBA_CACHE_DIR"]:
    import napari
    from plugin.mouse import Mouse, wait_for
    from qtpy.QtWidgets import QTableView

    viewer = napari.Viewer()
    viewer.open_sample("smoothedge", "ct_abdomen")
    start = time.perf_counter()
    dock = viewer.window.add_plugin_dock_widget("smoothedge", "Outline")[1]
    Mouse(viewer).drag((158, 285), (235, 352))
    wait_for(dock.findChild(QTableView).model().rowCount)
    print(f"The first box took {time.perf_counter() - start:.1f} s")
    viewer.close()
