"""Measuring an image at one scale after another."""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._gradient.plan import Array
from ..masked_image import MaskedImage
from .grain import Grain, find_grain, find_quantum, whole_grain
from .noise import RAYLEIGH_MEDIAN, Noise, measure_noise
from .sample import NEGLIGIBLE, Sample, take_sample
from .scales import Scale, noise_gain
from .structure import Trust, calm_grain, is_doubtful, is_structure
from .survey import Point, find_places

#: Noise falls with the size no faster than this power of white noise's fall. CT's comes near it.
_FASTEST_FALL = 1.4
#: Noise counts as white if its pixels' roughness explains this share of its gradient.
_WHITE_ENOUGH = 0.3


class Rung(NamedTuple):
    """What one scale shows. The values are in the sample's units."""

    scale: Scale
    sample: Sample
    signed: Array
    magnitudes: Array
    noise: Noise
    #: The height of the terraces that rounding has left, or 0.
    quantum: float
    #: The deviation that the noise would have if it were white, going by single pixels.
    white: float
    trust: Trust

    @property
    def unit(self) -> float:
        """The factor from these values to gradients in the image."""
        return self.sample.unit * self.scale.correction


class Gauge:
    """Measures a scene at growing scales. What the finer ones found guards the coarser ones."""

    def __init__(self, scene: MaskedImage) -> None:
        self._scene = scene
        self._places: Callable[[], list[Point]] = functools.cache(lambda: find_places(scene))
        self._last: Rung | None = None
        #: The deviation of the image's pixels if their noise is white, once a scale is measured.
        self._white = 0.0
        #: What was found in the sample that is now in use.
        self._grain = Grain(None, 0.0)
        self._noisy = self._terraced = False
        self._trust = Trust.FULL
        #: What the noise measured in that sample is to be multiplied by.
        self._factor = 1.0
        self._quantum = 0.0

    def measure(self, scale: Scale) -> Rung | None:
        """Measure the next scale. Return None if the sample is blank."""
        last = self._last
        kept = last.sample if last and last.scale.bins == scale.bins else None
        sample = kept or take_sample(self._scene, scale.bins, self._places)
        if sample is None:
            return None
        signed = sample.ridges(scale.binned)
        magnitudes = np.abs(signed)
        if last is None:
            self._grain = find_grain(sample, signed, scale.binned.spacing)
            self._white = self._grain.white * sample.unit
            self._noisy = self._grain.points is not None
            self._look_for_terraces(scale, sample, magnitudes)
        elif not kept and self._terraced:
            self._grain = whole_grain(sample, 0.0)
        elif not kept and self._trust is Trust.REPLACED:
            self._grain = calm_grain(sample, scale, magnitudes, 0.0)
        elif not kept and self._noisy:
            self._grain = find_grain(sample, signed, scale.binned.spacing)
        noise = self._noise(scale, sample, magnitudes)
        if last is None:
            noise = self._doubt(scale, sample, magnitudes, noise)
        _clear_border(signed)
        white = self._white * noise_gain(scale.plan) / scale.correction
        self._last = Rung(
            scale,
            sample,
            signed,
            magnitudes,
            noise,
            self._quantum / sample.unit,
            white / sample.unit,
            self._trust,
        )
        return self._last

    def _look_for_terraces(self, scale: Scale, sample: Sample, magnitudes: Array) -> None:
        # Noise of half a step breaks terraces up, and a step is less than a tenth of the range.
        quantum = find_quantum(sample) if self._grain.white < 0.05 else 0.0
        if self._grain.white < quantum / 2:
            self._quantum = quantum * sample.unit
            # If rounding is the only noise, it shows only on slopes, and they may be the edges.
            self._terraced = self._noise(scale, sample, magnitudes).deviation < quantum / 3
            if self._terraced:
                self._grain = whole_grain(sample, quantum / math.sqrt(12))

    def _doubt(self, scale: Scale, sample: Sample, magnitudes: Array, noise: Noise) -> Noise:
        """Return the first scale's noise, measured again in the calm parts if it was structure."""
        grain, measured = self._grain, noise.times(1 / self._factor)
        white = _as_if_white(grain, scale)
        if grain.points is None or not is_doubtful(sample, magnitudes, measured, white):
            return noise
        if not is_structure(sample, scale, magnitudes, grain.points, measured, white):
            self._trust = Trust.DOUBTED
            return noise
        self._trust, self._factor = Trust.REPLACED, 1.0
        self._grain = calm_grain(sample, scale, magnitudes, grain.white)
        return self._noise(scale, sample, magnitudes)

    def _noise(self, scale: Scale, sample: Sample, magnitudes: Array) -> Noise:
        last, grain = self._last, self._grain
        if last is None:
            expected = _as_if_white(grain, scale)
            least, most = expected.times(0.85), Noise(math.inf, math.inf)
        else:
            # Smoothing never adds noise, but it does crowd edges together.
            most = last.noise.times(last.unit / sample.unit / scale.correction)
            fall = noise_gain(scale.plan) / noise_gain(last.scale.plan)
            expected, least = most.times(fall), most.times(fall**_FASTEST_FALL)
        if grain.points is None:
            return expected

        start = least.times(1 / self._factor)
        independent = grain.independent / math.prod(scale.sigmas)
        measured = measure_noise(magnitudes, grain.points, scale, start, independent)
        if measured.median <= NEGLIGIBLE / 64 or (last and not expected.median):
            return expected
        if last is None:
            # Smooth noise leaves so small a residual that its differences come from edges.
            whiteness = min(expected.level(3) / measured.level(3) / _WHITE_ENOUGH, 1)
            self._factor = grain.excess ** (whiteness**2)
        elif last.scale.plan == scale.plan:
            # Two samples must agree on the size that they share, or edges would seem to appear.
            self._factor = expected.level(3) / measured.level(3)
        noise = sorted([least, measured.times(self._factor), most], key=lambda n: n.level(3))[1]
        colour = expected.colour * noise.level(3) / expected.level(3) if last else 1.0
        return noise._replace(colour=max(colour, 1.0))


def _as_if_white(grain: Grain, scale: Scale) -> Noise:
    """Return the noise that the roughness of single pixels would give, were it white."""
    return Noise(RAYLEIGH_MEDIAN, 1).times(grain.white * noise_gain(scale.binned))


def _clear_border(signed: Array) -> None:
    """Drop the ridges on the border, whose extra noise would pass for weak edges."""
    for axis, length in enumerate(signed.shape[1:], 1):
        if length >= 16:
            for rim in (slice(2), slice(-2, None)):
                part = signed[(*[slice(None)] * axis, rim)]
                part[...] = -np.abs(part)
