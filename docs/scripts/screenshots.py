"""Take the pictures of the napari plugin in docs/images.

xvfb-run -a -s "-screen 0 1600x1000x24" python docs/scripts/screenshots.py [SCENE...]
"""

import os
import sys
from pathlib import Path

os.environ["NAPARI_CONFIG"] = ""  # The pictures must not depend on anyone's preferences.

sys.path.insert(0, str(Path(__file__).parents[2] / "tests"))

import napari
from PIL import Image
from plugin.mouse import Mouse, wait_for
from qtpy.QtTest import QTest

IMAGES = Path(__file__).parents[1] / "images"


def save(viewer, dock, name):
    wait_for(dock)
    QTest.qWait(200)  # Qt lays out what has changed.
    picture = Image.fromarray(viewer.screenshot(canvas_only=False, flash=False)).convert("RGB")
    picture = picture.quantize(255, Image.Quantize.MAXCOVERAGE, kmeans=3, dither=Image.Dither.NONE)
    picture.save(IMAGES / f"{name}.png", optimize=True)


def start(viewer, sample, widget):
    viewer.window.remove_dock_widget("all")
    viewer.layers.clear()
    viewer.dims.ndisplay = 2
    viewer.open_sample("smoothedge", sample)
    return switch_to(viewer, widget)


def switch_to(viewer, widget):
    viewer.window.remove_dock_widget("all")
    dock = viewer.window.add_plugin_dock_widget("smoothedge", widget)[1]
    wait_for(dock)
    viewer.reset_view()
    return dock


def look_at(viewer, point, zoom):
    viewer.scene.camera.center = (0, *viewer.layers[0].data_to_world(point))[-3:]
    viewer.scene.camera.zoom *= zoom


def outline(dock, name, corners):
    Mouse(dock.viewer).drag(*corners)
    wait_for(dock)
    QTest.keyClicks(dock.name.native, name)


def measured_ct(viewer):
    dock = start(viewer, "ct_abdomen", "Detect edges")
    dock.run()
    wait_for(dock)
    dock = switch_to(viewer, "Outline")
    look_at(viewer, (245, 262), 1.3)
    outline(dock, "right kidney", [(160, 170), (234, 236)])
    outline(dock, "liver", [(170, 118), (324, 216)])
    outline(dock, "left kidney", [(162, 291), (228, 349)])
    save(viewer, dock, "napari")


def ventricle(viewer):
    dock = start(viewer, "mri_brain", "Outline")
    viewer.dims.set_point(0, viewer.layers[0].data_to_world((46, 0, 0))[0])
    outline(dock, "left ventricle", [(46, 86, 71), (46, 152, 98)])
    viewer.dims.set_point(0, viewer.layers[0].data_to_world((40, 0, 0))[0])
    for horn in [(40, 150, 93), (40, 85, 72)]:
        Mouse(viewer).click(horn)
    wait_for(dock)
    dock.show_surface()
    wait_for(dock)
    viewer.layers[0].depiction = "plane"
    viewer.layers[0].plane.position = (34, 116, 98)
    viewer.layers[0].blending = "translucent"
    viewer.scene.camera.set_view_direction((0.7, 0.3, -0.65), up_direction=(-1, 0, 0))
    look_at(viewer, (44, 120, 90), 1.7)
    save(viewer, dock, "napari_surface")


def aorta(viewer):
    dock, mouse = start(viewer, "ct_abdomen", "Caliper"), Mouse(viewer)
    look_at(viewer, (238, 262), 4)
    dock.tools.choose("Circle")
    mouse.drag((265, 242), (270, 252))
    dock.tools.choose("Line")
    mouse.drag((236, 250), (236, 286))
    dock.scale.widget.expand(animate=False)
    save(viewer, dock, "napari_caliper")


def vessels(viewer):
    dock = start(viewer, "retina", "Detect edges")
    dock.options.outputs["edges"].value, dock.options.outputs["centre lines"].value = False, True
    dock.run()
    wait_for(dock)
    look_at(viewer, (620, 560), 1.6)
    save(viewer, dock, "napari_centerlines")


def normals_and_kernel(viewer):
    dock = start(viewer, "cell", "Gradient")
    dock.scale.value = 21
    dock.outputs["normals"].value = True
    dock.run()
    wait_for(dock)
    viewer.window.remove_dock_widget(dock)
    look_at(viewer, (375, 428), 2.8)
    dock = viewer.window.add_plugin_dock_widget("smoothedge", "Kernel explorer")[1]
    dock.scale.value = 21
    save(viewer, dock, "napari_gradient")


def main():
    viewer = napari.Viewer()
    viewer.window.resize(1440, 940)
    for scene in (measured_ct, ventricle, aorta, vessels, normals_and_kernel):
        if scene.__name__ in sys.argv[1:] or not sys.argv[1:]:
            scene(viewer)
    viewer.close()


if __name__ == "__main__":
    main()
