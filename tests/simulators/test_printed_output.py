"""Which line is the result, and what a study says about the others."""

import sys
import warnings

import numpy as np
import pytest

import bayes_aetc as ba
from bayes_aetc.errors import ModelError
from tests.toy import sampler

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="the programs are POSIX tools")


def printing(text, **options):
    return ba.Command(["printf", "%s", text], **options)


def notes_of(command):
    with warnings.catch_warnings(action="ignore", category=ba.AETCWarning):
        problem = ba.Problem([ba.Model(command, 1, name="solver")], sampler)
        notes = ba.estimate(problem, 3, method="mc", seed=1).notes
    return [note for note in notes if "Model 'solver'" in note]


@pytest.mark.parametrize(
    ("text", "read"),
    [
        ("250\nenergy = {0}", "line 1, '250'"),
        ("energy = {0}\n250", "line 2, '250'"),
        ("drag {0} N\nelapsed: 7.01", "line 2, 'elapsed: 7.01'"),
        ("found 17 cracks in all\nwall_time = 7.5", "line 2, 'wall_time = 7.5'"),
        ("the drag is {0} N\ncells: 4096", "line 2, 'cells: 4096'"),
        ("1 0.5\n2 0.1\nfinal drag {0} N", "lines 1 to 2"),
        ("0.25\nenergy =", "line 1, '0.25'"),
        ("t,h\n0.5,N/A\n1.5,{0}\n2.5,0.5", "lines 3 to 4"),
        ("0.5 0.25\n\n1.5 {0}", "line 3"),
        ('{\n "lift": {0},\n "cp": [\n  0.5,\n  1.5\n ]\n}', "lines 4 to 5"),
    ],
)
def test_a_likelier_line_than_the_one_read_is_a_warning(text, read):
    (note,) = notes_of(printing(text))
    assert note.startswith("Warning") and read in note and "pattern=" in note


@pytest.mark.parametrize(
    "text", ["{0}\nelapsed: 3.5", "1 0.5\n2 0.1\n\n{0}", "solver 2.1\nresidual 1e-9\ndrag = {0}"]
)
def test_a_less_likely_line_is_only_a_note(text):
    (note,) = notes_of(printing(text))
    assert note.startswith("Model 'solver' printed more than one")


@pytest.mark.parametrize(
    ("text", "pattern"),
    [
        ("converged\n{0}", None),
        ("solver v2 on a mesh of 2000 cells\ndrag = {0}", None),
        ("time = {0}", None),
        ("250\nenergy = {0}", "energy = (.*)"),
    ],
)
def test_nothing_is_said_without_another_candidate(text, pattern):
    assert not notes_of(printing(text, pattern=pattern))


@pytest.mark.parametrize(
    ("text", "pattern"),
    [
        ("1.5,,3.5", None),
        ("1.5; ;3.5", None),
        (",2.5,3.5", None),
        ("a,b,c\n1.5,2.5,", None),
        ("a\tb\tc\n1.5\t\t3.5", None),
        ("0.5\t1.5\t\t3.5", None),
        ("1.5,2.5\n,", None),
        ('"1.5","","3.5"', None),
        ("a=1.5 b= c=3.5", r"a=(\S*) b=(\S*) c=(\S*)"),
        ("y = 1.5,,3.5", "y = (.*)"),
    ],
)
def test_an_empty_field_fails_the_run(text, pattern):
    with pytest.raises(ModelError, match="an empty field"):
        printing(text, pattern=pattern)([0])


@pytest.mark.parametrize(
    ("text", "pattern", "expected"),
    [
        ("a, b,\n1.5, 2.5,", None, [1.5, 2.5]),
        ("a\t\tb\n1.5\t\t2.5", None, [1.5, 2.5]),
        ("b=2", r"a=(\d)|b=(\d)", 2),
        ("a=1 b=2", r"a=(?P<a>\d) b=(?P<b>\d)", [1, 2]),
        ("CL 1.5\nCp 2 3\n9", {"lift": "CL (.*)", "cp": "Cp (.*)"}, {"lift": 1.5, "cp": [2, 3]}),
        ('log\n{"lift": 1.5, "cp": [2, 3], "state": "ok"}', None, {"lift": 1.5, "cp": [2, 3]}),
    ],
)
def test_forms_of_a_result(text, pattern, expected):
    np.testing.assert_equal(printing(text, pattern=pattern)([0]), expected)
