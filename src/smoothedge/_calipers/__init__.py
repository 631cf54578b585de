"""Measuring along an edge that the user points at: calipers, fits and traced edges.

A caliper (`line`) reads `pixels`, measures their `noise`, finds peaks on the `profile`, and fits
blurred `steps` there. The `fits` follow an `outline` in the same way, sector by sector, and give
its points to the one robust fit of `shapes`. `tracing` finds shortest paths.

Most constants are derived where they stand. benchmarks/calipers.py shows the effect of the others.
"""

from .fits import CircleFit, EllipseFit, LineFit, fit_circle, fit_ellipse, fit_line
from .line import CaliperResult, caliper
from .tracing import AnchorTree, trace_edge

__all__ = [
    "AnchorTree",
    "CaliperResult",
    "CircleFit",
    "EllipseFit",
    "LineFit",
    "caliper",
    "fit_circle",
    "fit_ellipse",
    "fit_line",
    "trace_edge",
]
