"""``smoothedge detect``: its options, and how they become settings."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from .._pipeline.settings import Settings

_BYTE_UNITS = {"": 1, "k": 2**10, "m": 2**20, "g": 2**30, "t": 2**40}


def _option(names: str, metavar: str | None, text: str) -> Any:
    return typer.Option(*names.split(), metavar=metavar, help=text, show_default=False)


# fmt: off
def detect(
    inputs: Annotated[list[str], typer.Argument(metavar="INPUT",
        help="Files, folders and patterns such as 'scans/**/*.tif'.")],
    output: Annotated[str, _option("-o --output", "FOLDER",
        "Where the results go.")],
    settings: Annotated[Path | None, _option("--settings", "FILE",
        "Start from the settings.toml of a run or of the napari plugin. Options override it.")
    ] = None,
    sensitivity: Annotated[float | None, _option("--sensitivity", "X",
        "Above 1 finds more edges, below 1 fewer.")] = None,
    size: Annotated[str | None, _option("--size", "N",
        "The kernel's size in pixels: odd, or Z,Y,X, or auto (the default).")] = None,
    sigma: Annotated[str | None, _option("--sigma", "S",
        "The scale in millimetres (pixels if there is no spacing), in place of --size.")] = None,
    low: Annotated[str | None, _option("--low", "L",
        "Edges continue while they are stronger than this. Default: auto.")] = None,
    high: Annotated[str | None, _option("--high", "H",
        "Edges start where they are stronger than this. Default: auto.")] = None,
    threshold_units: Annotated[str | None, _option("--threshold-units", "NAME",
        "gradient (the default), contrast (a step's height, such as 50 HU) or quantile.")] = None,
    shared_parameters: Annotated[bool, _option("--shared-parameters", None,
        "Choose one size and one pair of thresholds for all inputs.")] = False,
    slices: Annotated[bool | None, _option("--slices/--3d", None,
        "Run volumes slice by slice, or in 3D (the default).")] = None,
    slice_axis: Annotated[str | None, _option("--slice-axis", "AXIS",
        "The axis across the slices: z (the default), y or x.")] = None,
    mask: Annotated[str | None, _option("--mask", "FILE",
        "An image that is zero where no edges are wanted, or none.")] = None,
    close_gaps: Annotated[bool | None, _option("--close-gaps/--no-close-gaps", None,
        "Close short gaps, so that regions are separated.")] = None,
    max_gap: Annotated[str | None, _option("--max-gap", "PIXELS",
        "Close gaps up to this length.")] = None,
    kernel: Annotated[str | None, _option("--kernel", "NAME",
        "separable (the default), isotropic or classic.")] = None,
    degree: Annotated[int | None, _option("--degree", "N",
        "The degree of polynomial on which the kernel is exact. Default: 2.")] = None,
    color_space: Annotated[str | None, _option("--color-space", "NAME",
        "lab, raw or auto (the default: lab for RGB pictures).")] = None,
    mode: Annotated[str | None, _option("--mode", "NAME",
        "Beyond the border: nearest (the default), reflect, mirror, wrap or constant.")] = None,
    cval: Annotated[float | None, _option("--cval", "X",
        "The value beyond the border, with --mode constant.")] = None,
    spacing: Annotated[str | None, _option("--spacing", "[Z,]Y,X",
        "The size of a pixel in millimetres, in place of the file's.")] = None,
    axes: Annotated[str | None, _option("--axes", "LETTERS",
        "The axes in place of those that 'smoothedge info' shows, such as tyx.")] = None,
    preview: Annotated[bool | None, _option("--preview/--no-preview", None,
        "Write previews and contact sheets (the default).")] = None,
    magnitude: Annotated[bool | None, _option("--magnitude/--no-magnitude", None,
        "Write the gradient magnitude.")] = None,
    contours: Annotated[bool | None, _option("--contours/--no-contours", None,
        "Write sub-pixel contours as CSV and GeoJSON.")] = None,
    measurements: Annotated[bool | None, _option("--measurements/--no-measurements", None,
        "Write each contour's length, area and centroid as CSV.")] = None,
    min_length: Annotated[float | None, _option("--min-length", "X",
        "Leave out shorter contours.")] = None,
    jobs: Annotated[int | None, _option("-j --jobs", "N",
        "How many cores to use. Default: all.")] = None,
    max_bytes: Annotated[str | None, _option("--max-bytes", "SIZE",
        "The largest image to load into memory. Default: 4G. Zarr, and files that are larger or "
        "don't fit, go chunk by chunk to OME-Zarr.")] = None,
    scheduler: Annotated[str | None, _option("--scheduler", "ADDRESS",
        "A dask cluster for the inputs that go chunk by chunk, such as tcp://host:8786.")] = None,
    force: Annotated[bool, _option("--force", None,
        "Redo results that are up to date.")] = False,
    quiet: Annotated[bool, _option("-q --quiet", None,
        "Print errors only.")] = False,
) -> None:
    # fmt: on
    """Find the edges in images, volumes and DICOM series.

    Each input gets an edge map and a preview, and the run gets summary.csv, settings.toml and a
    contact sheet. The same command again finishes what is missing.

    \b
    Examples:
      smoothedge detect scan.dcm -o edges
      smoothedge detect photos -o edges --sensitivity 1.5
      smoothedge detect 'cells/*.tif' -o edges --shared-parameters --measurements
      smoothedge detect ct -o edges --sigma 1.5 --high 50 --threshold-units contrast
      smoothedge detect more_scans -o more_edges --settings edges/settings.toml

    Exit codes: 0 all done, 1 some inputs failed, 2 wrong usage, 130 interrupted.
    """
    from ._running import run_and_report

    if size is not None and sigma is not None:
        raise typer.BadParameter("give --size or --sigma, not both")
    if max_gap is not None and close_gaps is False:
        raise typer.BadParameter("give --max-gap or --no-close-gaps, not both")
    if jobs is not None and jobs < 1:
        raise typer.BadParameter(f"--jobs must be at least 1, got {jobs}")
    given: dict[str, Any] = {
        "sensitivity": sensitivity,
        "threshold_units": threshold_units,
        "slices": slices,
        "slice_axis": slice_axis,
        "close_gaps": close_gaps,
        "kernel": kernel,
        "degree": degree,
        "color_space": color_space,
        "mode": mode,
        "cval": cval,
        "preview": preview,
        "magnitude": magnitude,
        "contours": contours,
        "measurements": measurements,
        "min_length": min_length,
    }
    changes = {name: value for name, value in given.items() if value is not None}
    for name, flag, text in (
        ("size", "--size", size),
        ("sigma", "--sigma", sigma),
        ("spacing", "--spacing", spacing),
        ("low_threshold", "--low", low),
        ("high_threshold", "--high", high),
        ("close_gaps", "--max-gap", max_gap),
    ):
        if text is not None:
            changes[name] = _numbers(flag, text)
    if max_gap is not None and changes["close_gaps"] is None:
        changes["close_gaps"] = True
    if axes is not None:
        changes["axes"] = None if axes == "auto" else axes
    if mask is not None:
        changes["mask"] = None if mask == "none" else mask
    options: dict[str, Any] = {"jobs": jobs, "shared_parameters": shared_parameters, "force": force}
    if scheduler is not None:
        options["scheduler"] = _address(scheduler)
    if max_bytes is not None:
        options["max_bytes"] = _bytes(max_bytes)
    run_and_report(inputs, output, _settings(settings, changes), options, quiet=quiet)


def _settings(file: Path | None, changes: dict[str, Any]) -> "Settings":
    from .._pipeline.causes import describe
    from .._pipeline.settings import Settings
    from .._pipeline.settings_file import load_settings

    try:
        base = Settings() if file is None else load_settings(file.expanduser())
        return base.updated(**changes)
    except (ValueError, TypeError, OSError) as error:
        raise typer.BadParameter(describe(error)) from None


def _numbers(flag: str, text: str) -> float | tuple[float, ...] | None:
    """Parse "auto", a number, or a number for each axis."""
    if text.strip().lower() == "auto":
        return None
    parts = re.split(r"\s*[,x×]\s*|\s+", text.strip().strip("()[]").strip())
    several = flag in ("--size", "--sigma", "--spacing")
    try:
        values = tuple(map(int if flag == "--size" else float, parts))
    except ValueError:
        values = ()
    if not values or (len(values) > 1 and not several):
        example = "7 or 3,7,7" if flag == "--size" else "1.5 or 2.0,0.5,0.5" if several else "12.5"
        raise typer.BadParameter(f"{flag} must be auto or like {example}, got {text!r}")
    # Where the decimal sign is a comma, 1,5 means one number and not two.
    if flag != "--size" and re.fullmatch(r"\d+,\d+", text.strip()) and values[0] != values[1]:
        raise typer.BadParameter(
            f"{flag} {text} is ambiguous: write {parts[0]}.{parts[1]} for one number, "
            f"or {parts[0]}.0,{parts[1]}.0 for y and x"
        )
    return values if len(values) > 1 else values[0]


def _address(text: str) -> str:
    from ..batch._large import check_address

    try:
        check_address(text.strip())
    except ValueError as error:
        raise typer.BadParameter(f"--{error}") from None
    return text.strip()


def _bytes(text: str) -> int:
    match = re.fullmatch(r"(\d+(?:\.\d+)?(?:e\d\d?)?) ?([kmgt]?)i?b?", text.strip().lower())
    count = int(float(match[1]) * _BYTE_UNITS[match[2]]) if match else 0
    if count < 1:
        raise typer.BadParameter(f"--max-bytes must be like 500M or 16G, got {text!r}")
    return count
