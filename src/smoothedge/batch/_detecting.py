"""The part of ``smoothedge detect`` in a run."""

import dataclasses
from typing import TYPE_CHECKING

import numpy as np

from .._base.optional import is_chunked
from .._pipeline.notes import why_no_objects
from .._pipeline.settings import Settings
from ..io._discover import ImageSource
from ..io._image import ImageData
from . import _summary
from ._plan import Facts, RunPlan, grid_facts

if TYPE_CHECKING:
    from .._pipeline.detection import Result


@dataclasses.dataclass(frozen=True, kw_only=True)
class DetectPlan(RunPlan["Result"]):
    """Makes its results from one detection."""

    FACTS = (*RunPlan.FACTS, *_summary.EDGE_FACTS)

    mask: ImageData | None
    mask_stamp: str

    def start(self, source: ImageSource, image: ImageData, workers: int | None) -> "Result":
        # Imported late: a run that has nothing to do never loads the compiler.
        from .._pipeline.detection import detect

        return detect(image, self.settings, mask=self.mask, workers=workers)

    def facts(self, subject: "Result") -> Facts:
        edges = subject.edges
        # dask's count_nonzero would first widen each chunk to 8 bytes a pixel.
        count = int(edges.sum() if is_chunked(edges) else np.count_nonzero(edges))
        notes = [*subject.image.notes, "" if count else subject.blank_note]
        facts = grid_facts(subject.geometry, self.settings.unit, notes)
        facts |= {name: subject.parameters.get(name) for name in _summary.EDGE_FACTS}
        if self.settings.adaptive:
            facts["threshold_units"] = None
        return facts | {"edge_count": count}

    def depends_on(self, source: ImageSource) -> object:
        return self.mask_stamp

    def summary_columns(self) -> list[str]:
        kinds = [*_summary.EDGE_FILES, *(k for k in self.wanted if not self.kinds[k].for_sheet)]
        kinds = list(dict.fromkeys([*kinds, *_summary.OBJECT_FILES * self.settings.objects]))
        if kinds == list(_summary.EDGE_FILES) and self.settings.unit == Settings.unit:
            return _summary.VERSION_1_COLUMNS
        facts = ["unit", *_summary.EDGE_FACTS, *["object_count"] * self.settings.objects]
        return _summary.columns(facts, kinds)

    def why_no_objects(self) -> str:
        return why_no_objects(self.settings)
