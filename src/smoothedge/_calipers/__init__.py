"""Measuring along an edge that the user points at: calipers, fits and traced edges.

A caliper measures the noise (`noise_estimate`), finds peaks of the derivative (`crossings`), and
fits blurred steps to the pixels there (`profile`, `steps`). A circle or a line is found roughly by
`consensus`, and refined by `outline` from one edge point in each of its `sectors`.

A constant whose comment starts with "Choice" is not derived: the comment says what it trades.
benchmarks/calipers.py shows the effect of changing one.
"""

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
