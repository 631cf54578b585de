"""``smoothedge detect`` and ``smoothedge measure``. Most options are named after their setting."""

import functools
from pathlib import Path
from typing import Any

import click

from . import _options
from ._options import flag, option, refuse
from ._terminal import run_and_report


@click.command()
@click.argument("inputs", metavar="INPUT...", nargs=-1, required=True)
@_options.OUTPUT
@option("--settings", "FILE", "Start from this settings.toml. Options override it.", Path)
@flag(
    "--adaptive/--no-adaptive",
    "Follow the boundaries that a person would draw. Use it for texture, uneven light, thin walls, "
    "or faint edges beside strong ones. It is slower, and takes no thresholds.",
)
@option("--sensitivity", "X", "Above 1 finds more edges, below 1 fewer.", float)
@option("--window", "LOW,HIGH", "Clip the values first, such as 0,80 for a head CT; or none.")
@option("--size", "N", "The kernel's size in pixels: odd, or Z,Y,X, or auto (the default).")
@option("--sigma", "S", "The scale in --unit (pixels if there is no spacing), in place of --size.")
@option("--low low_threshold", "L", "Edges continue while stronger than this. Default: auto.")
@option("--high high_threshold", "H", "Edges start where stronger than this. Default: auto.")
@option("--threshold-units", "NAME", "gradient (the default), contrast (a step) or quantile.")
@flag("--shared-parameters", "Choose one size and one pair of thresholds for all inputs.")
@flag("--slices/--3d", "Run volumes slice by slice, or in 3D (the default).")
@option("--slice-axis", "AXIS", "The axis across the slices: z (the default), y or x.")
@option("--mask", "FILE", "An image that is zero where no edges are wanted, or none.")
@flag("--close-gaps/--no-close-gaps", "Close short gaps, so that regions are separated.")
@option("--max-gap", "PIXELS", "Close gaps up to this length.")
@option("--kernel", "NAME", "separable (the default), isotropic or classic.")
@option("--degree", "N", "The degree of polynomial on which the kernel is exact. Default: 2.", int)
@option("--color-space", "NAME", "lab, raw or auto (the default: lab for RGB pictures).")
@option("--mode", "NAME", "The border: nearest (the default), reflect, mirror, wrap or constant.")
@option("--cval", "X", "The value beyond the border, with --mode constant.", float)
@flag("--magnitude/--no-magnitude", "Write the gradient magnitude.")
@flag("--contours/--no-contours", "Write sub-pixel contours as CSV and GeoJSON.")
@flag("--measurements/--no-measurements", "Write each contour's length, area and centroid as CSV.")
@flag("--objects/--no-objects", "Label every bright or dark object, and measure it in objects.csv.")
@flag("--centerlines/--no-centerlines", "Trace and measure vessels, fibres or cracks.")
@option("--polarity", "NAME", "Which objects or lines to find: bright, dark or auto (the default).")
@option("--min-length", "X", "Leave out shorter contours and centre lines, in --unit.", float)
@option(
    "--min-size", "X", "Leave out objects with less area or volume, in powers of --unit.", float
)
@flag("--exclude-border/--no-exclude-border", "Leave out objects that touch the image's border.")
@_options.common
@option(
    "--scheduler",
    "ADDRESS",
    "A dask cluster, such as tcp://host:8786, for Zarr and for what exceeds --max-bytes or the "
    "memory. These go chunk by chunk to OME-Zarr.",
)
def detect(inputs: tuple[str, ...], output: str, quiet: bool, **typed: Any) -> None:
    """Find the edges in images, volumes and DICOM series.

    INPUT is a file, a folder or a pattern such as 'scans/**/*.tif'. Each input gets an edge map
    and a preview, and the run gets summary.csv, settings.toml and a contact sheet. The same
    command again finishes what is missing.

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

    refuse(typed["size"] and typed["sigma"], "give --size or --sigma, not both")
    changes, options = _options.typed_settings(typed), _options.run_options(typed)
    if typed["max_gap"] is not None:
        refuse(typed["close_gaps"] is False, "give --max-gap or --no-close-gaps, not both")
        longest = _options.numbers("--max-gap", typed["max_gap"])
        changes["close_gaps"] = True if longest is None else longest
    if typed["adaptive"]:  # It replaces the thresholds of a settings file.
        changes = {"low_threshold": None, "high_threshold": None} | changes
    settings = _options.make_settings(typed["settings"], changes)
    for name, why in idle_settings(settings).items():
        refuse(name in changes, why)
    if typed["scheduler"] is not None:
        with _options.wrong_usage():
            options["scheduler"] = check_address(typed["scheduler"].strip())
    options["shared_parameters"] = typed["shared_parameters"]
    start = functools.partial(run, inputs, output, settings, **options)
    run_and_report(start, "Finding edges", quiet, on_cluster="scheduler" in options)


class _MeasureCommand(click.Command):
    """Gives ``--labels`` all the names that follow it, as a shell makes them of ``masks/*``."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        if args.count("--labels") != 1:  # Where it is repeated, scans may stand between.
            return super().parse_args(ctx, args)
        repeated: list[str] = []
        for arg in args:
            after_labels = repeated[-2:-1] == ["--labels"] and not arg.startswith("-")
            repeated += ["--labels", arg] if after_labels else [arg]
        # In "--labels mask.nii scan.nii", the last name is the scan after all.
        trial = click.Context(self, resilient_parsing=True)
        super().parse_args(trial, list(repeated))
        return super().parse_args(ctx, repeated if trial.params["scans"] else args)


@click.command(cls=_MeasureCommand)
@click.argument("scans", metavar="[SCAN]...", nargs=-1)
@_options.OUTPUT
@option(
    "--labels",
    "LABELS...",
    "The scans' label images: files, folders and patterns. They are paired by name.",
    multiple=True,
)
@flag("--in-order", "Pair scans and label images by their order, and not by their names.")
@option("--prompts", "FILE", "Outline the objects from these boxes and clicks.", Path)
@flag("--stl", "Write each object's surface, in patient coordinates.")
@flag("--seg-nrrd", "Write a segmentation for 3D Slicer, with names and colours.")
@flag("--dicom-seg", "Write a DICOM SEG. It carries the patient's identity.")
@option("--window", "LOW,HIGH", "The values that the pictures show as black and as white.")
@_options.common
def measure(scans: tuple[str, ...], output: str, quiet: bool, **typed: Any) -> None:
    """Measure objects, given as label images or as boxes and clicks.

    SCAN is a file, a folder or a pattern; with --prompts, by default the scans that it names.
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

    labels, prompts = typed["labels"], typed["prompts"]
    refuse(
        bool(labels) == bool(prompts),
        "give either --labels or --prompts; to find the objects, run smoothedge detect --objects",
    )
    refuse(labels and not scans, "give the scans too: smoothedge measure SCAN --labels LABELS")
    refuse(typed["in_order"] and not labels, "--in-order goes with --labels")
    refuse(
        typed["preview"] is False
        and (typed["window"] or typed["show_burned_in"] or (typed["channel"] and labels)),
        "--window and --show-burned-in, and --channel with --labels, act only on previews",
    )
    settings = _options.make_settings(None, _options.typed_settings(typed))
    options = _options.run_options(typed) | {"labels": labels, "in_order": typed["in_order"]}
    options["exports"] = [kind for kind in ("stl", "seg_nrrd", "dicom_seg") if typed[kind]]
    with _options.wrong_usage():
        options["prompts"] = load_prompts(prompts.expanduser()) if prompts else ()
    run = functools.partial(_measure.measure, scans, output, settings, **options)
    run_and_report(lambda progress, step_progress: run(progress=progress), "Measuring", quiet)
