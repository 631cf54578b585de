"""``smoothedge measure``: a run over scans whose objects are given, as labels or as prompts."""

import dataclasses
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path

from .._base import optional as _optional
from .._base.threads import usable_cores
from .._pipeline.arguments import relabel
from .._pipeline.objects import Objects, places, prompted_objects
from .._pipeline.outputs import MEASURED_FILES
from .._pipeline.prompts import ScanPrompts
from .._pipeline.settings import Settings
from ..io._discover import ImageSource
from ..io._geometry import Geometry
from ..io._image import ImageData
from ..io._labels import read_labels
from ..io._limits import MAX_BYTES
from ..io._read import read_source
from . import _summary
from ._large import chunking
from ._names import Names
from ._pairing import Pair, pair_labels, pair_prompts
from ._plan import Facts, RunPlan, grid_facts
from ._records import HOME, MEASURE, stamp
from ._run import Processed, Progress, opened, output_folder, process
from ._schedule import Turns


def measure(
    scans: Sequence[str],
    output: str,
    settings: Settings,
    *,
    labels: Sequence[str] = (),
    in_order: bool = False,
    prompts: Sequence[ScanPrompts] = (),
    exports: Collection[str] = (),
    jobs: int | None = None,
    force: bool = False,
    max_bytes: int = MAX_BYTES,
    progress: Progress = lambda *_: None,
) -> Processed:
    """Measure the objects that `labels` or `prompts` give. The rest is as for `run`.

    `exports` names further kinds of result: "stl", "seg_nrrd" and "dicom_seg".
    """
    if "dicom_seg" in exports:
        _optional.require("highdicom", extra="dicom-seg", purpose="Writing a DICOM SEG")
    folder, cores = output_folder(output), jobs or usable_cores()
    found, pairs = pair_labels(scans, labels, in_order) if labels else pair_prompts(scans, prompts)
    partners = [pair.partner for pair in pairs.values()]
    protected = [file for each in partners if isinstance(each, ImageSource) for file in each.files]
    with chunking(None, cores, folder / HOME, None) as chunks, opened(folder, MEASURE) as records:
        plan = MeasurePlan(
            kinds=MEASURED_FILES,
            settings=settings,
            max_bytes=max_bytes,
            force=force,
            turns=Turns(cores),
            chunking=chunks,
            pairs=pairs,
            flags={*exports, *["labels"] * (not labels), *["preview"] * settings.preview},
        )
        return process(found, plan, records, Names(records, protected), progress)


@dataclasses.dataclass(frozen=True, kw_only=True)
class MeasurePlan(RunPlan[Objects]):
    """Makes its results from the objects that each scan is paired with."""

    pairs: Mapping[ImageSource, Pair]
    flags: Collection[str]

    def read(self, source: ImageSource) -> ImageData:
        return read_source(source, max_bytes=self.max_bytes, lazy=False)

    def start(self, source: ImageSource, image: ImageData, workers: int | None) -> Objects:
        partner = self._partner(source)
        if isinstance(partner, ScanPrompts):
            return prompted_objects(image, self.settings, partner)
        grid = Geometry.of(relabel(image, self.settings))
        labels = read_labels(partner.path, grid, max_bytes=self.max_bytes)
        parts = [(place, None) for place in places(grid)]
        return Objects(labels.data, image, self.settings, parts, labels.names, labels.colors)

    def facts(self, subject: Objects) -> Facts:
        notes = [*subject.image.notes, *subject.notes]
        return grid_facts(subject.geometry, self.settings.unit, notes)

    def depends_on(self, source: ImageSource) -> object:
        partner = self._partner(source)
        if isinstance(partner, ScanPrompts):
            return repr(dataclasses.replace(partner, path=None))
        return partner.path.name, stamp(partner.files)

    def summary_columns(self) -> list[str]:
        files = [name for name, kind in self.kinds.items() if not kind.for_sheet]
        return _summary.columns(["unit", "labels_input", "object_count"], files)

    def why_no_objects(self) -> str:
        return "there are no objects to measure"

    def paired(self, source: ImageSource) -> Path | None:
        partner = self.pairs[source].partner
        return partner.path if isinstance(partner, ImageSource) else None

    def is_set(self, flag: str) -> bool:
        return flag in self.flags

    def notes(self, source: ImageSource, facts: Facts) -> list[str]:
        return [self.pairs[source].remark, *super().notes(source, facts)]

    def _partner(self, source: ImageSource) -> ImageSource | ScanPrompts:
        pair = self.pairs[source]
        if source.format is None:
            self.read(source)  # Why it can't be read says more than that it has no partner.
        if pair.partner is None:
            raise ValueError(pair.remark)
        return pair.partner
