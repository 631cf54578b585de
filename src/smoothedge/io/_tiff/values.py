"""ImageJ's calibration of values, such as that of a CT in HU or a gel in optical density."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

_NONE, _OPTICAL_DENSITY = 20, 21


def _polynomial(x: Any, *coefficients: float) -> Any:
    return np.polynomial.polynomial.polyval(x, coefficients)


# By the number under which ImageJ's CurveFitter knows each.
_FUNCTIONS: dict[int, Callable[..., Any]] = {
    **dict.fromkeys((0, 1, 2, 3), _polynomial),
    4: lambda x, a, b: a * np.exp(b * x),
    5: lambda x, a, b: a * x**b,
    6: lambda x, a, b: a * np.log(b * x),
    7: lambda x, a, b, c, d: d + (a - d) / (1 + (x / c) ** b),
    8: lambda x, a, b, c, d: np.where(x > a, b * (x - a) ** c * np.exp((a - x) / d), 0),
    9: lambda x, a, b, c: a + b * np.log(x - c),
    10: lambda x, a, b, c, d: np.where((a <= x) & (x < d), c * ((x - a) / (d - x)) ** (1 / b), 0),
    11: lambda x, a, b, c: a * np.exp(-b * x) + c,
    12: lambda x, a, b, c, d: a + (b - a) * np.exp(-((x - c) ** 2) / (2 * d**2)),
    13: lambda x, a, b, c: a * (1 - np.exp(-b * x)) + c,
}


def value_table(
    stated: dict[str, Any], series: Any, inverted: bool
) -> tuple[NDArray[np.float32] | None, tuple[str, ...]]:
    """Return the value of each stored one, if the metadata calibrates them, and any notes.

    Where the function has no finite value, the table has NaN.
    """
    function, dtype = stated.get("cf", _NONE), series.dtype
    if function == _NONE or "S" in series.axes or dtype.kind != "u" or dtype.itemsize > 2:
        return None, ()
    stored = np.arange(256**dtype.itemsize, dtype=float)
    try:
        with np.errstate(all="ignore"):
            if function == _OPTICAL_DENSITY and dtype.itemsize == 1:
                values = np.log10(255 / np.maximum(255 - stored if inverted else stored, 0.5))
            else:
                coefficients = [float(stated[f"c{i}"]) for i in range(5) if f"c{i}" in stated]
                values = _FUNCTIONS[function](stored, *coefficients)
            table = (np.maximum(values, 0) if stated.get("zeroclip") is True else values).astype(
                "f4"
            )
    except (ArithmeticError, LookupError, TypeError, ValueError):
        return None, ("its ImageJ calibration of values is not understood, so it is not applied",)
    return np.where(np.isfinite(table), table, np.float32("nan")), ()


def value_unit(stated: dict[str, Any]) -> str | None:
    """Return the unit of the calibrated values, unless it is ImageJ's word for having none."""
    unit = str(stated.get("vunit", "")).strip()
    return unit if unit and unit.lower() != "gray value" else None
