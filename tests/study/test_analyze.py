"""`analyze` on tables whose runs are not a tidy chain."""

import numpy as np
import pytest

import bayes_aetc as ba
from tests import textbook

TABLE = textbook.correlated_rows(0, 2000, 3)


def test_runs_outside_the_nesting_serve_the_mean_but_not_a_refit():
    nested = textbook.blanked(TABLE, [30, 200, 1900])
    strays = nested.copy()
    strays[1950:1960, 1] = TABLE[1950:1960, 1]
    result = ba.analyze(strays)
    assert result.refit(degree=1).mean == pytest.approx(ba.analyze(nested).mean)
    assert result.mean != pytest.approx(ba.analyze(nested).mean)
    assert "10 of the 210 runs" in result.notes[0]


def test_a_model_that_shares_no_row_with_the_trusted_one_is_left_out():
    table = textbook.blanked(TABLE, [30, 2000, 2000])
    table[:30, 1] = np.nan
    result = ba.analyze(table)
    assert result.subset == (2,)
    assert result.mean == pytest.approx(ba.analyze(table[:, [0, 2]]).mean)
    assert "left out" in result.notes[0]


def test_a_full_table_gives_the_plain_mean():
    result = ba.analyze(TABLE, [4, 2, 2])
    assert result.mean == pytest.approx(TABLE[:, 0].mean())
    assert result.stderr == pytest.approx(TABLE[:, 0].std(ddof=1) / 2000**0.5, rel=1e-3)
    assert (result.spent, result.gain) == (16_000, 0.5)


@pytest.mark.parametrize(
    ("outputs", "costs", "message"),
    [
        (textbook.blanked(TABLE, [1, 50, 50]), None, "1 runs; it needs 2"),
        (TABLE, [1, 2], "each of the 3 models"),
        (TABLE, [1, 0, 2], "positive"),
        (np.vstack([TABLE, [1, np.inf, 1]]), None, "inf"),
    ],
)
def test_bad_tables_name_their_fault(outputs, costs, message):
    with pytest.raises(ba.AETCError, match=message):
        ba.analyze(outputs, costs)
