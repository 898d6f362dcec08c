"""The examples in the docs of each release still run, a page at a time, in an empty folder.

A release's `examples/` holds each page's blocks. Python must not raise, and a command must
succeed or fail as it did. What is printed may be reworded.
"""

import os
import re
import shutil
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import pytest

HERE = Path(__file__).parent
EXAMPLES = {"86eb9b9": HERE / "examples", "bcb1537": HERE / "bcb1537" / "examples"}
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```", re.MULTILINE | re.DOTALL)
COMMAND = re.compile(r"^\$ ((?:.*\\\n)*.*)\n((?:(?!\$ ).*\n)*)", re.MULTILINE)


def run_page(page):
    names = {"__name__": "__main__"}
    for language, body in BLOCK.findall(page.read_text(encoding="utf-8")):
        if language == "python":
            exec(compile(body, page, "exec"), names)
        elif language == "console":
            for command, shown in COMMAND.findall(body):
                done = subprocess.run(command, shell=True, capture_output=True, encoding="utf-8")
                assert bool(done.returncode) == ("error: " in shown), f"$ {command}\n{done.stderr}"
        else:
            Path(body.split()[1]).write_text(body, encoding="utf-8")


def pages():
    for release, folder in EXAMPLES.items():
        for page in sorted(folder.glob("*.txt")):
            marks = [] if page == EXAMPLES["bcb1537"] / "mean.txt" else [pytest.mark.slow]
            yield pytest.param(page, id=f"{release}-{page.stem}", marks=marks)


@pytest.mark.parametrize("page", list(pages()))
def test_the_released_examples_run(page, tmp_path):
    shutil.copytree(page.parent, tmp_path / "examples")
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    env = os.environ | {"PATH": path, "MPLBACKEND": "Agg", "PYTHONUTF8": "1"}
    command = [sys.executable, __file__, page]
    done = subprocess.run(command, cwd=tmp_path, env=env, capture_output=True, encoding="utf-8")
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize(
    "name",
    [
        "bayes_aetc.errors:InputError",
        "bayes_aetc.io.columns:select_models",
        "bayes_aetc.io.writing:write_csv",
        "bayes_aetc.policies.cascade:links",
        "bayes_aetc.policies.methods:Method",
        "bayes_aetc.policies.step:Step",
        "bayes_aetc_models.reduced:reduced_elasticity",
        "bayes_aetc_models.tables:elasticity_table",
    ],
)
def test_what_the_released_docs_and_notebooks_import_is_there(name):
    module, member = name.split(":")
    assert callable(getattr(import_module(module), member))


if __name__ == "__main__":
    sys.path[0] = os.getcwd()  # as in a user's own session
    run_page(Path(sys.argv[1]))
