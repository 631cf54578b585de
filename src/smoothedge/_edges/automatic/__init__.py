"""Choosing the size and the thresholds from the image."""

import math

import numpy as np

from ..._gradient.plan import Plan
from ..detector import make_detector
from ..parameters import LOW_TO_HIGH, SIZE_FOR_THRESHOLDS, CannyParameters, compact_size
from ..scene import Scene


def choose(scene: Scene, plan: Plan, sensitivity: float, photograph: bool) -> CannyParameters:
    """Choose the thresholds, and the size if the plan has none."""
    plan = plan.with_default_size(SIZE_FOR_THRESHOLDS)
    detector = make_detector(plan, scene.values.dtype, lambda: scene.extent)
    frames = [detector.ridges(*scene.frame(index)) for index in np.ndindex(scene.looped_shape)]
    signed = np.concatenate([np.zeros(0), *(frame.ravel() for frame in frames)]) * detector.unit
    ridges, varying = signed[signed > 0], np.abs(signed[np.abs(signed) > 0])
    if not len(ridges):
        return CannyParameters(compact_size(plan.sizes), 0.0, 0.0, 0.0)
    # Noise alone gives a Rayleigh magnitude in 2D and a Maxwell one in 3D.
    noise = float(np.quantile(varying, 0.25)) / (0.7585 if plan.ndim == 2 else 1.101)
    false_alarm = math.sqrt(2 * math.log(20 * len(varying))) * noise
    high = (
        min(false_alarm, float(ridges.max()) / 2) if len(varying) < signed.size / 2 else false_alarm
    )
    high /= sensitivity
    return CannyParameters(compact_size(plan.sizes), LOW_TO_HIGH * high, high, noise)
