"""`analyze` and `plan` question a faulty table by its rows, and let a sound one pass."""

import numpy as np
import pandas as pd
import pytest

import bayes_aetc as ba
from benchmarks.tables import SIZES, SOUND, blanked, faulty_tables, latent, sound_table, warns

FAULTY = faulty_tables(np.random.default_rng(0))
FULL = 15 + 3 * latent(np.random.default_rng(1), 600)
SAID = {
    "best candidates": "'model0' do not look chosen at random: in rows 0, 1, .* is higher",
    "from the better half": "at random",
    "-999": "'model0' is -999 in rows 3 and 9",
    "1e30": r"'model2' is 1e\+30 in row 300",
    "0": "'model0' is 0 in rows 3 and 9",
    "line of costs": "'model0' is 100 in row 0",
    "slip of units": "'model0' is .* in row 5 ",
    "pasted twice": "Rows repeat.* rows 600, 601, .* as in rows 0, 1",
    "ten rows pasted twice": "rows 600, .* and 5 more",
    "doubled and shuffled": "Rows repeat",
    "swapped columns": r"'model0' has more runs \(600\) than 'model2' \(40\)",
}


def warnings_of(call, *args, **keywords):
    with pytest.warns(ba.AETCWarning) as caught:
        notes = call(*args, **keywords).notes
    assert all(f"Warning: {one.message}" in notes for one in caught)
    return " ".join(notes)


@pytest.mark.parametrize("fault", SAID)
def test_a_fault_is_named_with_its_rows(fault):
    assert pd.Series(warnings_of(ba.analyze, FAULTY[fault])).str.contains(SAID[fault]).all()
    planned = warnings_of(ba.plan, FAULTY[fault], [90, 9, 1], 1e6)
    assert pd.Series(planned).str.contains(SAID[fault]).all()


def test_both_ends_and_a_cheap_models_selection_are_seen():
    ends = FULL[np.argsort(-np.abs(FULL[:, 2] - 15))]
    assert "more extreme" in warnings_of(ba.analyze, blanked(ends, (40, 600, 600)))
    table = blanked(FULL, (40, 600, 600))
    table[40:, 1][FULL[40:, 2] < 15] = np.nan
    assert "'model1' do not look chosen at random" in warnings_of(ba.analyze, table)


def test_a_selection_that_only_the_inputs_show():
    load = np.sort(np.random.default_rng(2).uniform(size=600))
    said = warnings_of(ba.analyze, blanked(FULL, (40, 150, 600)), inputs={"load": load})
    assert "input 'load' is lower" in said


def test_rows_go_by_the_users_labels():
    frame = (
        pd.DataFrame(FAULTY["-999"], columns=list("abc")).rename_axis("job").rename("j{}".format)
    )
    assert "'a' is -999 in job j3 and j9" in warnings_of(ba.analyze, frame)


def test_stand_ins_among_discrete_outputs_and_in_several_columns():
    table = blanked(1.0 * (FULL > 16), (40, 150, 600))
    table[4, 0] = -999
    assert "-999 in row 4" in warnings_of(ba.analyze, table)
    table = blanked(FULL - 15, (40, 150, 600))
    table[np.argsort(table[:40, 0])[[2, 37]], 0], table[20, 1:] = 0, -9999
    table = table[:, :2]
    said = warnings_of(ba.analyze, table)
    assert "'model0' is 0 in rows" in said and "'model1' is -9999 in row 20" in said


def test_zeros_among_rounded_outputs_and_whole_rows_of_them():
    x = np.random.default_rng(5).uniform(0.5, 2, 600)
    table = blanked(np.round(np.c_[x**1.1, x], 3), (40, 600))
    for columns in (0, np.s_[:]):
        table[[5, 9], columns] = 0
        assert "is 0 in rows 5 and 9" in warnings_of(ba.analyze, table)


def test_a_short_pilot_pasted_twice():
    assert "Rows repeat" in warnings_of(ba.plan, np.vstack([FULL[:6]] * 2), [90, 9, 1], 1e5)


def test_costs_as_a_run_are_seen_even_on_the_outputs_scale():
    table = np.vstack([[20, 15, 10], np.round(FULL[:30])])
    assert "The costs stand in row 0" in warnings_of(ba.plan, table, [20, 15, 10], 1e4)


def test_a_copied_table_of_indicators_is_seen():
    table = blanked(1.0 * (FULL > 16), (40, 150, 600))
    assert "Rows repeat" in warnings_of(ba.analyze, np.vstack([table, table]))


def test_a_lone_repeat_gets_a_note_and_no_warning():
    table = blanked(FULL, (40, 150, 600))
    table[30] = table[7]
    assert "repeat exactly: row 30 (counting from 0), as in row 7" in ba.analyze(table).notes[0]


def test_an_id_or_a_level_is_not_taken_for_a_model_in_silence():
    frame = pd.DataFrame({"id": range(600), "level": [0, 1] * 300, "value": FULL[:, 0]})
    said = warnings_of(ba.analyze, frame)
    assert "'id' counts the rows" in said and "'level' looks like a level" in said


@pytest.mark.parametrize("kind", ["normal", "indicator", "counts", "two decimals"])
def test_sorting_a_sound_table_raises_nothing(kind):
    table = sound_table(kind, np.random.default_rng(3), SIZES[-1])
    assert not any(warns(table[np.argsort(column, stable=True)]) for column in table.T)


@pytest.mark.slow
def test_sound_tables_raise_a_warning_in_under_two_draws_of_a_hundred():
    rng = np.random.default_rng(4)
    rates = [np.mean([warns(sound_table(k, rng, n)) for n in SIZES * 60]) for k in SOUND]
    assert np.mean(rates) < 0.02
    assert max(rates) < 0.02 + 3 * (0.02 / 180) ** 0.5
