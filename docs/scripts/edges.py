"""Draw the picture of docs/edges.md: ``python docs/scripts/edges.py``."""

from pathlib import Path

import numpy as np
from PIL import Image

import smoothedge

ct = smoothedge.io.read(Path(smoothedge.__file__).with_name("sample_data") / "ct_abdomen.dcm")
step = {"sigma": 1.5, "threshold_units": "contrast", "spacing": ct.spacing}
grey = np.interp(ct.data, (-160, 240), (0, 255))[..., None]
panels = [
    np.where(smoothedge.canny(ct.data, **step, **options)[..., None], (255, 220, 0), grey)
    for options in ({"high_threshold": 300}, {"high_threshold": 60, "window": (-160, 240)})
]
picture = Image.fromarray(np.hstack(panels)[70:400].astype(np.uint8))
picture.quantize(64).save(Path(__file__).parents[1] / "images" / "edges.png", optimize=True)
