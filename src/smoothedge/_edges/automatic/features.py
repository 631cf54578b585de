"""The ridges at one scale, and the evidence that each lies on a boundary.

Every feature is the logarithm of a ratio, a cosine or a share, so gain, offset and inversion
change none. `fitting/` fits the network to exactly these features: change them, and refit.
"""

import functools
import itertools
import math
from typing import NamedTuple

import numpy as np

from ..._base.arrays import Array
from ..._base.records import BLOCK, MOST_LANES
from ..._gradient.plan import FilterPlan, size_for
from ..detector import Detector, make_detector
from .pyramid import UNIT, Pyramid, bins_at

#: Where the gradient is taken: at how many levels above the ridge's own, along its normal (0) or
#: a tangent, and how many of its level's pixels to each side. The first gives the normal.
#: A boundary persists at coarser levels and along itself, and noise does not.
_PROBES_2D = [
    (1, 0, 0),
    (0, 0, 0),
    (2, 0, 0),
    (3, 0, 0),
    (0, 0, 2),
    (1, 0, 3),
    (1, 1, 4),
    (2, 1, 8),
]
_PROBES = {2: np.array(_PROBES_2D), 3: np.array([*_PROBES_2D, (1, 2, 4), (2, 2, 8)])}
#: The quantiles of all ridges' strengths with which each is compared.
_QUANTILES = (0.1, 0.5, 0.8, 0.95)
#: The features look this many pixels of the ridge's level away: the coarsest cells are 16 wide,
#: are interpolated, and were halved by a filter of four taps.
REACH = 42
#: Strengths are counted in bins, eight to an octave. These are their lower bounds.
BOUNDS = (np.arange(2041, dtype=np.int32) << 20).view(np.float32).astype(np.float64)
BOUNDS[-1] = 2.0**128
#: A map for the loop `describe`: where it lies, and along (z, y, x) its pixels per pixel of the
#: image and per unit of length. The strengths' map has instead the image's pixels per pixel and per
#: unit of a probe's distance, and how fine its level's pixels are.
_MAP = np.dtype(
    [(name, "i8") for name in ("address", "channels", "channel_size", "planes", "rows", "columns")]
    + [(f"{name}_{axis}", "f8") for name in ("per", "unit", "fine") for axis in "zyx"]
)


class Scale(NamedTuple):
    """A kernel, whose plan has spacings relative to the finest."""

    plan: FilterPlan
    #: The deviation of its smoothing, along the axis where that is least.
    sigma: float

    @property
    def level(self) -> int:
        """The level of the pyramid whose pixels are from a half to a whole sigma wide."""
        return max(math.floor(math.log2(self.sigma)), 0)


def scale_of(plan: FilterPlan) -> Scale:
    """Return the scale of a plan that has its sizes."""
    pairs = zip(plan.sizes, plan.spacing, strict=True)
    return Scale(plan, min(math.sqrt(_variance(size)) * step for size, step in pairs))


@functools.lru_cache(maxsize=256)
def scale_at(plan: FilterPlan, sigma: float) -> Scale:
    """Return the scale that is nearest to `sigma` along every axis."""
    binomial = math.sqrt(max(sigma**2 - _variance(3), 0))
    sizes = tuple(size_for(binomial, step, plan.degree) for step in plan.spacing)
    return scale_of(plan._replace(sizes=sizes))


def _variance(size: int) -> float:
    """Return the variance of a kernel's binomial, plus that of its difference."""
    return (size - 3) / 4 + 1 / 3


@functools.lru_cache(maxsize=256)
def stand_in(plan: FilterPlan, level: int) -> tuple[FilterPlan, float]:
    """Return the plan that does to a level what `plan` does to the image, and its error in gain."""
    sizes, spacing, errors = [], [], []
    bins = bins_at(level, plan.spacing)[-plan.ndim :]
    for size, step, pixels in zip(plan.sizes, plan.spacing, bins, strict=True):
        halving = (pixels**2 - 1) / 4
        left = (_variance(size) - halving) / pixels**2 - _variance(3)
        sizes.append(size_for(math.sqrt(max(left, 0)), 1, 2))
        spacing.append(step * pixels)
        errors.append((_variance(sizes[-1]) * pixels**2 + halving) / _variance(size))
    # Sizes are whole numbers. With more smoothing, a step falls as 1/σ and white noise as 1/σ².
    gain = math.prod(errors) ** (0.75 / plan.ndim)
    return plan._replace(sizes=tuple(sizes), spacing=tuple(spacing)), gain


def standard_detector(plan: FilterPlan) -> Detector:
    """Return the detector for standard values, which need only single precision."""
    return make_detector(plan, np.dtype(np.float32), lambda: (-1.0, 1.0), math.inf)


