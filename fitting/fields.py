"""Random numbers and random fields on a grid whose pixels need not be cubes."""

import math
from typing import NamedTuple

import numpy as np
from scipy import fft


class Grid(NamedTuple):
    """A shape, the lengths of its pixels relative to the least, and a source of chance."""

    shape: tuple
    spacing: tuple
    rng: np.random.Generator

    @property
    def extent(self):
        return np.multiply(self.shape, self.spacing)

    def positions(self):
        """Return each axis's coordinates, ready to broadcast."""
        axes = np.indices(self.shape, np.float32, sparse=True)
        return [axis * np.float32(step) for axis, step in zip(axes, self.spacing, strict=True)]

    def chance(self, probability):
        return self.rng.random() < probability

    def between(self, low, high, size=None):
        """Draw evenly on a logarithmic scale."""
        return np.exp(self.rng.uniform(math.log(low), math.log(max(high, low)), size))

    def pick(self, options):
        """Draw a key of a dictionary whose values are weights."""
        weights = np.array(list(options.values()), float)
        return list(options)[self.rng.choice(len(weights), p=weights / weights.sum())]

    def rotation(self):
        """Return a random rotation, or at times none, as drawings and tables have."""
        ndim = len(self.shape)
        if self.chance(0.25):
            return np.eye(ndim)[self.rng.permutation(ndim)]
        return np.linalg.qr(self.rng.normal(size=(ndim, ndim)))[0]

    def white(self):
        return self.rng.standard_normal(self.shape, np.float32)

    def filtered(self, response):
        """Return noise of deviation 1, filtered by a function of each axis's cycles per pixel."""
        shape = [fft.next_fast_len(length + 4, real=True) for length in self.shape]
        axes = [*map(fft.fftfreq, shape[:-1]), fft.rfftfreq(shape[-1])]
        gains = response(
            [f.astype(np.float32) for f in np.meshgrid(*axes, indexing="ij", sparse=True)]
        )
        half = (*map(len, axes), 2)
        spectrum = self.rng.standard_normal(half, np.float32).view(np.complex64)[..., 0] * gains
        spectrum.flat[0] = 0
        field = fft.irfftn(spectrum, shape)[tuple(map(slice, self.shape))].astype(np.float32)
        return field / (field.std() + 1e-20)

    def smooth(self, grain, stretch=1.0):
        """Return noise smoothed by a length `grain`, and `stretch` times more in one direction."""
        grain, way = min(grain, self.extent.max() / 3), self.rotation()[0]

        def response(frequencies):
            physical = [f / np.float32(h) for f, h in zip(frequencies, self.spacing, strict=True)]
            square = sum(f * f for f in physical)
            if stretch != 1:
                along = sum(f * np.float32(w) for f, w in zip(physical, way, strict=True))
                square = square + np.float32(stretch**2 - 1) * along**2
            return np.exp(np.maximum(np.float32(-2 * (np.pi * grain) ** 2) * square, -30))

        return self.filtered(response)

    def gentle(self):
        """Return a field from about -1 to 1 that has a few waves across the whole grid."""
        field = 0
        for _ in range(3):
            waves = self.rng.normal(size=len(self.shape)) * 3 / self.extent.max()
            phase = sum(x * np.float32(k) for x, k in zip(self.positions(), waves, strict=True))
            field = field + np.cos(phase + np.float32(self.rng.uniform(0, 7)))
        return field / 2
