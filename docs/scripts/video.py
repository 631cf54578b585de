"""Make the picture of docs/opencv.md, from the rendered road of the tests."""

import sys
from pathlib import Path

import cv2
import numpy as np

from smoothedge.opencv import EdgeStage

ROOT = Path(__file__).parents[2]
sys.path.append(str(ROOT / "tests"))
from road import CONCRETE, drive  # noqa: E402

stage = EdgeStage()
for frame, *_ in drive(12, seed=2, surface=CONCRETE):
    edges = stage(frame)
cv2.imwrite(str(ROOT / "docs/images/video.png"), np.hstack([frame, np.dstack([edges] * 3)]))
