"""Choosing the size and the thresholds whose edges agree best with the network, on a sample."""

import math
import sys
from typing import NamedTuple

import numpy as np

from ..._base.arrays import Floats, Integers, Mode
from ..._base.jit import compiled
from ..._gradient.plan import FilterPlan, size_for
from ..detector import make_detector
from ..masked_image import MaskedImage
from ..parameters import SIZE_FOR_THRESHOLDS, CannyParameters, compact_size
from .inputs import CELL, find_standard
from .network import STEP, thin
from .sample import stack_tiles
from .views import clearest_view, credit_for, softly_best, weight_of

#: The variance of a kernel of size 3, to which each two more taps add a half.
_DIFFERENCE = 1 / 3
#: The sigmas that are tried, by the number of spatial axes. The first is that of size 5, or in a
#: volume of size 7, as slightly thicker axes would else not be smoothed at all.
_SIGMAS = {
    2: [math.sqrt(5 / 6 * 2**k) for k in range(9)],
    3: [math.sqrt(4 / 3 * 2**k) for k in range(6)],
}
#: A tile is at least this many sigmas long at any scale that is tried.
_LEAST_SIGMAS = 8
#: About how many pixels of a volume's planes are put to the network.
_PLANE_PIXELS = 300_000

#: The thresholds over the best single cut.
_LOW, _HIGH = 0.78, 1.08
#: A missed pixel costs this many false ones, as one gap opens a contour, and one hole a surface.
#: In a photograph, where texture is the greater nuisance, it costs one.
_RECALL = 1.5
#: The softness of the choice of scale, on a whole image and on tiles, whose scores are less steady.
_WHOLE_SOFTNESS, _TILED_SOFTNESS = 0.016, 0.035
#: For each octave a scale pays this share of that, as finer ones measure better.
_TOLL = 0.4
#: A cut counts e times less for each such share by which its score is below the best.
_CUT_SOFTNESS = 0.025
#: In a photograph, also for each octave that it is higher, which keeps an outline in hue alone
#: beside the far stronger edges of print.
_PHOTOGRAPH_TILT = 1.0
#: The median ridge of white noise, over the deviation of a component of its gradient.
_NOISE_MEDIAN = {2: 1.56, 3: 1.81}

#: Strengths are counted in bins, by the leading bits of a `float32`. These are their lower bounds.
_OCTAVE = 8
_BOUNDS = (np.arange(2040, dtype=np.int32) << 20).view(np.float32).astype(np.float64)
#: The bins of 2⁻¹⁴ of the spread, which the network can't see anyway, and of 2⁶⁴ times the spread.
_FAINTEST, _STRONGEST = (127 - 14) * _OCTAVE, (127 + 64) * _OCTAVE


class Tally(NamedTuple):
    """The ridges of one size, by bin of strength."""

    #: The ridge pixels, and how many of them lie on a step that the network sees.
    ridges: Floats
    right: Floats
    #: The pixels of the network's steps, by the strongest ridge beside them. Bin 0 has none.
    found: Floats
    #: The pixels that count as found whatever the cut. They make it right to find nothing.
    credit: float
    photograph: bool

    def best_cut(self) -> tuple[float, float]:
        """Return the best F score against the network, and its threshold in standard values."""
        filled = np.flatnonzero(self.ridges)
        if not len(filled):
            return self.credit / (self.found.sum() + self.credit), _BOUNDS[_FAINTEST + 4 * _OCTAVE]
        bins = np.arange(filled[0] - 2 * _OCTAVE, filled[-1] + _OCTAVE)
        # Hysteresis keeps a part of what lies between its thresholds, so average over those.
        above = np.cumsum(np.array(self[:3])[:, ::-1], axis=1)[:, ::-1]
        kept, right, found = above[:, bins + np.arange(-2, 3)[:, None]].mean(axis=1)
        # The lesser count is the most that could be matched one to one.
        recall, tilt = (1.0, _PHOTOGRAPH_TILT) if self.photograph else (_RECALL, 0.0)
        matched, wanted = np.minimum(right, found), recall * self.found.sum()
        scores = ((1 + recall) * matched + self.credit) / (kept + wanted + self.credit)
        # A weighted mean of the good cuts can't flip as the best one can. Where no ridge lies
        # between cuts, the lower count more: there may be fainter edges outside the sample.
        gap = bins - np.append(bins[0], filled + 1)[np.searchsorted(filled, bins)]
        octaves = (2 * gap + tilt * (bins - bins[0])) / _OCTAVE
        weights = np.exp((scores / scores.max() - 1) / _CUT_SOFTNESS - octaves)
        return float(scores.max()), math.exp(weights @ np.log(_BOUNDS[bins]) / weights.sum())

    def median_noise(self) -> float:
        """Return the median strength of the ridges that lie on no step."""
        others = (self.ridges - self.right).cumsum()
        # Noise is dense. Without it, the few others are doubtful edges.
        if others[-1] <= self.right.sum() / 2:
            return 0.0
        return float(np.interp(others[-1] / 2, others[:-1], _BOUNDS[1:]))


