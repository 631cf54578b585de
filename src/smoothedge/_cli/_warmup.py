"""``smoothedge warmup``: compile every loop now, and not on its first use."""

import time
from collections.abc import Callable, Iterator
from importlib.util import find_spec
from typing import Annotated, Any

import typer

from ._messages import say


def warmup(
    quiet: Annotated[bool, typer.Option("--quiet", "-q", help="Print only errors.")] = False,
) -> None:
    """Compile everything once, so that no later run has to.

    Run it while building a container, or before starting jobs on a cluster. The code is for this
    kind of processor. To keep it in a folder of your choice, set NUMBA_CACHE_DIR here and in the
    later runs.
    """
    from .._base.jit import writable_cache_folder

    try:
        folder = writable_cache_folder()
    except OSError as error:
        raise OSError(
            f"compiled code can't be kept ({error}); set NUMBA_CACHE_DIR to a folder of your own"
        ) from error
    for name, step in _steps():
        start = time.perf_counter()
        step()
        if not quiet:
            say(f"{name}: {time.perf_counter() - start:.1f} s")
    if not quiet:
        say(f"The compiled code is in {folder}")


def _steps() -> Iterator[tuple[str, Callable[[], object]]]:
    """Yield calls that between them reach each loop with each of its types."""
    import numpy as np

    from .. import opencv
    from .._api.edges import canny, find_edge_contours
    from .._api.gradient import gradient_magnitude
    from .._objects.labelling import label_objects
    from .._objects.segmentation import segment
    from .._signal.api import derivative
    from .._signal.stencil import COMPILED_FROM

    inside = np.linalg.norm(np.mgrid[-24:24, -24:24, -24:24], axis=0) < 15
    ball = np.random.default_rng(0).normal(50 + 100 * inside, 5).astype(np.uint8)
    disc, colour = ball[24], np.dstack(tuple(ball[23:26]))
    floats = np.float32, np.float64

    def edges(image: Any, **options: Any) -> None:
        canny(image, close_gaps=True, **options)
        canny(image, adaptive=True, **options)
        gradient_magnitude(image / 1, channel_axis=options.get("channel_axis"))

    def drop_ins() -> None:
        for l2 in (False, True):
            opencv.Canny(disc, 50, 150, L2gradient=l2)
        for frame in (colour, colour / 1):
            opencv.EdgeStage(50, 150)(frame)
        for size in (5, 29):  # The sums of the second need 64 bits.
            opencv.spatialGradient(disc, size=size, kernel="classic")
        opencv.spatialGradient(disc, ksize=3)

    def chunks() -> None:
        import dask.array

        chunked: Any = canny(dask.array.from_array(disc, chunks=24), high_threshold=10)
        chunked.compute(scheduler="synchronous")

    yield "Images", lambda: edges(disc)
    yield "Volumes", lambda: edges(ball)
    yield "Colour", lambda: edges(colour, channel_axis=2, color_space="lab")
    yield "Masks", lambda: [canny(disc.astype(kind), mask=inside[20]) for kind in floats]
    yield "Contours", lambda: find_edge_contours(disc)
    yield "Objects", lambda: (segment(disc, box=np.s_[5:43, 5:43]), label_objects(disc))
    yield "OpenCV's functions", drop_ins
    yield "Signals", lambda: [derivative(np.zeros(COMPILED_FROM, kind)) for kind in floats]
    if find_spec("dask"):
        yield "Chunked arrays", chunks
