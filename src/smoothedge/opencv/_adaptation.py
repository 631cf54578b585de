"""Automatic thresholds that follow a video without making its edges flicker."""

import math

import numpy as np

from .._edges.automatic import choose_from
from .._edges.masked_image import MaskedImage
from .._edges.resolving import sample_of, with_size
from .._gradient.plan import FilterPlan

#: Choosing costs as much as several frames, so a steady scene is measured only this often.
_INTERVAL = 60
#: A scene is measured at once if its roughness has changed by this factor...
_CHANGE = 1.2
#: ...but at most this often, so that a flashing light cannot stall the video.
_LEAST_INTERVAL = 8
#: On texture, estimates of one scene can differ severalfold. So each moves the target by this
#: factor at most, or by the square of a clear change in roughness.
_DRIFT = 1.1
#: Roughness is taken from about this many rows and columns.
_SAMPLES = 64


class Adaptation:
    """Measures a frame now and then, and moves the thresholds a little towards it every frame."""

    def __init__(self, plan: FilterPlan, sensitivity: float, rate: float, photograph: bool) -> None:
        #: It has its size after the first update, and keeps it from the first frame with content.
        self.plan = plan
        #: Low and high, in intensity per pixel.
        self.thresholds = self._target = (0.0, 0.0)
        self._asked, self._sensitivity, self._rate = plan, sensitivity, rate
        self._photograph = photograph
        self._age, self._roughness = _INTERVAL, 0.0

    def update(self, masked: MaskedImage) -> None:
        """Take in the next frame."""
        self._age += 1
        roughness = _roughness(masked)
        changed = max(roughness, self._roughness) > _CHANGE * min(roughness, self._roughness)
        started = self._target[1] > 0
        due = self._age >= (_LEAST_INTERVAL if changed else _INTERVAL)
        if due or (not started and masked.extent[0] < masked.extent[1]):
            self._measure(masked, roughness, started)
        if started:
            low, high = map(self._approach, self.thresholds, self._target)
            self.thresholds = (low, high)
        else:
            self.thresholds = self._target

    def _measure(self, masked: MaskedImage, roughness: float, started: bool) -> None:
        plan = self.plan if started else self._asked
        chosen = choose_from(*sample_of(masked), plan, self._sensitivity, self._photograph)
        calmer, rougher = sorted((roughness, self._roughness))
        self.plan, self._age, self._roughness = with_size(plan, chosen), 0, roughness
        # A blank frame, such as a camera sends when it starts, says nothing about the next.
        if chosen.high_threshold <= 0:
            return
        estimate = np.array([chosen.low_threshold, chosen.high_threshold])
        if started and calmer:
            most = min(rougher / calmer, 1e9) ** 2 if rougher > _CHANGE * calmer else _DRIFT
            estimate = estimate.clip(np.divide(self._target, most), np.multiply(self._target, most))
        self._target = (float(estimate[0]), float(estimate[1]))

    def _approach(self, current: float, target: float) -> float:
        # Equal ratios, so that a scene that darkens is followed as fast as one that brightens.
        return current * math.pow(target / current, self._rate) if current else target


def _roughness(masked: MaskedImage) -> float:
    """Return the mean root of the difference between neighbours, squared, over a sparse grid.

    It is proportional to the gain, and the root lets noise count for more than the few edges.
    """
    _, rows, columns = masked.values.shape
    # Odd steps keep the grid from following the blocks of a codec.
    down, along = rows // _SAMPLES | 1, columns // _SAMPLES | 1
    left, right = masked.values[:, ::down, :-1:along], masked.values[:, ::down, 1::along]
    with np.errstate(invalid="ignore", over="ignore"):
        roots = np.sqrt(np.abs(np.subtract(right, left, dtype=float)))
    roots = roots[np.isfinite(roots)]
    return float(roots.mean()) ** 2 if roots.size else 0.0
