"""Choosing the size and the thresholds from the image.

`survey` and `sample` take a bounded part of the image. `grain` finds where that shows its `noise`,
`structure` checks that it is noise, and `rungs` measures it at each of the `scales`. `thresholds`
follow from it. `ladder` compares the edges that they give, and picks a size.
"""

import math
import sys

from ..._gradient.plan import FilterPlan
from ..masked_image import MaskedImage
from ..parameters import SIZE_FOR_THRESHOLDS, CannyParameters, compact_size
from .ladder import climb
from .rungs import Gauge, Rung
from .scales import at_variance, flights, scale_of
from .thresholds import choose_limits, photograph_limits, within_trust

#: A photograph is smoothed by this variance, at size 27, if it has this many pixels or more.
_PHOTO_VARIANCE, _PHOTO_PIXELS = 6, 150_000


def choose(
    scene: MaskedImage, plan: FilterPlan, sensitivity: float, photograph: bool
) -> CannyParameters:
    """Choose the thresholds, and the size if the plan has none."""
    finest = min(plan.spacing)
    # Rounding makes spacings in any unit give the same plan. A sample is too small for threads.
    relative = tuple(float(f"{min(step / finest, 1e6):.9g}") for step in plan.spacing)
    plain = plan._replace(spacing=relative, mode="nearest", cval=0.0, workers=1)
    shape = scene.values.shape[-scene.ndim :]
    share = math.prod(shape) / _PHOTO_PIXELS
    if photograph and not plan.sizes:
        plain = at_variance(plain, max(_PHOTO_VARIANCE * min(share, 1), 1))

    gauge = Gauge(scene)
    rung = _measure(gauge, plain, shape) if plain.sizes else climb(gauge, flights(plain, shape))
    if rung is None:
        sizes = plain.sizes or at_variance(plain, (SIZE_FOR_THRESHOLDS - 3) / 4).sizes
        return CannyParameters(compact_size(sizes), 0.0, 0.0, 0.0)

    if photograph:
        low, high, _ = photograph_limits(rung, min(max(math.sqrt(share), 1), 4))
    else:
        low, high, _ = within_trust(rung, choose_limits(rung))
    unit = rung.unit / finest
    return CannyParameters(
        compact_size(rung.scale.plan.sizes),
        min(low * unit / sensitivity, sys.float_info.max),
        min(high * unit / sensitivity, sys.float_info.max),
        rung.noise.deviation * unit,
    )


def estimate_noise(scene: MaskedImage, plan: FilterPlan) -> float:
    """Return the deviation that noise gives a component of the gradient, at the plan's size."""
    return choose(scene, plan, 1.0, photograph=False).noise


def _measure(gauge: Gauge, plan: FilterPlan, shape: tuple[int, ...]) -> Rung | None:
    """Measure one size, after a small one at which noise and structure are still apart."""
    first = flights(plan._replace(sizes=()), shape)[0][0]
    if max(plan.sizes) <= max(first.plan.sizes):
        return gauge.measure(scale_of(plan, shape))
    if gauge.measure(first) is None:
        return None
    # Binning can leave nothing: of a thin mask, or of a checkerboard.
    return gauge.measure(scale_of(plan, shape)) or gauge.measure(scale_of(plan, shape, first.bins))
