"""How inputs are written, and the warnings for those that do not reach the solver."""

import shutil
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import bayes_aetc as ba
from tests.simulators.test_command import shell
from tests.simulators.test_decks import filled, in_an_empty_folder  # noqa: F401
from tests.simulators.test_printed_output import notes_of

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="the programs are POSIX tools")
INPUTS = {"gap": stats.uniform(1, 1), "load": stats.norm(10, 1), "ribs": stats.randint(3, 6)}


def deck_command(deck, *args, **options):
    Path("deck.in").write_text(deck)
    return shell("echo 1", *args, templates={"deck": "deck.in"}, **options)


def early_warnings(command, inputs=INPUTS, seed=1):
    """What a study says before it has run anything."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        ba.Study(ba.Problem([ba.Model(command, 1)], inputs), 5, method="mc", seed=seed)
    return [str(one.message) for one in caught]


@pytest.mark.parametrize(
    "field",
    [
        *("{x: .3e}", "{x: 12.4f}", "{x: >14.2f}", "{x: }", "{x:*^+15,.1f}", "{x:.1%}", "{x:#g}"),
        *("{x!r}", "{x!s:>12}", "{x:_}", "{x:z.0f}", "{x:012.3E}", "{n: d}", "{n:.>6d}", "{n:#x}"),
        *("{n:e}", "{n:b}", "{n:c}", "{soil!r}", "{soil: <8}", "{soil:.2}", "{{x: .3e}}", "{x:g}"),
    ],
)
def test_a_format_gives_what_python_gives(field):
    row = {"x": 12345.678, "n": 77, "soil": "clay"}
    assert filled(f"|{field}|".encode(), row).decode() == f"|{field}|".format(**row)
    (deck,) = Path().glob("*/*/*/deck")
    assert shell('test "$0" = "$(cat "$1")" && echo 1', f"|{field}|", deck)(row) == 1


@pytest.mark.parametrize("text", ["{x: 5}", "{0: 1.5}", "{x: 1, n: 2}", "{y: .3f}", "{x: y for y}"])
def test_another_languages_mapping_stays_text(text):
    assert filled(text.encode(), {"x": 0.5}).decode() == text
    assert shell('printf %s "$0" | wc -c', text)({"x": 0.5}) == len(text)


@pytest.mark.parametrize(
    ("row", "field", "word"),
    [
        ({"x": 300.0}, "{x}", "300.0"),
        ({"x": np.float32(300)}, "{row}", "300.0"),
        ({"x": -2e-7}, "{x}", "-2.0e-07"),
        ({"x": 1e16}, "{0}", "1.0e+16"),
        ({"x": 2e-7}, "{x:>8}", "  2.e-07"),
        ({"x": 300}, "{x}", "300"),
        ({"x": 300.0}, "{x:d}", "300"),
        ([2e-7], "{0}", "2.0e-07"),
        ([255.0], "{0} {0:x}", "255 ff"),
    ],
)
def test_a_real_keeps_its_point_and_an_integer_has_none(row, field, word):
    assert filled(field.encode(), row).decode() == word


@pytest.mark.parametrize("executor", [None, pytest.param(2, marks=pytest.mark.slow)])
def test_a_study_tells_an_arrays_reals_from_its_integers(executor, tmp_path):
    def clipped(rng, n):
        return np.column_stack([rng.normal(200, 5, n).clip(200), rng.integers(3, 6, n)])

    command = shell('echo "$1" "$2" >> "$0"; echo "$1"', tmp_path / "log", "{0}", "{1}")
    ba.estimate(ba.Problem([ba.Model(command, 1)], clipped), 12, seed=1, executor=executor)
    reals, integers = np.loadtxt("log", dtype=str).T
    assert "200.0" in reals and all("." in word for word in reals)
    assert set(integers) <= {"3", "4", "5"}


@pytest.mark.parametrize(
    ("field", "distribution"),
    [
        ("{x:.4f}", stats.uniform(2e-6, 1e-6)),
        ("{x:.2e}", stats.norm(2.1e5, 300)),
        ("{x:g}", stats.uniform(1e7, 10)),
        ("{x:.3}", stats.uniform(100, 2)),
        ("{x:*>9,.0f}", stats.norm(5000, 1)),
        ("{x:.0%}", stats.uniform(0.5, 0.01)),
        ("{0:.10f}", stats.loguniform(1e-13, 1e-7)),
        ("{row:.1f}", stats.uniform(0, 0.3)),
        ("{file:.1f}", stats.uniform(0, 0.3)),
        ("{x:.2f}", {0.0125: 1.0}),
        ("{x:.4}", ["steel 1", "steel 2"]),
    ],
)
def test_a_format_that_rounds_the_spread_away_is_warned_of_at_once(field, distribution):
    for command in (deck_command(field), shell("echo 1", field)):
        (warning,) = early_warnings(command, {"x": distribution})
        assert f"rounded by {field}" in warning


def test_a_format_that_writes_the_smallest_quarter_as_zero_is_warned_of():
    def decades(rng, n):
        return {"x": rng.permutation(np.geomspace(1e-6, 1e4, n)) * rng.uniform(0.99, 1, n)}

    (warning,) = early_warnings(deck_command("{x:.3f}"), decades)
    assert "rounded by {x:.3f}" in warning


@pytest.mark.parametrize(
    ("field", "distribution"),
    [
        ("{x:.1f}", stats.norm()),
        ("{x:.1f}", stats.uniform()),
        ("title {x:.0f}\n{0}", stats.norm()),
        ("{x:b}", stats.randint(0, 9)),
        ("{x:.3e}", stats.lognorm(3, scale=1e-9)),
        ("{x:.0f}", stats.norm(2.1e5, 1e4)),
        ("{x:.0f}", stats.poisson(0.2)),
        ("{x:.2f}", {0.25: 0.9, 1 / 3: 0.1}),
    ],
)
def test_enough_digits_give_no_warning(field, distribution):
    command = deck_command(field)
    assert not any(early_warnings(command, {"x": distribution}, seed) for seed in range(10))


@pytest.mark.parametrize(
    "marker",
    [
        *("$gap", "$GAP", "$(gap)", "@gap@", "@gap", "<gap>", "<<gap>>", "<%= gap %>", "%gap%"),
        *("%(gap)", "#gap#", "~  gap  ~", "{{ gap }}", "{gap = 1.5}", "[[gap]]", "__GAP__"),
        *("GAP", "&gap", "[gap]"),
    ],
)
def test_another_tools_marker_for_an_unused_input_is_warned_of_at_once(marker):
    (warning,) = early_warnings(deck_command(f"{{load}} {{ribs}}\ngap = {marker}\n"))
    assert f"left {marker} in deck as text, and never got the input 'gap'" in warning
    (warning,) = early_warnings(shell("echo 1", "{load}", f"--gap={marker}"))
    assert f"left {marker} in its arguments" in warning


@pytest.mark.parametrize(
    "deck",
    [
        "{load}",
        "# gap is left out here\n$ gap too\n{load}",
        "gap 1.5;\nwidth $gap;\nload {load};",
        "<gap>1.5</gap><load>{load}</load>",
        "$gaps mesh%gap {load}",
        "&gap\n kind = gap\n/\n[gap]\n#{load}",
        "{gap} $gap",
        "{0} $gap",
        "{row} $gap",
        "@{file}",
        "gap={gap}; echo ${{gap}}",
        "{gap:6.2f}{load:6.2f} {load:2.4f}",
    ],
)
def test_a_sound_deck_gives_no_warning(deck):
    assert early_warnings(deck_command(deck)) == []


@pytest.mark.parametrize(("deck", "warns"), [('printf "%E %d %d%%"', 0), ("%E%", 1), ("$d", 1)])
def test_a_format_of_printf_marks_no_input(deck, warns):
    inputs = dict.fromkeys(["load", "E", "d"], stats.norm())
    assert len(early_warnings(deck_command("{load} " + deck), inputs)) == warns


@pytest.mark.parametrize(
    ("deck", "inputs", "said"),
    [
        ("echo ${gap}", INPUTS, "wrote ${gap} in deck as $ and then the value"),
        ("gap = #{gap}", INPUTS, "wrote #{gap} in deck"),
        ("{load} %(gap)f", INPUTS, "left %(gap) in deck"),
        ("{gap} {gap:.0e}", {"gap": stats.uniform(1, 0.1)}, "rounded by {gap:.0e}"),
        ("gap = XXX", INPUTS, "no placeholder that is filled"),
        ("{gap} {load}", list(INPUTS.values()), "no placeholder that is filled"),
    ],
)
def test_other_slips_in_a_deck(deck, inputs, said):
    (warning,) = early_warnings(deck_command(deck), inputs)
    assert said in warning


@pytest.mark.parametrize(("args", "options"), [(["deck"], {}), ([], {"files": ["deck"]})])
def test_a_deck_that_is_no_template_is_warned_of(args, options):
    Path("deck").write_text("{gap}")
    (warning,) = early_warnings(shell("echo 1", *args, **options))
    assert "'gap'. Only templates=" in warning


def test_a_value_that_runs_into_the_next_field_is_warned_of():
    (note,) = notes_of(deck_command("{0:6.2f}{1:4.3f}"))
    assert (note.code, note.severity) == ("field-too-narrow", "warning") and "{1:4.3f}" in note
    assert notes_of(deck_command("{0:6.2f}{1:6.3f} {2:2.4f}")) == []


@pytest.mark.parametrize("is_wrapped", [False, True])
@pytest.mark.parametrize("deck", ["@gap@ {load}", "${gap}"])
def test_the_result_has_each_warning_once(deck, is_wrapped):
    Path("deck.in").write_text(deck)
    command = shell('echo "$0"', "{load}", templates={"deck": "deck.in"})
    model = ba.Model((lambda x: command(x)) if is_wrapped else command, 1)
    with pytest.warns(ba.AETCWarning) as caught:
        result = ba.estimate(ba.Problem([model], INPUTS), 5, method="mc", seed=1)
    assert [note.code for note in result.notes] == ["unfilled-placeholder"] and len(caught) == 1


def stored_study(budget, store):
    """`command_v2.db` is this with a budget of 6, from commit bcb1537, which wrote 200.0 as 200."""
    Path("deck.in").write_text("{gap} {load}\n")
    script = "{ print $1 * $2 }"
    command = ba.Command(["awk", script, "deck"], templates={"deck": "deck.in"})
    inputs = {"gap": stats.uniform(1, 1), "load": {200.0: 0.5, 1e-5: 0.5}}
    problem = ba.Problem([ba.Model(command, 1)], inputs)
    return ba.estimate(problem, budget, method="mc", seed=1, store=store)


def test_a_released_store_of_a_command_resumes():
    store = shutil.copy(Path(__file__).parents[1] / "fixtures" / "command_v2.db", ".")
    assert ba.load(store).mean == stored_study(6, store).mean == stored_study(6, None).mean
    extended = stored_study(10, store)
    assert extended.mean == stored_study(10, None).mean and extended.notes == ()
