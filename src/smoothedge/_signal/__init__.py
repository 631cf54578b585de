"""Derivatives and smoothing of sampled signals, whole or as they arrive."""

from .api import derivative, smooth
from .streaming import StreamingDifferentiator

__all__ = ["StreamingDifferentiator", "derivative", "smooth"]
