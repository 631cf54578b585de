"""How soon the live preview follows a control, on 512×512 slices.

"Whole" runs from the change of a control until the preview layer has its new pixels, in a real
viewer. It includes what napari does meanwhile, such as slicing, but not the drawing that follows.
"Plugin" is our processor time: finding the edges and putting them into the layer. The last row has
no plugin and does include drawing, which under Xvfb is done in software.

    xvfb-run -a -s "-screen 0 1600x1000x24" python benchmarks/preview.py
"""

import statistics
import time
from importlib.resources import files

import napari
import numpy as np
from qtpy.QtCore import QEventLoop, QTimer
from qtpy.QtWidgets import QApplication
from skimage import feature
from timing import best_times, print_table

from smoothedge import io
from smoothedge._napari.layers.results import Results

REPEATS = 9


def run_events(milliseconds):
    loop = QEventLoop()
    QTimer.singleShot(milliseconds, loop.quit)
    loop.exec()


def settle(dock):
    run_events(150)
    while not all(runner.idle for runner in dock.status.runners):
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
    settle(dock)
    for step in range(REPEATS):
        spent.clear()
        moments, arrived = [], viewer.layers["ct preview"].events.set_data
        start = time.perf_counter()
        change(step)
        arrived.connect(note := lambda event, moments=moments: moments.append(time.perf_counter()))
        settle(dock)
        whole.append(moments[0] - start)
        ours.append(sum(spent))
        arrived.disconnect(note)
    return statistics.median(whole), statistics.median(ours)


def slice_without_plugin(viewer):
    """Return the median seconds that napari takes to show a slice of an image and its labels."""
    viewer.add_labels((viewer.layers["ct"].data > 100).view(np.uint8))
    times = []
    for step in range(REPEATS):
        run_events(100)
        start = time.perf_counter()
        viewer.dims.set_current_step(0, 5 + step)
        QApplication.processEvents()
        times.append(time.perf_counter() - start)
    return statistics.median(times)


def rows(viewer, dock, ct):
    options = dock.options
    volume = np.stack([np.roll(ct.data, shift, axis=1) for shift in range(40)])
    viewer.add_image(volume, name="ct", scale=(2, *ct.spacing))
    options.advanced.expand(animate=False)
    peer = best_times({"canny": lambda: feature.canny(ct.data.astype(float), 1, 100, 170)})["canny"]
    spent = []
    clock(dock.live.previewer, "preview", spent)
    clock(Results, "put_part", spent)
    changes = {
        "sensitivity": lambda step: setattr(options.sensitivity, "value", 1.2 + 0.05 * step),
        "slice": lambda step: viewer.dims.set_current_step(0, 5 + step),
        "threshold": lambda step: setattr(options.high, "value", 25 + step),
        "scale": lambda step: setattr(
            options.size, "value", options.size.value + (2, -2)[step % 2]
        ),
    }
    for options.mode.value in ("2D", "3D"):
        options.auto_size.value, options.sensitivity.value = True, 0.9
        for name, change in changes.items():
            whole, ours = latency(viewer, dock, change, spent)
            figures = f"{1000 * whole:.0f}", f"{1000 * ours:.0f}", f"{whole / peer:.2f}"
            yield options.mode.value, name, *figures
    viewer.window.remove_dock_widget(dock)
    whole = slice_without_plugin(viewer)
    yield "napari alone", "slice, drawn", f"{1000 * whole:.0f}", "", f"{whole / peer:.2f}"


def main():
    viewer = napari.Viewer()
    dock = viewer.window.add_plugin_dock_widget("smoothedge", "Detect edges")[1]
    ct = io.read(files("smoothedge") / "sample_data" / "ct_abdomen.dcm")
    header = ["Mode", "Control", "Whole (ms)", "Plugin (ms)", "Whole ÷ one scikit-image canny"]
    print_table(header, rows(viewer, dock, ct))
    viewer.close()


if __name__ == "__main__":
    main()
