"""``smoothedge detect``: a run that finds edges, and perhaps objects and centre lines."""

import contextlib
import dataclasses
import math
import os
import statistics
from collections.abc import Collection, Iterable, Sequence
from pathlib import Path
from typing import Any, Self

import numpy as np

from .._base import checks
from .._base.optional import is_chunked
from .._base.threads import usable_cores
from .._pipeline.arguments import detection_axes, has_unrelated_frames, relabel
from .._pipeline.detection import Result
from .._pipeline.outputs import KINDS, exceeds_image
from .._pipeline.pictures import position
from .._pipeline.records import HOME, Records
from .._pipeline.settings import NAMES, Settings, idle_settings, load_settings
from ..io._discover import ImageSource, find_sources
from ..io._image import ImageData
from ..io._limits import MAX_BYTES, in_words
from ..io._read import read_source
from ._inputs import Sieve, digest, find_inputs, stamp
from ._job import Facts, Plan
from ._resources import Resources, StepProgress, check_address, read_if_fitting
from ._run import Progress, opened, path_argument, process
from ._summary import DETECT, Report

PathLike = str | os.PathLike[str]
#: A size and two thresholds, as `Result.choices` gives them.
Choice = dict[str, Any]

#: The peak of `find_centerlines`, as measured.
_CENTERLINE_BYTES_PER_PIXEL = 55


def run(
    inputs: PathLike | Iterable[PathLike],
    output: PathLike,
    settings: Settings | PathLike | None = None,
    *,
    shared_parameters: bool = False,
    jobs: int | None = None,
    force: bool = False,
    max_bytes: int = MAX_BYTES,
    scheduler: str | None = None,
    progress: Progress | None = None,
    step_progress: StepProgress | None = None,
) -> Report:
    """Find the edges of files, folders and patterns, and write the results to a folder.

    An input that fails is reported, and the others go on. Results that are up to date are kept,
    so calling again finishes an interrupted run. A result that someone changed is never lost.

    Parameters
    ----------
    inputs : path or iterable of paths
        Files, folders and patterns such as ``"scans/**/*.tif"``.
    output : path
        The folder for the results. It is created if need be.
    settings : Settings or path, optional
        The settings, or a file that holds them.
    shared_parameters : bool
        Choose one size and one pair of thresholds for all inputs, not for each. With `adaptive`,
        only the size.
    jobs : int, optional
        How many cores to use; all by default. Results don't depend on it.
    force : bool
        Redo results that are up to date.
    max_bytes : int
        The largest image to load into memory, as in `smoothedge.io.read`. Zarr, and files that
        are larger or that this machine has no room for, go chunk by chunk to OME-Zarr.
    scheduler : str, optional
        The address of a dask scheduler, such as ``"tcp://host:8786"``, for the inputs that go
        chunk by chunk. Its workers must see the inputs and `output` under the same paths.
    progress : callable, optional
        Called as ``progress(finished, total, outcome)`` in the caller's thread. `outcome` is
        None before the first input, and while shared parameters are being chosen.
    step_progress : callable, optional
        Called as ``step_progress(input, step, fraction)``, from another thread, while an input
        goes chunk by chunk. `step` is a text such as ``"finding edges"``.

    Returns
    -------
    Report

    Raises
    ------
    OSError
        If there are no images, the output can't be written, another run is writing to it, or
        the scheduler can't be reached.

    Examples
    --------
    >>> import tempfile
    >>> from importlib.resources import files
    >>> from smoothedge import batch
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     report = batch.run(files("smoothedge") / "sample_data" / "c*.png", folder)
    >>> [(outcome.status, outcome.files["edges"].name) for outcome in report.outcomes]
    [('done', 'camera_edges.png'), ('done', 'cell_edges.png')]
    """
    if isinstance(settings, str | os.PathLike):
        settings = load_settings(settings)
    elif settings is None:
        settings = Settings()
    elif not isinstance(settings, Settings):
        raise TypeError(f"settings must be a Settings or the path of a file, got {settings!r}")
    cores = usable_cores() if jobs is None else checks.integer("jobs", jobs, minimum=1)
    for name, function in (("progress", progress), ("step_progress", step_progress)):
        if function is not None and not callable(function):
            raise TypeError(f"{name} must be a function, got {function!r}")
    notify, folder = (
        progress or (lambda *_: None),
        Path(path_argument("output", output)).expanduser(),
    )
    scheduler = None if scheduler is None else check_address(scheduler)
    shared_parameters = checks.flag("shared_parameters", shared_parameters)
    max_bytes = checks.integer("max_bytes", max_bytes, minimum=1)
    masks = find_sources([settings.mask]).sources if settings.mask else ()
    if settings.mask and len(masks) != 1:
        raise ValueError(f"mask must be one image, but {settings.mask} holds {len(masks)}")
    mask_files = masks[0].files if masks else ()
    plan = DetectPlan(
        settings=settings,
        flags={"edges", "labels", *(name for name in NAMES if getattr(settings, name) is True)},
        max_bytes=max_bytes,
        force=checks.flag("force", force),
        resources=Resources(cores, folder / HOME, step_progress),
        mask_stamp=stamp(mask_files),
        mask=read_if_fitting(masks[0], settings, max(max_bytes, MAX_BYTES)) if masks else None,
    )
    found = find_inputs(_paths(inputs), Sieve(settings.mask))
    with plan.resources.connected(scheduler), opened(folder, DETECT) as records:
        if shared_parameters:
            plan = plan.shared(found.sources, records, notify)
        return process(found, plan, records, mask_files, notify)


