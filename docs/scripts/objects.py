"""Make docs/images/objects_outlines.png and objects_found.png."""

from importlib.resources import files
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from skimage import data

import smoothedge
from smoothedge.io import read

SAMPLES = files("smoothedge") / "sample_data"
IMAGES = Path(__file__).parents[1] / "images"
ORGANS = {
    "Right kidney": {"box": np.s_[152:245, 168:238]},
    "Left kidney": {"box": np.s_[158:235, 285:352]},
    "Spleen": {"box": np.s_[163:258, 338:412]},
    "Liver": {"box": np.s_[160:330, 112:228], "outside": [(272, 209)]},
}


def show(axes, image, labels, title, **window):
    axes.imshow(image, cmap="gray", **window)
    for label in np.unique(labels[labels > 0]):
        axes.contour(labels == label, [0.5], colors=f"C{label % 6 + 1}", linewidths=1.2)
    axes.set_title(title, fontsize=10)
    axes.set_axis_off()


def outlines():
    ct = read(str(SAMPLES / "ct_abdomen.dcm"))
    figure, panels = plt.subplots(1, 2, figsize=(11, 4.2), layout="constrained")
    for axes, clicks in zip(panels, (False, True), strict=True):
        labels = np.zeros(ct.data.shape, int)
        for label, prompts in enumerate(ORGANS.values(), 1):
            (y, x), outside = prompts["box"], prompts.get("outside", []) if clicks else []
            mask = smoothedge.segment(ct.data, box=(y, x), outside=outside, spacing=ct.spacing)
            axes.contour(mask, [0.5], colors=f"C{label % 6 + 1}", linewidths=1.2)
            axes.plot(*np.reshape(outside, (-1, 2)).T[::-1], "x", color="yellow")
            if not clicks:
                corner, sides = (x.start, y.start), (x.stop - x.start, y.stop - y.start)
                axes.add_patch(plt.Rectangle(corner, *sides, fill=False, ls=":", color="white"))
        title = "After a click beside the liver" if clicks else "A box for each organ"
        show(axes, ct.data, labels, title, vmin=-160, vmax=300)
        axes.set(xlim=(95, 425), ylim=(345, 120))
    figure.savefig(IMAGES / "objects_outlines.png", dpi=100)


def found():
    figure = plt.figure(figsize=(11, 3.6), layout="constrained")
    coins = data.coins()
    show(figure.add_subplot(131), coins, smoothedge.label_objects(coins), "label_objects")
    mri = read(str(SAMPLES / "mri_brain.nii.gz"))
    mask = smoothedge.segment(mri.data, box=np.s_[28:55, 65:170, 62:135], spacing=mri.spacing)
    show(figure.add_subplot(132), mri.data[45], mask[45].astype(int), "segment in 3D, from a box")
    vertices, faces = smoothedge.mesh_object(mask, affine=mri.affine)
    axes = figure.add_subplot(133, projection="3d")
    axes.plot_trisurf(*vertices.T, triangles=faces, color="C2", linewidth=0, antialiased=False)
    axes.set_box_aspect(np.ptp(vertices, axis=0), zoom=1.3)
    axes.view_init(35, 25)
    axes.set_title("mesh_object", fontsize=10)
    axes.set_axis_off()
    figure.savefig(IMAGES / "objects_found.png", dpi=100)


outlines()
found()
