"""Take the pictures of the napari plugin in docs/images.

xvfb-run -a -s "-screen 0 1600x1000x24" python docs/scripts/screenshots.py
"""

import os
import time
from pathlib import Path

os.environ["NAPARI_CONFIG"] = ""  # The pictures must not depend on anyone's preferences.

import napari
from PIL import Image
from qtpy.QtWidgets import QApplication

IMAGES = Path(__file__).parents[1] / "images"


def settle(dock):
    """Run the event loop until the dock has been idle for a while."""
    quiet = 0
    while quiet < 30:
        QApplication.processEvents()
        time.sleep(0.01)
        quiet = quiet + 1 if all(runner.idle for runner in dock.status.runners) else 0


def save(viewer, dock, name):
    settle(dock)
    picture = Image.fromarray(viewer.screenshot(canvas_only=False, flash=False)).convert("RGB")
    picture = picture.quantize(255, Image.Quantize.MAXCOVERAGE, kmeans=3, dither=Image.Dither.NONE)
    picture.save(IMAGES / f"{name}.png", optimize=True)


def start(viewer, sample, widget):
    viewer.window.remove_dock_widget("all")
    viewer.layers.clear()
    viewer.open_sample("smoothedge", sample)
    dock = viewer.window.add_plugin_dock_widget("smoothedge", widget)[1]
    settle(dock)
    viewer.reset_view()
    return dock


def measured_ct(viewer):
    dock = start(viewer, "ct_abdomen", "Detect edges")
    dock.options.advanced.expand(animate=False)
    dock.options.contours.value = True
    dock.run()
    settle(dock)
    viewer.layers["ct_abdomen contours"].visible = False
    table = dock.table.measurements.columns
    closed = [number for number, area in enumerate(table["area"]) if area and area < 5000]
    largest = max(closed, key=table["area"].__getitem__)
    dock.table.view.selectRow(dock.table.view.model().order.tolist().index(largest))
    viewer.layers.selection.active = viewer.layers["ct_abdomen"]
    viewer.reset_view()
    viewer.scene.camera.zoom *= 1.3
    save(viewer, dock, "napari")


def normals_and_kernel(viewer):
    dock = start(viewer, "cell", "Gradient")
    dock.scale.value = 21
    dock.outputs["normals"].value = True
    dock.run()
    settle(dock)
    viewer.window.remove_dock_widget(dock)
    viewer.scene.camera.center = (0, *viewer.layers["cell"].data_to_world((375, 428)))
    viewer.scene.camera.zoom *= 2.8
    dock = viewer.window.add_plugin_dock_widget("smoothedge", "Kernel explorer")[1]
    dock.scale.value = 21
    save(viewer, dock, "napari_gradient")


def main():
    viewer = napari.Viewer()
    viewer.window.resize(1440, 940)
    for scene in (measured_ct, normals_and_kernel):
        scene(viewer)
    viewer.close()


if __name__ == "__main__":
    main()
