"""``smoothedge kernel``: print or export the taps of a 1D kernel."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from ._options import Decorator, flag, option, refuse

if TYPE_CHECKING:
    from ..kernels import Kernel

SIZE = option("--size", "N", "Samples: odd, unless --causal. Default: 5.", int, default=5)
ORDER = option("--order", "N", "The derivative. 0 smooths. Default: 1.", int, default=1)
DEGREE = option("--degree", "N", "Be exact on polynomials up to this. Default: 2, or --order.", int)
CAUSAL = flag("--causal", "Use no later sample.")
_FILE = click.Path(dir_okay=False, path_type=Path)
OUTPUT = click.option("-o", "--output", type=_FILE, help="Write here instead of printing.")


def choice(names: str, options: str, text: str, default: str | None = None) -> Decorator:
    """Return an option that takes one of some words, in any case."""
    kind = click.Choice(options.split(), case_sensitive=False)
    return click.option(*names.split(), type=kind, help=text, default=default)


@click.command()
@SIZE
@ORDER
@DEGREE
@CAUSAL
@choice("--family", "smooth lanczos central bandpass", "lanczos is Savitzky-Golay.", "smooth")
@option("--long", "N", "The longer size of --family bandpass, which rejects drift.", int)
@choice("--format form", "formula json c", "Default: by the extension of --output, else formula.")
@option("--name", "NAME", "The prefix of the names in C.")
@option("--shift", "BITS", "Round the taps in C to this many fractional bits.", int)
@OUTPUT
@click.option("--plot", type=_FILE, help="Save a plot of taps and response (PNG, SVG or PDF).")
def kernel(
    size: int,
    order: int,
    degree: int | None,
    causal: bool,
    family: str,
    long: int | None,
    form: str | None,
    name: str | None,
    shift: int | None,
    output: Path | None,
    plot: Path | None,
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
    refuse(form != "c" and (name, shift) != (None, None), "--name and --shift belong to --format c")
    refuse(shift and shift < 0, f"--shift must be at least 0, got {shift}")
    same = output and plot and output.resolve() == plot.resolve()
    refuse(same, f"--output and --plot are both {output}; give two names")

    try:
        taps = _design(family, size, long, order, degree, causal)
        if form == "c":
            text = _export.as_c(taps, name=name, shift=shift)
        else:
            text = _export.as_json(taps) if form == "json" else _export.as_formula(taps)
    except ValueError as error:
        raise click.UsageError(str(error)) from None

    if plot:
        _save_plot(taps, plot)
    if output:
        output.parent.mkdir(parents=True, exist_ok=True)
        with atomic_path(output) as temporary:
            temporary.write_text(text, encoding="utf-8")
    else:
        click.echo(text, nl=False)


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
        raise click.UsageError(f"--plot must end in .png, .svg, .pdf or .jpg, got {path.name}")
    # A bare Figure needs no display and no pyplot backend.
    figures = require("matplotlib.figure", extra="plot", purpose="--plot")
    figure = figures.Figure(figsize=(10, 4), layout="constrained")
    left, right = figure.subplots(1, 2)
    plot.taps(taps, ax=left)
    plot.response(taps, ax=right)
    path.parent.mkdir(parents=True, exist_ok=True)
    with atomic_path(path) as temporary:
        figure.savefig(temporary, format=form, dpi=120)
