"""What a run tells its caller."""

import dataclasses
from collections.abc import Mapping
from pathlib import Path
from typing import Literal

from .._pipeline.settings import Settings


@dataclasses.dataclass(frozen=True, slots=True)
class Outcome:
    """What became of one input: a row of the summary.

    Attributes
    ----------
    input : pathlib.Path
        The file, or the folder of a DICOM series.
    status : {"done", "kept", "failed", "pending"}
        ``"kept"`` results were up to date. ``"pending"`` inputs were not reached.
    message : str
        Why it failed, or what was assumed while reading it.
    files : mapping of str to pathlib.Path
        Its results: ``"edges"``, ``"preview"``, ``"magnitude"``, ``"contours"``, ``"geojson"``
        and ``"measurements"``, as far as they were asked for. Objects add ``"objects"`` (their
        table), ``"labels"`` and ``"outlines"`` (their picture).
    axes, shape, spacing
        Of the edge map. `spacing` is None if it is unknown.
    unit : str or None
        The unit of `spacing` and of the results' lengths: that of the settings, or ``"px"``.
    size, low_threshold, high_threshold, threshold_units
        The arguments with which `smoothedge.canny` repeats the result. With `adaptive` there are
        no thresholds.
    edge_count : int or None
        The number of edge pixels.
    object_count : int or None
        The number of objects, if they were asked for.
    seconds : float or None
        The time from reading to writing, in the run that made the results.
    """

    input: Path
    status: Literal["done", "kept", "failed", "pending"]
    message: str = ""
    _: dataclasses.KW_ONLY
    files: Mapping[str, Path] = dataclasses.field(default_factory=dict)
    axes: str | None = None
    shape: tuple[int, ...] | None = None
    spacing: tuple[float, ...] | None = None
    size: int | tuple[int, ...] | None = None
    low_threshold: float | None = None
    high_threshold: float | None = None
    threshold_units: Literal["gradient", "contrast"] | None = None
    edge_count: int | None = None
    seconds: float | None = None
    unit: str | None = None
    object_count: int | None = None
    #: The label image that was measured on it.
    _labels_input: Path | None = dataclasses.field(default=None, repr=False)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Report:
    """What `run` did.

    Attributes
    ----------
    outcomes : tuple of Outcome
        One for each input, in the order of the summary.
    skipped : mapping of str to int
        How many files were passed over: ``"hidden"``, ``"non_images"`` and earlier ``"results"``.
    settings : Settings
        As written to `settings_file`, with shared parameters filled in.
    settings_file, summary : pathlib.Path
    contact_sheets : tuple of pathlib.Path
    objects : pathlib.Path or None
        The table with the objects of all inputs, if they were asked for.
    """

    outcomes: tuple[Outcome, ...] = dataclasses.field(repr=False)
    skipped: Mapping[str, int]
    settings: Settings
    settings_file: Path
    summary: Path
    contact_sheets: tuple[Path, ...]
    objects: Path | None = None

    @property
    def failed(self) -> tuple[Outcome, ...]:
        """The outcomes of the inputs that failed."""
        return tuple(outcome for outcome in self.outcomes if outcome.status == "failed")
