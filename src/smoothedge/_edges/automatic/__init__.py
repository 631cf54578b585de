"""Finding boundaries with no parameters.

One question decides everything: how likely is it that a boundary runs here, and not noise or
texture? A small `network` answers it, from `inputs` that no gain or offset changes, in one or more
`views` of the image. Adaptive edges follow that `probability`. For plain `canny`, the `choice`
takes the size and the thresholds that agree with it best on a bounded `sample`.
"""

from .choice import choose_from, largest_sizes, usual_sizes
from .network import BOUNDARY, STEP
from .probability import EdgeProbability, probability_levels
from .sample import sample_boxes, shape_of, survey_box, take_sample
from .views import boundary_probability, find_viewer

__all__ = [
    "BOUNDARY",
    "STEP",
    "EdgeProbability",
    "boundary_probability",
    "choose_from",
    "find_viewer",
    "largest_sizes",
    "probability_levels",
    "sample_boxes",
    "shape_of",
    "survey_box",
    "take_sample",
    "usual_sizes",
]
