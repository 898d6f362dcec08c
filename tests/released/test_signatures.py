"""Every name that commit bcb1537 documented is there, and takes every call that it took."""

import inspect
import json
from pathlib import Path
from pkgutil import resolve_name

import pytest

RELEASED = json.loads((Path(__file__).parent / "bcb1537" / "signatures.json").read_text())


def assert_takes_every_call(fn, released):
    """`released` lists each parameter's name, kind and default. Kind OPTION was in a `**`."""
    signature = inspect.signature(fn)
    now = list(signature.parameters.values())
    for position, (name, kind, default) in enumerate(released):
        if kind in ("POSITIONAL_OR_KEYWORD", "VAR_POSITIONAL"):
            assert now[position].kind.name == kind, name
        if kind == "POSITIONAL_OR_KEYWORD":
            assert now[position].name == name
        if default is not None:
            assert repr(signature.parameters[name].default) == default, name
    named = [one for one in released if one[1] != "VAR_POSITIONAL"]
    signature.bind(**{name: None for name, _, _ in named})
    required = [name for name, kind, default in named if kind != "OPTION" and default is None]
    signature.bind(**dict.fromkeys(required))


@pytest.mark.parametrize("name", RELEASED)
def test_a_released_name_is_there_and_takes_its_calls(name):
    owner, _, member = name.rpartition(".")
    if RELEASED[name] is not None:
        assert_takes_every_call(resolve_name(name), RELEASED[name])
    elif inspect.isclass(kind := resolve_name(owner)):
        fields = [field for base in kind.__mro__ for field in inspect.get_annotations(base)]
        assert hasattr(kind, member) or member in fields
    else:
        resolve_name(name)


@pytest.mark.parametrize(
    "changed",
    [
        lambda b, a=1, *, c=2, d=None: 0,
        lambda a, *, b=1, c=2, d=None: 0,
        lambda a, b=0, *, c=2, d=None: 0,
        lambda a, b=1, *, c=2: 0,
        lambda a, b=1, *, c=2, d: 0,
        lambda a, b=1, *, c=2, d=None, e: 0,
    ],
)
def test_a_signature_that_breaks_a_call_is_caught(changed):
    released = [
        ["a", "POSITIONAL_OR_KEYWORD", None],
        ["b", "POSITIONAL_OR_KEYWORD", "1"],
        ["c", "KEYWORD_ONLY", "2"],
        ["d", "OPTION", None],
    ]
    assert_takes_every_call(lambda a, b=1, new=0, *, c=2, d=None: 0, released)
    with pytest.raises((AssertionError, TypeError)):
        assert_takes_every_call(changed, released)