class Judge:
    """Holds the steps that the network sees in a sample, and compares kernels with them."""

    def __init__(self, tiles: Floats, smallness: float, plan: FilterPlan, photograph: bool) -> None:
        """`tiles` is channels × tiles × spatial axes, in standard values."""
        self._tiles, self._plan, self._photograph = tiles, plan, photograph
        self._stride = math.ceil(3 * tiles[0].size / _PLANE_PIXELS)
        self._tallies: dict[tuple[int, ...], Tally] = {}
        #: For each stack of planes: the steps' weights, those spread out by a radius, and that.
        self._steps, self._credit, self._octave = [], 0.0, math.inf
        for planes in self._planes(tiles):
            shares, chances = clearest_view(planes, smallness, STEP, photograph)
            lines = weight_of(thin(chances, smallness)) * (planes[0] == planes[0])
            self._credit += credit_for(lines)
            # Each halving of the image makes a line's place less sure by about a pixel.
            octave = float(np.dot(shares, range(len(shares))))
            radius, self._octave = round(2**octave), min(self._octave, octave)
            near = lines = np.pad(lines, [(0, 0), (radius, radius), (radius, radius)])
            for _ in range(radius):
                near = np.maximum(np.maximum(near[:, :-2], near[:, 1:-1]), near[:, 2:])
                near = np.maximum(np.maximum(near[..., :-2], near[..., 1:-1]), near[..., 2:])
            self._steps.append((lines, near, radius))

    def _planes(self, tiles: Floats) -> list[Floats]:
        """Return channels × planes × rows × columns: the tiles, or some of each orientation."""
        if self._plan.ndim == 2:
            return [tiles]
        stacks = []
        for axis, length in enumerate(tiles.shape[2:], 2):
            count = math.ceil(length / self._stride)
            some = np.moveaxis(tiles, axis, 2)[
                :, :, (2 * np.arange(count) + 1) * length // (2 * count)
            ]
            stacks.append(some.reshape(len(tiles), -1, *some.shape[3:]))
        # Across a few slices, the planes are mere strips, in which coarse noise looks like bands.
        widest = max(min(stack.shape[2:]) for stack in stacks)
        return [stack for stack in stacks if min(stack.shape[2:]) >= min(widest, CELL)]

    def tally(self, sizes: tuple[int, ...]) -> Tally:
        """Find the ridges of a kernel, and count how they lie to the steps."""
        if sizes in self._tallies:
            return self._tallies[sizes]
        plan = self._plan._replace(sizes=sizes)
        # Standard values need only single precision, which a threshold that high asks for.
        detector = make_detector(plan, self._tiles.dtype, lambda: (-1.0, 1.0), math.inf)
        # One sweep takes all the tiles, one below the other, each with a border of its own.
        channels, count, length, *others = self._tiles.shape
        margin = detector.halo[0] * (count > 1)
        rows = np.pad(np.arange(length), margin, "edge" if plan.mode == "nearest" else "symmetric")
        column = self._tiles.take(rows, axis=2).reshape(channels, -1, *others)
        valid = column[0] == column[0]
        strengths = detector.ridges(column, None if valid.all() else valid)
        strengths = strengths.reshape(count, -1, *others)[:, margin : margin + length]
        counts = np.zeros((3, len(_BOUNDS)))
        stacks = self._planes(strengths[None])
        for (planes,), (lines, near, radius) in zip(stacks, self._steps, strict=True):
            leading = (planes * np.float32(detector.unit)).view(np.int32) >> 20
            bins, inner = np.zeros(lines.shape, np.int32), slice(radius, -radius)
            bins[:, inner, inner] = leading.clip(_FAINTEST, _STRONGEST) * (planes > 0)
            _count(bins, lines, near, radius, plan.ndim == 3, counts)
        return self._tallies.setdefault(
            sizes, Tally(counts[0], counts[1], counts[2], self._credit, self._photograph)
        )

    def best_sizes(self, softness: float) -> tuple[int, ...]:
        """Return the sizes at which some threshold scores best."""
        longest = max(np.multiply(self._tiles.shape[2:], self._plan.spacing))
        sigmas, scores = _SIGMAS[self._plan.ndim], []
        for sigma in sigmas[:1] + [each for each in sigmas[1:] if each * _LEAST_SIGMAS <= longest]:
            score = self.tally(_sizes_at(self._plan, sigma)).best_cut()[0]
            scores.append(score * (1 - _TOLL * softness * math.log2(sigma)))
            weights = softly_best(np.array(scores), softness)
            if not weights[-1]:
                break
        # A weighted mean gives the scales between those tried, and a near tie can't flip it.
        mean = np.average(np.log(sigmas[: len(weights)]), weights=weights)
        # A shrunk view can't tell how much a kernel that is finer than its pixels would waver.
        return _sizes_at(self._plan, max(math.exp(mean), sigmas[0] * 2**self._octave))


