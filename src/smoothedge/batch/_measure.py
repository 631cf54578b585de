"""``smoothedge measure``: a run over scans whose objects are given, as labels or as prompts.

Where it is open which label image or prompts belong to a scan, none does.
"""

import dataclasses
import os
import re
from collections import defaultdict
from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple, TypeVar

from .._base.optional import require
from .._base.threads import usable_cores
from .._pipeline.arguments import relabel
from .._pipeline.messages import words_in
from .._pipeline.objects import Objects, places, prompted_objects
from .._pipeline.outputs import KINDS
from .._pipeline.prompts import ScanPrompts
from .._pipeline.records import HOME
from .._pipeline.settings import Settings
from ..io._discover import ImageSource, find_sources
from ..io._image import ImageData
from ..io._labels import labels_of_source
from ..io._limits import MAX_BYTES
from ..io._read import read_source
from ..io._source import failing
from ._inputs import (
    Inputs,
    Sieve,
    absolute,
    common_folder,
    find_inputs,
    fold,
    stamp,
    without_extension,
)
from ._job import Plan
from ._resources import Resources
from ._run import Progress, opened, path_argument, process
from ._summary import MEASURE, Report

T = TypeVar("T", bound=Hashable)
Words = tuple[str, ...]

#: Words that say what a file is, and not whose it is.
_LABEL_WORDS = frozenset(["label", "mask", "seg", "segmentation", "annotation", "roi", "gt"])
_SCAN_WORDS = frozenset(["image", "imaging", "img", "scan", "volume"])
_GONE = "the prompts name this scan, but it is not there; correct its path, or give it as SCAN"


class Pair(NamedTuple):
    """What goes with a scan. `remark` says why nothing does, or what was assumed."""

    partner: ImageSource | ScanPrompts | None
    remark: str = ""


Pairing = tuple[Inputs, dict[ImageSource, Pair]]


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
) -> Report:
    """Measure the objects that `labels` or `prompts` give. The rest is as for `run`.

    `exports` names further kinds of result: "stl", "seg_nrrd" and "dicom_seg".
    """
    if "dicom_seg" in exports:
        require("highdicom", extra="dicom-seg", purpose="Writing a DICOM SEG")
    folder = Path(path_argument("output", output)).expanduser()
    found, pairs = pair_labels(scans, labels, in_order) if labels else pair_prompts(scans, prompts)
    partners = [pair.partner for pair in pairs.values()]
    protected = [file for each in partners if isinstance(each, ImageSource) for file in each.files]
    plan = MeasurePlan(
        settings=settings,
        flags={"objects", *exports, *["labels"] * (not labels), *["preview"] * settings.preview},
        max_bytes=max_bytes,
        force=force,
        resources=Resources(jobs or usable_cores(), folder / HOME),
        pairs=pairs,
    )
    with opened(folder, MEASURE) as records:
        return process(found, plan, records, protected, progress)


@dataclasses.dataclass(frozen=True, kw_only=True)
class MeasurePlan(Plan):
    """Makes the results of a scan from the objects that it is paired with."""

    FIELDS = ("labels_input",)
    FILES = ("objects", "labels", "outlines", "stl", "seg_nrrd", "dicom_seg")

    pairs: Mapping[ImageSource, Pair]

    def read(self, source: ImageSource, in_memory: bool) -> ImageData:
        return read_source(source, max_bytes=self.max_bytes, lazy=False)

    def start(self, source: ImageSource, image: ImageData, workers: int | None) -> Objects:
        partner = self._partner(source)
        if isinstance(partner, ScanPrompts):
            return prompted_objects(image, self.settings, partner)
        grid = relabel(image, self.settings).geometry
        labels = labels_of_source(partner, grid, self.max_bytes)
        parts = [(place, None) for place in places(grid)]
        notes = () if labels.data.any() else ["there are no objects to measure"]
        return Objects(labels.data, image, self.settings, parts, labels.names, labels.colors, notes)

    def depends_on(self, source: ImageSource) -> object:
        partner = self._partner(source)
        if isinstance(partner, ScanPrompts):
            return repr(dataclasses.replace(partner, path=None, napari={}))
        return partner.path.name, stamp(partner.files)

    def remarks(self, source: ImageSource) -> Iterable[str]:
        return [self.pairs[source].remark]

    def paired(self, source: ImageSource) -> Path | None:
        partner = self.pairs[source].partner
        return partner.path if isinstance(partner, ImageSource) else None

    def _partner(self, source: ImageSource) -> ImageSource | ScanPrompts:
        pair = self.pairs[source]
        if source.format is None:
            self.read(source, True)  # Why it can't be read says more than that it has no partner.
        if pair.partner is None:
            raise ValueError(pair.remark)
        return pair.partner


