"""``smoothedge kernel``: print or export the taps of a 1D kernel."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

if TYPE_CHECKING:
    from ..kernels import Kernel


def kernel(
    size: Annotated[int, typer.Option(help="Number of taps: odd, unless --causal.")] = 5,
    order: Annotated[int, typer.Option(help="The derivative to estimate. 0 smooths.")] = 1,
    degree: Annotated[
        int | None,
        typer.Option(help="Be exact on polynomials up to this degree. [default: 2, or the order]"),
    ] = None,
    causal: Annotated[bool, typer.Option("--causal", help="Use no later sample.")] = False,
    family: Annotated[
        Literal["smooth", "lanczos", "central", "bandpass"],
        typer.Option(case_sensitive=False, help="lanczos is Savitzky-Golay."),
    ] = "smooth",
    long: Annotated[
        int | None, typer.Option(help="The longer size of --family bandpass, which rejects drift.")
    ] = None,
    form: Annotated[
        Literal["formula", "json", "c"] | None,
        typer.Option(
            "--format",
            case_sensitive=False,
            help="[default: by the extension of --output (.json, .h, .c), else formula]",
        ),
    ] = None,
    name: Annotated[str | None, typer.Option(help="The prefix of the names in C.")] = None,
    shift: Annotated[
        int | None,
        typer.Option(min=0, max=62, help="Round the taps in C to this many fractional bits."),
    ] = None,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", dir_okay=False, help="Write here instead of printing."),
    ] = None,
    plot: Annotated[
        Path | None,
        typer.Option(dir_okay=False, help="Save a plot of taps and response (PNG, SVG or PDF)."),
    ] = None,
) -> None:
    """Print the taps of a differentiator or smoother as a formula, JSON or C.

    \b
    Examples:
      smoothedge kernel --size 7
      smoothedge kernel --size 9 --order 2 --format json
      smoothedge kernel --size 8 --causal --format c -o velocity.h
      smoothedge kernel --family bandpass --size 5 --long 21 --plot band.png
    """
    from ..io._atomic import atomic_path
    from ..kernels import _export

    suffix = output.suffix.lower() if output else ""
    form = form or ("json" if suffix == ".json" else "c" if suffix in (".h", ".c") else "formula")
    if form != "c" and (name is not None or shift is not None):
        raise typer.BadParameter("--name and --shift belong to --format c")
    if output and plot and output.resolve() == plot.resolve():
        raise typer.BadParameter(f"--output and --plot are both {output}; give two names")

    try:
        taps = _design(family, size, long, order, degree, causal)
        if form == "c":
            text = _export.as_c(taps, name=name, shift=shift)
        else:
            text = _export.as_json(taps) if form == "json" else _export.as_formula(taps)
    except ValueError as error:
        raise typer.BadParameter(str(error)) from None

    if plot:
        _save_plot(taps, plot)
    if output:
        output.parent.mkdir(parents=True, exist_ok=True)
        with atomic_path(output) as temporary:
            temporary.write_text(text, encoding="utf-8")
    else:
        typer.echo(text, nl=False)


def _design(
    family: str, size: int, long: int | None, order: int, degree: int | None, causal: bool
) -> "Kernel":
    from ..kernels import _families

    if family != "bandpass":
        if long is not None:
            raise ValueError("--long belongs to --family bandpass")
        return _families.build(_families.check_design(family, size, order, degree, causal))
    if long is None or long <= size:
        raise ValueError(f"--family bandpass needs --long, a size above --size {size}")
    if causal or order != 1:
        raise ValueError("--family bandpass is centred and of order 1; drop --causal and --order")
    return _families.bandpass(size, long, degree=2 if degree is None else degree)


def _save_plot(taps: "Kernel", path: Path) -> None:
    from .. import plot
    from .._base.optional import require
    from ..io._atomic import atomic_path

    form = path.suffix.lower().removeprefix(".")
    if form not in {"png", "svg", "pdf", "jpg", "jpeg"}:
        raise typer.BadParameter(f"--plot must end in .png, .svg, .pdf or .jpg, got {path.name}")
    # A bare Figure needs no display and no pyplot backend.
    figures = require("matplotlib.figure", extra="plot", purpose="--plot")
    figure = figures.Figure(figsize=(10, 4), layout="constrained")
    left, right = figure.subplots(1, 2)
    plot.taps(taps, ax=left)
    plot.response(taps, ax=right)
    path.parent.mkdir(parents=True, exist_ok=True)
    with atomic_path(path) as temporary:
        figure.savefig(temporary, format=form, dpi=120)
