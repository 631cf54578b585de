"""Border modes, under SciPy's names."""

from typing import Literal

from . import _validate

Mode = Literal["nearest", "reflect", "mirror", "wrap", "constant"]

MODES: tuple[Mode, ...] = ("nearest", "reflect", "mirror", "wrap", "constant")
_SYNONYMS: dict[str, Mode] = {
    "grid-mirror": "reflect",
    "grid-wrap": "wrap",
    "grid-constant": "constant",
}


def check_mode(mode: str) -> Mode:
    """Return the usual name of a border mode."""
    name = _SYNONYMS.get(mode, mode) if isinstance(mode, str) else mode
    return MODES[MODES.index(_validate.choice("mode", name, MODES))]
