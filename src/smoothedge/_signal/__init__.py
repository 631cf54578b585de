"""Derivatives and smoothing of sampled signals, whole or as they arrive."""

from .api import StreamingDifferentiator, derivative, smooth

__all__ = ["StreamingDifferentiator", "derivative", "smooth"]
