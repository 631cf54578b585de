"""In an install with no extras, the core works and each missing extra is named."""

import importlib
import importlib.util
from pathlib import Path

import numpy as np

import smoothedge

assert not any(map(importlib.util.find_spec, ["cv2", "dask", "matplotlib", "napari", "zarr"]))
assert Path(smoothedge.__file__).with_name("py.typed").exists()

step = np.tile(np.arange(20) >= 10, (20, 1)).astype(np.uint8) * 200
assert smoothedge.canny(step).sum() == 20
assert smoothedge.opencv.Canny(step, 50, 150).sum() == 20 * 255

store = Path("volume.zarr")
store.mkdir(exist_ok=True)
(store / "zarr.json").write_text('{"zarr_format": 3, "node_type": "array"}')
for extra, call in [
    ("plot", lambda: smoothedge.plot.response(smoothedge.kernels.smooth(5))),
    ("dask", lambda: smoothedge.io.read(store)),
]:
    try:
        call()
    except ImportError as error:
        message = str(error)
    else:
        message = "no error"
    assert f"smoothedge[{extra}]" in message, message
