"""How soon the live preview follows a control, on 512×512 slices. The target is under 50 ms.

Each time runs from the change of a control until the preview layer has its new pixels, in a real
viewer. It includes the hand-over between threads, and whatever napari draws meanwhile.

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


def latency(viewer, dock, change):
    """Return the median seconds from `change(step)` to new pixels in the preview layer."""
    times = []
    for step in range(REPEATS):
        settle(dock)
        loop, arrived = QEventLoop(), viewer.layers["ct preview"].events.set_data
        start = time.perf_counter()
        change(step)
        arrived.connect(stop := lambda event, loop=loop: loop.quit())
        loop.exec()
        times.append(time.perf_counter() - start)
        arrived.disconnect(stop)
    return statistics.median(times)


def rows(viewer, dock, ct):
    options = dock.options
    volume = np.stack([np.roll(ct.data, shift, axis=1) for shift in range(40)])
    viewer.add_image(volume, name="ct", scale=(2, *ct.spacing))
    options.advanced.expand(animate=False)
    peer = best_times({"canny": lambda: feature.canny(ct.data.astype(float), 1, 100, 170)})["canny"]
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
            seconds = latency(viewer, dock, change)
            yield options.mode.value, name, f"{1000 * seconds:.0f}", f"{seconds / peer:.2f}"


def main():
    viewer = napari.Viewer()
    dock = viewer.window.add_plugin_dock_widget("smoothedge", "Detect edges")[1]
    ct = io.read(files("smoothedge") / "sample_data" / "ct_abdomen.dcm")
    header = ["Mode", "Control", "Median (ms)", "Ratio to one scikit-image canny"]
    print_table(header, rows(viewer, dock, ct))
    viewer.close()


if __name__ == "__main__":
    main()
