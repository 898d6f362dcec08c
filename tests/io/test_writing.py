"""What `write_csv` writes is safe in a spreadsheet and reads back unchanged."""

import csv
import unicodedata

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bayes_aetc.errors import InputError
from bayes_aetc.io.tables.reading import read_runs
from bayes_aetc.io.writing import write_csv

AWKWARD = ["=1+1", "+a", "-a", "@SUM(A1)", "\t=1", "'=1", "64", "NA", "# a", "a,b", "a;=1", 'a"b']
NAMES = (
    st.text("=+-@#%'\",;| \t.01emsNA(é語)", min_size=1, max_size=6)
    .map(lambda name: unicodedata.normalize("NFC", name.rstrip()))
    .filter(bool)
)


def round_trip(frame, path):
    write_csv(frame, path)
    pd.testing.assert_frame_equal(read_runs(path), frame, check_exact=True)


@pytest.mark.parametrize("name", AWKWARD)
def test_text_stays_text(tmp_path, name):
    path = tmp_path / "out.csv"
    round_trip(pd.DataFrame({name: [0.1, -2.5], "label": [name, "plain"]}), path)
    with path.open(encoding="utf-8-sig", newline="") as file:
        header, first, second = csv.reader(file)
    assert header[0] == first[1]
    assert header[0].lstrip()[0] not in "=+-@"
    assert second == ["-2.5", "plain"]


@settings(max_examples=200, derandomize=True, deadline=None, database=None)
@given(names=st.lists(NAMES, min_size=1, max_size=3, unique=True), data=st.data())
def test_any_names_and_floats_read_back(tmp_path_factory, names, data):
    row = st.lists(st.floats(), min_size=len(names), max_size=len(names))
    rows = [*data.draw(st.lists(row, max_size=4)), [0.1] * len(names)]
    round_trip(pd.DataFrame(rows, columns=names), tmp_path_factory.getbasetemp() / "out.csv")


def test_a_run_without_results_keeps_its_place(tmp_path):
    round_trip(pd.DataFrame({"fine": [1.5, np.nan, 2.5]}), tmp_path / "out.csv")


def test_unwritable_path(tmp_path):
    with pytest.raises(InputError, match="Cannot write"):
        write_csv(pd.DataFrame({"a": [1.5]}), tmp_path / "absent" / "out.csv")
