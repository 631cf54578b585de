"""Every option of edge detection, in one frozen value."""

import dataclasses
import functools
import math
from collections.abc import Sequence
from typing import Any, Literal, Self, get_args

import numpy as np

from .._base import checks
from .._gradient.plan import FilterOptions, FilterPlan, check_mode

ThresholdUnits = Literal["gradient", "contrast", "quantile"]
ColorSpace = Literal["raw", "lab"]

#: The longest gap that may be asked for, in pixels.
MAX_GAP = 200


@dataclasses.dataclass(frozen=True, kw_only=True)
class CannyOptions(FilterOptions):
    """The options of `smoothedge.canny`, checked. The image and its mask are data, not options."""

    low_threshold: float | None = None
    high_threshold: float | None = None
    threshold_units: ThresholdUnits = "gradient"
    sensitivity: float = 1.0
    close_gaps: bool | float = False
    color_space: ColorSpace = "raw"
    window: Sequence[float] | None = None
    adaptive: bool = False

    channel_counts = (2, 3, 4)  # Two slices are too few to hold a surface.

    def __post_init__(self) -> None:
        super().__post_init__()
        if not math.isfinite(self.cval):
            raise ValueError(f"cval must be finite to find edges, got {self.cval}")
        if self.kernel == "classic" and self.degree != 2:
            raise ValueError(f"degree must be 2 for the classic kernel, got {self.degree}")
        units = checks.choice("threshold_units", self.threshold_units, _UNITS)
        low = _threshold("low_threshold", self.low_threshold, units)
        high = _threshold("high_threshold", self.high_threshold, units)
        if low is not None and high is not None and low > high:
            raise ValueError(f"low_threshold must not exceed high_threshold, got {low} and {high}")
        if checks.flag("adaptive", self.adaptive) and (low is not None or high is not None):
            raise ValueError(
                "adaptive judges each edge by its surroundings, so it takes no low_threshold or "
                "high_threshold; use sensitivity for more or fewer edges"
            )
        if self.adaptive and check_mode(self.mode) == "wrap":
            raise ValueError("adaptive edges and edge_probability take any mode but 'wrap'")
        vars(self).update(
            adaptive=bool(self.adaptive),
            window=None if self.window is None else _window(self.window),
            low_threshold=low,
            high_threshold=high,
            threshold_units=str(units),
            sensitivity=checks.positive("sensitivity", self.sensitivity),
            close_gaps=_gap(self.close_gaps),
            color_space=checks.choice("color_space", self.color_space, _COLOR_SPACES),
        )

    @property
    def automatic(self) -> bool:
        """Whether the thresholds are left to be chosen from the image."""
        return self.low_threshold is None and self.high_threshold is None

    @property
    def by_quantiles(self) -> bool:
        """Whether thresholds are given as ranks, which takes the strength of every pixel."""
        return self.threshold_units == "quantile" and not self.automatic

    @property
    def lab(self) -> bool:
        """Whether the image is a photograph, to be converted to CIELAB."""
        return self.color_space == "lab"

    @property
    def needs_extra_maps(self) -> bool:
        """Whether detection holds more arrays of the image's shape than its result."""
        return bool(self.close_gaps or self.window) or self.threshold_units == "quantile"

    def before_hysteresis(self) -> Self:
        """Return the options that decide the ridges' strengths. Equal ones can share a gradient."""
        return dataclasses.replace(
            self, low_threshold=None, high_threshold=None, sensitivity=1.0, close_gaps=False
        )

    def plan(self, shape: tuple[int, ...]) -> FilterPlan:
        """Match the options to an image of `shape`, if edges can be found in it as asked."""
        plan = super().plan(shape)
        if plan.ndim not in (2, 3):
            hint = "; name them with axes=, and colour with channel_axis=" if plan.ndim > 3 else ""
            raise ValueError(
                f"image must have 2 or 3 spatial axes, got {plan.ndim} in shape {shape}{hint}"
            )
        if self.lab and (plan.channel_axis is None or shape[plan.channel_axis] != 3):
            raise ValueError(
                "color_space='lab' needs a channel_axis with 3 channels (RGB, without alpha), "
                f"got shape {shape} and channel_axis={plan.channel_axis}"
            )
        return plan


def options_of_call(*values: Any, **named: Any) -> CannyOptions:
    """Check the options of a public function. Checks cost as much as 100² pixels, so keep some."""
    unchanging = {*map(type, values), *map(type, named.values())} <= _SCALARS
    return (_checked if unchanging else _checked.__wrapped__)(*values, **named)


@functools.lru_cache(maxsize=64, typed=True)
def _checked(*values: Any, **named: Any) -> CannyOptions:
    options = CannyOptions(*values, **named)
    # Stored settings may hold options that have no effect, but a call may not.
    if options.sensitivity != 1 and not options.automatic:
        raise ValueError(
            "sensitivity adjusts automatic thresholds, so it can't go with low_threshold or "
            "high_threshold; leave out one or the other"
        )
    if options.threshold_units != "gradient" and options.automatic:
        raise ValueError(
            f"threshold_units={options.threshold_units!r} needs low_threshold or high_threshold"
        )
    return options


_SCALARS = {type(None), bool, int, float, str}
_UNITS, _COLOR_SPACES = get_args(ThresholdUnits), get_args(ColorSpace)


def _threshold(name: str, value: float | None, units: str) -> float | None:
    if value is None:
        return None
    number = checks.non_negative(name, value)
    if units == "quantile" and number > 1:
        raise ValueError(f"{name} must be from 0 to 1 as a quantile, got {number}")
    return number


def _window(value: Sequence[float]) -> tuple[float, float]:
    ends = checks.one_or_each("window", value, checks.real) if np.ndim(value) else ()
    if not isinstance(ends, tuple) or len(ends) != 2 or not ends[0] < ends[1]:
        raise ValueError(f"window must be (low, high) with low below high, got {value!r}")
    return ends[0], ends[1]


def _gap(value: bool | float) -> bool | float:
    if isinstance(value, bool | np.bool_):
        return bool(value)
    length = checks.non_negative("close_gaps", value)
    if length > MAX_GAP:
        raise ValueError(f"close_gaps must be at most {MAX_GAP} pixels, got {length:g}")
    return length
