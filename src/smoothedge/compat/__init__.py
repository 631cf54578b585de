"""Edges and edge filters under scikit-image's names, with its arguments, units and defaults."""

from ._canny import canny
from ._filters import farid, scharr, sobel

__all__ = ["canny", "farid", "scharr", "sobel"]
