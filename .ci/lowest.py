"""Print each lower bound in pyproject.toml as an exact pin, for `make test-lowest`."""

import shlex
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
extras = project["optional-dependencies"]
requirements = project["dependencies"] + extras["dask"] + extras["umbridge"]
bounds = [requirement.split(">=") for requirement in requirements]
print(*(shlex.quote(f"{name}=={lowest}") for name, lowest in bounds))
