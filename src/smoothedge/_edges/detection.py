"""Canny's algorithm on an image in memory, and what follows from its edges."""

import functools
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._base.arrays import Array, Floats, Integers, Mask
from .._gradient.plan import as_image
from .contours import trace_contours
from .gaps import close_gaps
from .hysteresis import Bitmaps
from .masked_image import MaskedImage, prepare_image
from .options import CannyOptions
from .parameters import CannyParameters
from .points import EdgePoints, FramePoints, frame_points, gather_points
from .resolving import ResolvedParameters, Resolver, resolve_parameters, sample_of

#: A frame's position along the looped axes.
Index = tuple[int, ...]


def detect_edges(image: ArrayLike, mask: ArrayLike | None, options: CannyOptions) -> "EdgeResult":
    """Take the steps that concern the whole image. The result takes the rest when it is asked."""
    image = as_image(image)
    plan = options.plan(image.shape)
    masked = prepare_image(image, mask, plan, options)
    return EdgeResult(masked, resolve_parameters(masked, plan, options))


def find_edges(image: Array, mask: ArrayLike | None, options: CannyOptions) -> Mask:
    """Return ``detect_edges(...).edges``, without its steps if they were taken for a like image."""
    parameters = _settled(options, image.shape, image.dtype) if mask is None else None
    if parameters is None:
        return detect_edges(image, mask, options).edges
    edges, candidates = np.empty(image.shape, bool), parameters.find_ridges(image[None], None)
    link_edges(candidates, None, parameters.gap, edges, 1, options.workers)
    return edges


@functools.lru_cache(maxsize=64)
def _settled(
    options: CannyOptions, shape: tuple[int, ...], dtype: np.dtype[Any]
) -> ResolvedParameters | None:
    """Return the parameters for any image of one grey frame, unless they depend on its pixels."""
    resolver = Resolver(options.plan(shape), options, dtype, extent=lambda: (0.0, 0.0))
    if options.window or resolver.plan.axes != tuple(range(len(shape))) or resolver.needs_pixels:
        return None
    return resolver.with_thresholds(resolver.given)


def link_edges(
    candidates: Bitmaps,
    valid: Mask | None,
    gap: int,
    out: Array,
    on: int = 1,
    workers: int | None = 1,
) -> Mask | None:
    """Link one frame by hysteresis and close its gaps, into `out` as 0 and `on`.

    Return the pixels that closed gaps, if any were to be closed.
    """
    candidates.link()
    candidates.write(out, on, workers=workers)
    if not gap:
        return None
    bridges = close_gaps(out != 0, valid, gap)
    out[bridges] = on
    return bridges


@dataclass(frozen=True, eq=False)
class EdgeResult:
    """The edges of an image. The map, points and contours are each computed on first use."""

    image: MaskedImage
    parameters: ResolvedParameters
    _linked: list[tuple[Mask, dict[Index, Integers]]] = field(default_factory=list, init=False)

    @property
    def edges(self) -> Mask:
        """A bool map with the image's axes, but for its channels."""
        return self._link()[0]

    @functools.cached_property
    def points(self) -> EdgePoints:
        """A sub-pixel point for each pixel of `edges`."""
        frames = ((index, self._points_of(index)) for index in np.ndindex(self.image.looped_shape))
        return gather_points(frames, self.parameters.detector.plan)

    def contours(self, min_length: float, index: Index = ()) -> list[Floats]:
        """Return the curves of one 2D frame."""
        plan = self.parameters.detector.plan
        if plan.ndim != 2 or len(index) != len(plan.looped_axes):
            raise ValueError(
                f"contours need one 2D image, got {plan.ndim + len(plan.looped_axes)} axes besides "
                "channel_axis; pass one slice at a time, or use find_edge_points"
            )
        colour = self.image.values.shape[-3] > 1
        return trace_contours(self._points_of(index), plan, colour, min_length)

    def probabilities(self, origin: Index | None = None) -> Array:
        """Return the map on which adaptive edges are linked. A chunk gives its `origin`."""
        probability, (result, frames) = self.parameters.probability, self._empty_map(np.float32)
        assert probability is not None
        for index in np.ndindex(self.image.looped_shape):
            probability(*self.image.frame(index), origin, frames[index])
        return result

    def describe(self) -> CannyParameters:
        """Return the size, the thresholds and the noise."""
        return self.parameters.describe(lambda: sample_of(self.image))

    def write(self, out: Array) -> Array:
        """Write the edges into `out`, which may share its memory with the image or the mask."""
        if self.image.looped_shape or self.image.valid is not None:
            out[...] = self.edges
        else:  # A lone frame has been read in full by the time that it is written.
            self.write_frame((), self.parameters.detector.plan.map_frames(out))
        return out

    def write_frame(
        self, index: Index, out: Array, on: int = 1, reuse: Bitmaps | None = None
    ) -> Mask | None:
        """Find the edges of one frame. The other arguments and the result are `link_edges`'s."""
        frame, valid = self.image.frame(index)
        candidates = self.parameters.find_ridges(frame, valid, reuse)
        workers = self.parameters.detector.plan.workers
        return link_edges(candidates, valid, self.parameters.gap, out, on, workers)

    def _link(self) -> tuple[Mask, dict[Index, Integers]]:
        """Return the edges, and the flat indices of the pixels that closed gaps in each frame."""
        # Before Python 3.12, `cached_property` would let only one thread at a time find edges.
        if not self._linked:
            (edges, frames), looped = self._empty_map(bool), self.image.looped_shape
            bridged: dict[Index, Integers] = {}
            for index in np.ndindex(looped) if looped else [()]:
                if (bridges := self.write_frame(index, frames[index])) is not None:
                    bridged[index] = np.flatnonzero(bridges)
            self._linked.append((edges, bridged))
        return self._linked[0]

    def _empty_map(self, dtype: type) -> tuple[Array, Array]:
        """Return an array with the axes of `edges`, and its view as frames."""
        plan = self.parameters.detector.plan
        lengths = (*self.image.looped_shape, *self.image.values.shape[-plan.ndim :])
        by_axis = sorted(zip(plan.looped_axes + plan.axes, lengths, strict=True))
        result: Array = np.empty([length for _, length in by_axis], dtype)
        return result, plan.map_frames(result)

    def _points_of(self, index: Index) -> FramePoints:
        # Points and contours of a lone frame share one gradient. Those of a stack would pile up.
        return self._locate(index) if index else self._lone_points

    @functools.cached_property
    def _lone_points(self) -> FramePoints:
        return self._locate(())

    def _locate(self, index: Index) -> FramePoints:
        detector, (edges, bridged) = self.parameters.detector, self._link()
        edges = detector.plan.map_frames(edges)[index]
        points = frame_points(detector, *self.image.frame(index), edges, bridged.get(index, ()))
        if self.parameters.on_gradient:
            return points
        # The gradient has no direction in the middle of a wall, so link the pixels that touch.
        return points._replace(bridged=np.ones_like(points.bridged))
