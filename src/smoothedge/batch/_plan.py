"""What the inputs of a run share, and all that differs between the commands."""

import abc
import dataclasses
import functools
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any, ClassVar, Generic

from .. import __version__
from .._pipeline.causes import printable
from .._pipeline.memory import read_if_fitting
from .._pipeline.notes import length_notes
from .._pipeline.outputs import OutputKind, Subject
from .._pipeline.settings import Settings
from .._pipeline.units import spacing_in, unit_in_use
from ..io._discover import ImageSource
from ..io._geometry import Geometry
from ..io._image import ImageData
from ..io._limits import in_words
from ..io._read import read_source
from ._large import Chunking
from ._records import digest, stamp
from ._schedule import Turns

#: What the summary says about an input. It is stored as JSON, for runs that keep the results.
Facts = dict[str, Any]


@dataclasses.dataclass(frozen=True, kw_only=True)
class RunPlan(abc.ABC, Generic[Subject]):
    """A command's part in a run: from an input to a subject, of which the results are made."""

    #: The names of the facts that `facts` gives, each a field of `Outcome`.
    FACTS: ClassVar[tuple[str, ...]] = ("message", "axes", "shape", "spacing", "unit")

    kinds: Mapping[str, OutputKind[Subject]]
    settings: Settings
    max_bytes: int
    force: bool
    turns: Turns
    chunking: Chunking

    @abc.abstractmethod
    def start(self, source: ImageSource, image: ImageData, workers: int | None) -> Subject:
        """Return the subject for an input."""

    @abc.abstractmethod
    def facts(self, subject: Subject) -> Facts:
        """Return what the summary says about a subject."""

    @abc.abstractmethod
    def depends_on(self, source: ImageSource) -> object:
        """Return, as JSON values, what decides the results besides the input and the settings."""

    @abc.abstractmethod
    def summary_columns(self) -> list[str]:
        """Return the header of the summary."""

    @abc.abstractmethod
    def why_no_objects(self) -> str:
        """Return the message for an empty table."""

    def paired(self, source: ImageSource) -> Path | None:
        """Return the label image that goes with an input, if there is one."""
        return None

    def is_set(self, flag: str) -> bool:
        """Tell whether one of the flags that ask for results is set."""
        return bool(getattr(self.settings, flag))

    def read(self, source: ImageSource) -> ImageData:
        """Read an input. Zarr, and what would not fit, stay lazy."""
        return read_if_fitting(source, self.settings, self.max_bytes)

    def load(self, source: ImageSource, image: ImageData) -> ImageData:
        """Read a lazy input into memory after all."""
        if image.data.nbytes > self.max_bytes:
            raise ValueError(
                f"objects, contours and measurements need the whole image in memory, and it takes "
                f"{in_words(image.data.nbytes)}; leave them out, or raise max_bytes"
            )
        return read_source(source, max_bytes=self.max_bytes, lazy=False)

    @functools.cached_property
    def key(self) -> str:
        """A digest of the settings that decide all kinds of result."""
        options = dataclasses.asdict(self.settings)
        unrelated = {
            n for kind in self.kinds.values() for n in (*kind.asked_by, *kind.own_settings)
        }
        return digest(__version__, {n: options[n] for n in options.keys() - unrelated - {"mask"}})

    def keys(self, source: ImageSource) -> dict[str, str]:
        """Return for each kind of result a digest of all that decides it."""
        key = digest(self.key, self.depends_on(source), stamp(source.files))
        own = {
            name: [getattr(self.settings, setting) for setting in kind.own_settings]
            for name, kind in self.kinds.items()
        }
        return {name: digest(key, *values) if values else key for name, values in own.items()}

    @functools.cached_property
    def wanted(self) -> list[str]:
        """The kinds of result to make."""
        return [name for name, kind in self.kinds.items() if all(map(self.is_set, kind.asked_by))]

    @functools.cached_property
    def endings(self) -> list[str]:
        """What follows an input's name in the names of its results."""
        return [ending for kind in self.wanted for ending in self.kinds[kind].endings]

    def kind_of(self, name: str) -> str:
        """Return the kind of the file `name`, or "" if it is of none."""
        return next((n for n, kind in self.kinds.items() if name.endswith(kind.endings)), "")

    def notes(self, source: ImageSource, facts: Facts) -> list[str]:
        """Return all that there is to say about an input whose results are whole."""
        lengths = dict(zip(facts["axes"], facts["shape"], strict=True))
        spatial = facts["axes"].replace("t", "")
        steps = facts["spacing"] or [1.0] * len(spatial)
        if len(steps) < len(spatial):
            spatial = spatial.replace(self.settings.slice_axis, "")
        sides = {
            letter: lengths[letter] * step for letter, step in zip(spatial, steps, strict=True)
        }
        omitted = [reason for kind, reason in facts["omitted"].items() if kind in self.wanted]
        return [facts["message"], *length_notes(self.settings, sides, facts["unit"]), *omitted]


def grid_facts(geometry: Geometry, unit: str, notes: list[str]) -> Facts:
    """Return the facts that every command has."""
    spacing = spacing_in(unit, geometry, geometry.spatial_axes) or ()
    return {
        "message": printable("; ".join(filter(None, notes))),
        "axes": geometry.axes,
        "shape": geometry.shape,
        "spacing": tuple(float(step) for step in spacing if not math.isnan(step)) or None,
        "unit": unit_in_use(unit, geometry),
    }