@dataclasses.dataclass(frozen=True, kw_only=True)
class DetectPlan(Plan):
    """Makes the results of an input from one detection."""

    FIELDS = ("size", "low_threshold", "high_threshold", "threshold_units", "edge_count")
    FILES = ("edges", "preview", "magnitude", "contours", "geojson", "measurements")

    mask: ImageData | None
    mask_stamp: str
    #: The inputs that would choose less than half of the shared thresholds for themselves.
    faint: Collection[str] = ()

    def read(self, source: ImageSource, in_memory: bool) -> ImageData:
        image = read_if_fitting(source, self.settings, self.max_bytes)
        if not (in_memory and is_chunked(image.data)):
            return image
        if image.data.nbytes > self.max_bytes:
            raise ValueError(
                "objects, centre lines, contours and measurements need the whole image in memory, "
                f"and it takes {in_words(image.data.nbytes)}; leave them out, or raise max_bytes"
            )
        with self.resources.reserving(self.bytes_needed(image, self.wanted)):
            return read_source(source, max_bytes=self.max_bytes, lazy=False)

    def bytes_needed(self, image: ImageData, kinds: Collection[str]) -> int:
        flags, image = {KINDS[kind].asked_by[0] for kind in kinds}, relabel(image, self.settings)
        lengths = dict(zip(image.axes, image.data.shape, strict=True))
        frame = tuple(lengths[letter] for letter in detection_axes(image, self.settings))
        need = _CENTERLINE_BYTES_PER_PIXEL * math.prod(frame) if "centerlines" in flags else 0
        if "objects" in flags:
            from .._objects.labelling import bytes_needed

            channels = 1 if isinstance(self.settings.channel, int | str) else lengths.get("c", 1)
            labels = 4 * math.prod(image.geometry.shape)
            need = max(need, bytes_needed(frame, channels) + labels)
        return need and need + image.data.nbytes

    def start(self, source: ImageSource, image: ImageData, workers: int | None) -> Result:
        image = dataclasses.replace(
            image, separate_frames=has_unrelated_frames(image, self.settings)
        )
        result = Result(image, self.settings, mask=self.mask, workers=workers)
        if is_chunked(image.data):
            _ = result.choices  # This reads the image, so it has a step of its own.
        return result

    def facts(self, subject: Result, notes: Iterable[str] = ()) -> Facts:
        counts, notes = subject.count_edges(), [exceeds_image(subject, "sigma")]
        if self.settings.color_space == "lab" and "c" not in subject.image.axes:
            notes.append("color_space has no effect on one channel")
        if self.settings.slice_axis != "z" and "z" not in subject.image.axes:
            notes.append("slice_axis has no effect in 2D")
        if not counts.any() and (advice := subject.blank_advice):
            notes.append(f"no edges were found; {advice}")
        if faint := subject.faint_frames(counts):
            notes.append(
                "its frames share their thresholds, which are too high for fainter frames such as "
                f"{'; '.join(map(position, faint))}; raise the sensitivity"
            )
        chosen = subject.parameters | ({"threshold_units": None} if self.settings.adaptive else {})
        return super().facts(subject, notes) | chosen | {"edge_count": int(counts.sum())}

    def depends_on(self, source: ImageSource) -> object:
        return self.mask_stamp

    def remarks(self, source: ImageSource) -> Iterable[str]:
        yield from idle_settings(self.settings).values()
        if self.mask and not is_chunked(self.mask.data) and self.mask.data.all():
            yield "the mask has no effect, as it is nowhere zero or black"
        if str(source.path) in self.faint:
            yield "it is much fainter than the others, so the shared thresholds miss its edges"

    def shared(self, sources: Sequence[ImageSource], records: Records, progress: Progress) -> Self:
        """Return the plan with all that would be chosen for each image chosen for the set."""
        settings = self.settings
        if not (settings.canny.automatic or settings.canny.by_quantiles):
            return self  # Nothing is chosen from the images, so they are treated alike as it is.
        key = digest(self.key, self.mask_stamp, [stamp(source.files) for source in sources])
        stored = records.get("/shared").facts
        if stored.get("key") != key or self.force or not stored["changes"]:
            changes, faint = self._choose(sources, progress)
            stored = {"key": key, "changes": changes, "faint": faint}
            records.update("/shared", facts=stored)
        faint_paths = {str(sources[number].path) for number in stored["faint"]}
        settings = settings.updated(**stored["changes"])
        return dataclasses.replace(self, settings=settings, faint=faint_paths)

    def _choose(
        self, sources: Sequence[ImageSource], progress: Progress
    ) -> tuple[Choice, list[int]]:
        """Return the median choice, and the numbers of the sources that it is too strict for."""
        own = self._estimate(sources, progress)
        if not own:
            return {}, []
        if self.settings.adaptive:
            # Only the size is chosen, and in 2D it is the same for all: a given one would replace
            # the network's own lines with the gradient's.
            sizes = [choice["size"] for choices in own.values() for choice in choices]
            return {"size": _middle_size(sizes)} if len(set(sizes)) > 1 else {}, []
        changes: Choice = {"threshold_units": "gradient"}
        if self.settings.size is None and self.settings.sigma is None:
            changes["size"] = size = _middle_size(
                [c["size"] for each in own.values() for c in each]
            )
            # Thresholds belong to a size, so images that chose another are asked again.
            others = [source for source in own if any(c["size"] != size for c in own[source])]
            at_size = dataclasses.replace(self, settings=self.settings.updated(size=size))
            own |= at_size._estimate(others, progress)
        every = [choice for choices in own.values() for choice in choices]
        # A blank image says nothing about the others.
        telling = [choice for choice in every if choice["high_threshold"]] or every
        for name in ("low_threshold", "high_threshold"):
            changes[name] = statistics.median(choice[name] for choice in telling)
        faint = [
            number
            for number, source in enumerate(sources)
            if any(
                0 < 2 * c["high_threshold"] < changes["high_threshold"] for c in own.get(source, ())
            )
        ]
        if self.settings.canny.automatic and not self.settings.centerlines:
            changes["sensitivity"] = 1.0  # The thresholds hold it now.
        return changes, faint

    def _estimate(
        self, sources: Sequence[ImageSource], progress: Progress
    ) -> dict[ImageSource, list[Choice]]:
        def work(index: int, workers: int) -> list[Choice]:
            source = sources[index]
            try:
                with self.resources.turn(source.format, workers) as workers:
                    image = self.read(source, in_memory=False)
                    lazy = is_chunked(image.data)
                    with self.resources.step(source.path, "choosing parameters", lazy):
                        return self.start(source, image, workers).choices
            except Exception:  # It will fail again, and be reported, when its turn comes.
                return []

        found = {}
        progress(0, len(sources), None)
        with contextlib.closing(self.resources.in_threads(work, sources)) as finished:
            for count, (index, choices) in enumerate(finished, start=1):
                found[index] = choices
                progress(count, len(sources), None)
        return {source: found[index] for index, source in enumerate(sources) if found[index]}


def _middle_size(sizes: list[int | tuple[int, ...]]) -> int | tuple[int, ...]:
    """Return the median size. It has a value for each axis only if that suits every image."""
    middle = sorted(sizes, key=np.max)[(len(sizes) - 1) // 2]
    return middle if len({np.shape(size) for size in sizes}) == 1 else int(np.max(middle))


def _paths(inputs: PathLike | Iterable[PathLike]) -> list[str]:
    several = isinstance(inputs, Iterable) and not isinstance(inputs, str | bytes | os.PathLike)
    items = list(inputs) if several else [inputs]  # type: ignore[arg-type]
    if not items:
        raise ValueError("inputs is empty; give at least one file, folder or pattern")
    return [path_argument("each input", item) for item in items]