def find_ridges(pyramid: Pyramid, scale: Scale, level: int) -> Array:
    """Return tiles × (z, y, x) of a level's strengths, which are positive on the ridges only."""
    plan, gain = stand_in(scale.plan, level)
    detector = standard_detector(plan)
    image, weights = pyramid.image(level), pyramid.weights(level)
    tiles, shape = image.shape[1], image.shape[-plan.ndim :]
    frames = image.reshape(len(image), tiles, *shape)
    valid = None if weights is None else (weights > 0).reshape(tiles, *shape)
    # Tiles are swept end to end, with repeated rows between them.
    margin = detector.halo[0] * (tiles > 1)
    if margin:
        rows = np.arange(-margin, shape[0] + margin).clip(0, shape[0] - 1)
        frames, valid = frames.take(rows, 2), None if valid is None else valid.take(rows, 1)
    signed = detector.ridges(
        frames.reshape(len(image), -1, *shape[1:]),
        None if valid is None else valid.reshape(-1, *shape[1:]),
    )
    signed = signed.reshape(tiles, -1, *shape[1:])[:, margin : margin + shape[0]]
    signed = np.ascontiguousarray(signed).reshape(image.shape[1:])
    if gain * detector.unit != 1:
        signed *= np.float32(gain * detector.unit)
    if weights is not None:
        signed[weights < 0.5] = 0
    return signed


class Ridges(NamedTuple):
    """The ridges in a map of strengths."""

    #: Their flat indices, and their number in each bin of strength.
    indices: Array
    counts: Array
    #: Their share of the pixels that are not flat.
    density: float


def list_ridges(signed: Array) -> Ridges:
    """Return the ridges among some strengths."""
    from .network_loops import list_ridges

    indices, counts = np.empty(signed.size + 1, np.int32), np.zeros(len(BOUNDS) - 1, np.int64)
    found, varying = list_ridges(signed.ravel().view(np.int32), indices, counts)
    return Ridges(indices[:found], counts, found / max(varying, found, 1))


class Overview(NamedTuple):
    """What the network knows of the whole image."""

    #: Strengths with which each ridge's is compared, and features that all ridges share.
    references: tuple[float, ...]
    constants: tuple[float, ...]


def overview_of(ridges: Ridges, scale: Scale, level: int, channels: int) -> Overview:
    """Summarise the ridges of an image, which were found at a `level`."""
    strengths, step = quantiles(ridges.counts, _QUANTILES), UNIT / scale.sigma
    octaves, kinds = math.log2(scale.sigma), (channels > 1, scale.plan.degree > 2)
    density = math.log(ridges.density * scale.sigma / 2**level + 1e-3)
    # The gaps between quantiles tell noise from structure, and terraces are one step high.
    logs = [math.log(each / step + 1e-9) for each in strengths]
    gaps = [math.log(min(b - a, 4) + 0.1) for a, b in itertools.pairwise(logs)]
    heights = [min(max(each, -4), 4) for each in logs[1::2]]
    constants = (octaves, octaves - scale.level, *kinds, density, *gaps, *heights)
    return Overview((*strengths, step), constants)


def quantiles(counts: Array, fractions: tuple[float, ...]) -> list[float]:
    """Return quantiles of the strengths that were counted."""
    below = np.cumsum(counts)
    ranks = np.multiply(fractions, below[-1])
    bins = np.searchsorted(below, ranks)
    above = (below[bins] - ranks) / np.maximum(counts[bins], 1e-9)
    return list((BOUNDS[bins + 1] * (1 - above) + BOUNDS[bins] * above).tolist())


class Describer:
    """Computes the features of the ridges in `signed`, which were found at a `level`."""

    def __init__(
        self, pyramid: Pyramid, scale: Scale, signed: Array, level: int, overview: Overview
    ) -> None:
        own, spacing = scale.level, pyramid.spacing
        images = range(own, own + 4)
        # The statistics near and far: of this level, of the next, and of the finest.
        windows = [(own, own + 2), (own, own + 4), (own + 1, own + 4), (0, own + 3)]
        #: The loop knows only their addresses, so they are kept here.
        self._arrays = [
            *map(pyramid.image, images),
            *(pyramid.cells(*each) for each in windows),
            signed,
        ]
        self._channels = len(self._arrays[0])
        shapes = [each.shape[1:] for each in self._arrays[:4]] + [
            each.shape[:4] for each in self._arrays[4:]
        ]
        grids = _grids((*images, *(grid for _, grid in windows)), own, level, spacing)
        self._maps = np.array(
            [
                (array.ctypes.data, self._channels, math.prod(shape), *shape[1:], *grid)
                for array, shape, grid in zip(self._arrays, shapes, grids, strict=True)
            ],
            _MAP,
        )
        self._probes, self._references = _PROBES[len(spacing)], np.array(overview.references)
        self._count = 2 * len(self._probes) + 5 * len(windows) + len(self._references)

    def __call__(self, ridges: Array) -> Array:
        """Return features × ridges, filled up to whole blocks."""
        from .feature_loops import describe

        features = np.empty((self._count, -(-len(ridges) // BLOCK) * BLOCK), np.float32)
        room = np.zeros((17 + 6 * self._channels) * MOST_LANES, np.float32)
        describe(ridges, self._maps, self._probes, self._references, room, features)
        return features


@functools.lru_cache(maxsize=256)
def _grids(
    levels: tuple[int, ...], own: int, found: int, spacing: tuple[float, ...]
) -> list[list[float]]:
    """Return the floats of `_MAP` for maps at some `levels`, and for strengths `found` at one."""
    steps = np.array((1.0, *spacing)[-3:])
    per_pixel = [1 / np.array(bins_at(level, spacing)) for level in levels]
    fineness = np.minimum(2**own / steps / bins_at(own, spacing), 1)
    rows = [(*each, *each / steps, 0, 0, 0) for each in per_pixel]
    return list(np.array([*rows, (*bins_at(found, spacing), *2**own / steps, *fineness)]).tolist())
