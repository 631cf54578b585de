"""``smoothedge derivative`` on files as people save them."""

import csv
import io
import unicodedata

import pytest
from click.testing import CliRunner
from hypothesis import given
from hypothesis import strategies as st

from smoothedge._cli import cli

# y = t², so the derivative is 2t.
CLEAN = "t,y\n0,0\n0.5,0.25\n1,1\n1.5,2.25\n2,4\n2.5,6.25\n"
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
SLOPES = [0, 1, 2, 3, 4, 5]


def run(content, *options):
    data = content if isinstance(content, bytes) else content.encode()
    return CliRunner().invoke(cli, ["derivative", "-", *options], input=data)


def cells(result):
    assert result.exit_code == 0, result.stderr
    text = result.stdout_bytes.decode()
    delimiter = next((mark for mark in "\t;|" if mark in text.splitlines()[0]), ",")
    return list(csv.reader(io.StringIO(text, newline=""), delimiter=delimiter))


def last_column(result):
    found = [row[-1] for row in cells(result)]
    return [float(cell.replace(",", ".")) for cell in found if cell and "_d" not in cell]


def table(header, *columns, delimiter=","):
    return header + "\n" + "".join(delimiter.join(row) + "\n" for row in zip(*columns, strict=True))


def test_a_clean_file_gains_one_column():
    result = run(CLEAN)
    assert result.stdout == ("t,y,y_d1\n0,0,0\n0.5,0.25,1\n1,1,2\n1.5,2.25,3\n2,4,4\n2.5,6.25,5\n")
    assert result.stderr == "Differentiated 'y' per unit of 't'.\n"


@pytest.mark.parametrize(
    "content",
    [
        GERMAN,
        CLEAN.replace(",", ";"),
        CLEAN.replace(",", "\t"),
        GERMAN.replace(";", "\t"),
        CLEAN.replace(",", "|"),
        CLEAN.replace(",", "   "),
        CLEAN.replace(",", " , "),
        '"' + GERMAN.replace(";", '","').replace("\n", '"\n"')[:-1],
        CLEAN.encode("utf-8-sig"),
        CLEAN.upper(),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("\n", "\n\n,\n"),
        CLEAN.replace("\n", ",,\n").rstrip(),
        "Run 7\n\n" + CLEAN,
        "Run 7, left arm\n" + CLEAN,
        "Run 7, left arm, 20 Hz;\n;\n" + GERMAN,
        "Rate,100\nGain,2\nDate,2024-01-01\n" + CLEAN,
        "sep=;\n" + GERMAN,
        "# logger 2\n" + CLEAN.replace("1,1\n", "1,1\n# paused, 3 s\n"),
        CLEAN.replace("y\n", "y\ns,mm\n"),
        CLEAN.replace("y\n", "y\n-,-\n"),
        CLEAN.replace("y\n", "y\n,$\n"),
        CLEAN.replace("1,1\n", "1,1\nt,y\n"),
        CLEAN + "Total,13.75\nEnd of report\n",
        CLEAN.replace("t,y", "Time (s),2024"),
        CLEAN.replace("\n", ",,\n").replace("1,1,,", "1,1,,check this"),
    ],
)
def test_every_dialect_gives_the_clean_result(content):
    result = run(content)
    assert [float(row[-1].replace(",", ".")) for row in cells(result)[1:] if row[-1]] == SLOPES


@pytest.mark.parametrize("encoding", ["utf-16", "utf-16-be", "cp1252"])
def test_another_encoding_is_asked_for_and_never_guessed(encoding):
    content = GERMAN.replace("y", "Höhe").encode(encoding)
    refused = run(content)
    assert (refused.exit_code, refused.stdout) == (1, "")
    assert "give its --encoding" in refused.stderr
    result = run(content, "--encoding", encoding)
    assert cells(result)[0][-1] == "Höhe_d1"
    assert last_column(result) == SLOPES


