"""Finding the ridges of the gradient's magnitude in one frame.

A `Detector` holds every choice that depends on the whole image. Its verdict on a pixel depends
only on the pixels within its halo, so a chunk gives the same bits as the whole.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._base.arrays import Array, Mask
from .._gradient.plan import FilterPlan, binomial_variance
from .._gradient.program import Program, compile_program
from .._gradient.records import BITMAPS, COMPONENTS, EUCLIDEAN, RIDGE_REACH, RIDGES, SweepParameters
from .._gradient.sweep import sweep
from ..kernels._terms import Terms
from .hysteresis import Bitmaps
from .masked_image import Extent
from .masking import fill_masked

_SINGLE, _DOUBLE = np.dtype(np.float32), np.dtype(np.float64)
_EPSILON = {_SINGLE: 2.0**-23, _DOUBLE: 2.0**-52}
#: A magnitude may be off by this many epsilons of the pixel's value, times the kernel's gain.
_ROUNDING = 4
#: float32 is used if the weakest edge wanted stands this many times above its rounding.
_HEADROOM = 10
#: The fourth powers that colour takes leave the range of float32 at 2¹²⁸, and that of float64 at
#: 2¹⁰²⁴. These keep a margin to both: a ratio of two values, and the least value.
_DWARFS, _FAINTEST = 2.0**24, 2.0**-200


class Response(NamedTuple):
    """What a plan's kernel does to a step, to rounding errors, and to each axis."""

    #: The peak that an ideal unit step gives along each axis, per pixel.
    step: tuple[float, ...]
    #: The blur along each axis, in pixels, relative to the greatest.
    metric: tuple[float, ...]
    #: The variance of the smoothing along each axis, in pixels².
    variances: tuple[float, ...]
    #: The most that the kernel can amplify an error.
    gain: float


class Detector(NamedTuple):
    """Finds ridges. Its arrays hold strengths in working units: multiply them by `unit`."""

    plan: FilterPlan
    program: Program
    sweep_parameters: SweepParameters
    unit: float
    norm: int = EUCLIDEAN

    @property
    def halo(self) -> tuple[int, ...]:
        """How far the verdict on a pixel looks along each axis. A mask adds ``max(halo)``."""
        return tuple(radius + RIDGE_REACH for radius in self.program.radii)

    def rounds_like(self, other: "Detector") -> bool:
        """Tell whether another detector of the same plan gives the same strengths, bit for bit."""
        same_precision = self.program.taps.dtype == other.program.taps.dtype
        return same_precision and self.sweep_parameters == other.sweep_parameters

    def filled(self, frame: Array, valid: Mask | None) -> Array:
        """Return the frame with its masked pixels replaced."""
        if valid is None:
            return frame
        return fill_masked(frame, valid, max(self.halo), self.plan.mode == "wrap")

    def candidates(
        self,
        frame: Array,
        valid: Mask | None,
        low: float,
        high: float,
        reuse: Bitmaps | None = None,
    ) -> Bitmaps:
        """Mark the ridge pixels that are above `low`, and those above `high`."""
        sweep_parameters = _at_levels(self.sweep_parameters, low / self.unit, high / self.unit)
        bitmaps = reuse.cleared() if reuse else Bitmaps(frame.shape[1:])
        self._sweep(self.filled(frame, valid), bitmaps.packed, BITMAPS, sweep_parameters)
        if valid is not None:
            bitmaps.restrict(valid)
        return bitmaps

    def ridges(self, frame: Array, valid: Mask | None) -> Array:
        """Return each pixel's strength: as it is on ridges, negated off them, NaN if masked."""
        signed = np.empty((1, *frame.shape[1:]), self.program.taps.dtype)
        self._sweep(self.filled(frame, valid), signed, RIDGES, self.sweep_parameters)
        if valid is not None:
            signed[0][~valid] = np.nan
        return np.asarray(signed[0])

    def components(self, frame: Array, valid: Mask | None) -> Array:
        """Return the vectors whose length has the ridges: the gradient per pixel × the metric."""
        result = np.empty((self.plan.ndim, *frame.shape[1:]), self.program.taps.dtype)
        self._sweep(self.filled(frame, valid), result, COMPONENTS, self.sweep_parameters)
        return result

    def _sweep(
        self, frame: Array, target: Array, product: int, sweep_parameters: SweepParameters
    ) -> None:
        mode, workers = self.plan.mode, self.plan.workers
        sweep(
            self.program,
            frame,
            target,
            product,
            sweep_parameters,
            mode=mode,
            workers=workers,
            norm=self.norm,
        )


@functools.lru_cache(maxsize=128)
def _at_levels(parameters: SweepParameters, low: float, high: float) -> SweepParameters:
    # A strength never exceeds the magnitude in which ridges are sought, but for rounding.
    return parameters._replace(low=low, high=high, floor=low * (1 - 1e-5))


