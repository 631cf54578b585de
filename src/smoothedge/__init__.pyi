from . import batch, compat, io, kernels, opencv, plot
from ._api.edges import (
    canny,
    edge_probability,
    estimate_canny_parameters,
    find_edge_contours,
    find_edge_points,
)
from ._api.gradient import (
    gradient,
    gradient_magnitude,
    gradient_orientation,
    hessian,
    laplace,
    partial_derivative,
)
from ._calipers import (
    CaliperResult,
    CircleFit,
    EllipseFit,
    LineFit,
    caliper,
    fit_circle,
    fit_ellipse,
    fit_line,
    trace_edge,
)
from ._centerlines import Centerline, find_centerlines
from ._edges.contours import measure_contours
from ._edges.parameters import CannyParameters
from ._edges.points import EdgePoints
from ._objects import Mesh, label_objects, measure_objects, mesh_object, segment
from ._signal import StreamingDifferentiator, derivative, smooth

__version__: str

__all__ = [
    "CaliperResult",
    "CannyParameters",
    "Centerline",
    "CircleFit",
    "EdgePoints",
    "EllipseFit",
    "LineFit",
    "Mesh",
    "StreamingDifferentiator",
    "batch",
    "caliper",
    "canny",
    "compat",
    "derivative",
    "edge_probability",
    "estimate_canny_parameters",
    "find_centerlines",
    "find_edge_contours",
    "find_edge_points",
    "fit_circle",
    "fit_ellipse",
    "fit_line",
    "gradient",
    "gradient_magnitude",
    "gradient_orientation",
    "hessian",
    "io",
    "kernels",
    "label_objects",
    "laplace",
    "measure_contours",
    "measure_objects",
    "mesh_object",
    "opencv",
    "partial_derivative",
    "plot",
    "segment",
    "smooth",
    "trace_edge",
]
