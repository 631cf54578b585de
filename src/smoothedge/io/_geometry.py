"""Where the samples of an array lie in space and time."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from ._dicom.reference import DicomReference
from ._image import ImageData


@dataclass(frozen=True, eq=False)
class Geometry:
    """The grid of an image, without its pixels or channels. The fields are `ImageData`'s.

    Whatever is derived from an image (a layer, a mask, labels, contours) carries this value, so
    that it can be measured in the image's units and saved in the image's place.
    """

    shape: tuple[int, ...]
    axes: str
    spacing: tuple[float, ...] | None = None
    affine: NDArray[np.float64] | None = None
    length_unit: str | None = "millimeter"
    time_step: float | None = None
    dicom: DicomReference | None = None

    @classmethod
    def of(cls, image: ImageData) -> Self:
        """Return the grid of `image`."""
        return cls(
            tuple(image.data.shape[: image.channel_axis]),
            image.axes.replace("c", ""),
            image.spacing,
            image.affine,
            image.length_unit,
            image.time_step,
            image._dicom,
        )

    @property
    def spatial_axes(self) -> str:
        """The letters of the axes that `spacing` describes."""
        return self.axes.replace("t", "")

    def spacing_along(self, letters: str) -> tuple[float, ...] | None:
        """Return the millimetres between samples along some spatial axes, if they are known."""
        if self.spacing is None:
            return None
        return tuple(self.spacing[self.spatial_axes.index(letter)] for letter in letters)

    def place(self, data: Any) -> ImageData:
        """Return `data`, which has these axes and perhaps channels, as an image on this grid."""
        return ImageData(
            data,
            self.axes + "c" * (data.ndim - len(self.axes)),
            self.spacing,
            self.affine,
            time_step=self.time_step,
            length_unit=self.length_unit,
            _dicom=self.dicom,
        )

    def check_same_place(self, other: "Geometry", name: str) -> None:
        """Raise a ValueError if `other`, which the message calls `name`, lies elsewhere.

        Converters often flip an axis, and the result still fits in shape.
        """
        if self.affine is None or other.affine is None:
            return
        for column, letter in enumerate("zyx"):
            ours, theirs = self.affine[:3, column], other.affine[:3, column]
            turned = ours @ theirs < 0.5 * np.linalg.norm(ours) * np.linalg.norm(theirs)
            if turned and letter in self.axes and letter in other.axes:
                raise ValueError(
                    f"the {name}'s {letter} axis points another way than the image's; "
                    f"resample the {name} onto the image"
                )
