"""Choosing the size and the thresholds from the image.

One question decides everything: how likely is it that this ridge pixel lies on a boundary? A small
`network` answers it from `features` of a `pyramid` of a bounded `sample`. The `expectation` of the
F score follows by arithmetic, and the `choice` takes the best. `probability` asks the same of every
ridge pixel. A `photograph` has a rule of its own.
"""

from ..._gradient.plan import FilterPlan
from ..masked_image import MaskedImage
from ..parameters import CannyParameters
from .choice import choose_from, largest_sizes
from .probability import EdgeProbability, fit_probability, probability_levels
from .sample import Box, sample_boxes, shape_of, survey_box, take_sample

__all__ = [
    "Box",
    "EdgeProbability",
    "choose",
    "choose_from",
    "fit_probability",
    "largest_sizes",
    "probability_levels",
    "sample_boxes",
    "shape_of",
    "survey_box",
    "take_sample",
]


def choose(
    image: MaskedImage, plan: FilterPlan, sensitivity: float, photograph: bool
) -> CannyParameters:
    """Choose the thresholds, and the size if the plan has none, for an image in memory."""
    return choose_from(take_sample(image), shape_of(image), plan, sensitivity, photograph)
