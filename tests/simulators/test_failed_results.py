"""A pattern takes whole numbers, and a failed last result is never replaced by an earlier one."""

import sys

import numpy as np
import pytest

from bayes_aetc.errors import ModelError
from tests.simulators.test_printed_output import notes_of, printing

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="the programs are POSIX tools")
DIGITS = r"sag = ([\d.]+)"


def result_of(text, pattern):
    return printing(text.replace("{0}", "0.5"), pattern=pattern)([0])


@pytest.mark.parametrize(
    ("text", "pattern", "expected"),
    [
        ("sag = 2.5D-03", r"sag = ([-\d.eE]+)", 2.5e-3),
        ("sag = 2.5e-03 m", DIGITS, 2.5e-3),
        ("sag = 2.5E+03 m", r"sag = ([\d.E]+)", 2.5e3),
        ("sag = 0.25-104", DIGITS, 0.25e-104),
        ("sag = 2.5E+03 m", r"sag = ([\d.]+).*", 2.5e3),
        ("sag = 2.5E-104", r"sag = (\d\.\dE-\d{2})", 2.5e-104),
        ("sag = 12.75", r"sag = (\d+)", 12.75),
        ("sag = 1.23456e-05", r"sag = (\d\.\d{2})", 1.23456e-5),
        ("sag = 2.5E+03 m", r"([\d.]+) m", 2.5e3),
        ("sag = 123.5", r"sag.*(\d+\.\d+)", 123.5),
        ("sag = -2.5", r"sag\D*([\d.]+)", -2.5),
        ("sag = \N{MINUS SIGN}2.5", r"sag\D*([\d.]+)", -2.5),
        ("sag = 2.5e3", r"(?<=sag = )[\d.]+", 2.5e3),
        ("at 1e-3 2e-3", r"at ([\d.]+)\S* ([\d.]+)", [1e-3, 2e-3]),
        # These patterns mean to stop where they do.
        ("loss -2.5", r"loss -([\d.]+)", 2.5),
        ("run-25 ----7.5", r"(\d+) -+([\d.]+)", [25, 7.5]),
        ("2.5E+03", r"([\d.]+)E(\S+)", [2.5, 3]),
        ("span 2.5-300 m", r"span ([\d.]+)-", 2.5),
        ("id 123456", r"id (\d{3})", 123),
        ("1234.5671234.567", r"^(.{8})", 1234.567),
        ("   1.500-200.000", r"^ *([\d.]+)", 1.5),
        ("sag = 2.5.", r"sag = (\d\.\d)", 2.5),
        ("3,170.5", r"([\d.]+)$", 170.5),
    ],
)
def test_a_pattern_takes_whole_numbers(text, pattern, expected):
    np.testing.assert_array_equal(result_of(text, pattern), expected)


def test_a_note_says_that_a_number_was_completed():
    (note,) = notes_of(printing("sag = 2.5e-03", pattern=DIGITS))
    assert (note.code, note.severity) == ("pattern-cut-number", "info") and "'2.5e-03'" in note


@pytest.mark.parametrize(
    ("text", "pattern"), [("sag = 2,5", DIGITS), ("sag = 1,234.5 m", r"([\d.]+) m")]
)
def test_a_pattern_cannot_stop_at_a_comma_that_may_be_in_the_number(text, pattern):
    with pytest.raises(ModelError, match="one number or several"):
        result_of(text, pattern)


@pytest.mark.parametrize("number", ["2.5*^-3", "2.5 x 10^-3", "1.#INF"])
def test_a_pattern_cannot_stop_inside_a_number_that_cannot_be_read(number):
    with pytest.raises(ModelError, match="should find numbers"):
        result_of(f"sag = {number}", DIGITS)


@pytest.mark.parametrize("pattern", [None, DIGITS, r"sag =\s*(-?\d+\.\d+)", r"^sag = (\S+)$"])
@pytest.mark.parametrize(
    "last",
    [
        " *****",
        "********",
        "     NaN",
        " -nan(ind)",
        " +Infinity",
        " -1.#IND00",
        " N/A",
        " None",
        " *",
        " ----",
        " \N{INFINITY}",
        "",
    ],
)
def test_a_failed_last_value_fails_the_run(last, pattern):
    with pytest.raises(ModelError):
        result_of(f"sag = 2.5\nsag ={last}\nstopped", pattern)


