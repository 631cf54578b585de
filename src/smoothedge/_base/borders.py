"""Border modes, under SciPy's names."""

from typing import Literal

Mode = Literal["nearest", "reflect", "mirror", "wrap", "constant"]

MODES: tuple[Mode, ...] = ("nearest", "reflect", "mirror", "wrap", "constant")
#: SciPy's other names for the same modes.
SYNONYMS = {"grid-mirror": "reflect", "grid-wrap": "wrap", "grid-constant": "constant"}
#: What `numpy.pad` calls each mode.
PAD_MODES = {
    "nearest": "edge",
    "reflect": "symmetric",
    "mirror": "reflect",
    "wrap": "wrap",
    "constant": "constant",
}
