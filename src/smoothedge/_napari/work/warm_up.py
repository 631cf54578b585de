"""Small runs that load or compile a dock's loops, while the user still looks at its controls."""

import functools

import numpy as np

from ..._api.edges import canny
from ..._api.gradient import gradient_magnitude
from ..._base.arrays import Array
from ..._calipers import caliper, fit_circle, trace_edge
from ..._objects import label_objects, measure_objects, segment


def _ball(ndim: int) -> Array:
    """Return a noisy disc or ball of radius 8 around the index 12."""
    distance = np.linalg.norm(np.indices((24,) * ndim) - 12, axis=0)
    noise = np.random.default_rng(0).normal(0, 2, distance.shape)
    return np.asarray(100 * (distance < 8) + noise, np.int16)


@functools.cache
def edges() -> None:
    """Prepare for edges and gradients."""
    for ndim in (2, 3):
        canny(_ball(ndim))
    gradient_magnitude(_ball(2))


@functools.cache
def objects() -> None:
    """Prepare for outlining, tracing and measuring."""
    disc = _ball(2)
    measure_objects(segment(disc, box=np.s_[2:22, 2:22]), disc)
    trace_edge(disc, [(4, 12), (12, 20)])
    label_objects(disc)


@functools.cache
def calipers() -> None:
    """Prepare for lines and circles."""
    caliper(_ball(2), (12, 0), (12, 23))
    fit_circle(_ball(2), (12, 12), 8)
