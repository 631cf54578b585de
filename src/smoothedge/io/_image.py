"""An image with what its file says about it."""

from dataclasses import KW_ONLY, dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ._dicom.reference import DicomReference

#: The order of axes in every `ImageData`.
AXES = "tzyxc"


class Segment(NamedTuple):
    """What a segmentation file says about one of its objects."""

    label: int
    name: str
    #: Red, green and blue, from 0 to 1.
    color: tuple[float, ...] | None
    #: The channel that holds it. Objects that overlap are stored in different ones.
    layer: int = 0


class UnitlessGrid(NamedTuple):
    """The steps and the origin along the spatial axes, where a file gives them in no known unit."""

    steps: tuple[float, ...]
    origin: tuple[float, ...] | None = None


@dataclass(frozen=True, eq=False)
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

    Examples
    --------
    >>> import numpy as np
    >>> from smoothedge.io import ImageData
    >>> image = ImageData(np.zeros((5, 64, 64, 3)), "tyxc", spacing=(0.5, 0.5), rgb=True)
    >>> image.spatial_axes, image.channel_axis
    ((1, 2), 3)
    """

    data: Any = field(repr=False)
    axes: str
    spacing: tuple[float, ...] | None = None
    affine: NDArray[np.float64] | None = field(default=None, repr=False)
    mask: NDArray[np.bool_] | None = field(default=None, repr=False)
    _: KW_ONLY
    format: str = ""
    rgb: bool = False
    value_unit: str | None = None
    window: tuple[float, float] | None = None
    inverted: bool = False
    time_step: float | None = None
    length_unit: str | None = "millimeter"
    notes: tuple[str, ...] = ()
    channel_names: tuple[str, ...] | None = None
    _dicom: DicomReference | None = field(default=None, repr=False)
    #: Whether the three channels are one grey picture.
    _grey: bool = field(default=False, repr=False)
    _segments: tuple[Segment, ...] = field(default=(), repr=False)
    #: It is no `spacing`, but results repeat it, so that viewers lay them on their source.
    _unitless: UnitlessGrid | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        check_axes(self.axes, self.data.shape)
        if self.spacing is not None and len(self.spacing) != len(self.spatial_axes):
            raise ValueError(
                f"spacing must have one value for each spatial axis of {self.axes!r}, "
                f"got {self.spacing}"
            )
        if self.affine is not None and np.shape(self.affine) != (4, 4):
            raise ValueError(f"affine must have shape (4, 4), got {np.shape(self.affine)}")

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
