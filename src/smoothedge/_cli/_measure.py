"""``smoothedge measure``: its options."""

import functools
from pathlib import Path
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from . import _options
from ._options import option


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
    from ..batch import _measuring
    from ._running import run_and_report

    if bool(labels) == (prompts is not None):
        raise typer.BadParameter(
            "give either --labels or --prompts; to find the objects instead, "
            "run smoothedge detect --objects"
        )
    if labels and not scans:
        raise typer.BadParameter("give the scans too: smoothedge measure SCAN --labels LABELS")
    if in_order and not labels:
        raise typer.BadParameter("--in-order goes with --labels")
    changes = _options.parse_settings(
        unit=unit, channel=channel, window=window, spacing=spacing, axes=axes, preview=preview
    )
    with _options.wrong_usage():
        prompted = load_prompts(prompts.expanduser()) if prompts else ()
    exports = {"stl": stl, "seg_nrrd": seg_nrrd, "dicom_seg": dicom_seg}
    run = functools.partial(
        _measuring.measure,
        scans or [],
        output,
        _options.make_settings(None, changes),
        labels=labels or [],
        in_order=in_order,
        prompts=prompted,
        exports=[kind for kind, asked in exports.items() if asked],
        **_options.run_options(jobs, max_bytes, force),
    )
    run_and_report(lambda progress, _: run(progress=progress), "Measuring", quiet=quiet)
