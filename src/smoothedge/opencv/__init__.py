"""Edges and derivatives under OpenCV's names and conventions. OpenCV itself is not needed.

Frames are rows × columns, or rows × columns × channels in BGR order. Edges are 0 and 255.
"""

from ._canny import Canny
from ._contours import convertContours
from ._filters import Laplacian, Scharr, Sobel, getDerivKernels, spatialGradient
from ._stage import EdgeStage

__all__ = [
    "Canny",
    "EdgeStage",
    "Laplacian",
    "Scharr",
    "Sobel",
    "convertContours",
    "getDerivKernels",
    "spatialGradient",
]
