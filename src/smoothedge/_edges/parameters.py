"""The size and the thresholds: as the caller gave them, and as they were chosen."""

import statistics
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

from .. import _validate

ThresholdUnits = Literal["gradient", "contrast", "quantile"]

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


class Thresholds(NamedTuple):
    """The checked threshold options of a call."""

    low: float | None
    high: float | None
    units: str
    sensitivity: float

    @property
    def automatic(self) -> bool:
        return self.low is None and self.high is None


def thresholds_from(arguments: Mapping[str, Any]) -> Thresholds:
    """Check the threshold options among a public function's `arguments`."""
    units = _validate.choice(
        "threshold_units",
        arguments.get("threshold_units", "gradient"),
        ("gradient", "contrast", "quantile"),
    )

    def check(name: str) -> float | None:
        if arguments.get(name) is None:
            return None
        value = _validate.non_negative(name, arguments[name])
        if units == "quantile" and value > 1:
            raise ValueError(f"{name} must be from 0 to 1 as a quantile, got {value}")
        return value

    low, high = check("low_threshold"), check("high_threshold")
    if low is not None and high is not None and low > high:
        raise ValueError(f"low_threshold must not exceed high_threshold, got {low} and {high}")
    sensitivity = _validate.positive("sensitivity", arguments.get("sensitivity", 1.0))
    return Thresholds(low, high, units, sensitivity)


def complete(low: float | None, high: float | None) -> tuple[float, float]:
    """Derive the threshold that is missing from the other."""
    if high is None:
        assert low is not None
        return low, low / LOW_TO_HIGH
    return high * LOW_TO_HIGH if low is None else low, high


def compact_size(sizes: tuple[int, ...]) -> int | tuple[int, ...]:
    """Return one size if all axes share it."""
    return sizes[0] if len(set(sizes)) == 1 else sizes


def pool_parameters(estimates: Sequence[CannyParameters]) -> CannyParameters:
    """Return one choice for a set of images, from estimates that were made at one size."""
    # A blank image says nothing about the others.
    telling = [each for each in estimates if each.high_threshold > 0] or estimates
    return CannyParameters(
        estimates[0].size,
        statistics.median(each.low_threshold for each in telling),
        statistics.median(each.high_threshold for each in telling),
        statistics.median(each.noise for each in telling),
        estimates[0].threshold_units,
    )
