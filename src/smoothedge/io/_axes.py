"""Name the axes that a file leaves unnamed."""

from collections.abc import Sequence

from ._errors import ReadError


def guess_axes(shape: Sequence[int]) -> str:
    """Return the axes of a bare array: a last axis of up to 4 is channels, the rest ends in yx."""
    if not 2 <= len(shape) <= 5:
        raise ReadError(f"an image has 2 to 5 axes, but this array has shape {tuple(shape)}")
    if len(shape) > 2 and shape[-1] <= 4:
        return "tzyxc"[-len(shape) :]
    return "tczyx" if len(shape) == 5 else "tzyx"[-len(shape) :]


def complete_axes(axes: str, shape: Sequence[int]) -> str:
    """Give each "?" in `axes` that is longer than 1 a free letter: z, then t, then c."""
    if axes.count("y") != 1 or axes.count("x") != 1:
        return guess_axes(shape)
    letters = [a if n != 1 or a in "yx" else "?" for a, n in zip(axes, shape, strict=True)]
    letters = [a if a not in letters[:i] else "?" for i, a in enumerate(letters)]
    unknown = [i for i, letter in enumerate(letters) if letter == "?" and shape[i] != 1]
    if unknown and unknown[-1] > axes.index("x") and "c" not in letters:
        letters[unknown.pop()] = "c"
    free = [letter for letter in "ztc" if letter not in letters][: len(unknown)]
    if len(free) < len(unknown):
        raise ReadError(f"its shape {tuple(shape)} has more axes than time, space and channels")
    for index, letter in zip(unknown, sorted(free, key="tzc".index), strict=True):
        letters[index] = letter
    return "".join(letters)
