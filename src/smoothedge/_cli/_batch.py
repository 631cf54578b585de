"""``smoothedge detect`` and ``smoothedge measure``.

A parameter that has the name of a setting reaches the `Settings` through the command's context.
"""

import functools
from pathlib import Path
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from . import _options
from ._options import option, refuse
from ._terminal import run_and_report


# fmt: off
def detect(
    context: typer.Context,
    inputs: Annotated[list[str], typer.Argument(metavar="INPUT",
        help="Files, folders and patterns such as 'scans/**/*.tif'.")],
    output: _options.Output,
    settings: Annotated[Path | None, option("--settings", "FILE",
        "Start from the settings.toml of a run or of the napari plugin. Options override it.")
    ] = None,
    sensitivity: Annotated[float | None, option("--sensitivity", "X",
        "Above 1 finds more edges, below 1 fewer.")] = None,
    adaptive: Annotated[bool | None, option("--adaptive/--no-adaptive", None,
        "Find the boundaries that a person would draw. Use it for photographs, texture, uneven "
        "light, and faint edges beside strong ones. It is slower, and takes no thresholds.")
    ] = None,
    window: Annotated[str | None, option("--window", "LOW,HIGH",
        "Clip the values first, as a viewer does, such as 0,80 for a head CT; or none.")] = None,
    channel: _options.Channel = None,
    unit: _options.Unit = None,
    size: Annotated[str | None, option("--size", "N",
        "The kernel's size in pixels: odd, or Z,Y,X, or auto (the default).")] = None,
    sigma: Annotated[str | None, option("--sigma", "S",
        "The scale in --unit (pixels if there is no spacing), in place of --size.")] = None,
    low_threshold: Annotated[str | None, option("--low", "L",
        "Edges continue while they are stronger than this. Default: auto.")] = None,
    high_threshold: Annotated[str | None, option("--high", "H",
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
    show_burned_in: _options.ShowBurnedIn = None,
    magnitude: Annotated[bool | None, option("--magnitude/--no-magnitude", None,
        "Write the gradient magnitude.")] = None,
    contours: Annotated[bool | None, option("--contours/--no-contours", None,
        "Write sub-pixel contours as CSV and GeoJSON.")] = None,
    measurements: Annotated[bool | None, option("--measurements/--no-measurements", None,
        "Write each contour's length, area and centroid as CSV.")] = None,
    min_length: Annotated[float | None, option("--min-length", "X",
        "Leave out shorter contours and centre lines, in --unit.")] = None,
    objects: Annotated[bool | None, option("--objects/--no-objects", None,
        "Label every bright or dark object, and measure them all in objects.csv.")] = None,
    centerlines: Annotated[bool | None, option("--centerlines/--no-centerlines", None,
        "Trace vessels, fibres or cracks, and measure them all in centerlines.csv.")] = None,
    polarity: Annotated[str | None, option("--polarity", "NAME",
        "Which objects or lines to find: bright, dark or auto (the default).")] = None,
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
      smoothedge detect photos -o edges --adaptive --sensitivity 1.5
      smoothedge detect 'cells/*.tif' -o edges --shared-parameters --measurements
      smoothedge detect ct -o edges --sigma 1.5 --high 50 --threshold-units contrast
      smoothedge detect head -o edges --window 0,80
      smoothedge detect cells -o nuclei --objects --channel DAPI --unit um --min-size 20
      smoothedge detect retina.jpg -o vessels --centerlines --polarity dark
      smoothedge detect more_scans -o more_edges --settings edges/settings.toml

    Exit codes: 0 all done, 1 some inputs failed, 2 wrong usage, 130 interrupted.
    """
    from .._pipeline.settings import idle_settings
    from ..batch import run
    from ..batch._resources import check_address

    refuse(size and sigma, "give --size or --sigma, not both")
    refuse(max_gap and close_gaps is False, "give --max-gap or --no-close-gaps, not both")
    changes = _options.typed_settings(context)
    if max_gap is not None:
        longest = _options.numbers("--max-gap", max_gap)
        changes["close_gaps"] = True if longest is None else longest
    if adaptive:  # It replaces the thresholds of a settings file.
        changes = {"low_threshold": None, "high_threshold": None} | changes
    chosen = _options.make_settings(settings, changes)
    for name, why in idle_settings(chosen).items():
        refuse(name in changes, why)
    options = _options.run_options(jobs, max_bytes, force)
    if scheduler is not None:
        with _options.wrong_usage():
            options["scheduler"] = check_address(scheduler.strip())
    start = functools.partial(run, inputs, output, chosen, shared_parameters=shared_parameters)
    run_and_report(functools.partial(start, **options), "Finding edges", quiet, bool(scheduler))


class MeasureCommand(TyperCommand):
    """Gives ``--labels`` all the names that follow it, as a shell makes them of ``masks/*``."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        if args.count("--labels") != 1:  # Where it is repeated, scans may stand between.
            return super().parse_args(ctx, args)
        repeated: list[str] = []
        for arg in args:
            after_labels = repeated[-2:-1] == ["--labels"] and not arg.startswith("-")
            repeated += ["--labels", arg] if after_labels else [arg]
        # In "--labels mask.nii scan.nii", the last name is the scan after all.
        has_scans = self.make_parser(ctx).parse_args(list(repeated))[0].get("scans")
        return super().parse_args(
            ctx, repeated if isinstance(has_scans, tuple) and has_scans else args
        )


# fmt: off
def measure(
    context: typer.Context,
    output: _options.Output,
    scans: Annotated[list[str] | None, typer.Argument(metavar="SCAN", show_default=False,
        help="Files, folders and patterns. With --prompts, by default the scans that it names.")
    ] = None,
    labels: Annotated[list[str] | None, option("--labels", "LABELS...",
        "The scans' label images: files, folders and patterns. They are paired by name.")] = None,
    in_order: Annotated[bool, option("--in-order", None,
        "Pair the first scan with the first label image, and so on, whatever their names.")
    ] = False,
    prompts: Annotated[Path | None, option("--prompts", "FILE",
        "Outline the objects from the boxes and clicks in this file, typed or from napari.")
    ] = None,
    stl: Annotated[bool, option("--stl", None,
        "Write each object's surface, in patient coordinates.")] = False,
    seg_nrrd: Annotated[bool, option("--seg-nrrd", None,
        "Write a segmentation for 3D Slicer, with names and colours.")] = False,
    dicom_seg: Annotated[bool, option("--dicom-seg", None,
        "Write a DICOM SEG. It carries the patient's identity.")] = False,
    unit: _options.Unit = None,
    channel: _options.Channel = None,
    window: Annotated[str | None, option("--window", "LOW,HIGH",
        "The values that the pictures show as black and as white.")] = None,
    spacing: _options.Spacing = None,
    axes: _options.Axes = None,
    preview: _options.Preview = None,
    show_burned_in: _options.ShowBurnedIn = None,
    jobs: _options.Jobs = None,
    max_bytes: Annotated[str | None, option("--max-bytes", "SIZE",
        "The largest image to load into memory. Default: 4G.")] = None,
    force: _options.Force = False,
    quiet: _options.Quiet = False,
) -> None:
    # fmt: on
    """Measure objects, given as label images or as boxes and clicks.

    The run gets objects.csv, with a row for each scan and object: its size, shape, place and
    intensity. Each scan gets a picture to check the outlines by, and with --prompts a label image.
    The same command again finishes what is missing.

    \b
    Examples:
      smoothedge measure ct.nii.gz --labels kidneys.seg.nrrd -o measured
      smoothedge measure images --labels masks -o measured --unit um
      smoothedge measure --prompts prompts.toml -o measured --stl

    Exit codes: 0 all done, 1 some scans failed, 2 wrong usage, 130 interrupted.
    """
    from .._pipeline.prompts_file import load_prompts
    from ..batch import _measure

    refuse(
        bool(labels) == (prompts is not None),
        "give either --labels or --prompts; to find the objects, run smoothedge detect --objects",
    )
    refuse(labels and not scans, "give the scans too: smoothedge measure SCAN --labels LABELS")
    refuse(in_order and not labels, "--in-order goes with --labels")
    refuse(
        preview is False and (window or show_burned_in or (channel and labels)),
        "--window and --show-burned-in, and --channel with --labels, act only on previews",
    )
    settings = _options.make_settings(None, _options.typed_settings(context))
    with _options.wrong_usage():
        prompted = load_prompts(prompts.expanduser()) if prompts else ()
    run = functools.partial(
        _measure.measure,
        scans or [],
        output,
        settings,
        labels=labels or [],
        in_order=in_order,
        prompts=prompted,
        exports=[kind for kind in ("stl", "seg_nrrd", "dicom_seg") if context.params[kind]],
        **_options.run_options(jobs, max_bytes, force),
    )
    run_and_report(lambda progress, step_progress: run(progress=progress), "Measuring", quiet)
