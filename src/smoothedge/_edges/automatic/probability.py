"""The probability of every ridge pixel, at the one scale where that is expected to do best."""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._base.arrays import Array, Box
from ..._base.threads import run_shares, thread_count
from ..._gradient.plan import FilterPlan
from ..masked_image import MaskedImage
from .choice import blank_sizes, read_sample, relative_plan
from .expectation import Expectation
from .features import REACH, Describer, Overview, Scale, list_ridges, scale_of, standard_detector
from .network import Model, load_model
from .pyramid import FILL, Pyramid, Standard, bins_at
from .sample import fit_box

#: The pixels of a tile, and the ridge pixels whose features stay in cache together.
_TILE, _BATCH = 1 << 20, 2016
#: A tile is this many halos wide at least, or most of the work would be done twice.
_LEAST_REACHES = 3


def probability_levels(sensitivity: float) -> tuple[float, float]:
    """Return the low and the high level of hysteresis. Their odds fall as `sensitivity`³."""
    rules, odds = load_model(2).rules, min(max(sensitivity, 1e-9), 1e9) ** 3
    low, high = (level / (level + (1 - level) * odds) for level in (rules.weak, rules.strong))
    return low, high


class EdgeProbability(NamedTuple):
    """Gives the probability that each ridge pixel lies on a boundary, alike in any tiling."""

    #: The caller's plan at the size that was chosen.
    plan: FilterPlan
    #: None if the image is blank.
    standard: Standard | None = None
    overview: Overview = Overview((), ())
    noise: float = 0.0

    @property
    def sizes(self) -> tuple[int, ...]:
        """The kernel whose ridges are judged."""
        return self.plan.sizes

    @property
    def halo(self) -> tuple[int, ...]:
        """How far a pixel's probability looks along each axis, if some pixels are masked."""
        return tuple(self._reach(True))

    def __call__(
        self,
        frame: Array,
        valid: Array | None,
        origin: tuple[int, ...] | None = None,
        out: Array | None = None,
    ) -> Array:
        """Return a frame's probabilities. Its first pixel has the index `origin` in the image."""
        result = np.empty(frame.shape[1:], np.float32) if out is None else out
        for box, tile in self.tiles(frame, valid, origin):
            result[box] = tile
        return result

    def tiles(
        self, frame: Array, valid: Array | None, origin: tuple[int, ...] | None = None
    ) -> Iterator[tuple[Box, Array]]:
        """Yield the same in parts, which start at multiples of 8."""
        shape, reach = frame.shape[1:], self._reach(valid is not None)
        sides = [
            max(side, _LEAST_REACHES * far)
            for side, far in zip(fit_box(shape, _TILE), reach, strict=True)
        ]
        cuts = [_cut(length, side) for length, side in zip(shape, sides, strict=True)]
        boxes, threads = list(itertools.product(*cuts)), thread_count(self.plan.workers, frame.size)
        done: dict[int, Array] = {}

        def work(index: int) -> None:
            done[index] = self._tile(frame, valid, origin or (0,) * len(shape), boxes[index])

        for first in range(0, len(boxes), threads):
            batch = range(first, min(first + threads, len(boxes)))
            run_shares(work, batch, len(batch))
            yield from ((boxes[index], done.pop(index)) for index in batch)

    @property
    def _scale(self) -> Scale:
        return scale_of(relative_plan(self.plan))

    @property
    def _alignment(self) -> tuple[int, ...]:
        return bins_at(self._scale.level + 4, self._scale.plan.spacing)[-self.plan.ndim :]

    def _reach(self, masked: bool) -> list[int]:
        # The coarsest image has pixels half as wide as the coarsest cells.
        cells = (REACH + 8 * FILL * masked) / 16
        kernel = [size // 2 + 2 for size in self.sizes]
        pairs = zip(self._alignment, kernel, strict=True)
        return [max(math.ceil(cells * cell) + 2, own + max(kernel) * masked) for cell, own in pairs]

    def _tile(self, frame: Array, valid: Array | None, origin: tuple[int, ...], box: Box) -> Array:
        if self.standard is None:
            return np.zeros([part.stop - part.start for part in box], np.float32)
        # Every tile's pyramid starts on the grid of the whole image's. If that is before a chunk's
        # first pixel, it is padded, which changes only the halo.
        around, inner, pads, reach = [], [], [], self._reach(valid is not None)
        for part, start, far, cell in zip(box, origin, reach, self._alignment, strict=True):
            first = max(start + max(part.start - far, 0), 0) // cell * cell - start
            around.append(slice(max(first, 0), part.stop + far))
            inner.append(slice(part.start - first, part.stop - first))
            pads.append((max(-first, 0), 0))
        values, known = (
            frame[(slice(None), *around)],
            None if valid is None else valid[tuple(around)],
        )
        if np.any(pads):
            values = np.pad(values, [(0, 0), *pads], "edge")
            known = None if known is None else np.pad(known, pads, "edge")
        values, plan = self.standard.apply(values, known), self._scale.plan
        detector = standard_detector(plan._replace(mode=self.plan.mode))
        signed = detector.ridges(values, known)
        strengths = np.zeros(signed.shape, np.float32)
        np.multiply(signed[tuple(inner)], np.float32(detector.unit), out=strengths[tuple(inner)])
        pyramid = Pyramid(values[:, None], None if known is None else known[None], plan.spacing)
        strengths, model = strengths.reshape(pyramid.image(0).shape[1:]), load_model(plan.ndim)
        chances = judge(pyramid, self._scale, strengths, self.overview, model)
        return chances.reshape(signed.shape)[tuple(inner)]


def judge(pyramid: Pyramid, scale: Scale, signed: Array, overview: Overview, model: Model) -> Array:
    """Return a flat map of the probabilities of the ridges in `signed`, at the finest level."""
    describe, model = (
        Describer(pyramid, scale, signed, 0, overview),
        model.given(overview.constants),
    )
    ridges, chances = list_ridges(signed).indices, np.zeros(signed.size, np.float32)
    for first in range(0, len(ridges), _BATCH):
        some = ridges[first : first + _BATCH]
        chances[some] = model(describe(some))[: len(some)]
    return chances


def _cut(length: int, side: int) -> list[slice]:
    """Cut an axis into nearly equal parts of about `side`, at multiples of 8."""
    step = 8 * max(math.ceil(length / max(round(length / side), 1) / 8), 1)
    return [slice(start, min(start + step, length)) for start in range(0, length, step)]


def fit_probability(
    pieces: list[MaskedImage], shape: tuple[int, ...], plan: FilterPlan
) -> EdgeProbability:
    """Choose the size if the plan has none, and measure what every tile must know of the whole."""
    sample = read_sample(pieces, plan)
    if sample is None:
        return EdgeProbability(plan._replace(sizes=blank_sizes(plan)))
    scale, _, noise = sample.choose(Expectation.likely_cut, sample.model.rules)
    standard, overview = sample.standard, sample.expect(scale).overview
    if plan.mode == "constant":  # Its value is then the standard 0.
        standard = standard._replace(offsets=(plan.cval,) * len(standard.offsets))
    plan = plan._replace(sizes=scale.plan.sizes)
    return EdgeProbability(plan, standard, overview, sample.gradient(noise))
