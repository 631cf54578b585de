"""Measuring along an edge that the user points at: calipers, fits and traced edges."""

from .across import CaliperResult, caliper
from .fits import CircleFit, LineFit, fit_circle, fit_line
from .trace import trace_edge

__all__ = [
    "CaliperResult",
    "CircleFit",
    "LineFit",
    "caliper",
    "fit_circle",
    "fit_line",
    "trace_edge",
]
