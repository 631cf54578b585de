"""The size and the thresholds that a detection reports."""

from dataclasses import dataclass
from typing import Literal

#: The size that goes with thresholds given by hand. It smooths like a Gaussian of one pixel.
SIZE_FOR_THRESHOLDS = 7
#: The low threshold over the high one, where only one is given.
LOW_TO_HIGH = 0.6


@dataclass(frozen=True)
class CannyParameters:
    """The values that `canny` uses on an image. Pass them to it to get the same edges.

    Attributes
    ----------
    size : int or tuple of int
        The kernel's taps, or one number for each spatial axis where they differ.
    low_threshold, high_threshold : float
        The thresholds of hysteresis, in `threshold_units`.
    noise : float
        The standard deviation that noise gives a component of the gradient at this size, in
        intensity per unit of spacing.
    threshold_units : {"gradient", "contrast"}
        ``"gradient"``, unless a threshold was given as a contrast.
    """

    size: int | tuple[int, ...]
    low_threshold: float
    high_threshold: float
    noise: float
    threshold_units: Literal["gradient", "contrast"] = "gradient"


def complete(low: float | None, high: float | None) -> tuple[float, float]:
    """Derive the threshold that is missing from the other."""
    if high is None:
        assert low is not None
        return low, low / LOW_TO_HIGH
    return high * LOW_TO_HIGH if low is None else low, high


def compact_size(sizes: tuple[int, ...]) -> int | tuple[int, ...]:
    """Return one size if all axes share it."""
    return sizes[0] if len(set(sizes)) == 1 else sizes
