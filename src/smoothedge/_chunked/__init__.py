"""The image functions for dask arrays. Each gives the bits of its namesake in memory."""

from .edges import canny, estimate_canny_parameters
from .linear import (
    gradient,
    gradient_magnitude,
    gradient_orientation,
    hessian,
    laplace,
    partial_derivative,
)

__all__ = [
    "canny",
    "estimate_canny_parameters",
    "gradient",
    "gradient_magnitude",
    "gradient_orientation",
    "hessian",
    "laplace",
    "partial_derivative",
]