def pair_labels(scans: Sequence[str], labels: Sequence[str], in_order: bool) -> Pairing:
    """Find the scans and the label images, and pair them by their origin or their names."""
    results = Sieve(passing=KINDS["labels"].endings)
    found = find_inputs(scans, Sieve())
    offered = find_inputs(labels, results, take_named=True)
    if offered.missing:
        raise FileNotFoundError("; ".join(f"{p}: {why}" for p, why in offered.missing.items()))
    sources, candidates = _apart(found, offered)
    alone = len(sources) == len(candidates) == 1 and _is_named(candidates[0], labels)
    if in_order or alone:
        matches = _in_order(_as_typed(sources, found), _as_typed(candidates, offered))
    else:
        # A run's records tell for sure from which scan its label images were made.
        made_from = defaultdict(list)
        for each in candidates:
            made_from[results.input_of(each.path)].append(each)
        matches = {scan: made_from.pop(os.path.realpath(scan.path), []) for scan in sources}
        matches |= match_names(
            {scan: scan.path for scan in sources if not matches[scan]},
            found.base,
            {each: each.path for rest in made_from.values() for each in rest},
            offered.base,
        )
    names = {each: str(each.path) for each in candidates}
    advice = "name it like the scan, or list both in the same order and add --in-order"
    pairs = {}
    for scan, partner, why in _unique(matches, names, "label image", advice):
        origin = results.input_of(partner.path) if partner else ""
        if origin not in ("", os.path.realpath(scan.path)):
            why = f"its label image was made from another file, {origin}"
        pairs[scan] = Pair(partner, why)
    unused = len({*candidates} - {each for group in matches.values() for each in group})
    skipped = found.skipped | {"labels": unused}
    return dataclasses.replace(found, sources=sources, skipped=skipped), pairs


def pair_prompts(scans: Sequence[str], prompts: Sequence[ScanPrompts]) -> Pairing:
    """Find the scans, by default those that the prompts name, and pair them with their prompts."""
    paths = {number: each.path for number, each in enumerate(prompts) if each.path}
    at_path = {number: _sources_at(path, prompts[number].series) for number, path in paths.items()}
    named = {number: sources[0] for number, sources in at_path.items()}
    if scans:
        found = find_inputs(scans, Sieve())
    elif len(named) < len(prompts):
        raise ValueError("the prompts have no path, so give their scan on the command line")
    else:
        sources = tuple({_identity(s): s for group in at_path.values() for s in group}.values())
        found = Inputs(sources, common_folder(each.path.parent for each in sources), {}, {})
    by_scan = defaultdict(list)
    for number, source in named.items():
        by_scan[_identity(source)].append(number)
    matches = {scan: by_scan[_identity(scan)] for scan in found.sources}
    # Prompts whose scan is elsewhere now, or was never named, are matched like label images.
    gone = {n: paths[n] for n, source in named.items() if source.problem == _GONE}
    open_scans = {scan: scan.path for scan, numbers in matches.items() if not numbers}
    if len(found.sources) == len(prompts) == 1 and not paths:
        matches = {found.sources[0]: [0]}
    elif gone:
        base = common_folder(path.parent for path in gone.values())
        matches |= match_names(open_scans, found.base, gone, base)
    names = {number: f"[[scan]] {number + 1}" for number in range(len(prompts))}
    pairs = {}
    for scan, found_at, why in _unique(
        matches, names, "entry of the prompts", "give its path there"
    ):
        if found_at in gone and scan in open_scans:
            why = f"took the prompts for {gone[found_at]}, which is gone and has this scan's name"
        pairs[scan] = Pair(None if found_at is None else prompts[found_at], why)
    unused = len(prompts) - len({number for numbers in matches.values() for number in numbers})
    return dataclasses.replace(found, skipped=found.skipped | {"prompts": unused}), pairs


def match_names(
    scans: Mapping[ImageSource, Path], scan_base: Path, others: Mapping[T, Path], other_base: Path
) -> dict[ImageSource, list[T]]:
    """Return for each scan the others that have its name, but for words such as "mask".

    Below its base, each path must be how the other one ends. So what tells a scan from the other
    scans is never passed over, and neither is what tells a label image from the other ones.
    """
    by_ending = defaultdict(list)
    for other, path in others.items():
        by_ending[_words(path, other_base)].append((other, _words(path)))
    matches = {}
    for scan, path in scans.items():
        whole, own = _words(path), _words(path, scan_base)
        endings = (whole[start:] for start in range(len(whole) + 1))
        alike = (entry for ending in endings for entry in by_ending.get(ending, ()))
        matches[scan] = [other for other, words in alike if words[::-1][: len(own)] == own[::-1]]
    return matches


