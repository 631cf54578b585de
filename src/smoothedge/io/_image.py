"""An image with what its file says about it, and the naming and ordering of its axes."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from types import EllipsisType
from typing import Any, NamedTuple

from .._base.arrays import Floats, Mask
from ._errors import ReadError
from ._geometry import Geometry

#: The order of axes in every `ImageData`.
AXES = "tzyxc"
# Grey, colour and either with alpha have up to this many channels. Few volumes are so thin.
_MOST_CHANNELS = 4
# Microscopes and cameras with several bands have up to this many channels, and far more rows.
_MOST_STAINS = 8


class Segment(NamedTuple):
    """What a segmentation file says about one of its objects."""

    label: int
    name: str
    #: Red, green and blue, from 0 to 1.
    color: tuple[float, ...] | None
    #: The channel that holds it. Objects that overlap are stored in different ones.
    layer: int = 0


@dataclass(frozen=True, eq=False, init=False)
class ImageData:
    """An image or a volume, as `read` returns it.

    Attributes
    ----------
    data : numpy.ndarray or dask.array.Array
        The real-world values, such as HU, in native byte order.
    axes : str
        A letter for each axis of `data`, in the order ``"tzyxc"``: time, space, channels.
    spacing : tuple of float, or None
        Millimetres between samples along the spatial axes, ``(z,) y, x``.
    affine : (4, 4) numpy.ndarray or None
        Maps the array index ``(z, y, x, 1)`` of a voxel's centre to ``(X, Y, Z, 1)`` in
        millimetres, where X, Y and Z grow to the patient's right, front and head (RAS, as in
        NIfTI). A 2D image has ``z = 0``. None if the file doesn't place the image.
    mask : numpy.ndarray of bool, or None
        False on padding, where `data` keeps the padding's values. It has no channel axis.
    format : str
        Such as ``"DICOM"``, ``"NIfTI"``, ``"TIFF"``, ``"PNG"`` or ``"Zarr"``.
    rgb : bool
        Whether the channels are red, green and blue, as opposed to separate measurements.
        False for a grey picture that is stored as colour, whose channels repeat each other.
    channel_names : tuple of str, or None
        A name for each channel, such as ``"DAPI"``, if the file has them.
    value_unit : str or None
        The unit of `data`, such as ``"HU"``.
    window : (float, float) or None
        The lowest and highest value to display, if the file suggests them.
    inverted : bool
        Whether low values are meant to be shown white (DICOM's MONOCHROME1).
    time_step : float or None
        Seconds between time points.
    length_unit : str or None
        The unit in which the file states lengths, such as ``"micrometer"``, so that results can
        be written in it too. `spacing` is in millimetres regardless.
    notes : tuple of str
        What was assumed or changed while reading, such as the resampling of uneven slices.
    burned_in : bool
        Whether the pixels may identify the patient, as text that is burnt into them does.
    separate_frames : bool
        Whether ``t`` runs over unrelated pictures, such as pages, and not over time.
    segments : tuple
        The label, name, colour and channel of each object, if the file is a segmentation.
    geometry : Geometry
        The shape and axes without channels, the spacing, affine and units, as one value that
        results carry. Given to the constructor, it stands for those that are left out.

    Examples
    --------
    >>> import numpy as np
    >>> from smoothedge.io import ImageData
    >>> image = ImageData(np.zeros((5, 64, 64, 3)), "tyxc", spacing=(0.5, 0.5), rgb=True)
    >>> image.spatial_axes, image.channel_axis
    ((1, 2), 3)
    """

    data: Any = field(repr=False)
    geometry: Geometry
    mask: Mask | None = field(repr=False)
    format: str
    rgb: bool
    value_unit: str | None
    window: tuple[float, float] | None
    inverted: bool
    notes: tuple[str, ...]
    channel_names: tuple[str, ...] | None
    burned_in: bool
    separate_frames: bool
    segments: tuple[Segment, ...] = field(repr=False)

    def __init__(
        self,
        data: Any,
        axes: str | None = None,
        spacing: tuple[float, ...] | EllipsisType | None = ...,
        affine: Floats | EllipsisType | None = ...,
        mask: Mask | None = None,
        *,
        time_step: float | EllipsisType | None = ...,
        length_unit: str | EllipsisType | None = ...,
        geometry: Geometry | None = None,
        format: str = "",
        rgb: bool = False,
        value_unit: str | None = None,
        window: tuple[float, float] | None = None,
        inverted: bool = False,
        notes: tuple[str, ...] = (),
        channel_names: tuple[str, ...] | None = None,
        burned_in: bool = False,
        separate_frames: bool = False,
        segments: tuple[Segment, ...] = (),
    ) -> None:
        if axes is None:
            axes = geometry.axes + "c" * (data.ndim > len(geometry.axes)) if geometry else ""
        check_axes(axes, data.shape)
        letters = axes.removesuffix("c")
        shape = tuple(data.shape[: len(letters)])
        given = {
            "spacing": spacing,
            "affine": affine,
            "time_step": time_step,
            "length_unit": length_unit,
        }
        changes = {name: value for name, value in given.items() if value is not ...}
        vars(self).update(  # Assignment is refused, since the class is frozen.
            data=data,
            geometry=(geometry or Geometry(shape, letters)).with_axes(letters, shape, **changes),
            mask=mask,
            format=format,
            rgb=rgb,
            value_unit=value_unit,
            window=window,
            inverted=inverted,
            notes=notes,
            channel_names=channel_names,
            burned_in=burned_in,
            separate_frames=separate_frames,
            segments=segments,
        )

    @property
    def axes(self) -> str:
        return self.geometry.axes + "c" * int(self.data.ndim - len(self.geometry.axes))

    @property
    def spacing(self) -> tuple[float, ...] | None:
        return self.geometry.spacing

    @property
    def affine(self) -> Floats | None:
        return self.geometry.affine

    @property
    def time_step(self) -> float | None:
        return self.geometry.time_step

    @property
    def length_unit(self) -> str | None:
        return self.geometry.length_unit

    @property
    def spatial_axes(self) -> tuple[int, ...]:
        """The positions of z, y and x: the `axes` argument of `canny`."""
        return tuple(index for index, letter in enumerate(self.axes) if letter in "zyx")

    @property
    def channel_axis(self) -> int | None:
        """The position of the channel axis, or None."""
        return self.axes.index("c") if "c" in self.axes else None


def check_axes(axes: str, shape: tuple[int, ...]) -> None:
    """Raise a ValueError unless `axes` names the axes of an array of `shape`."""
    ordered = "".join(letter for letter in AXES if letter in axes)
    if axes != ordered or "yx" not in axes or len(axes) != len(shape):
        raise ValueError(
            f"axes must have a letter for each axis of shape {shape}, in the order {AXES!r} "
            f"and with y and x among them, got {axes!r}"
        )


def arrange(data: Any, axes: str) -> tuple[Any, str]:
    """Drop the axes of length 1, but for y and x, and put the others in the order of `AXES`."""
    kept = [letter in "yx" or length != 1 for letter, length in zip(axes, data.shape, strict=True)]
    data = data[tuple(slice(None) if keep else 0 for keep in kept)]
    axes = "".join(letter for letter, keep in zip(axes, kept, strict=True) if keep)
    ordered = "".join(letter for letter in AXES if letter in axes)
    data = data.transpose([axes.index(letter) for letter in ordered])
    if not data.dtype.isnative:
        data = data.astype(data.dtype.newbyteorder("="))
    return data, ordered


def bare_grid(data: Any, axes: str, time_step: float | None = None) -> Geometry:
    """Return the geometry of an arranged array, as yet without a size or a place."""
    letters = axes.removesuffix("c")
    return Geometry(tuple(data.shape[: len(letters)]), letters, time_step=time_step)


def guess_axes(shape: Sequence[int]) -> str:
    """Return the axes of a bare array: a last axis of up to 4 is channels, the rest ends in yx."""
    if not 2 <= len(shape) <= 5:
        raise ReadError(f"an image has 2 to 5 axes, but this array has shape {tuple(shape)}")
    if len(shape) > 2 and shape[-1] <= _MOST_CHANNELS:
        return "tzyxc"[-len(shape) :]
    return "tczyx" if len(shape) == 5 else "tzyx"[-len(shape) :]


def complete_axes(axes: str, shape: Sequence[int]) -> str:
    """Give each "?" in `axes` that is longer than 1 a free letter: z, then t, then c.

    Where only other axes are known, such as time, the last two unknown ones are y and x.
    """
    if not {"y", "x"} & {*axes} and 2 <= axes.count("?") < len(axes):
        axes = axes[::-1].replace("?", "x", 1).replace("?", "y", 1)[::-1]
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


def doubt_about_z(data: Any, axes: str) -> tuple[str, ...]:
    """Return a note if an arranged array, whose file named no z, may well be a flat picture."""
    if "z" not in axes or "c" in axes:
        return ()
    depth, rows, columns = data.shape[-3:]
    for count, letter, flat in ((depth, "z", "cyx"), (columns, "x", "yxc")):
        side = min(rows, columns if letter == "z" else depth)
        # Where there is a fourth axis, that is as likely to hold the stains.
        stains = axes == "zyx" and count <= min(_MOST_STAINS, side / _MOST_STAINS)
        if stains or count <= _MOST_CHANNELS:
            return (
                f"the file doesn't say what its axis of length {count} is, so it is taken for "
                f"{letter}; if it holds channels, set axes to {axes.replace('zyx', flat)!r}",
            )
    return ()


def upright(data: Any, axes: str, orientation: int) -> Any:
    """Return a view of `data` as a viewer shows it, given its EXIF or TIFF orientation."""
    if swaps_axes(orientation):
        data = data.swapaxes(axes.index("y"), axes.index("x"))
    flipped = {2: "x", 3: "yx", 4: "y", 6: "x", 7: "yx", 8: "y"}.get(orientation, "")
    return data[tuple(slice(None, None, -1 if letter in flipped else None) for letter in axes)]


def swaps_axes(orientation: int) -> bool:
    """Tell whether stored rows are shown as columns."""
    return 5 <= orientation <= 8
