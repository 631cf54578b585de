"""Choosing the size and the thresholds from the image.

One question decides everything: how likely is it that this ridge pixel lies on a boundary? A small
`network` answers it from `features` of a `pyramid` of a bounded `sample`. The `expectation` of the
F score follows by arithmetic, and the `choice` takes the best. `probability` asks the same of every
ridge pixel. A `photograph` has a rule of its own.
"""

from ..._base.arrays import Box
from .choice import choose_from, largest_sizes
from .probability import EdgeProbability, fit_probability, probability_levels
from .sample import sample_boxes, shape_of, survey_box, take_sample

__all__ = [
    "Box",
    "EdgeProbability",
    "choose_from",
    "fit_probability",
    "largest_sizes",
    "probability_levels",
    "sample_boxes",
    "shape_of",
    "survey_box",
    "take_sample",
]