def _words(path: Path, base: Path | None = None) -> Words:
    """Return the words and numbers of a path below `base` that may tell whose it is."""
    return tuple(w for w in _all_words(path, base) if not _is_among(w, _LABEL_WORDS | _SCAN_WORDS))


def _all_words(path: Path, base: Path | None) -> list[str]:
    path = absolute(path)
    below = path.relative_to(base) if base and path.is_relative_to(base) else path
    # nnU-Net numbers a scan's channels, and not its labels.
    stem = without_extension(below.as_posix()).removesuffix("_0000")
    return words_in(re.sub(r"\d+", r" \g<0> ", fold(stem)))


def _is_among(word: str, words: frozenset[str]) -> bool:
    return word.removesuffix("s") in words


def _unique(
    matches: Mapping[ImageSource, list[T]], names: Mapping[T, str], noun: str, advice: str
) -> Iterable[tuple[ImageSource, T | None, str]]:
    """Yield each scan with the one partner that no other scan claims, or why it has none."""
    claims = defaultdict(list)
    for scan, partners in matches.items():
        for partner in partners:
            claims[partner].append(scan)
    for scan, partners in matches.items():
        if not partners:
            yield scan, None, f"no {noun} matches it; {advice}"
        elif len(partners) > 1:
            listed = " and ".join(names[partner] for partner in partners[:3])
            yield scan, None, f"more than one {noun} matches it: {listed}; give only one"
        elif rivals := [other for other in claims[partners[0]] if other != scan]:
            yield scan, None, f"{names[partners[0]]} matches {rivals[0].path} too; {advice}"
        else:
            yield scan, partners[0], ""


def _apart(found: Inputs, offered: Inputs) -> tuple[tuple[ImageSource, ...], list[ImageSource]]:
    """Return the scans and the label images, where one folder holds both."""
    scans = {_identity(source): source for source in found.sources}
    labels = {_identity(source): source for source in offered.sources}
    if len(scans) == 1 and scans.keys() == labels.keys():  # A label image is measured on its own.
        return found.sources, list(offered.sources)
    if scans.keys() <= labels.keys():
        labels = {
            key: source
            for key, source in labels.items()
            if any(_is_among(word, _LABEL_WORDS) for word in _all_words(source.path, offered.base))
        }
    if scans.keys() <= labels.keys():
        raise ValueError("all the scans are among the label images too; give them apart")
    return tuple(scans[key] for key in scans if key not in labels), list(labels.values())


def _in_order(
    scans: Sequence[ImageSource], labels: Sequence[ImageSource]
) -> dict[ImageSource, list[ImageSource]]:
    if len(scans) != len(labels):
        raise ValueError(
            f"--in-order needs a label image for each scan, got {len(labels)} for {len(scans)}"
        )
    return {scan: [label] for scan, label in zip(scans, labels, strict=True)}


def _as_typed(sources: Sequence[ImageSource], inputs: Inputs) -> list[ImageSource]:
    """Return `sources` in the order of the arguments. Within one, they stay sorted by path."""
    order = {root: number for number, root in enumerate(inputs.roots)}
    return sorted(sources, key=lambda source: order.get(source.root, len(order)))


def _is_named(source: ImageSource, arguments: Sequence[str]) -> bool:
    return source.path in [Path(argument).expanduser() for argument in arguments]


def _identity(source: ImageSource) -> Hashable:
    """Return what is equal for one image, by whichever way it was reached."""
    members = frozenset(member.relative_to(source.files[0]) for member in source.members)
    return frozenset(map(os.path.realpath, source.files)), members, source.part


def _sources_at(path: Path, series: bool) -> list[ImageSource]:
    """Return the scan that prompts mean by `path`, then the unreadable files among its slices.

    If there is no such scan, reading the first says why.
    """
    # "study.zip#head" is one image of a file.
    file = path if path.exists() else path.with_name(path.name.rpartition("#")[0] or path.name)
    if not file.exists():
        return [failing(path, path, _GONE)]
    whole_series = series and file.is_file() and not find_sources([file]).sources[0].members
    sources = find_sources([file.parent if whole_series else file]).sources
    meant = [s for s in sources if s.path == path] or [s for s in sources if path in s.files]
    meant = meant or [s for s in sources if s.format and path.is_dir()]
    if len(meant) != 1:
        return [failing(path, path, f"the prompts must name one scan, but this holds {len(meant)}")]
    folders = {each.parent for each in meant[0].files} if meant[0].is_series else set()
    return meant + [s for s in sources if s.format is None and s.files[0].parent in folders]
