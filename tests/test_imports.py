"""The heavy libraries load only when they are used. `make lint` checks the order of imports."""

import inspect
import pkgutil
import re
import subprocess
import sys
import tomllib
from functools import cached_property
from importlib.metadata import version
from pathlib import Path
from types import FunctionType

import pytest

import bayes_aetc as ba

PACKAGE = Path(ba.__file__).parent
REFERENCE = re.findall(r"(?m)^::: (\S+)", (PACKAGE.parent / "docs" / "reference.md").read_text())
CODE = (FunctionType, classmethod, staticmethod, property, cached_property)


def test_the_version_is_the_installed_one():
    assert ba.__version__ == version("bayes-aetc")


def test_a_wheel_holds_every_package():
    project = tomllib.loads((PACKAGE.parent / "pyproject.toml").read_text())
    folders = {path.parent.relative_to(PACKAGE.parent) for path in PACKAGE.rglob("*.py")}
    assert {".".join(folder.parts) for folder in folders} <= set(
        project["tool"]["setuptools"]["packages"]
    )


def test_a_whole_estimate_loads_no_heavy_library():
    program = """
import sys
import bayes_aetc as ba
models = [ba.Model(lambda x: x**2, 10), ba.Model(lambda x: x, 1)]
repr(ba.estimate(ba.Problem(models, lambda rng, n: rng.random(n)), 500, seed=0))
print(sorted({"jax", "numpyro", "arviz", "matplotlib", "pandas", "dask"} & set(sys.modules)))
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert done.stdout == "[]\n", done.stderr


def test_every_public_name_is_in_the_reference():
    public = {*ba.__all__, "plots", "programs"} - {"__version__"}
    assert public | {"Statistic", "Diagnosis"} <= {entry.split(".")[-1] for entry in REFERENCE}


@pytest.mark.parametrize("entry", REFERENCE)
def test_the_reference_leaves_no_member_out(entry):
    """The site shows a member only if it has a docstring, or its class describes it."""
    subject = pkgutil.resolve_name(entry)
    assert subject.__doc__
    described = re.findall(r"\w+", " ".join(re.findall(r"(?m)^ *([\w, ]+): ", subject.__doc__)))
    names = getattr(subject, "__all__", [name for name in vars(subject) if name[0] != "_"])
    members = {name: inspect.getattr_static(subject, name) for name in names}
    bare = [name for name, one in members.items() if isinstance(one, CODE) and not one.__doc__]
    assert set(bare) <= set(described)
