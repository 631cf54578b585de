"""Finding boundaries with no parameters.

One question decides everything: how likely is it that a boundary runs here, and not noise or
texture? A small `network` answers it from `inputs` that are relative to the image's `standard`.
Adaptive edges follow that `probability`. For plain `canny`, the `choice` takes the size and the
thresholds that agree with it best on a bounded `sample`.
"""

from .choice import choose_from, largest_sizes, standard_of, usual_sizes
from .network import BOUNDARY, STEP, boundary_probability
from .probability import EdgeProbability, probability_levels
from .sample import sample_boxes, shape_of, survey_box, take_sample

__all__ = [
    "BOUNDARY",
    "STEP",
    "EdgeProbability",
    "boundary_probability",
    "choose_from",
    "largest_sizes",
    "probability_levels",
    "sample_boxes",
    "shape_of",
    "standard_of",
    "survey_box",
    "take_sample",
    "usual_sizes",
]
