"""The probability of every ridge pixel, at the one scale where that is expected to do best."""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._gradient.plan import Array, FilterPlan
from ..._strips.threads import run_shares, thread_count
from ..detector import make_detector
from ..masked_image import MaskedImage
from .choice import blank_sizes, read_sample, relative_plan
from .expectation import Expectation
from .features import REACH, Describer, Overview, Scale, list_ridges, scale_of
from .network import Model, load_model
from .pyramid import FILL, Pyramid, Standard, bins_at
from .sample import Box, fit_box

#: The probabilities at which hysteresis starts and goes on.
_LOW, _HIGH = 0.4, 0.75
#: The pixels of a tile, and the ridge pixels whose features stay in cache together.
_TILE, _BATCH = 1 << 20, 992


def probability_levels(sensitivity: float) -> tuple[float, float]:
    """Return the low and the high level of hysteresis. Their odds fall as `sensitivity`³."""
    odds = min(max(sensitivity, 1e-9), 1e9) ** 3
    return _LOW / (_LOW + (1 - _LOW) * odds), _HIGH / (_HIGH + (1 - _HIGH) * odds)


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
        """How far a pixel's probability looks along each axis, with room to align the pyramid."""
        return tuple(map(sum, zip(self._reach(True), self._alignment, strict=True)))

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
        sides = [max(side, 3 * far) for side, far in zip(fit_box(shape, _TILE), reach, strict=True)]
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
        result = np.zeros([part.stop - part.start for part in box], np.float32)
        if self.standard is None:
            return result
        # Every tile's pyramid starts on the grid of the whole image's. A chunk's first pixels,
        # which are halo, may lie before that.
        around, reach = [], self._reach(valid is not None)
        for part, start, far, cell in zip(box, origin, reach, self._alignment, strict=True):
            first = max((start + part.start - far) // cell * cell - start, -start % cell)
            around.append(slice(first, part.stop + far))
        values = frame[(slice(None), *around)]
        if not values.size:
            return result
        known = None if valid is None else valid[tuple(around)]
        values = self.standard.apply(values, known)
        plan = self._scale.plan._replace(mode=self.plan.mode.replace("wrap", "nearest"))
        if plan.mode == "constant":
            plan = plan._replace(
                cval=float(
                    self.standard.apply(np.full((len(frame), 1), self.plan.cval), None)[0, 0]
                )
            )
        detector = make_detector(plan, values.dtype, lambda: (-1.0, 1.0), math.inf)
        signed = detector.ridges(values, known)
        inner = tuple(
            slice(max(a.start - b.start, 0), max(a.stop - b.start, 0))
            for a, b in zip(box, around, strict=True)
        )
        strengths = np.zeros(signed.shape, np.float32)
        np.multiply(signed[inner], np.float32(detector.unit), out=strengths[inner])
        pyramid = Pyramid(values[:, None], None if known is None else known[None], plan.spacing)
        chances = self._judge(pyramid, strengths.reshape(pyramid.image(0).shape[1:]))
        found = chances.reshape(signed.shape)[inner]
        result[
            tuple(slice(n - m, None) for n, m in zip(result.shape, found.shape, strict=True))
        ] = found
        return result

    def _judge(self, pyramid: Pyramid, signed: Array) -> Array:
        model, chances = load_model(self.plan.ndim), np.zeros(signed.size, np.float32)
        ridges, describe = list_ridges(signed)[0], Describer(pyramid, self._scale, 0, self.overview)
        for first in range(0, len(ridges), _BATCH):
            some = ridges[first : first + _BATCH]
            chances[some] = model(describe(signed, some), self.overview.constants, len(some))
        return chances


def _cut(length: int, side: int) -> list[slice]:
    """Cut an axis into nearly equal parts of about `side`, at multiples of 8."""
    step = 8 * max(math.ceil(length / max(round(length / side), 1) / 8), 1)
    return [slice(start, min(start + step, length)) for start in range(0, length, step)]


def fit_probability(
    pieces: list[MaskedImage], shape: tuple[int, ...], plan: FilterPlan, model: Model | None = None
) -> EdgeProbability:
    """Choose the size if the plan has none, and measure what every tile must know of the whole."""
    sample = read_sample(pieces, plan, model)
    if sample is None:
        return EdgeProbability(plan._replace(sizes=blank_sizes(plan)))
    expected = sample.expect(sample.best_scale(Expectation.likely_score))
    noise = sample.gradient(expected.noise(sample.model.rules))
    plan = plan._replace(sizes=expected.scale.plan.sizes)
    return EdgeProbability(plan, sample.standard, expected.overview, noise)
