"""Derivatives of images: validate, plan, run."""

from .api import gradient, gradient_magnitude, gradient_orientation
from .higher import hessian, laplace, partial_derivative

__all__ = [
    "gradient",
    "gradient_magnitude",
    "gradient_orientation",
    "hessian",
    "laplace",
    "partial_derivative",
]
