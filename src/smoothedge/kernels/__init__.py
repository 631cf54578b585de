"""Differentiators and smoothers of any size, order and degree, solved in exact arithmetic.

Taps are correlation weights at ascending offsets: ``f⁽ᵈ⁾(0) ≈ Σ c[k]·f(k·h) / hᵈ``.

The smooth family and the classic masks are Pavel Holoborodko's:

- http://www.holoborodko.com/pavel/numerical-methods/numerical-derivative/smooth-low-noise-differentiators/
- http://www.holoborodko.com/pavel/image-processing/edge-detection/
"""

from ._families import ErrorTerm, Kernel, bandpass, central, lanczos, smooth
from ._terms import gradient_mask

__all__ = ["ErrorTerm", "Kernel", "bandpass", "central", "gradient_mask", "lanczos", "smooth"]
