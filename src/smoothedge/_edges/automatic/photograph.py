"""The rule for photographs in CIELAB, which aims at the outlines that people would draw.

CIELAB has absolute units, so a fixed contrast means something here, as it doesn't in a scan.
"""

import math

from .expectation import Expectation
from .features import BOUNDS
from .pyramid import UNIT, Pyramid, Standard

# These were fitted to the 100 first training images of BSDS500, which have `_PIXELS` each.
_PIXELS, _VARIANCE, _LOW = 150_000, 6.33, 0.63
_FACTOR, _POWER = 22.5, 0.6
#: A step in CIELAB that can just be seen.
_VISIBLE = 2.5
#: The lower quartile of |a − b| for normal a and b of deviation 1.
_QUARTILE = 0.4506


def photograph_sigma(pixels: int) -> float:
    """Return the scale: that of size 27, or less in a small picture."""
    return math.sqrt(max(_VARIANCE * min(pixels / _PIXELS, 1), 4 / 3))


def photograph_thresholds(
    expected: Expectation, pyramid: Pyramid, standard: Standard, noise: float, pixels: int
) -> tuple[float, float]:
    """Return standard thresholds. The busier a picture is, the stronger its outlines must be."""
    sigma, unit = expected.scale.sigma, standard.step / UNIT
    step_gain = 1 / (math.sqrt(2 * math.pi) * sigma)
    strength = float(expected.counts @ (BOUNDS[:-1] + BOUNDS[1:])) / 2 * expected.length * unit
    weights = pyramid.weights(0)
    busy = (
        strength / (pyramid.image(0)[0].size if weights is None else float(weights.sum())) * sigma
    )
    # A picture with more pixels than usual has gentler slopes.
    fixed = step_gain**2 / min(max(math.sqrt(pixels / _PIXELS), 1), 4)
    high = max(_FACTOR * busy**_POWER * fixed ** (1 - _POWER), _VISIBLE * step_gain) / unit
    # Whatever is smoother than white noise is texture, which has outlines of its own.
    white = UNIT / _QUARTILE / (math.sqrt(8 * math.pi) * sigma**2)
    high = max(high, 5 * min(noise, white))
    return _LOW * high, high