@compiled
def _count(
    bins: Integers, lines: Floats, near: Floats, radius: int, solid: bool, counts: Floats
) -> None:
    """Add planes of ridges to the rows of a `Tally`. `bins` and `lines` have a frame of 0."""
    count, rows, columns = near.shape
    for n in range(count):
        for y in range(radius, rows + radius):
            for x in range(radius, columns + radius):
                if lines[n, y, x] > 0:
                    strongest = 0
                    for row in range(y - radius, y + radius + 1):
                        for column in range(x - radius, x + radius + 1):
                            strongest = max(strongest, bins[n, row, column])
                    counts[2, strongest] += lines[n, y, x]
                if bins[n, y, x] > 0:
                    crowd = 0
                    for k in range(9 if solid else 0):
                        crowd += bins[n, y + k // 3 - 1, x + k % 3 - 1] > 0
                    # A patch is a surface that lies in the plane, where the network can't see it.
                    if crowd <= 5:
                        counts[0, bins[n, y, x]] += 1
                        counts[1, bins[n, y, x]] += near[n, y - radius, x - radius]


def _sizes_at(plan: FilterPlan, sigma: float) -> tuple[int, ...]:
    """Return the sizes that smooth most nearly by `sigma`, in units of the finest spacing."""
    binomial = math.sqrt(max(sigma**2 - _DIFFERENCE, 0))
    return tuple(size_for(binomial, step, plan.degree) for step in _relative(plan.spacing))


def _relative(spacing: tuple[float, ...]) -> tuple[float, ...]:
    # Rounding makes spacings in any unit give the same.
    return tuple(float(f"{min(step / min(spacing), 1e6):.9g}") for step in spacing)


def largest_sizes(plan: FilterPlan) -> tuple[int, ...]:
    """Return the largest sizes that can be chosen."""
    return _sizes_at(plan, _SIGMAS[plan.ndim][-1])


def usual_sizes(plan: FilterPlan) -> tuple[int, ...]:
    """Return the plan's sizes, or those for an image that shows nothing to choose by."""
    return plan.sizes or _sizes_at(plan, math.sqrt((SIZE_FOR_THRESHOLDS - 3) / 4 + _DIFFERENCE))


def choose_from(
    pieces: list[MaskedImage],
    shape: tuple[int, ...],
    plan: FilterPlan,
    sensitivity: float = 1.0,
    photograph: bool = False,
) -> CannyParameters:
    """Choose the thresholds, and the size if the plan has none, for an image of `shape`."""
    values, valid = stack_tiles(pieces)
    standard = find_standard(values, valid, shape[-plan.ndim :])
    if standard is None:
        return CannyParameters(compact_size(usual_sizes(plan)), 0.0, 0.0, 0.0)
    # Repeating a border pixel makes its noise stand out, so only the image's own borders do that.
    whole = values.shape[2:] == shape[-plan.ndim :]
    mode: Mode = "nearest" if whole and plan.mode == "nearest" else "reflect"
    judge = Judge(
        standard.apply(values, valid),
        standard.smallness,
        plan._replace(spacing=_relative(plan.spacing), mode=mode, cval=0.0, workers=1),
        photograph,
    )
    sizes = plan.sizes or judge.best_sizes(_WHOLE_SOFTNESS if whole else _TILED_SOFTNESS)
    tally = judge.tally(sizes)
    cut, noise = (
        tally.best_cut()[1] / sensitivity,
        tally.median_noise() / _NOISE_MEDIAN[plan.ndim],
    )
    low, high, noise = (
        min(strength * standard.spread / min(plan.spacing), sys.float_info.max)
        for strength in (_LOW * float(cut), _HIGH * float(cut), noise)
    )
    return CannyParameters(compact_size(sizes), low, high, noise)
