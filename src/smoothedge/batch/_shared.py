"""One size and one pair of thresholds for a whole set, so that its results are comparable."""

import contextlib
import dataclasses
import statistics
from collections.abc import Callable, Sequence
from typing import Any

from .._base.optional import is_chunked
from .._pipeline.settings import Settings
from ..io._discover import ImageSource
from ._detecting import DetectPlan
from ._records import Record, Records, digest, stamp
from ._schedule import in_threads

Size = int | tuple[int, ...]


def shared_settings(
    sources: Sequence[ImageSource],
    plan: DetectPlan,
    records: Records,
    cores: int,
    progress: Callable[[int, int], None],
) -> Settings:
    """Return the settings with all that would be chosen for each image chosen for the set."""
    settings = plan.settings
    sized = settings.size is not None or settings.sigma is not None
    chosen = settings._options.automatic or settings._options.by_quantiles
    if not chosen or (settings.adaptive and sized):
        return settings  # Nothing is chosen that could be shared.
    key = digest(plan.key, plan.mask_stamp, [_stamp(source) for source in sources])
    stored = records.get("/shared").facts
    if stored.get("key") == key and not plan.force:
        with contextlib.suppress(KeyError, TypeError, ValueError):
            return settings.updated(**stored["changes"])
    changes = _choose(sources, plan, cores, progress)
    records.put(Record("/shared", facts={"key": key, "changes": changes} if changes else {}))
    return settings.updated(**changes)


def _choose(
    sources: Sequence[ImageSource],
    plan: DetectPlan,
    cores: int,
    progress: Callable[[int, int], None],
) -> dict[str, Any]:
    estimates = _estimate_all(sources, plan, cores, progress)
    if not estimates:
        return {}
    size = _middle_size([estimate["size"] for estimate in estimates.values()])
    if plan.settings.adaptive:  # It has no thresholds.
        return {"size": size}
    changes: dict[str, Any] = {"threshold_units": "gradient", "sensitivity": 1.0}
    if plan.settings.size is None and plan.settings.sigma is None:
        changes["size"] = size
        # Thresholds belong to a size, so images that chose another are asked again.
        others = [source for source, estimate in estimates.items() if estimate["size"] != size]
        at_size = dataclasses.replace(plan, settings=plan.settings.updated(size=size))
        estimates |= _estimate_all(others, at_size, cores, progress)
    # A blank image says nothing about the others.
    telling = [each for each in estimates.values() if each["high_threshold"]] or estimates.values()
    for name in ("low_threshold", "high_threshold"):
        changes[name] = statistics.median(each[name] for each in telling)
    return changes


def _estimate_all(
    sources: Sequence[ImageSource],
    plan: DetectPlan,
    cores: int,
    progress: Callable[[int, int], None],
) -> dict[ImageSource, dict[str, Any]]:
    def work(index: int, workers: int) -> dict[str, Any] | None:
        try:
            with plan.turns.take(sources[index].format, workers) as workers:
                image = plan.read(sources[index])
                with contextlib.ExitStack() as stack:
                    if is_chunked(image.data):
                        path = sources[index].path
                        stack.enter_context(plan.chunking.step(path, "choosing parameters"))
                    return plan.start(sources[index], image, workers).parameters
        except Exception:  # It will fail again, and be reported, when its turn comes.
            return None

    found = {}
    progress(0, len(sources))
    with contextlib.closing(in_threads(work, sources, cores)) as finished:
        for count, (index, parameters) in enumerate(finished, start=1):
            if parameters is not None:
                found[index] = parameters
            progress(count, len(sources))
    return {sources[index]: found[index] for index in sorted(found)}


def _middle_size(sizes: list[Size]) -> Size:
    """Return the median size. It has a value for each axis only if that suits every image."""

    def widest(size: Size) -> int:
        return max(size) if isinstance(size, tuple) else size

    if len({len(size) if isinstance(size, tuple) else 0 for size in sizes}) > 1:
        return statistics.median_low(map(widest, sizes))
    return sorted(sizes, key=lambda size: (widest(size), size))[(len(sizes) - 1) // 2]


def _stamp(source: ImageSource) -> str:
    try:
        return stamp(source.files)
    except OSError:
        return ""
