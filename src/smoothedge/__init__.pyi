from . import batch, compat, io, kernels, opencv, plot
from ._api.edges import canny, estimate_canny_parameters, find_edge_contours, find_edge_points
from ._api.gradient import gradient, gradient_magnitude, gradient_orientation
from ._api.higher import hessian, laplace, partial_derivative
from ._edges.measure import measure_contours
from ._edges.parameters import CannyParameters
from ._edges.points import EdgePoints
from ._signal import StreamingDifferentiator, derivative, smooth

__version__: str

__all__ = [
    "CannyParameters",
    "EdgePoints",
    "StreamingDifferentiator",
    "batch",
    "canny",
    "compat",
    "derivative",
    "estimate_canny_parameters",
    "find_edge_contours",
    "find_edge_points",
    "gradient",
    "gradient_magnitude",
    "gradient_orientation",
    "hessian",
    "io",
    "kernels",
    "laplace",
    "measure_contours",
    "opencv",
    "partial_derivative",
    "plot",
    "smooth",
]