@pytest.mark.parametrize(
    ("text", "pattern"),
    [
        ("iterate\n  12.5\nfinal\n*******", None),
        ("  12.5\n******\n  99.5\n******", None),
        ("  1   0.50\n  2   0.75\n  3*******", None),
        ("  1   0.50\n  2   ****", None),
        ("0.5 0.25\n0.75 *******", None),
        ("sag\n********\nload\n 1.5\nsag\n********", None),
        ("1,0.5\n2,NA", None),
        ("12.5\nwall heat flux = *****", None),
        ("12.5\ntime = 0.5 sag = NaN", None),
        ("<sag>2.5</sag>\n<sag>NaN</sag>", r"<sag>([\d.]+)<"),
        ('{"sag": 2.5}\n{"sag": null}', r'"sag": ([\d.]+)'),
        ("* sag 2.5 *\n* sag *** *", r"sag ([\d.]+)"),
        ("2.5 mm\n**** mm", r"([\d.]+) mm"),
        ("    1.50    2.50    3.50    4.50\n" + "*" * 32, None),
        ("12.5\nsag = NaN", None),
        ("12.5\nsag: ***** mm", None),
        ("12.5\nNone", None),
        ("12.5\n*** sag = ***** ***", None),
        ("step 1 sag = 2.5\nfinal sag = ***** mm", DIGITS),
        ("sag = 2.5\nsag = diverged", DIGITS),
        ("sag 2.5\nsag inf", r"sag ([\d.]+)"),
        ("Sag\n  2.5\nSag\n*****", r"Sag\s+([\d.]+)"),
        ("sag = NaN at step 12", r"sag.*?([\d.]+)"),
        ("n 3 sag  2.5\nn 4 sag*****", r"n (\d+) sag +(\d+\.\d+)"),
        ("xy  1.5  2.5\nxy**********", r"xy +([\d.]+) +([\d.]+)"),
        ("  1  0.50\n  2   NaN", r"^ +\d+ +([\d.]+)"),
        ("sag = 2.5\nsag = ****", r"=\s*([\d.]+)"),
        ("lift 1.5\nsag = 2.5\nsag = ****", {"lift": r"lift (\S+)", "sag": DIGITS}),
    ],
)
def test_the_error_quotes_the_line_that_failed(text, pattern):
    with pytest.raises(ModelError, match="so its last result") as caught:
        result_of(text, pattern)
    assert f"printed {text.splitlines()[-1].strip()!r}" in str(caught.value)


@pytest.mark.parametrize(
    ("text", "pattern"),
    [
        ("step 1 sag = 2.5 m\nstep 2 sag = -2.5 m", r"step \d sag = (\d+\.\d+) m"),
        ("step 1 sag = 2.5 m\nstep 2 sag = 200 m", r"step \d sag = (\d+\.\d+) m"),
        ("step 1 sag = 2.5 m\nfinal sag = 3e-05 m", r"sag = (\d+\.\d+) m"),
        ("sag = 2.5\nfinal sag = -2.5", DIGITS),
        ("2.5\n2.5e-3", r"^([\d.]+)$"),
    ],
)
def test_a_last_number_that_the_pattern_cannot_take_fails_the_run(text, pattern):
    with pytest.raises(ModelError, match=f"'{text.splitlines()[-1]}' last, but the pattern"):
        result_of(text, pattern)


@pytest.mark.parametrize(
    ("text", "pattern"),
    [
        ("{0}\n" + "*" * 60, None),
        ("**********\n{0}\n**********", None),
        ("{0}\n" + "*" * 20 + "\n done\n" + "*" * 20, None),
        ("{0}\n*** normal end ***\n**", None),
        ("{0}\nwarnings: none\nrestart file: N/A\n=====\nno information lost", None),
        ("{0}\ncpu time = ******", None),
        ("{0}\n*** normal end\n** NOTE: a coarse mesh\nstatus: *** OK ***\nno NaN found", None),
        ("{0}\n***********\n* THE END *\n***********", None),
        ("{0}\n12\ntolerance 1e-8", r"(\d+\.\d+)"),
        ("sag = {0}\nlift = -1e-3", DIGITS),
        ("sag = NaN\nsag = {0}", DIGITS),
        ("sag = {0}\nlift = ******\nsag limit = inf", DIGITS),
        ("sag = {0}\n*** end of sag ***", r"sag\D*([\d.]+)"),
        ("*** SAG ***\n***********\n {0}", r"SAG\D*([\d.]+)"),
        ("node 5 sag = {0}\nnode 7 sag = ****\nnode 8 sag = -1.5", r"node 5 sag = ([\d.]+)"),
        ("sag =\n   {0}", r"sag =\s*([\d.]+)"),
        ("sag = {0}\nsag = 12 steps", r"sag = (\d+\.\d+)"),
        ("{0}\nno NaN found\nerrors = none\n" + "*" * 60, r"(\d+\.\d+)"),
    ],
)
def test_banners_and_other_figures_fail_nothing(text, pattern):
    assert result_of(text, pattern) == 0.5
    notes = notes_of(printing(text.replace("{0}", "0.5"), pattern=pattern))
    assert [note for note in notes if note.severity == "warning"] == []


@pytest.mark.parametrize("last", ["Peak stress ******", "the sag is NaN mm", "*" * 20])
def test_what_may_be_a_failed_result_is_a_warning(last):
    (note,) = notes_of(printing(f"{{0}}\n{last}"))
    assert (note.code, note.severity) == ("result-may-have-failed", "warning") and last in note