@pytest.mark.parametrize("name", ["T (°C)", "t [°C]", "T (K)", "T/K", "Temps (°F)", "T"])
def test_a_temperature_is_not_taken_for_time(name):
    timed = run(table(f"Time (s),{name}", "0246", "0123"))
    assert last_column(timed) == [0.5] * 4
    assert cells(run(table(f"depth,{name}", "0246", "0123")))[0][-1] == f"{name}_d1"


def test_a_row_of_units_tells_a_temperature_from_time():
    assert cells(run(table("T,y\n°C,m", "0246", "0123")))[0][2:] == ["T_d1", "y_d1"]
    assert cells(run(table("y,T\nm,s", "0246", "0123")))[0][2:] == ["y_d1"]


@pytest.mark.parametrize(
    "name", ["T (ms)", "t/s", "t [µs]", "Time (frames)", "time_s", "Zeit（s）"]
)
def test_time_is_known_by_its_name(name):
    assert last_column(run(table(f"y,{name}", "0123", "0246"))) == [0.5] * 4


@pytest.mark.parametrize("name", ["Distance (\N{MICRO SIGN}m)", "高さ（ｍ）", "m²  a", "Zoe\u0308"])
def test_a_new_column_is_spelt_like_its_source(name):
    content = table(f"time,{name}", "0246", "0123")
    for options in ([], ["-c", unicodedata.normalize("NFKC", name)]):
        assert cells(run(content, *options))[0] == ["time", name, f"{name}_d1"]


def test_the_output_file_keeps_the_dialect(tmp_path):
    content = GERMAN.replace("\n", "\r\n").encode("utf-8-sig")
    assert run(content, "--spacing", "2", "-o", str(tmp_path / "out.csv")).exit_code == 0
    expected = "t;y;y_d1\r\n0;0;0\r\n0,5;0,25;0,25\r\n".encode("utf-8-sig")
    assert (tmp_path / "out.csv").read_bytes().startswith(expected)


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ("1.5\n2\n2.5\n3\n", []),
        ("y\n1,5\n2\n2,5\n3\n", []),
        ("y\n1,5\n2,0\n2,5\n3,0\n", []),
        ("Left arm\ny\n1.5\n2\n2.5\n3\n", []),
        ("1,5\n2,0\n2,5\n3,0\n", ["--decimal", "comma"]),
        ("0,1\n2,2\n4,3\n8,5\n", ["--x", "1"]),
        ("Run 7\n0,1\n2,2\n4,3\n8,5\n", ["--x", "1"]),
        ("1,2\n0,1\n2,2\n4,3\n8,5\n", ["--header-line", "1", "--x", "1", "-c", "2"]),
        (",y\n0,1\n1,1.5\n2,2\n3,2.5\n", []),
        ("t,y\n8,5\n4,3\n2,2\n0,1\n", []),
        ("name,y\na b,1\nc d,1.5\ne f,2\ng h,2.5\n", []),
        ("y,name\n1,a;1\n1.5,b;2\n2,c;3\n2.5,d;4\n", []),
        ("t;y\n0;999,5\n1;1.000\n2;1.000,5\n3;1.001\n", []),
        ("t;y\n0;999,5\n1;1\u202f000\n2;1 000,5\n3;1\xa0001\n", []),
        ('t,y\n0,$999.50\n1,"$1,000.00"\n2,"$1,000.50"\n3,"$1,001.00"\n', []),
        ("t,y\n0,(1.0)\n1,−0.5\n2,0\n3,5E-1\n", []),
        (table("t,y", [str(17 * 10**17 + 2 * i) for i in range(4)], "0123"), []),
        (table("t,y", [f"1700000000.00{i}" for i in "0246"], [f"0.00{i}" for i in "0123"]), []),
    ],
)
def test_other_shapes_and_spellings_give_the_slope(content, options):
    assert last_column(run(content, *options)) == pytest.approx([0.5] * 4)


