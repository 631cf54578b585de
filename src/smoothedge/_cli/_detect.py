"""``smoothedge detect``: its options, and how they become settings."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from . import _options
from ._messages import say
from ._options import option

if TYPE_CHECKING:
    from .._pipeline.settings import Settings


# fmt: off
def detect(
    inputs: Annotated[list[str], typer.Argument(metavar="INPUT",
        help="Files, folders and patterns such as 'scans/**/*.tif'.")],
    output: _options.Output,
    settings: Annotated[Path | None, option("--settings", "FILE",
        "Start from the settings.toml of a run or of the napari plugin. Options override it.")
    ] = None,
    sensitivity: Annotated[float | None, option("--sensitivity", "X",
        "Above 1 finds more edges, below 1 fewer.")] = None,
    adaptive: Annotated[bool | None, option("--adaptive/--no-adaptive", None,
        "Judge each edge by its surroundings: for faint edges beside strong ones, or uneven light.")
    ] = None,
    window: Annotated[str | None, option("--window", "LOW,HIGH",
        "Clip the values first, as a viewer does, such as 0,80 for a head CT; or none.")] = None,
    channel: _options.Channel = None,
    unit: _options.Unit = None,
    size: Annotated[str | None, option("--size", "N",
        "The kernel's size in pixels: odd, or Z,Y,X, or auto (the default).")] = None,
    sigma: Annotated[str | None, option("--sigma", "S",
        "The scale in --unit (pixels if there is no spacing), in place of --size.")] = None,
    low: Annotated[str | None, option("--low", "L",
        "Edges continue while they are stronger than this. Default: auto.")] = None,
    high: Annotated[str | None, option("--high", "H",
        "Edges start where they are stronger than this. Default: auto.")] = None,
    threshold_units: Annotated[str | None, option("--threshold-units", "NAME",
        "gradient (the default), contrast (a step's height, such as 50 HU) or quantile.")] = None,
    shared_parameters: Annotated[bool, option("--shared-parameters", None,
        "Choose one size and one pair of thresholds for all inputs.")] = False,
    slices: Annotated[bool | None, option("--slices/--3d", None,
        "Run volumes slice by slice, or in 3D (the default).")] = None,
    slice_axis: Annotated[str | None, option("--slice-axis", "AXIS",
        "The axis across the slices: z (the default), y or x.")] = None,
    mask: Annotated[str | None, option("--mask", "FILE",
        "An image that is zero where no edges are wanted, or none.")] = None,
    close_gaps: Annotated[bool | None, option("--close-gaps/--no-close-gaps", None,
        "Close short gaps, so that regions are separated.")] = None,
    max_gap: Annotated[str | None, option("--max-gap", "PIXELS",
        "Close gaps up to this length.")] = None,
    kernel: Annotated[str | None, option("--kernel", "NAME",
        "separable (the default), isotropic or classic.")] = None,
    degree: Annotated[int | None, option("--degree", "N",
        "The degree of polynomial on which the kernel is exact. Default: 2.")] = None,
    color_space: Annotated[str | None, option("--color-space", "NAME",
        "lab, raw or auto (the default: lab for RGB pictures).")] = None,
    mode: Annotated[str | None, option("--mode", "NAME",
        "Beyond the border: nearest (the default), reflect, mirror, wrap or constant.")] = None,
    cval: Annotated[float | None, option("--cval", "X",
        "The value beyond the border, with --mode constant.")] = None,
    spacing: _options.Spacing = None,
    axes: _options.Axes = None,
    preview: _options.Preview = None,
    magnitude: Annotated[bool | None, option("--magnitude/--no-magnitude", None,
        "Write the gradient magnitude.")] = None,
    contours: Annotated[bool | None, option("--contours/--no-contours", None,
        "Write sub-pixel contours as CSV and GeoJSON.")] = None,
    measurements: Annotated[bool | None, option("--measurements/--no-measurements", None,
        "Write each contour's length, area and centroid as CSV.")] = None,
    min_length: Annotated[float | None, option("--min-length", "X",
        "Leave out shorter contours, in --unit.")] = None,
    objects: Annotated[bool | None, option("--objects/--no-objects", None,
        "Label every bright or dark object, and measure them all in objects.csv.")] = None,
    polarity: Annotated[str | None, option("--polarity", "NAME",
        "Which objects to find: bright, dark or auto (the default).")] = None,
    min_size: Annotated[float | None, option("--min-size", "X",
        "Leave out objects with less area or volume, in --unit squared or cubed.")] = None,
    exclude_border: Annotated[bool | None, option("--exclude-border/--no-exclude-border", None,
        "Leave out objects that touch the image's border.")] = None,
    jobs: _options.Jobs = None,
    max_bytes: Annotated[str | None, option("--max-bytes", "SIZE",
        "The largest image to load into memory. Default: 4G. Zarr, and files that are larger or "
        "don't fit, go chunk by chunk to OME-Zarr.")] = None,
    scheduler: Annotated[str | None, option("--scheduler", "ADDRESS",
        "A dask cluster for the inputs that go chunk by chunk, such as tcp://host:8786.")] = None,
    force: _options.Force = False,
    quiet: _options.Quiet = False,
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
      smoothedge detect head -o edges --window 0,80
      smoothedge detect cells -o nuclei --objects --channel DAPI --unit um --min-size 20
      smoothedge detect more_scans -o more_edges --settings edges/settings.toml

    Exit codes: 0 all done, 1 some inputs failed, 2 wrong usage, 130 interrupted.
    """
    if size is not None and sigma is not None:
        raise typer.BadParameter("give --size or --sigma, not both")
    if max_gap is not None and close_gaps is False:
        raise typer.BadParameter("give --max-gap or --no-close-gaps, not both")
    changes = _options.parse_settings(
        sensitivity=sensitivity,
        adaptive=adaptive,
        window=window,
        channel=channel,
        unit=unit,
        size=size,
        sigma=sigma,
        low_threshold=low,
        high_threshold=high,
        threshold_units=threshold_units,
        slices=slices,
        slice_axis=slice_axis,
        mask=mask,
        close_gaps=close_gaps,
        kernel=kernel,
        degree=degree,
        color_space=color_space,
        mode=mode,
        cval=cval,
        spacing=spacing,
        axes=axes,
        preview=preview,
        magnitude=magnitude,
        contours=contours,
        measurements=measurements,
        min_length=min_length,
        objects=objects,
        polarity=polarity,
        min_size=min_size,
        exclude_border=exclude_border,
    )
    if max_gap is not None:
        longest = _options.numbers("--max-gap", max_gap)
        changes["close_gaps"] = True if longest is None else longest
    if adaptive:  # It replaces the thresholds of a settings file.
        changes = {"low_threshold": None, "high_threshold": None} | changes
    options = _options.run_options(jobs, max_bytes, force)
    options["shared_parameters"] = shared_parameters
    if scheduler is not None:
        options["scheduler"] = _address(scheduler)
    _run(inputs, output, _options.make_settings(settings, changes), options, quiet)


def _run(
    inputs: list[str], output: str, settings: "Settings", options: dict[str, Any], quiet: bool
) -> None:
    from ..batch import Report, run
    from ._running import run_and_report

    if not quiet:
        for text in _idle_settings(settings):
            say(f"warning: {text}")

    def start(progress: Any, step: Any) -> Report:
        return run(inputs, output, settings, progress=progress, step_progress=step, **options)

    run_and_report(start, "Finding edges", quiet=quiet, on_cluster="scheduler" in options)


def _idle_settings(settings: "Settings") -> Iterator[str]:
    """Name what was set, but has no effect."""
    if settings.sensitivity != 1 and not settings._options.automatic:
        yield "sensitivity acts only on automatic thresholds; add --low auto --high auto"
    for_objects = settings.polarity != "auto" or settings.min_size or settings.exclude_border
    if for_objects and not settings.objects:
        yield "polarity, min_size and exclude_border act only on objects; add --objects"


def _address(text: str) -> str:
    from ..batch._large import check_address

    try:
        check_address(text.strip())
    except ValueError as error:
        raise typer.BadParameter(f"--{error}") from None
    return text.strip()
