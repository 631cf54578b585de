"""Reading scattered pixels, so that the cost follows what is measured and not the image."""

import functools
import itertools
import math

import numpy as np
from numpy.typing import ArrayLike

from .._base import checks
from .._base.arrays import Array, Box, Floats, Integers, Mask, Sliceable
from .._gradient.plan import FilterOptions, Lengths, as_image

#: The side of the blocks in which a lazy image is read, by its number of axes, and how many are
#: cached: 64 MiB of float64 for a plane. These change the time taken, and no result.
_BLOCK_SIDE, _BLOCKS_KEPT = {2: 256, 3: 64}, 128
#: A relative difference below this is put down to floating-point arithmetic.
ROUNDOFF = 1e-9


class PixelSampler:
    """An image, in memory or lazy. Values are float64, with the channels on a last axis.

    A pixel outside the image, masked, or not finite in some channel is NaN in all of them.
    """

    def __init__(
        self,
        image: ArrayLike | Sliceable,
        spacing: Lengths,
        channel_axis: int | None,
        ndims: tuple[int, ...] = (2,),
    ) -> None:
        self._image = image if isinstance(image, Sliceable) else as_image(image)
        full_shape = tuple(self._image.shape)
        self.dtype = self._slice((slice(0, 0),) * len(full_shape)).dtype
        plan = FilterOptions(spacing=spacing, channel_axis=channel_axis).plan(full_shape)
        if plan.ndim not in ndims:
            raise ValueError(
                f"image must have {' or '.join(map(str, ndims))} spatial axes, got {plan.ndim} in "
                f"shape {full_shape}; take a slice, or name colour with channel_axis="
            )
        if 0 in full_shape:
            raise ValueError(f"image must have pixels, got shape {full_shape}")
        self.shape = plan.map_shape(full_shape)
        self.ndim = plan.ndim
        self.spacing = np.array(plan.spacing)
        self.diagonal = float(np.linalg.norm(self.shape * self.spacing))
        self.channel_axis = plan.channel_axis
        self.channels = 1 if plan.channel_axis is None else full_shape[plan.channel_axis]
        #: What a value of 1 stands for, in all that `at` and `interpolate` return.
        self.unit = 1.0
        self._block = functools.lru_cache(_BLOCKS_KEPT)(self._read_block)

    def scale_to(self, positions: Floats) -> None:
        """Choose the `unit` that brings the values at `positions` near 1, against overflow."""
        greatest = np.nanmax(np.abs(self.at(np.rint(positions).astype(np.intp))), initial=0)
        self.unit *= math.ldexp(1, math.frexp(greatest)[1] - 1) if greatest else 1

    def pitch(self, directions: Floats) -> Floats:
        """Return the length of a step of one pixel in each physical direction."""
        return np.asarray(1 / np.linalg.norm(directions / self.spacing, axis=-1))

    def aperture(self, directions: Floats) -> Floats:
        """Return the width of the box that blurs as much as a pixel does, in each direction."""
        return np.asarray(np.linalg.norm(directions * self.spacing, axis=-1))

    def contains(self, indices: Floats) -> Mask:
        """Tell which positions lie on a pixel."""
        return np.asarray(((indices >= -0.5) & (indices <= np.array(self.shape) - 0.5)).all(-1))

    def point(self, name: str, value: ArrayLike) -> Floats:
        """Check a position in array indices."""
        point = checks.real_array(name, value).astype(float)
        if point.shape != (self.ndim,) or not np.isfinite(point).all():
            raise ValueError(f"{name} must be {self.ndim} finite array indices, got {value!r}")
        return point

    def line(self, start: ArrayLike, end: ArrayLike) -> tuple[Floats, Floats, float]:
        """Check a line's ends. Return its start, its physical direction and its length."""
        first, last = self.point("start", start), self.point("end", end)
        vector = (last - first) * self.spacing
        length = float(np.linalg.norm(vector))
        if not length:
            raise ValueError(f"start and end must differ, got {first.tolist()} for both")
        return first, vector / length, length

    def span(self, start: Floats, along: Floats, length: float) -> tuple[float, float]:
        """Return the distances between which a line can be near the image."""
        extent = np.array(self.shape) * self.spacing
        middle = float((extent / 2 - start * self.spacing) @ along)
        half = float(extent @ np.abs(along)) / 2
        low = min(max(middle - half, 0.0), length)
        return low, max(min(middle + half, length), low)

    def box(self, low: Integers, high: Integers) -> Array:
        """Return the pixels from `low` up to `high`, which must lie in the image."""
        key = [slice(int(a), int(b)) for a, b in zip(low, high, strict=True)]
        if self.channel_axis is not None:
            key.insert(self.channel_axis, slice(None))
        return self._channels_last(self._slice(tuple(key)))

    def at(self, indices: Integers) -> Floats:
        """Return the pixels at integer `indices`, whose last axis runs over the image's axes."""
        wanted = indices.reshape(-1, self.ndim).T
        inside = np.logical_and.reduce(
            [(row >= 0) & (row < length) for row, length in zip(wanted, self.shape, strict=True)]
        )
        values = np.full((len(inside), self.channels), np.nan)
        wanted = wanted if inside.all() else wanted[:, inside]
        if isinstance(self._image, np.ndarray):
            plain = self._image if np.ma.isMaskedArray(self._image) else np.asarray(self._image)
            found = as_image(self._channels_last(plain)[tuple(wanted)])
        else:
            found = self._from_blocks(wanted)
        if found.dtype.kind == "f" and not np.isfinite(found).all():
            found = np.where(np.isfinite(found).all(axis=-1, keepdims=True), found, np.nan)
        values[inside] = found
        values /= self.unit
        return values.reshape(*indices.shape[:-1], self.channels)

    def interpolate(self, positions: Floats) -> Floats:
        """Interpolate linearly. The result is NaN where a pixel that it needs is."""
        low = np.floor(positions + ROUNDOFF)
        corner, fractions = low.astype(np.intp), positions - low
        moves = fractions > ROUNDOFF  # On a pixel's centre, a neighbour that is NaN must not count.
        total = np.zeros((*positions.shape[:-1], self.channels))
        for sides in itertools.product((0, 1), repeat=self.ndim):
            weights = np.ones(positions.shape[:-1])
            for axis, side in enumerate(sides):
                weights *= fractions[..., axis] if side else 1 - fractions[..., axis]
            total += weights[..., None] * self.at(corner + moves * sides)
        return total

    def near(self, positions: Floats) -> Integers:
        """Return the indices of the pixels around `positions`, each once."""
        corners = np.array(list(itertools.product((0, 1), repeat=self.ndim)))
        indices = np.floor(positions).astype(np.intp).reshape(-1, 1, self.ndim) + corners
        return each_once(indices, self.shape)

    def _slice(self, key: Box) -> Array:
        part = self._image[key]
        return as_image(part.compute() if hasattr(part, "compute") else part)

    def _channels_last(self, array: Array) -> Array:
        if self.channel_axis is None:
            return array[..., None]
        return np.moveaxis(array, self.channel_axis, -1)

    def _read_block(self, block: tuple[int, ...]) -> Array:
        low = np.array(block) * _BLOCK_SIDE[self.ndim]
        return self.box(low, np.minimum(low + _BLOCK_SIDE[self.ndim], self.shape))

    def _from_blocks(self, wanted: Integers) -> Floats:
        side = _BLOCK_SIDE[self.ndim]
        counts = tuple(-(-length // side) for length in self.shape)
        blocks, within = np.divmod(wanted, side)
        keys = np.ravel_multi_index(tuple(blocks), counts)
        order = np.argsort(keys, kind="stable")
        found = np.empty((len(keys), self.channels))
        for part in np.split(order, np.flatnonzero(np.diff(keys[order])) + 1):
            if len(part):
                block = self._block(tuple(blocks[:, part[0]].tolist()))
                found[part] = block[tuple(within[:, part])]
        return found


def each_once(indices: Integers, shape: tuple[int, ...]) -> Integers:
    """Return the distinct `indices` in row order. Those outside `shape` move to its border."""
    flat = np.sort(np.ravel_multi_index(tuple(indices.reshape(-1, len(shape)).T), shape, "clip"))
    return np.stack(np.unravel_index(flat[np.diff(flat, prepend=-1) > 0], shape), axis=-1)


def signed_length(changes: Floats) -> Floats:
    """Return one contrast for changes in several channels, which are on the last axis."""
    return np.asarray(np.copysign(np.hypot.reduce(np.abs(changes), -1), changes.sum(axis=-1)))
