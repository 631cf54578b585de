"""Make docs/images/automatic.png: three pictures, with the default and with adaptive edges."""

from importlib.resources import files
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy import ndimage, spatial

import smoothedge
from smoothedge.io import read

SIDE = 440
rng = np.random.default_rng(0)
pixels = np.moveaxis(np.indices((SIDE, SIDE)), 0, -1)


def grain(size):
    field = ndimage.gaussian_filter(rng.normal(size=(SIDE, SIDE)), size)
    return field / field.std()


def parts_in_uneven_light():
    parts = ndimage.gaussian_filter(1.0 * (grain(14) > 0.5), 1)
    return (0.5 + 0.4 * parts + 0.05 * grain(0.8)) * np.geomspace(0.04, 1.1, SIDE)


def cells_with_thin_walls():
    distances, _ = spatial.KDTree(rng.uniform(0, SIDE, (60, 2))).query(pixels, 2)
    walls = np.exp(-(np.diff(distances)[..., 0] ** 2) / 14)
    return 0.7 - 0.45 * walls * (1 + 0.25 * grain(8)) + 0.07 * grain(1.3)


camera = read(str(files("smoothedge") / "sample_data" / "camera.png")).data / 255
pictures = {
    "Faint beside strong": camera[40 : 40 + SIDE, 20 : 20 + SIDE],
    "Uneven light (drawn)": parts_in_uneven_light(),
    "Thin walls in texture (drawn)": cells_with_thin_walls(),
}

figure = Figure((10.5, 7.1), layout="constrained")
for axes, (title, image) in zip(figure.subplots(2, 3).T, pictures.items(), strict=True):
    grey = 0.75 * image.clip(0, 1)[..., None] ** 0.7
    for panel, adaptive in zip(axes, (False, True), strict=True):
        edges = smoothedge.canny(image, adaptive=adaptive)
        panel.imshow(np.where(edges[..., None], (1, 0.86, 0), grey))
        panel.set(xticks=[], yticks=[])
    axes[0].set_title(title)
figure.axes[0].set_ylabel("canny(image)", family="monospace", size=12)
figure.axes[3].set_ylabel("canny(image, adaptive=True)", family="monospace", size=12)
figure.savefig(Path(__file__).parents[1] / "images" / "automatic.png", dpi=110)
