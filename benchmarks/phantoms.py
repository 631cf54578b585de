"""Pictures whose edges are known, the noises that spoil them, and a score for found edges."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import ndimage
from skimage import draw

from smoothedge.io import read

SAMPLES = Path(__file__).parents[1] / "src" / "smoothedge" / "sample_data"
SIDE = 256


class Phantom(NamedTuple):
    """A clean picture whose weakest step is 1, and its true edges."""

    image: np.ndarray
    edges: np.ndarray


def _places(rng, count):
    """Return the centres of a jittered grid."""
    pitch = SIDE / count
    centres = (np.indices((count, count)).reshape(2, -1).T + 0.5) * pitch
    return centres + rng.uniform(-0.08, 0.08, centres.shape) * pitch


def discs(rng):
    """Nine discs with contrasts from 1 to 8."""
    levels = np.zeros((SIDE, SIDE))
    for centre, level in zip(_places(rng, 3), [1, 1, -1, 1.5, 2, -2, 3, 5, 8], strict=True):
        levels[draw.disk(centre, rng.uniform(10, 32))] = level
    return levels


def polygons(rng):
    """Sixteen triangles, squares and pentagons, for their corners."""
    levels = np.zeros((SIDE, SIDE))
    for k, (y, x) in enumerate(_places(rng, 4)):
        angles = rng.uniform(0, 7) + np.linspace(0, 2 * np.pi, 3 + k % 3, endpoint=False)
        radius = rng.uniform(14, 25)
        levels[draw.polygon(y + radius * np.sin(angles), x + radius * np.cos(angles))] = 1 + k // 8
    return levels


def cells(rng):
    """Sixty-four regions that touch, for their junctions."""
    seeds = np.ones((SIDE, SIDE), bool)
    seeds[tuple(rng.integers(0, SIDE, (2, 64)))] = False
    nearest = ndimage.distance_transform_edt(seeds, return_indices=True)[1]
    return rng.integers(0, 5, seeds.shape)[tuple(nearest)].astype(float)


def blobs(rng):
    """Winding shapes of one contrast that fill the picture."""
    return 1.0 * (ndimage.gaussian_filter(rng.normal(size=(SIDE, SIDE)), rng.uniform(4, 8)) > 0)


def bars(rng):
    """Slanted bars from 3 to 14 pixels wide."""
    y, x = np.indices((SIDE, SIDE)) - SIDE / 2
    angle = rng.uniform(0, np.pi)
    across, along = x * np.cos(angle) + y * np.sin(angle), y * np.cos(angle) - x * np.sin(angle)
    bounds = np.cumsum(np.repeat([3, 4, 5, 6, 8, 10, 12, 14, 14], 2)) - 80
    return (np.searchsorted(bounds, across) % 2) * (np.abs(along) < 80) * (1.0 + (along > 0))


def head(rng):
    """Ellipses after Shepp and Logan: faint organs inside a thin, bright shell."""
    levels = np.zeros((SIDE, SIDE))
    ellipses = [
        (0, 0, 0.92, 0.69, 0, 10),
        (0.02, 0, 0.87, 0.66, 0, -8),
        (0, 0.22, 0.31, 0.11, -0.31, -2),
        (0, -0.22, 0.41, 0.16, 0.31, -2),
        (-0.35, 0, 0.25, 0.21, 0, 1),
        (0.1, 0, 0.046, 0.046, 0, 1),
        (0.6, -0.08, 0.023, 0.046, 0, 1),
        (0.6, 0.06, 0.046, 0.023, 0, 1),
    ]
    scale = rng.uniform(0.45, 0.5) * SIDE
    for y, x, height, width, angle, step in ellipses:
        centre = (SIDE / 2 + scale * y, SIDE / 2 + scale * x)
        levels[draw.ellipse(*centre, scale * height, scale * width, rotation=angle)] += step
    return levels


def brain(rng):
    """A slice of the MRI sample, cut into fluid, grey matter and white matter."""
    volume = read(SAMPLES / "mri_brain.nii.gz").data
    section = volume[rng.integers(30, 56)] / volume.max()
    return np.array([0.0, 1.0, 2.5, 3.5])[np.digitize(section, [0.1, 0.5, 0.76])]


def rings(rng):
    """Nested, wavy rings of changing width and contrast."""
    y, x = np.indices((SIDE, SIDE)) - rng.uniform(0.45, 0.55, (2, 1, 1)) * SIDE
    radius = np.hypot(y, x) * (1 + 0.12 * np.sin(5 * np.arctan2(y, x) + rng.uniform(0, 7)))
    bands = np.searchsorted([12, 30, 36, 56, 66, 95], radius)
    return np.array([4.0, 1, 3, 2, 0, 1, 0])[bands]


def spots(rng):
    """Sixty-four small ellipses, like nuclei."""
    levels = np.zeros((SIDE, SIDE))
    for centre in _places(rng, 8):
        pixels = draw.ellipse(*centre, *rng.uniform(4, 10, 2), rotation=rng.uniform(0, 3))
        levels[pixels] = rng.choice([1, 2, 3])
    return levels


SHAPES = (discs, polygons, cells, blobs, bars, head, brain, rings, spots)


def make_phantom(shape, rng, blur=0.0):
    """Draw one of `SHAPES`, and blur it by a Gaussian of `blur` pixels."""
    levels = shape(rng)
    return Phantom(ndimage.gaussian_filter(levels, blur), outline(levels))


def soft_discs(rng, blur):
    """Return four large discs whose edges are `blur` pixels soft."""
    y, x = np.indices((2 * SIDE, 2 * SIDE))
    depths = [rng.uniform(70, 90) - np.hypot(y - a, x - b) for a, b in 2 * _places(rng, 2)]
    depth = np.max(depths, axis=0)
    return Phantom(1 / (1 + np.exp(-1.6 * depth / blur)), outline(depth > 0))


def outline(levels):
    """Mark the pixels that differ from their next neighbour along an axis."""
    edges = np.zeros(levels.shape, bool)
    for axis in range(levels.ndim):
        edges |= np.diff(levels, axis=axis, append=levels.take([-1], axis)) != 0
    return edges


def gaussian(image, level, rng):
    """Add white noise of deviation `level`."""
    return image + level * rng.normal(size=image.shape)


def rician(image, level, rng):
    """Take the modulus of a noisy complex image, as MRI does."""
    return np.hypot(gaussian(image - image.min(), level, rng), level * rng.normal(size=image.shape))


def poisson(image, level, rng):
    """Count photons. The deviation is `level` at the mean brightness."""
    light = image - image.min() + 1
    photons = light.mean() / level**2
    return rng.poisson(light * photons) / photons


def speckle(image, level, rng):
    """Multiply by gamma noise. The deviation is `level` at the mean brightness."""
    light = image - image.min() + 1
    looks = (light.mean() / level) ** 2
    return light * rng.gamma(looks, 1 / looks, image.shape)


def correlated(image, level, rng, grain=None):
    """Add noise that was smoothed by a Gaussian of `grain` pixels, by default from 0.7 to 2."""
    grain = grain or rng.uniform(0.7, 2)
    noise = ndimage.gaussian_filter(rng.normal(size=image.shape), grain, mode="wrap")
    return image + level * noise / noise.std()


def tomographic(image, level, rng):
    """Add noise with the spectrum of filtered back-projection: a ramp under a Hann window."""
    frequency = np.hypot(*np.meshgrid(*map(np.fft.fftfreq, image.shape), indexing="ij"))
    response = np.sqrt(frequency) * np.cos(np.pi * np.minimum(frequency, 0.5)) ** 2
    noise = np.fft.ifft2(np.fft.fft2(rng.normal(size=image.shape)) * response).real
    return image + level * noise / noise.std()


def near(edges):
    """Mark the pixels within 1.5 pixels of an edge."""
    return ndimage.binary_dilation(edges, ndimage.generate_binary_structure(edges.ndim, 2))


def f_score(found, truth):
    """Return the harmonic mean of precision and recall, with matches within 1.5 pixels."""
    if not found.any():
        return 0.0
    precision, recall = near(truth)[found].mean(), near(found)[truth].mean()
    return float(2 * precision * recall / max(precision + recall, 1e-12))
