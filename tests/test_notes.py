"""A note is text with a code and a severity, wherever it goes."""

import json
import pickle

import numpy as np
import pytest
from scipy import stats

import bayes_aetc as ba


def facts(notes):
    return [(str(note), note.code, note.severity) for note in notes]


def test_codes_survive_the_store_json_and_pickling(tmp_path):
    fine = ba.Model(lambda x: np.where(x[:, 1] > 1.5, np.nan, x[:, 0]), 20, vectorized=True)
    problem = ba.Problem(
        [fine, ba.Model(lambda x: x[:, 0], 1, vectorized=True)], [stats.norm()] * 2
    )
    with pytest.warns(ba.AETCWarning, match="Failed runs"):
        result = ba.estimate(problem, 3000, seed=1, on_failure="skip", store=tmp_path / "a.db")
    found = facts(result.notes)
    assert {("failed-runs", "warning"), ("exact-fit", "info")} <= {one[1:] for one in found}
    assert facts(ba.load(tmp_path / "a.db").notes) == found
    assert facts(pickle.loads(pickle.dumps(result.notes))) == found
    saved = json.loads(json.dumps(result.to_dict()))
    pairs = zip(saved["notes"], saved["note_codes"], strict=True)
    assert [(text, one["code"], one["severity"]) for text, one in pairs] == found
