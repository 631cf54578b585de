"""Make docs/images/automatic.png: the CT sample at three sensitivities."""

from importlib.resources import files
from pathlib import Path

import numpy as np
from PIL import Image

import smoothedge
from smoothedge.io import read

ct = read(str(files("smoothedge") / "sample_data" / "ct_abdomen.dcm")).data
grey = (0.5 * (ct.clip(-160, 240) + 160)).astype(np.uint8)
panels = [
    np.where(smoothedge.canny(ct, sensitivity=each)[..., None], (255, 220, 0), grey[..., None])
    for each in (0.4, 1, 2)
]
picture = np.hstack([panel[104:390, 76:450] for panel in panels]).astype(np.uint8)
Image.fromarray(picture).save(Path(__file__).parents[1] / "images" / "automatic.png", optimize=True)
