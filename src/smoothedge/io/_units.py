"""Units of length and time, as files spell them."""

import math
from collections.abc import Sequence

#: Millimetres in each unit, under its OME-Zarr name.
MILLIMETRES = {
    "picometer": 1e-9,
    "angstrom": 1e-7,
    "nanometer": 1e-6,
    "micrometer": 1e-3,
    "millimeter": 1.0,
    "centimeter": 10.0,
    "inch": 25.4,
    "meter": 1e3,
    "kilometer": 1e6,
}
#: The symbols that OME-TIFF uses.
SYMBOLS = dict(zip(MILLIMETRES, ("pm", "Å", "nm", "µm", "mm", "cm", "in", "m", "km"), strict=True))

_SPELLINGS = {symbol.lower(): name for name, symbol in SYMBOLS.items()} | {
    "\\u00c5": "angstrom",  # ImageJ escapes what is not ASCII.
    "\\u00b5m": "micrometer",
    "μm": "micrometer",  # The Greek letter, where SYMBOLS has the micro sign.
    "um": "micrometer",
    "micron": "micrometer",
    "inche": "inch",
}
_SECONDS = {
    spelling: seconds
    for seconds, spellings in {
        1e-9: "ns nanosecond",
        1e-6: "us µs usec microsecond",
        1e-3: "ms msec millisecond",
        1.0: "s sec second",
        60.0: "min minute",
        3600.0: "h hr hour",
        86400.0: "d day",
    }.items()
    for spelling in spellings.split()
}


def length_unit(spelling: object) -> str | None:
    """Return the key of `MILLIMETRES` that `spelling` stands for, if any."""
    text = str(spelling).strip().lower().removesuffix("s").replace("metre", "meter")
    return text if text in MILLIMETRES else _SPELLINGS.get(text)


def millimetres(unit: str | None) -> float:
    """Return the millimetres in a unit. Lengths without a unit count as millimetres."""
    return MILLIMETRES[unit] if unit else 1.0


def to_spacing(steps: Sequence[float], units: Sequence[str | None]) -> tuple[float, ...] | None:
    """Return `steps` in millimetres, or None if they are invalid or a mere default of 1."""
    if not all(0 < step < math.inf for step in steps):
        return None
    if not any(units) and all(step == 1 for step in steps):
        return None
    return tuple(tidy(step * millimetres(unit)) for step, unit in zip(steps, units, strict=True))


def to_seconds(step: object, unit: object) -> float | None:
    """Return a time step in seconds, or None if it or its unit is invalid."""
    text = str(unit).strip().lower()
    factor = _SECONDS.get(text) or _SECONDS.get(text.removesuffix("s"))
    if factor and isinstance(step, int | float) and 0 < step < math.inf:
        return tidy(step * factor)
    return None


def tidy(number: float) -> float:
    """Drop the rounding error of a conversion, so that 0.65 µm is written back as 0.65."""
    return float(f"{number:.14g}")