@functools.lru_cache(maxsize=128)
def response(plan: FilterPlan) -> Response:
    """Measure the kernel of a plan that has its sizes."""
    plan = plan._replace(folded_to=())
    profiles = [_profile(plan.terms(orders), axis) for axis, orders in enumerate(plan.first_orders)]
    blurs = [blur_variance(size) for size in plan.sizes]
    # A differentiator is the derivative of a smoother, whose variance is in its third moment.
    ramps = [np.arange(len(profile)) - len(profile) // 2 for profile in profiles]
    return Response(
        step=tuple(float(np.abs(np.cumsum(profile)).max()) for profile in profiles),
        metric=tuple(math.sqrt(blur / max(blurs)) for blur in blurs),
        variances=tuple(
            float(profile @ ramp**3 / (3 * profile @ ramp))
            for profile, ramp in zip(profiles, ramps, strict=True)
        ),
        gain=float(min(np.abs(profile).sum() for profile in profiles)),
    )


def _profile(kernel: Terms, axis: int) -> Array:
    """Sum a kernel across all axes but one."""
    sums = [math.prod(taps.sum() for k, taps in enumerate(term) if k != axis) for term in kernel]
    return np.asarray(np.dot(sums, [term[axis] for term in kernel]))


def blur_variance(size: int) -> float:
    """Return the variance of the binomial, plus about that of the difference and of a pixel."""
    return binomial_variance(size) + 0.5


def make_detector(
    plan: FilterPlan,
    dtype: np.dtype[Any],
    extent: Callable[[], Extent],
    low: float = 0.0,
    *,
    contrast: bool = False,
    norm: int = EUCLIDEAN,
) -> Detector:
    """Return the detector for pixels of `dtype`, precise enough for the threshold `low`.

    Strengths are gradients, or the heights of steps if `contrast`. The precision follows from the
    values and not from their dtype, so one picture has the same edges in any dtype. `extent` is
    called only if the dtype's own range leaves that open.
    """
    if detector := detector_for_any_values(plan, dtype, low, contrast=contrast, norm=norm):
        return detector
    least, greatest = extent()
    if plan.mode == "constant":
        least, greatest = min(least, plan.cval), max(greatest, plan.cval)
    peak = max(-least, greatest)
    gain = 1.0 if 2.0**-16 < peak < 2.0**16 else gain_for(peak, dtype)
    stored = _EPSILON[_SINGLE] if dtype.kind == "f" and dtype.itemsize <= 4 else 0.0
    detector = _build(plan, _SINGLE, gain, 0.0, contrast, norm)
    if not low and greatest > least:  # Resolve one part in 256 of the range.
        # An end of the range that dwarfs the other is a no-data value, and says nothing of edges.
        nearer = max(min(abs(least), abs(greatest)), 1.0)
        part = nearer / 256 if peak > _DWARFS * nearer else greatest / 256 - least / 256
        low = part * min(response(plan).step) * _per_value(detector)
    if greatest == least or _resolves(detector, low, peak):
        return detector
    # Beside such a value, squares of the weakest edges must stay in range, even if its own don't.
    weakest = low / _per_value(detector)
    if 0 < weakest < _FAINTEST / gain:
        gain = gain_for(weakest, _DOUBLE) * _FAINTEST
    return _build(plan, _DOUBLE, gain, stored, contrast, norm)


def detector_for_any_values(
    plan: FilterPlan, dtype: np.dtype[Any], low: float, *, contrast: bool, norm: int = EUCLIDEAN
) -> Detector | None:
    """Return a detector that suits every image of `dtype`, if there is one."""
    if dtype.kind == "f" or dtype.itemsize > 2 or plan.cval:
        return None
    detector = _build(plan, _SINGLE, 1.0, 0.0, contrast, norm)
    return detector if _resolves(detector, low, 256.0**dtype.itemsize) else None


def gain_for(peak: float, dtype: np.dtype[Any]) -> float:
    """Return the power of two that brings `peak` near 1. It changes no digit, and squares fit."""
    limit = 126 if dtype.itemsize <= 4 else 1000
    return 2.0 ** -max(-limit, min(math.frexp(peak)[1], limit))


def _per_value(detector: Detector) -> float:
    """Return the strength of a change of 1 per pixel in the image's own values."""
    return detector.unit * detector.sweep_parameters.gain


def _resolves(detector: Detector, low: float, peak: float) -> bool:
    # One pixel from its top, a ridge of height `low` has dropped by about low / 2σ².
    drop = low / _per_value(detector) / (2 * blur_variance(max(detector.plan.sizes)))
    return drop >= _HEADROOM * detector.sweep_parameters.value_tolerance * peak


@functools.lru_cache(maxsize=128)
def _build(
    plan: FilterPlan,
    precision: np.dtype[Any],
    gain: float,
    stored: float,
    contrast: bool,
    norm: int,
) -> Detector:
    # Ridges are sought with each axis weighted by its blur. In the physical magnitude, the
    # strength changes so fast along a curved surface in thick slices that the ridge tears.
    step, metric, _, kernel_gain = response(plan)
    program = compile_program(
        [plan.terms(orders) for orders in plan.first_orders], metric, precision
    )
    lengths = step if contrast else plan.spacing
    strengths = [1 / (weight * length) for weight, length in zip(metric, lengths, strict=True)]
    unit = max(strengths)

    def three(values: list[float]) -> tuple[float, ...]:
        return tuple(values) if plan.ndim == 3 else (values[0], 0.0, values[1])

    sweep_parameters = SweepParameters(
        weighted=min(metric) < 1 or min(strengths) < unit,
        gain=gain,
        cval=plan.cval * gain,
        value_tolerance=max(_ROUNDING * _EPSILON[precision], stored) * kernel_gain,
        strengths=three([strength / unit for strength in strengths]),
        steps=three([1 / weight for weight in metric]),
    )
    return Detector(plan, program, sweep_parameters, unit / gain, norm)
