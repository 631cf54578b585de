"""``smoothedge kernel``: its formulas are evaluated, and its C is compiled and run."""

import json
import shutil
import subprocess
from fractions import Fraction
from pathlib import Path

import pytest
from click.testing import CliRunner
from PIL import Image

from smoothedge import kernels
from smoothedge._cli import cli

PROGRAM = """\
#include <stdio.h>
#include "taps.h"
#include "taps.h"

int main(void)
{
    int32_t flat[K_SIZE], ramp[K_SIZE], worst[K_SIZE];
    for (int i = 0; i < K_SIZE; i++) {
        flat[i] = 1;
        ramp[i] = K_FIRST_OFFSET + i;
        worst[i] = k_taps[i] < 0 ? -INT32_MAX : INT32_MAX;
        printf("%ld ", (long)k_taps[i]);
    }
    printf("%d %lld %lld %lld", K_SHIFT, (long long)k_sum(flat), (long long)k_sum(ramp),
           (long long)k_sum(worst));
    return 0;
}
"""


def run(options, *paths):
    return CliRunner().invoke(cli, ["kernel", *options.split(), *map(str, paths)])


def test_the_default_is_the_published_five_point_formula():
    printed = run("").stdout
    assert "f'(0) = (-f[-2] - 2*f[-1] + 2*f[1] + f[2]) / (8*h)" in printed
    assert "5/12 * h^2 * f'''" in printed


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ("--size 8 --causal", 5),
        ("--size 9 --order 2 --family lanczos", 6),
        ("--size 3 --order 2 --family central", 6),
        ("--size 7 --order 0", 7),
        ("--family bandpass --long 11", 0),
    ],
)
def test_the_formula_evaluates_to_the_derivative(options, expected):
    formula = run(options).stdout.splitlines()[2].split(" = ")[1].replace("^", "**")
    h = Fraction(1, 3)
    f = {k: 3 * (k * h) ** 2 + 5 * k * h + 7 for k in range(-9, 10)}
    assert eval(formula, {"f": f, "h": h}) == expected


def test_json_keeps_every_field_of_version_1(tmp_path):
    assert run("--size 5 -o", tmp_path / "new" / "taps.json").exit_code == 0
    written = json.loads((tmp_path / "new" / "taps.json").read_text())
    recorded = json.loads((Path(__file__).parents[1] / "fixtures" / "kernel_v1.json").read_text())
    assert written.items() >= recorded.items()
    assert (written["numerators"], written["denominator"]) == ([-1, -2, 0, 2, 1], 8)


@pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")
@pytest.mark.parametrize(
    ("options", "kernel", "tolerance"),
    [
        ("--size 11", kernels.smooth(11), 0),
        ("--size 8 --causal", kernels.smooth(8, causal=True), 0),
        ("--size 7 --degree 4", kernels.smooth(7, degree=4), 1e-9),
        ("--size 101", kernels.smooth(101), 1e-9),
        ("--size 9 --family lanczos --order 0 --shift 15", kernels.lanczos(9, order=0), 2e-4),
    ],
)
def test_the_c_compiles_and_computes_the_kernel(tmp_path, options, kernel, tolerance):
    assert run(f"{options} --name k -o", tmp_path / "taps.h").exit_code == 0
    (tmp_path / "main.c").write_text(PROGRAM)
    flags = ["-std=c99", "-Wall", "-Wextra", "-Werror", "-pedantic"]
    subprocess.run(["cc", *flags, "main.c", "-o", "main"], cwd=tmp_path, check=True)
    *taps, shift, flat, ramp, worst = map(int, subprocess.check_output(tmp_path / "main").split())

    assert abs([tap / 2**shift for tap in taps] - kernel.weights).max() <= tolerance
    assert flat == (kernel.order == 0) << shift
    assert abs(ramp / 2**shift - kernel.order) <= 100 * tolerance
    assert worst == sum(map(abs, taps)) * (2**31 - 1)


def test_plot_is_saved_beside_the_printed_taps(tmp_path):
    result = run("--size 9 --plot", tmp_path / "taps.png")
    assert "(128*h)" in result.stdout
    with Image.open(tmp_path / "taps.png") as picture:
        assert (31, 119, 180) in {colour for _, colour in picture.convert("RGB").getcolors(10**6)}
    assert [path.name for path in tmp_path.iterdir()] == ["taps.png"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--size 4", "try 3 or 5"),
        ("--size 99999999", "at most 4001"),
        ("--family bandpass", "needs --long"),
        ("--long 9", "belongs to --family bandpass"),
        ("--shift 8", "belong to --format c"),
        ("--format c --name a;b", "name must be a letter"),
        ("--format c --shift 40", "shift must be at most 31"),
        ("--format c --shift 0", "rounds every tap to 0"),
        ("--plot taps.doc", "must end in .png"),
    ],
)
def test_wrong_usage_exits_2_and_names_the_cause(options, message):
    result = run(options)
    assert result.exit_code == 2
    assert message in result.stderr
