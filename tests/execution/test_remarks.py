"""Notes made inside a run keep their codes, and are the same wherever the run was made."""

import pytest

import bayes_aetc as ba
from bayes_aetc.execution.remarks import remark
from bayes_aetc.storage.version1 import decoded_notes


def talkative(x):
    remark("slow", f"took long on {x}.", doubt=x > 0.9)
    remark("rounded", f"rounded {x}.", doubt=False)
    for file in "ba":
        remark("touched", f"touched {file} on {x}.", doubt=False, about=file)
    return x


@pytest.mark.parametrize("executor", [None, 2])
def test_each_code_keeps_its_first_notes_and_a_warning_goes_first(executor, tmp_path):
    problem = ba.Problem([ba.Model(talkative, 1, name="m")], lambda rng, n: rng.random(n))
    with pytest.warns(ba.AETCWarning):
        result = ba.estimate(
            problem, 60, method="mc", seed=1, executor=executor, store=tmp_path / "s.db"
        )
    first, slow = result.inputs[0], result.inputs[result.inputs > 0.9][0]
    assert first != slow
    for notes in (result.notes, ba.load(tmp_path / "s.db").notes):
        assert [(one.code, one.severity, one) for one in notes if "'m'" in one] == [
            ("rounded", "info", f"Model 'm' rounded {first}."),
            ("touched", "info", f"Model 'm' touched a on {first}."),
            ("touched", "info", f"Model 'm' touched b on {first}."),
            ("slow", "warning", f"Warning: Model 'm' took long on {slow}."),
        ]


def test_notes_that_an_earlier_release_stored_get_the_codes_that_merge_them():
    stored = [
        "Model 'm' printed more than one thing that could be its result: line 3, '1.5', was read",
        "Warning: Model 'm' gave its labels in varying order, and they were matched by label.",
    ]
    assert [(note.code, note.severity) for note in decoded_notes({"notes": stored})] == [
        ("ambiguous-output", "info"),
        ("labels-reordered", "warning"),
    ]