@pytest.mark.parametrize(
    ("times", "seconds", "options"),
    [
        (["2024-02-28T23:59:59.5", "2024-02-29", "2024-02-29 00:00:02"], [0, 0.5, 2.5], []),
        (
            ["2024-03-31T01:59+01:00", "2024-03-31T03:00+02:00", "2024-03-31T01:02Z"],
            [0, 60, 180],
            [],
        ),
        (["01.02.2024 10:00", "02.02.2024 10:00", "03.02.2024 11:00"], [0, 86400, 176400], []),
        (["1/12/2024 11:00 PM", "1/13/2024 12:00 AM", "1/13/2024 12:00 PM"], [0, 3600, 46800], []),
        (["1/2/24 9:00:00", "1/2/24 9:00:01", "1/2/24 9:00:03"], [0, 1, 3], []),
        (["31 Jan 2024", "Feb 1, 2024", "3-Feb-24"], [0, 86400, 259200], []),
        (["09:59:59,25", "10:00:00", "10:00:02"], [0, 0.75, 2.75], []),
        (["00:59.5", "01:00.0", "01:02.0"], [0, 0.5, 2.5], []),
        (["1/2/2024", "2/2/2024", "4/2/2024"], [0, 86400, 259200], ["--time-format", "dmy"]),
        (["1/2/2024", "2/2/2024", "4/2/2024"], [0, 31, 91], ["--time-format=mdy", "--per=day"]),
        (["23:59:59", "24:00:00", "25:00:00"], [0, 1, 3601], []),
        (["11:59 AM", "12:00 PM", "1:00 PM"], [0, 60, 3660], []),
        (["20240131T235959", "20240201T000000", "20240201T000100"], [0, 1, 61], []),
        (["12/1/2024", "13/1/2024", "1/2/2024"], [0, 1, 20], ["--per", "day"]),
        (["2024-01", "2024-02", "2024-03"], [0, 31, 60], ["--per", "day"]),
        (["10:00", "10:30", "11:10"], [0, 30, 70], ["--time-format", "%M:%S"]),
    ],
)
def test_timestamps_count_in_seconds(times, seconds, options):
    content = table("when\ty", times, [str(3 * value) for value in seconds], delimiter="\t")
    assert last_column(run(content, *options)) == pytest.approx([3] * 3)


def test_a_date_column_and_a_time_column_make_one_timestamp():
    days, clock = ["2024-01-01", "2024-01-01", "2024-01-02"], ["23:59:58", "23:59:59", "00:00:01"]
    assert last_column(run(table("Date,Time,y", days, clock, "026"))) == pytest.approx([2] * 3)


def test_order_size_and_causal_reach_the_filter():
    assert last_column(run(CLEAN, "--order", "2")) == pytest.approx([2] * 6)
    assert last_column(run(CLEAN, "--causal", "--size", "4")) == pytest.approx(SLOPES[2:])
    smoothed = cells(run(table("y", "0003000"), "--order=0", "--size=3", "--degree=1"))
    assert [row[1] for row in smoothed[:6]] == ["y_smooth", "0", "0", "0.75", "1.5", "0.75"]


def test_uneven_steps_leave_a_parabola_exact():
    uneven = table("t,y", "01247", ["0", "1", "4", "16", "49"])
    assert last_column(run(uneven, "--order", "2")) == pytest.approx([2] * 5)
    smoothed = [float(row[-1]) for row in cells(run(uneven, "--order", "0"))[1:]]
    assert smoothed == pytest.approx([0, 1, 4, 16, 49])


def test_smoothing_goes_by_rows_if_the_times_are_unusable():
    result = run(table("t,y", "01134", "02468"), "--order", "0")
    assert [float(row[-1]) for row in cells(result)[1:]] == pytest.approx([0, 2, 4, 6, 8])
    assert "evenly spaced, because line 4" in result.stderr


@pytest.mark.parametrize(
    ("period", "angles", "slope"),
    [
        ("360", "340 350 0 10", 10),
        ("360", "340° 350° 0° 10°", 10),
        ("2pi", "2 3 -2.283185307 -1.283185307", 1),
        ("2 * π", "2 3 -2.283185307 -1.283185307", 1),
    ],
)
def test_angles_may_wrap(period, angles, slope):
    result = run(table("t,heading", "0123", angles.split()), "--period", period)
    assert last_column(result) == pytest.approx([slope] * 4)
    assert "period" not in result.stderr


