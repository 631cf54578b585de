"""Plots of kernels, edges and measurements. They need the ``plot`` extra (matplotlib).

Every function draws on the `ax` that it is given, or on a new figure, and returns the axes.
"""

from ._kernels import mask, mask_response, response, taps
from ._measurements import edges, profile, residuals

__all__ = ["edges", "mask", "mask_response", "profile", "residuals", "response", "taps"]
