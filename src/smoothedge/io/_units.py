"""Units of length and time, as files spell them."""

import math

# Each unit under its OME-Zarr name, with its symbol in OME-TIFF and its millimetres.
_LENGTHS = {
    "femtometer": ("fm", 1e-12),
    "picometer": ("pm", 1e-9),
    "angstrom": ("Å", 1e-7),
    "nanometer": ("nm", 1e-6),
    "micrometer": ("µm", 1e-3),
    "millimeter": ("mm", 1.0),
    "centimeter": ("cm", 10.0),
    "inch": ("in", 25.4),
    "decimeter": ("dm", 100.0),
    "foot": ("ft", 304.8),
    "yard": ("yd", 914.4),
    "meter": ("m", 1e3),
    "hectometer": ("hm", 1e5),
    "kilometer": ("km", 1e6),
    "mile": ("mi", 1609344.0),
}
MILLIMETRES = {name: size for name, (_, size) in _LENGTHS.items()}
SYMBOLS = {name: symbol for name, (symbol, _) in _LENGTHS.items()}

_SPELLINGS = {symbol.lower(): name for name, symbol in SYMBOLS.items()} | {
    "\\u00c5": "angstrom",  # ImageJ escapes what is not ASCII.
    "\\u00b5m": "micrometer",
    "μm": "micrometer",  # The Greek letter, where SYMBOLS has the micro sign.
    "um": "micrometer",
    "micron": "micrometer",
    "inche": "inch",  # What is left of "inches" without the plural's s.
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
    if spelling in ("Mm", "Pm"):  # Only their case tells mega from milli, and peta from pico.
        return None
    text = str(spelling).strip().lower().removesuffix("s").replace("metre", "meter")
    return text if text in MILLIMETRES else _SPELLINGS.get(text)


def ascii_symbol(unit: str | None) -> str:
    """Return a spelling of `unit` for headers that hold only ASCII."""
    if unit is None:
        return "pixel"
    return {"micrometer": "um", "angstrom": "angstrom", "inch": "inch"}.get(unit) or SYMBOLS[unit]


def millimetres(unit: str | None) -> float:
    """Return the millimetres in a unit, or 1 to leave lengths without a unit as they are."""
    return MILLIMETRES[unit] if unit else 1.0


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
