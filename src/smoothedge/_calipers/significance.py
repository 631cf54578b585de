"""How far from chance a value must be to count. Limits are in standard deviations."""

import math

from .._base.arrays import Array

#: The detection limit. Noise passes it at one sample in 1.7 million, so a long line stays clean.
DETECTION = 5
#: A pixel, a point or a term of a model stands out from here on. Noise does so once in 2,000.
OUTLIER = 3.5
#: The three-sigma rule, for a difference that is tested only a few times.
DISTINCT = 3
#: The deviations within which a stated uncertainty is meant to hold the truth 95% of the time.
COVERAGE = 2
#: The standard deviation of a normal distribution, over the median of its absolute values.
MAD_TO_SIGMA = 1.4826
#: The variance of a uniform distribution of width 1: of a pixel's area, or of a rounding error.
UNIFORM_VARIANCE = 1 / 12
#: Keeps a divisor above zero.
TINY = 1e-300
#: A relative difference below this is put down to floating-point arithmetic.
ROUNDOFF = 1e-9


def beyond_chance(squares: Array, variances: Array, freedom: float) -> Array:
    """Return by how much squared residuals exceed what noise of these `variances` explains.

    A variance with so many degrees of `freedom` scatters by √(2/freedom) of itself. That much is
    allowed for, or pure noise would show an excess half of the time.
    """
    return squares - variances * (1 + math.sqrt(2 / freedom))
