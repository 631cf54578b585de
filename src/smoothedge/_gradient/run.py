"""Running a plan's linear filters on an image in memory."""

import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._base import checks
from .._base.arrays import Array
from ..kernels._terms import Terms
from .plan import FilterPlan
from .program import IDENTITY, Program, compile_program
from .records import COMPONENTS, MAGNITUDE, SweepParameters
from .sweep import sweep

#: One result: the sum of the partial derivatives with these orders.
Operator = tuple[tuple[int, ...], ...]


def gradient_operators(plan: FilterPlan) -> tuple[Operator, ...]:
    """Return the components of the gradient."""
    return tuple((orders,) for orders in plan.first_orders)


def apply(image: Array, plan: FilterPlan, operators: tuple[Operator, ...]) -> Array:
    """Return each operator's result on each channel, stacked on a new first axis."""
    dtype = checks.float_type(image.dtype)
    result = np.empty((len(operators), *image.shape), dtype)
    others = [axis for axis in range(image.ndim) if axis not in plan.axes]
    frames = image.transpose(*others, *plan.axes)
    targets = result.transpose(*(a + 1 for a in others), 0, *(a + 1 for a in plan.axes))
    if plan.ndim not in (2, 3):
        for k, kernel in enumerate(_kernels(plan, operators)):
            result[k] = sum(_axis_by_axis(image, plan, term, dtype) for term in kernel)
        return result
    program = _program(plan, operators, dtype)
    for index in np.ndindex(frames.shape[: len(others)]):
        _run(program, frames[index][None], targets[index], COMPONENTS, plan)
    return result


def magnitude(image: Array, plan: FilterPlan, out: Array | None = None) -> Array:
    """Return the gradient's magnitude over all channels, in `out` if that is given."""
    dtype = checks.float_type(image.dtype)
    if out is None:
        out = np.empty(plan.map_shape(image.shape), dtype)
    elif out.dtype != dtype or not out.flags.aligned or np.may_share_memory(image, out):
        out[...] = magnitude(image, plan)
        return out
    frames, targets = plan.frames(image), plan.map_frames(out)
    if plan.ndim not in (2, 3):
        parts = np.stack(
            [plan.frames(part) for part in apply(image, plan, gradient_operators(plan))]
        )
        jacobians = np.moveaxis(parts, (0, 1 + len(plan.looped_axes)), (-2, -1))
        targets[...] = _largest_singular_value(jacobians)
        return out
    program = _program(plan, gradient_operators(plan), out.dtype)
    for index in np.ndindex(frames.shape[: len(plan.looped_axes)]):
        _run(program, frames[index], targets[index][None], MAGNITUDE, plan)
    return out


def orientation(image: Array, plan: FilterPlan) -> Array:
    """Return the angle of the 2D gradient over all channels."""
    gy, gx = combined_gradient(image, plan)
    return np.asarray(np.arctan2(gy, gx))


def combined_gradient(image: Array, plan: FilterPlan) -> Array:
    """Return the 2D or 3D gradient over all channels, without the channel axis."""
    dtype = checks.float_type(image.dtype)
    result = np.empty((plan.ndim, *plan.map_shape(image.shape)), dtype)
    frames, program = plan.frames(image), _program(plan, gradient_operators(plan), dtype)
    for index in np.ndindex(frames.shape[: len(plan.looped_axes)]):
        first = plan.map_frames(result[0])[index]
        strides = (result.strides[0], *first.strides)
        target = np.lib.stride_tricks.as_strided(first, (plan.ndim, *first.shape), strides)
        _run(program, frames[index], target, COMPONENTS, plan)
    return result


def _run(program: Program, frame: Array, target: Array, product: int, plan: FilterPlan) -> None:
    # Squares of integers can leave the range of floats only under an extreme spacing.
    guarded = frame.dtype.kind == "f" or not all(1e-6 < step < 1e6 for step in plan.spacing)
    sweep_parameters = SweepParameters(guarded=guarded or plan.cval != 0, cval=plan.cval)
    sweep(program, frame, target, product, sweep_parameters, mode=plan.mode, workers=plan.workers)


def _kernels(plan: FilterPlan, operators: tuple[Operator, ...]) -> Sequence[Terms]:
    def physical(orders: tuple[int, ...]) -> Terms:
        volume = math.prod(step**order for step, order in zip(plan.spacing, orders, strict=True))
        return tuple((*term[:-1], term[-1] / volume) for term in plan.terms(orders))

    return [sum(map(physical, operator), ()) for operator in operators]


@functools.lru_cache(maxsize=128)
def _program(plan: FilterPlan, operators: tuple[Operator, ...], dtype: np.dtype[Any]) -> Program:
    return compile_program(_kernels(plan, operators), [1.0] * len(operators), dtype)


def _axis_by_axis(
    image: Array, plan: FilterPlan, term: Sequence[Array], dtype: np.dtype[Any]
) -> Array:
    """Apply one separable term in any number of dimensions, with a whole sweep for each axis."""
    for axis, taps in zip(plan.axes, term, strict=True):
        shape = (
            math.prod(image.shape[:axis]),
            image.shape[axis],
            math.prod(image.shape[axis + 1 :]),
        )
        factors: tuple[Array, ...] = (IDENTITY, taps, IDENTITY)
        ndim = 2 if shape[2] == 1 else 3
        filtered = np.empty((1, *shape[:ndim]), dtype)
        program = compile_program([(factors[:ndim],)], [1.0], dtype)
        _run(program, image.reshape(filtered.shape), filtered, COMPONENTS, plan)
        image = filtered.reshape(image.shape)
        plan = plan._replace(cval=plan.cval * math.fsum(taps))
    return image


def _largest_singular_value(matrices: Array) -> Array:
    if 1 in matrices.shape[-2:]:
        return np.asarray(np.hypot.reduce(np.hypot.reduce(np.abs(matrices), axis=-1), axis=-1))
    finite = np.asarray(np.isfinite(matrices).all(axis=(-2, -1)))
    values = np.linalg.norm(np.where(finite[..., None, None], matrices, 0), 2, axis=(-2, -1))
    return np.where(finite, values, np.nan)
