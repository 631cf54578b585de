"""Random numbers, and random fields on the pixels of a square scene."""

import math
from typing import NamedTuple

import numpy as np
from PIL import Image
from scipy import fft, ndimage


class Grid(NamedTuple):
    """A scene's side, and its source of chance. Thick slices have rows `aspect` columns apart."""

    side: int
    aspect: float
    rng: np.random.Generator

    @property
    def shape(self):
        return self.side, self.side

    def positions(self):
        """Return the rows' and the columns' coordinates, ready to broadcast."""
        y, x = np.indices(self.shape, np.float32, sparse=True)
        return y * self.aspect, x

    def chance(self, probability):
        return self.rng.random() < probability

    def between(self, low, high, size=None):
        """Draw evenly on a logarithmic scale."""
        exponent = self.rng.uniform(math.log(low), math.log(max(high, low)), size)
        return math.exp(exponent) if size is None else np.exp(exponent)

    def sign(self):
        return 1 if self.chance(0.5) else -1

    def pick(self, options):
        """Draw a key of a dictionary whose values are weights."""
        totals = np.cumsum(list(options.values()))
        return list(options)[np.searchsorted(totals, self.rng.random() * totals[-1], "right")]

    def angle(self):
        """Return any angle, or at times a right one, as drawings and tables have."""
        turns = int(self.rng.integers(4)) / 4 if self.chance(0.25) else self.rng.random()
        return 2 * math.pi * turns

    def along(self, angle):
        """Return each pixel's coordinate in one direction."""
        y, x = self.positions()
        return y * round(math.sin(angle), 9) + x * round(math.cos(angle), 9)

    def white(self):
        return self.rng.standard_normal(self.shape, np.float32)

    def filtered(self, response):
        """Return noise of deviation 1, filtered by a function of the cycles per pixel (y, x)."""
        side = fft.next_fast_len(self.side + 4, real=True)
        fy, fx = fft.fftfreq(side).astype("f4")[:, None], fft.rfftfreq(side).astype("f4")
        spectrum = self.rng.random((side, 2 * len(fx)), np.float32) - 0.5
        spectrum = spectrum.view(np.complex64) * response(fy, fx)
        spectrum[0, 0] = 0
        field = fft.irfft2(spectrum, (side, side))[: self.side, : self.side]
        return field / (field.std() + 1e-20)

    def smooth(self, grain, stretch=1.0, angle=None):
        """Return noise smoothed by a length `grain`, and `stretch` times more in one direction."""
        if grain > 4 * self.aspect and self.side > 32:  # It is quicker to enlarge a small field.
            small = self._replace(side=self.side // 2).smooth(grain / 2, stretch, angle)
            return np.array(Image.fromarray(small).resize(self.shape, Image.Resampling.BICUBIC))
        grain, angle = min(grain, self.side / 3), self.angle() if angle is None else angle

        def response(fy, fx):
            fy = fy / self.aspect
            lengthwise = fy * math.sin(angle) + fx * math.cos(angle)
            square = fy * fy + fx * fx + (stretch**2 - 1) * lengthwise**2
            return np.exp(np.maximum(-2 * (math.pi * grain) ** 2 * square, -30))

        return self.filtered(response)

    def gentle(self):
        """Return a field from about -1 to 1 that has a few waves across the whole scene."""
        y, x = np.indices(self.shape, np.float32, sparse=True)
        waves = self.rng.normal(size=(3, 3)) * (3 / self.side, 3 / self.side, 9)
        return sum(np.cos(y * a + (x * b + phase)) for a, b, phase in waves.tolist()) / 2

    def blur(self, image, length):
        sigmas = (length / self.aspect, length)
        return ndimage.gaussian_filter(np.asarray(image, np.float32), sigmas, mode="nearest")

    def by_region(self, levels):
        """Return a random number from 0 to 1 for each level."""
        turns = np.asarray(levels, np.float32) * self.rng.uniform(500, 999) + self.rng.random()
        return turns - np.floor(turns)
