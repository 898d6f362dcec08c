"""An option is declared once, and every way in agrees with that declaration."""

import inspect

import pytest

import bayes_aetc as ba
from bayes_aetc.cli.parser import build_parser
from bayes_aetc.problem import options
from bayes_aetc.problem.options import DECLARATIONS, DEFAULTS
from tests.toy import toy

FACES = [ba.estimate, ba.Study, ba.plan, ba.analyze, ba.Result.refit]


@pytest.mark.parametrize("face", FACES)
def test_every_keyword_is_spelt_out_with_its_type(face):
    for name, parameter in inspect.signature(face).parameters.items():
        assert parameter.kind is not parameter.VAR_KEYWORD
        assert name == "self" or parameter.annotation is not parameter.empty, name


@pytest.mark.parametrize("face", [ba.estimate, ba.Study, ba.plan])
def test_the_signatures_have_the_declared_options_and_defaults(face):
    parameters = inspect.signature(face).parameters
    of_studies = {"sampling", "on_failure", "batch", "rounds", "covariance", "chains", "draws"}
    lacking = of_studies if face is ba.plan else set()
    assert DEFAULTS.keys() - parameters.keys() == lacking
    # Whether `inference` is "exact" follows from the link model.
    expected = {name: DEFAULTS[name] for name in DEFAULTS.keys() - lacking} | {"inference": None}
    assert {name: parameters[name].default for name in expected} == expected


def test_estimate_documents_every_option():
    assert [
        name for name in DECLARATIONS if f"\n        {name}: " not in inspect.getsource(ba.estimate)
    ] == []


def test_a_flag_follows_from_the_declaration(monkeypatch):
    declared = options.Declaration(options.whole_number, int, {"plan": "100% new"}, False)
    monkeypatch.setitem(DECLARATIONS, "new_option", declared)
    args = build_parser().parse_args(["plan", "pilot.csv", "--costs", "9,1", "--new-option", "3"])
    assert options.options_among(vars(args))["new_option"] == 3


@pytest.mark.parametrize(
    "call",
    [
        lambda: ba.estimate(toy(), 2000, degre=2),
        lambda: ba.Study(toy(), 2000, degre=2),
        lambda: ba.plan([[1, 2]], [9, 1], 2000, degre=2),
        lambda: ba.estimate(toy(), 2000, seed=0).refit(degre=2),
    ],
)
def test_a_mistyped_keyword_gets_the_nearest_one(call):
    with pytest.raises(ba.InputError, match="Did you mean 'degree'"):
        call()
