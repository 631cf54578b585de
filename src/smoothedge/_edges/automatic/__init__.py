"""Choosing the size and the thresholds from the image."""

import itertools
import math

import numpy as np

from ..._gradient.plan import Array, Plan, size_for
from ..detector import make_detector, response
from ..parameters import LOW_TO_HIGH, CannyParameters, compact_size
from ..scene import Scene, finite_scene


def choose(scene: Scene, plan: Plan, sensitivity: float, photograph: bool) -> CannyParameters:
    """Choose the thresholds, and the size if the plan has none."""
    pieces = _fetch(scene)
    for sigma in (2.0,) if photograph else (1.0, 1.4, 2.0, 2.8):
        finest = min(plan.spacing)
        sizes = tuple(size_for(sigma * finest, step, plan.degree) for step in plan.spacing)
        sized = plan._replace(sizes=plan.sizes or sizes)
        noise, typical = _levels(pieces, sized)
        if plan.sizes or typical > 8 * noise:
            break
    steps = [s / length for s, length in zip(response(sized).step, plan.spacing, strict=True)]
    high = max(5.5 * noise, min(typical * min(steps) / max(steps) / 4, 8 * noise or math.inf))
    high /= sensitivity
    return CannyParameters(compact_size(sized.sizes), LOW_TO_HIGH * high, high, noise)


def estimate_noise(scene: Scene, plan: Plan) -> float:
    """Return the deviation that noise gives a component of the gradient, at the plan's size."""
    return _levels(_fetch(scene), plan)[0]


def _fetch(scene: Scene) -> list[Scene]:
    side = 512 if scene.ndim == 2 else 96
    looped = [sorted({n // 4, n // 2}) if n else [] for n in scene.looped_shape]
    cuts = tuple(
        slice(max(0, (n - side) // 2), max(0, (n - side) // 2) + side)
        for n in scene.values.shape[-scene.ndim :]
    )
    return [
        finite_scene(
            np.asarray(scene.values[(*index, slice(None), *cuts)]),
            None if scene.valid is None else np.asarray(scene.valid[(*index, *cuts)]),
            scene.ndim,
        )
        for index in itertools.product(*looped)
    ]


def _levels(pieces: list[Scene], plan: Plan) -> tuple[float, float]:
    def measure(piece: Scene) -> Array:
        detector = make_detector(plan, piece.values.dtype, lambda: piece.extent)
        return detector.ridges(piece.values, piece.valid).ravel() * np.float64(detector.unit)

    signed = np.concatenate([np.zeros(0), *map(measure, pieces)])
    signed = signed[signed == signed]
    if not (signed > 0).any():
        return 0.0, 0.0
    top = float(signed.max())
    varying = np.abs(signed[np.abs(signed) > 1e-5 * top])
    noise = float(np.quantile(varying, 0.25)) / (0.7585 if plan.ndim == 2 else 1.101)
    if np.count_nonzero(signed > 0) < 0.15 * len(varying) or len(varying) < signed.size / 5:
        noise = min(noise, top / 40)
    return noise, top
