"""How soon the live preview follows a control, on 512×512 slices. The target is under 50 ms.

"Whole" runs from the change of a control until the preview layer has its new pixels, in a real
viewer. It includes all that napari does meanwhile, such as slicing and, under Xvfb, drawing in
software. "Plugin" is the part that is ours: finding the edges and putting them into the layer.

    xvfb-run -a -s "-screen 0 1600x1000x24" python benchmarks/preview.py
"""

import itertools
import statistics
import time
from importlib.resources import files

import napari
import numpy as np
from qtpy.QtCore import QEventLoop, QTimer
from skimage import feature
from timing import best_times, print_table

from smoothedge import io

REPEATS = 21


def run_events(milliseconds):
    loop = QEventLoop()
    QTimer.singleShot(milliseconds, loop.quit)
    loop.exec()


def settle(dock):
    run_events(100)
    while dock.live.pending or not all(runner.idle for runner in dock.status.runners):
        run_events(20)


def clock(owner, name, spent):
    """Make a method add the processor time of each call to the list `spent`."""
    method = getattr(owner, name)

    def timed(*args):
        start = time.thread_time()
        result = method(*args)
        spent.append(time.thread_time() - start)
        return result

    setattr(owner, name, timed)


def latency(viewer, dock, change, spent):
    """Return the median seconds, whole and the plugin's, from `change(step)` to new pixels."""
    whole, ours = [], []
    for step in range(REPEATS):
        settle(dock)
        spent.clear()
        loop, arrived = QEventLoop(), viewer.layers["ct preview"].events.set_data
        start = time.perf_counter()
        change(step)
        arrived.connect(stop := lambda event, loop=loop: loop.quit())
        loop.exec()
        whole.append(time.perf_counter() - start)
        ours.append(sum(spent))
        arrived.disconnect(stop)
    return statistics.median(whole), statistics.median(ours)


def rows(viewer, dock, ct):
    options = dock.options
    volume = np.stack([np.roll(ct.data, shift, axis=1) for shift in range(40)])
    viewer.add_image(volume, name="ct", scale=(2, *ct.spacing))
    options.advanced.expand(animate=False)
    peer = best_times({"canny": lambda: feature.canny(ct.data.astype(float), 1, 100, 170)})["canny"]
    spent = []
    clock(dock.live.previewer, "preview", spent)
    clock(dock.shelf, "put_preview", spent)
    sizes = itertools.cycle([9, 11])
    changes = {
        "sensitivity": lambda step: setattr(options.sensitivity, "value", 1.2 + 0.05 * step),
        "slice": lambda step: viewer.dims.set_current_step(0, 5 + step),
        "threshold": lambda step: setattr(options.high, "value", 25 + step),
        "scale": lambda step: setattr(options.size, "value", next(sizes)),
    }
    for options.mode.value in ("2D", "3D"):
        options.auto_size.value, options.sensitivity.value = True, 0.9
        for name, change in changes.items():
            whole, ours = latency(viewer, dock, change, spent)
            figures = f"{1000 * whole:.0f}", f"{1000 * ours:.0f}", f"{whole / peer:.2f}"
            yield options.mode.value, name, *figures


def main():
    viewer = napari.Viewer()
    dock = viewer.window.add_plugin_dock_widget("smoothedge", "Detect edges")[1]
    ct = io.read(files("smoothedge") / "sample_data" / "ct_abdomen.dcm")
    header = ["Mode", "Control", "Whole (ms)", "Plugin (ms)", "Whole ÷ one scikit-image canny"]
    print_table(header, rows(viewer, dock, ct))
    viewer.close()


if __name__ == "__main__":
    main()