def test_a_period_in_the_wrong_unit_is_questioned():
    assert "more than the period" in run(table("y", ["340", "350", "0"]), "--period", "2pi").stderr


def test_a_smoother_that_amplifies_white_noise_says_so():
    assert "white noise by 1.89" in run(CLEAN, "--order=0", "--causal", "--size=11").stderr


def test_rounding_leaves_no_trace_at_a_turning_point():
    assert cells(run("t,y\n0,20\n0.5,18.775\n1,15.1\n1.5,8.975\n"))[1][2] == "0"


def test_a_missing_value_empties_only_its_neighbours():
    result = run(table("t,y", "012345678", [*"0123", "n/a", *"5678"]), "--size", "3")
    assert [row[2] for row in cells(result)[1:]] == ["1", "1", "1", "", "1", "", "1", "1", "1"]
    assert "Missing values: 1, from line 6" in result.stderr


def test_text_stays_text_and_numbers_stay_numbers():
    notes = ["=1+1", "@home", "-2+3", "+1 555 010 999"]
    rows = cells(run(table("id,=y,note", ["007", "008", "009", "010"], ["-1", *"012"], notes)))
    assert rows[0] == ["id", "'=y", "note", "'=y_d1"]
    assert rows[1] == ["007", "-1", "'=1+1", "1"]
    assert [row[2] for row in rows[1:]] == ["'" + note for note in notes]


@given(st.lists(st.text('ab é",;\t|\r\n#').map("n{}n".format), min_size=4, max_size=4))
def test_any_text_passes_through(notes):
    text = io.StringIO()
    csv.writer(text).writerows([("t", "note", "y"), *zip(range(4), notes, "0246", strict=True)])
    rows = cells(run(text.getvalue()))[1:]
    assert [row[1] for row in rows] == notes
    assert [float(row[3]) for row in rows] == pytest.approx([2] * 4)


def test_a_column_with_its_unit_in_each_cell_is_not_passed_over_in_silence():
    result = run(table("t,y,depth", "012", "024", ["1 m", "2 m", "3 m"]))
    assert cells(result)[0] == ["t", "y", "depth", "y_d1"]
    assert "Took 'depth' for text, as it has cells such as '1 m'" in result.stderr


def test_a_mark_that_is_only_likely_is_mentioned():
    result = run("t;y\n0;1,000\n1;1,500\n2;2,000\n")
    assert last_column(result) == [0.5] * 3
    assert "if it has thousands, give --decimal" in result.stderr


def test_a_version_number_is_no_date():
    assert last_column(run(table("t,firmware,y", "024", ["1.2.3"] * 3, "012"))) == [0.5] * 3


