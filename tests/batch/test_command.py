import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
from click.testing import CliRunner

import smoothedge
from smoothedge._base import jit as _jit
from smoothedge._cli import cli
from smoothedge.batch import Settings, load_settings, save_settings
from smoothedge.batch._detect import DetectPlan

COMMAND = [sys.executable, "-m", "smoothedge"]


def detect(line):
    return CliRunner().invoke(cli, ["detect", *line.split()], catch_exceptions=False)


def test_version_is_the_packages():
    assert CliRunner().invoke(cli, ["--version"]).stdout == f"smoothedge {smoothedge.__version__}\n"


def test_help_has_examples_and_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", *COMMAND[1:], "detect", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "smoothedge detect scan.dcm -o edges" in done.stdout
    loaded = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "click" in loaded
    assert not loaded & {"numpy", "numba", "scipy", "PIL", "pydicom", "rich.console"}


def test_a_png_loads_no_library_of_other_formats_or_results(disc):
    disc("a.png")
    line = "detect a.png -o out --force --size 7 --high 5"
    assert detect(line.removeprefix("detect")).exit_code == 0  # This fills the cache of loops.
    command = [sys.executable, "-X", "importtime", *COMMAND[1:], *line.split()]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    loaded = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "numpy" in loaded
    heavy = "numba scipy skimage pydicom nibabel pandas trimesh tifffile shapely dask onnxruntime"
    assert not loaded & set(heavy.split())


def test_one_file_says_where_its_results_are(disc):
    disc("a.png")
    result = detect("a.png -o out")
    assert result.exit_code == 0
    assert result.stdout.startswith("1 done in ")
    assert str(Path("out/a_preview.png")) in result.stdout
    assert detect("a.png -o out").stdout.startswith("1 up to date")
    assert detect("a.png -o out --quiet --force").output == ""


def test_a_bad_file_gives_one_line_and_exit_code_1(disc):
    disc("a.png", ".hidden.png")
    Path("[bold]b.png").write_bytes(b"")
    result = detect(". -o out")
    assert result.exit_code == 1
    assert "error: [bold]b.png: the file is empty\n" in result.stderr
    assert "1 done, 1 failed" in result.stdout
    assert "skipped 1 hidden file" in result.stdout


def test_an_error_of_the_whole_run_is_one_line():
    result = detect("typo -o out")
    assert (result.exit_code, result.output) == (1, "error: typo: no such file or folder\n")


def test_the_size_limit_names_its_option(disc):
    disc("a.png")
    assert "--max-bytes" in detect("a.png -o out --max-bytes 1K").stderr
    assert detect("a.png -o out --max-bytes 1.5GiB").exit_code == 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--size 4", "try 3 or 5"),
        ("--size 5.5", "--size must be"),
        ("--size 5 --sigma 1", "not both"),
        ("--sigma 1,5", "write 1.5 for one number"),
        ("--low 9 --high 3", "must not exceed"),
        ("--high nan", "finite"),
        ("--kernel sobel", "'separable'"),
        ("--window 80,0", "LOW below HIGH"),
        ("--window 0 80", "LOW,HIGH"),
        ("--adaptive --high 5", "takes no low_threshold"),
        ("--unit furlong", "unit must be a length"),
        ("--unit px --spacing 2", "another unit than 'px'"),
        ("--channel -1", "at least 0"),
        ("--polarity light", "'bright'"),
        ("--settings nested.toml", "nested too deeply"),
        ("--settings huge.toml", "too large"),
        ("--settings sigma.toml --unit um", "would change the meaning of sigma"),
        ("--sensitivity 2 --high 5", "sensitivity has no effect without automatic thresholds"),
        ("--settings high.toml --sensitivity 2", "sensitivity has no effect"),
        ("--min-size 5", "min_size has no effect without objects"),
        ("--min-length 5", "min_length has no effect"),
        ("--cval 5", "cval has no effect"),
        ("--threshold-units contrast", "threshold_units has no effect"),
        ("--slice-axis y", "slice_axis has no effect"),
        ("--jobs 0", "at least 1"),
        ("--max-bytes lots", "like 500M"),
        ("--settings typo.toml", "typo.toml"),
        ("--settings wrong.toml", "did you mean 'sigma'"),
    ],
)
def test_wrong_usage_gives_exit_code_2(disc, options, message):
    disc("a.png")
    Path("wrong.toml").write_text("sigam = 2")
    Path("nested.toml").write_text("size = " + "[" * 1000 + "]" * 1000)
    Path("huge.toml").write_text("sigma = 1" + "0" * 400)
    Path("high.toml").write_text("high_threshold = 5")
    Path("sigma.toml").write_text("sigma = 2")
    result = detect(f"a.png -o out {options}")
    assert result.exit_code == 2
    assert message in result.stderr
    assert not Path("out").exists()


def test_options_override_the_settings_file(disc):
    disc("a.png")
    saved = Settings(size=9, high_threshold=5, contours=True, mask="gone.png", kernel="classic")
    save_settings(saved, "s.toml")
    options = "--sigma 1.5,2 --high auto --no-contours --mask none --max-gap 4 --spacing 2x3"
    assert detect(f"a.png -o out --settings s.toml {options}").exit_code == 0
    expected = Settings(sigma=(1.5, 2), kernel="classic", close_gaps=4, spacing=(2, 3))
    assert load_settings("out/settings.toml") == expected


def test_compiling_is_announced_once(disc, monkeypatch):
    read = DetectPlan.read

    def read_and_miss_the_cache(*arguments):
        for listener in _jit._listeners:
            listener()
        return read(*arguments)

    monkeypatch.setattr(DetectPlan, "read", read_and_miss_the_cache)
    disc("a.png", "b.png")
    assert detect(". -o out").stderr == "compiling, first run only\n"


def test_a_closed_pipe_is_quiet(disc):
    disc("a.png")
    detect("a.png -o out")
    reader, writer = os.pipe()
    os.close(reader)
    done = subprocess.run(
        [*COMMAND, "detect", "a.png", "-o", "out"], stdout=writer, stderr=subprocess.PIPE
    )
    os.close(writer)
    assert (done.returncode, done.stderr) == (0, b"")


@pytest.mark.skipif(os.name == "nt", reason="Windows has no SIGINT for a single process")
def test_ctrl_c_gives_exit_code_130_and_no_traceback(disc, rows):
    disc(*(f"in/{number}.png" for number in range(60)))
    with subprocess.Popen(
        [*COMMAND, "detect", "in", "-o", "out"],
        stderr=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        while process.poll() is None and not Path("out/0_edges.png").exists():
            time.sleep(0.005)
        process.send_signal(signal.SIGINT)
        message = process.stderr.read()
    assert process.returncode == 130
    assert message.splitlines()[-1].startswith(b"interrupted; the same command finishes")
    assert "pending" in {row["status"] for row in rows()}
    assert not list(Path("out").rglob(".smoothedge-*"))
