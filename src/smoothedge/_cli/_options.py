"""The options that ``detect`` and ``measure`` share, and how typed text becomes values."""

import contextlib
import functools
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from .._pipeline.messages import describe

if TYPE_CHECKING:
    from .._pipeline.settings import Settings

Decorator = Callable[[Callable[..., None]], Callable[..., None]]
_BYTE_UNITS = {"": 1, "k": 2**10, "m": 2**20, "g": 2**30, "t": 2**40}


def option(names: str, metavar: str, text: str, kind: type = str, **more: Any) -> Decorator:
    """Return an option that is None unless it is given."""
    return click.option(*names.split(), metavar=metavar, help=text, type=kind, **more)


def flag(names: str, text: str) -> Decorator:
    """Return a flag. One with an opposite is None unless either is given."""
    default = None if "/" in names else False
    return click.option(*names.split(), is_flag=True, default=default, help=text)


OUTPUT = option("-o --output", "FOLDER", "Where the results go.", required=True)
_COMMON = (
    option(
        "--channel",
        "N",
        "The channels to look in, by name or by number from 0, such as DAPI or 0,2. Default: all.",
        multiple=True,
    ),
    option(
        "--unit",
        "UNIT",
        "The unit of lengths in options and tables: mm (the default), um, nm, or px for pixels.",
    ),
    option("--spacing", "[Z,]Y,X", "The size of a pixel in --unit, in place of the file's."),
    option(
        "--axes", "LETTERS", "The axes in place of those that 'smoothedge info' shows, such as tyx."
    ),
    flag("--preview/--no-preview", "Write pictures and contact sheets (the default)."),
    flag(
        "--show-burned-in/--hide-burned-in",
        "Write pictures even of scans whose pixels hold text that identifies the patient.",
    ),
    flag("--force", "Redo results that are up to date."),
    flag("-q --quiet", "Print errors only."),
    option("-j --jobs", "N", "How many cores to use. Default: all.", int),
    option("--max-bytes", "SIZE", "The largest image to load into memory. Default: 4G."),
)


def common(command: Callable[..., None]) -> Callable[..., None]:
    """Add the options that both commands have."""
    for add in reversed(_COMMON):
        command = add(command)
    return command


def refuse(wrong: object, message: str) -> None:
    """End with `message` and the exit code for wrong usage, if something is `wrong`."""
    if wrong:
        raise click.UsageError(message)


def typed_settings(typed: dict[str, Any]) -> dict[str, Any]:
    """Return the changes to `Settings` that the command's options stand for."""
    from .._pipeline.settings import NAMES

    given = {name: typed[name] for name in NAMES if typed.get(name) not in (None, ())}
    return given | {name: _PARSERS[name](given[name]) for name in given.keys() & _PARSERS}


def make_settings(file: Path | None, changes: dict[str, Any]) -> "Settings":
    """Return the settings of `file` with `changes`. What is wrong with either is wrong usage."""
    from .._pipeline.settings import Settings, load_settings

    with wrong_usage():
        base = Settings() if file is None else load_settings(file.expanduser())
        settings = base.updated(**changes)
    lengths = ["sigma", "spacing", "min_length", "min_size"]
    lengths += ["low_threshold", "high_threshold"] * (settings.threshold_units == "gradient")
    kept = [name for name in lengths if getattr(settings, name) and name not in changes]
    if settings.unit != base.unit and kept:
        raise click.UsageError(
            f"--unit would change the meaning of {', '.join(kept)}, which {file} gives for "
            f"{base.unit}; give new values too"
        )
    return settings


@contextlib.contextmanager
def wrong_usage() -> Iterator[None]:
    """Turn what is wrong with an option's value or file into a message with exit code 2."""
    try:
        yield
    except (ValueError, TypeError, OSError) as error:
        raise click.UsageError(describe(error)) from None


def run_options(typed: dict[str, Any]) -> dict[str, Any]:
    """Return the keywords of a run that don't change its results."""
    jobs, max_bytes = typed["jobs"], typed["max_bytes"]
    refuse(jobs is not None and jobs < 1, f"--jobs must be at least 1, got {jobs}")
    limit = {} if max_bytes is None else {"max_bytes": _bytes(max_bytes)}
    return {"jobs": jobs, "force": typed["force"], **limit}


def numbers(flag: str, text: str) -> float | tuple[float, ...] | None:
    """Parse "auto", a number, or a number for each axis."""
    if text.strip().lower() == "auto":
        return None
    values = _split(text, int if flag == "--size" else float)
    several = flag in ("--size", "--sigma", "--spacing")
    if not values or (len(values) > 1 and not several):
        example = "7 or 3,7,7" if flag == "--size" else "1.5 or 2.0,0.5,0.5" if several else "12.5"
        raise click.UsageError(f"{flag} must be auto or like {example}, got {text!r}")
    # Where the decimal sign is a comma, 1,5 means one number and not two.
    if flag != "--size" and re.fullmatch(r"\d+,\d+", text.strip()) and values[0] != values[1]:
        whole, rest = text.strip().split(",")
        raise click.UsageError(
            f"{flag} {text} is ambiguous: write {whole}.{rest} for one number, "
            f"or {whole}.0,{rest}.0 for y and x"
        )
    return values if len(values) > 1 else values[0]


def _split(text: str, kind: type[float]) -> tuple[float, ...]:
    """Return the numbers of a list, or none if it is no such list."""
    plain = text.strip().strip("()[]").strip().replace("−", "-")  # The minus sign of a web page.
    try:
        return tuple(map(kind, re.split(r"\s*[,x×]\s*|\s+", plain)))
    except ValueError:
        return ()


def _window(text: str) -> tuple[float, ...] | None:
    if text.strip().lower() == "none":
        return None
    ends = _split(text, float)
    if len(ends) != 2 or not ends[0] < ends[1]:
        raise click.UsageError(
            "--window must be none or LOW,HIGH with LOW below HIGH, such as 0,80 or -160,240, "
            f"got {text!r}"
        )
    return ends


def _channels(texts: list[str]) -> list[int | str] | None:
    picks = [pick.strip() for text in texts for pick in text.split(",")]
    if picks == ["all"]:
        return None
    return [int(pick) if re.fullmatch(r"-?\d{1,9}", pick) else pick for pick in picks]


def _bytes(text: str) -> int:
    pattern = r"(\d{1,30}(?:\.\d+)?(?:e\d\d?)?) ?([kmgt]?)i?b?"
    match = re.fullmatch(pattern, text.strip().lower())
    count = int(float(match[1]) * _BYTE_UNITS[match[2]]) if match else 0
    refuse(count < 1, f"--max-bytes must be like 500M or 16G, got {text!r}")
    return count


#: The settings whose options are text that has to be parsed.
_PARSERS: dict[str, Callable[[Any], Any]] = {
    "size": functools.partial(numbers, "--size"),
    "sigma": functools.partial(numbers, "--sigma"),
    "spacing": functools.partial(numbers, "--spacing"),
    "low_threshold": functools.partial(numbers, "--low"),
    "high_threshold": functools.partial(numbers, "--high"),
    "window": _window,
    "channel": _channels,
    "axes": lambda text: None if text == "auto" else text,
    "mask": lambda text: None if text == "none" else text,
}
