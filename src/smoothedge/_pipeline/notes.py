"""What a user should be told about a result that is valid, but hardly what was meant."""

import math

from ..io._image import ImageData
from .settings import Settings
from .units import PIXELS


def why_blank(image: ImageData, settings: Settings) -> str:
    """Return advice for an image in which no edges were found, or "" if it is constant."""
    first_pixel = image.data[(0,) * len(image.axes.replace("c", ""))]
    if not ((image.data != first_pixel) & (image.data == image.data)).any():  # NaN is no value.
        return ""
    advice = "raise the sensitivity" + ("" if settings.adaptive else ", or lower the thresholds")
    limits = [name for name in ("window", "mask") if getattr(settings, name) is not None]
    return f"no edges were found; {advice}" + "".join(f", or check the {n}" for n in limits)


def why_no_objects(settings: Settings) -> str:
    """Return advice for an image in which no objects were found."""
    names = ("polarity", "min_size", "exclude_border", "window", "mask")
    limits = [name for name in names if getattr(settings, name) != getattr(Settings, name)]
    return "no objects were found" + (f"; check {', '.join(limits)}" if limits else "")


def length_notes(settings: Settings, sides: dict[str, float], unit: str) -> list[str]:
    """Name the settings that exceed an image with these `sides`, in `unit`, along z, y and x."""
    notes = []
    if unit == PIXELS and settings.unit not in (PIXELS, Settings.unit):
        notes.append(f"it has no spacing, so lengths are in pixels and not in {settings.unit}")
    if settings.slices and "z" in sides:
        sides = {letter: side for letter, side in sides.items() if letter != settings.slice_axis}
    sigma = max(settings.sigma) if isinstance(settings.sigma, tuple) else settings.sigma
    longest, whole = max(sides.values()), math.prod(sides.values())
    for name, value, limit, power in (
        ("sigma", sigma or 0, longest, ""),
        ("min_length", settings.min_length, longest, ""),
        ("min_size", settings.min_size, whole, "²" if len(sides) == 2 else "³"),
    ):
        if value > limit:
            hint = "; is it meant in another unit, such as --unit um?" * (unit == "mm")
            notes.append(
                f"{name} is {value:g} {unit}{power}, but the whole image measures only "
                f"{limit:.3g} {unit}{power}{hint}"
            )
    return notes