def test_a_second_run_adds_a_column_of_another_name():
    assert cells(run(run(CLEAN).stdout, "-c", "Y"))[0] == ["t", "y", "y_d1", "y_d1_2"]


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("t;y\n0;1.234\n1;2.345\n2;3.456\n", [], "line 2, 'y': '1.234' is ambiguous"),
        ("t\ty\n0\t998\n1\t1,002\n2\t1,006\n", [], "line 3, 'y': '1,002' is ambiguous"),
        ("1,5\n2,5\n3,5\n", [], "line 1: '1,5' is ambiguous"),
        ("t,y\n1/2/2024,1\n2/2/2024,2\n3/2/2024,3\n", [], "line 3, 't': '2/2/2024' is ambiguous"),
        ("t,y\n10:00,1\n10:01,2\n10:02,3\n", [], "hours and minutes, or minutes and seconds"),
        (
            "t,y\n10:00:00Z,1\n10:00:01,2\n10:00:02,3\n",
            [],
            "line 3, 't': '10:00:01' is not written",
        ),
        (GERMAN.replace("2,25", "2.25"), [], "line 5, 'y': '2.25' does not fit"),
        (CLEAN.replace("2.25", "2,25"), [], "line 5 has 3 cells, but the header has 2"),
        (GERMAN.replace(";", ","), [], "line 3 has 4 cells, but the header has 2"),
        (CLEAN.replace("0.25", "oops"), [], "line 3, 'y': 'oops' is not a number"),
        (CLEAN.replace("0.5,0.25", "oops,oops"), [], "line 3, 'y': 'oops' is not a number"),
        (CLEAN.replace("0.25", "25%"), [], "not in the same unit"),
        (CLEAN.replace("1.5,", "1,"), [], "line 5, 't': '1' repeats line 4"),
        (CLEAN.replace("1.5,", "0.7,"), [], "line 5, 't': '0.7' is out of order"),
        (CLEAN.replace("1.5,", ","), [], "line 5 has no 't'"),
        ("a,b\n1,2\n3,4\n5,6\n", ["--period", "360"], "which of 'a', 'b' wrap"),
        (CLEAN.replace("2,4", '2,"4'), [], "line 6: a quotation mark is never closed"),
        (CLEAN, ["-c", "yy"], "did you mean 'y'"),
        (CLEAN, ["--encoding", "klingon"], "can't read this as klingon"),
        (CLEAN, ["--per", "day"], "--per is for timestamps"),
        ("y,y\n1,2\n2,3\n3,4\n", ["-c", "y"], "columns 1 and 2 are named 'y'"),
        ("t,y\n0,1\n1,2\n", [], "at least 3 rows of numbers, found 2"),
        ("t,y\n", [], "no rows of numbers"),
        ("t y\n1 100\n2 200\n3 300\n", [], "line 2: '1 100' is ambiguous"),
        ("t,y\n13/1/2024,1\n1/14/2024,2\n1/15/2024,3\n", [], "line 3, 't': '1/14/2024' does not"),
        ("t,y\n2024-02-28,1\n2024-02-30,2\n2024-03-01,3\n", [], "'2024-02-30' is not a date"),
        ("t,y\n2024-01-01,1\n2024-01-02,2\n2024-13-01,3\n", [], "'2024-13-01' is not a date"),
        ("t,y\n2024-01-01 1:00,1\n2024-01-02 1:00,2\n2024-13-01 1:00 PM,3\n", [], "is not a date"),
        ('t,y,note\n0,1,"two\nlines"\n1,x,\n2,3,\n3,4,\n', [], "line 4, 'y': 'x' is not a number"),
        ("a\n1\n2\n3\n", ["--time-format", "dmy"], "is for timestamps"),
        ("", [], "the file is empty"),
        (b"PK\x03\x04\x14\0\x06", [], "save the sheet as CSV"),
    ],
)
def test_a_bad_file_names_its_cause_and_writes_nothing(tmp_path, content, options, message):
    result = run(content, *options, "-o", str(tmp_path / "out.csv"))
    assert result.exit_code == 1
    assert message in result.stderr
    assert not list(tmp_path.iterdir())


@given(st.text('01.,;:\t\n\n "-/#at%', max_size=60))
def test_no_text_causes_a_traceback(content):
    result = run(content)
    assert result.exit_code == 0 or result.stderr.startswith("error: standard input: ")


@pytest.mark.parametrize(
    "options",
    [
        "--size 4",
        "--spacing 0",
        "--x t --spacing 1",
        "--spacing 1 --per day",
        "--time-format yesterday",
        "--delimiter ab",
        "--decimal x",
        "--period x",
        "--period 0",
    ],
)
def test_wrong_usage_exits_2(options):
    assert run(CLEAN, *options.split()).exit_code == 2


def test_the_input_is_never_overwritten(tmp_path):
    path = tmp_path / "track.csv"
    path.write_text(CLEAN)
    (tmp_path / "link.csv").symlink_to(path)
    result = CliRunner().invoke(cli, ["derivative", str(tmp_path / "link.csv"), "-o", str(path)])
    assert result.exit_code == 2
    assert path.read_text() == CLEAN
