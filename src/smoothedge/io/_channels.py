"""What an image's channels are: names, grey that is stored as colour, and alpha."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._base.arrays import Array
from ._image import ImageData, Segment

# Colour differences are in 255ths of the image's own range. A channel that is 4 of them off mid
# grey is about 2.3 CIELAB units away, the just noticeable difference.
_FAINTEST_TINT = 4
# A tint is averaged over JPEG's blocks, which divides white noise by 8. Single pixels may then be
# off by as much as would tint a quarter of a block.
_BLOCK = 8
_LARGEST_SPECK = 4 * _FAINTEST_TINT
_TILE = (256, 2048)
# Opening a lazy array must stay quick, so only one this small is searched for colour at once.
_MOST_TO_SEARCH = 2**26
# Anti-aliasing spreads an outline over up to three steps, so one is a third of the range or more.
_ALPHA_STEP = 1 / 3
# A picture's outline matches its background here and there by chance.
_CHANCE_SHARE = 0.1
# The outline of one block. Less than that, such as a picture's rounded corners, is no shape.
_SHORTEST_OUTLINE = 4 * _BLOCK


def names_of_channels(image: ImageData) -> tuple[str, ...]:
    """Return the names that the file gives its channels, or else those of a picture's colours."""
    return image.channel_names or (("red", "green", "blue") if image.rgb else ())


def pick_channels(image: ImageData, picks: Sequence[int | str]) -> ImageData:
    """Return `image` with only some channels, each given by its name or its number from 0."""
    count = 1 if image.channel_axis is None else image.data.shape[-1]
    names = names_of_channels(image)
    indices = list(dict.fromkeys(_channel_index(pick, names, count) for pick in picks))
    if not indices or indices == list(range(count)):
        return image
    if len(indices) == 1:
        return _one_channel(image, indices[0])
    kept = tuple(names[index] for index in indices) if names else None
    return replace(image, data=image.data[..., indices], rgb=False, channel_names=kept)


def mark_grey(image: ImageData) -> ImageData:
    """Return `image`, which is no longer `rgb` if its colours are all grey."""
    costly = not isinstance(image.data, np.ndarray) and image.data.nbytes > _MOST_TO_SEARCH
    if image.rgb and not costly and is_grey(image.data):
        return replace(image, rgb=False)
    return image


def drop_repeated_channels(image: ImageData) -> ImageData:
    """Return one channel of an `rgb` image whose colours are all grey, and any other as it is.

    A large lazy colour image is read for this, up to its first coloured part.
    """
    # Green gets the least of a codec's chroma noise.
    return _one_channel(image, 1) if image.rgb and is_grey(image.data) else image


def drop_alpha(colour: Any, alpha: Any) -> tuple[Any, tuple[str, ...]]:
    """Return what to find edges in, and a note if dropping `alpha` would lose an outline.

    `alpha` has the axes ``(..., y, x)``, and `colour` has a channel axis after them.
    """
    if not isinstance(alpha, np.ndarray) or alpha.min() == alpha.max():
        return colour, ()
    if (colour == colour[(0,) * alpha.ndim]).all():
        note = "the picture has one colour, so its transparency is read as its values"
        return np.repeat(alpha[..., None], colour.shape[-1], axis=-1), (note,)
    steps = hidden = 0
    least = _ALPHA_STEP * (float(alpha.max()) - float(alpha.min()))
    for axis in (alpha.ndim - 2, alpha.ndim - 1):
        opacity, values = np.moveaxis(alpha, axis, 0), np.moveaxis(colour, axis, 0)
        outline = np.abs(np.subtract(opacity[1:], opacity[:-1], dtype=np.float32)) >= least
        steps += int(outline.sum())
        hidden += int((values[1:][outline] == values[:-1][outline]).all(axis=-1).sum())
    if hidden >= max(_CHANCE_SHARE * steps, _SHORTEST_OUTLINE):
        return colour, (
            "some outlines exist only in its transparency, which is not read; "
            "flatten the picture onto a background to find them",
        )
    return colour, ()


def palette_segments(indices: Array, palette: Array) -> tuple[Segment, ...]:
    """Return a nameless segment for each index in use but 0, given rows of 8-bit colours."""
    used = [index for index in np.unique(indices).tolist() if 0 < index < len(palette)]
    return tuple(Segment(index, "", tuple((palette[index] / 255).tolist())) for index in used)


def _channel_index(pick: int | str, names: Sequence[str], count: int) -> int:
    if isinstance(pick, str):
        wanted = pick.strip().casefold()
        matches = [index for index, name in enumerate(names) if name.strip().casefold() == wanted]
        if len(matches) > 1:
            raise ValueError(f"channels {matches} are all named {pick!r}; pick one by its number")
        if matches:
            return matches[0]
    text = str(pick).strip()
    if text.isdecimal() and int(text) < count:
        return int(text)
    # A name may be a wavelength, such as 488.
    if text in names:
        return names.index(text)
    listed = ", ".join(f"{index} ({name})" for index, name in enumerate(names))
    unnamed = "only channel 0" if count == 1 else f"channels 0 to {count - 1}, without names"
    raise ValueError(
        f"there is no channel {pick!r}; the image has {f'channels {listed}' if names else unnamed}"
    )


def _one_channel(image: ImageData, index: int) -> ImageData:
    data = image.data[..., index]
    if isinstance(data, np.ndarray):
        data = np.ascontiguousarray(data)
    return replace(image, data=data, rgb=False, channel_names=None)


def is_grey(data: Any) -> bool:
    """Tell whether red and blue differ from green by no more than a codec's chroma noise."""
    widest = float(np.iinfo(data.dtype).max) if data.dtype.kind == "u" else np.inf
    speck = tint = 0.0
    low, high = np.inf, -np.inf
    for tile in _tiles(data):
        green = tile[..., 1]
        low, high = min(low, float(green.min())), max(high, float(green.max()))
        for other in (tile[..., 0], tile[..., 2]):
            if np.array_equal(other, green):
                continue
            chroma = np.subtract(other, green, dtype=np.float32)
            largest = float(np.abs(chroma).max())
            if not largest <= _LARGEST_SPECK * widest / 255:  # NaN ends the search too.
                return False
            for axis in (-2, -1):
                chroma = np.add.reduceat(chroma, np.arange(0, chroma.shape[axis], _BLOCK), axis)
            speck, tint = max(speck, largest), max(tint, float(np.abs(chroma).max()) / _BLOCK**2)
            if tint > _FAINTEST_TINT * widest / 255:
                return False
    level = (high - low) / 255
    return speck <= _LARGEST_SPECK * level and tint <= _FAINTEST_TINT * level


def _tiles(data: Any) -> Iterator[Array]:
    """Yield tiles of whole blocks, from the middle on, since the margins are often blank."""
    *outer, rows, columns, _ = getattr(data, "chunksize", (*[1] * (data.ndim - 3), *_TILE, 3))
    sides = [*outer, *(side + -side % _BLOCK for side in (rows, columns))]
    spans = []
    for length, side in zip(data.shape, sides, strict=False):
        span = [slice(start, start + side) for start in range(0, length, side)]
        spans.append(span[len(span) // 2 :] + span[: len(span) // 2])
    for box in itertools.product(*spans):
        yield np.asarray(data[box])
