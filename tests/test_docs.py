"""Every example in the README and the docs runs, a page at a time, in an empty folder.

A `python` block is executed. In a `console` block each `$ ` line goes to the shell, and the lines
shown under it must be printed, in order; figures may differ, and `...` stands for anything. Any
other block that starts with a comment naming a file, such as `# study.toml`, is saved as that file.
The other blocks, such as `sh`, are not run. A page that names `examples/` gets a copy of it.
"""

import ast
import contextlib
import json
import os
import pkgutil
import re
import shutil
import signal
import subprocess
import sys
import tempfile
import textwrap
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
OTHER_EXAMPLES = sorted([*ROOT.glob("notebooks/*.ipynb"), *ROOT.glob("examples/**/*.py")])
# Examples that start a process for each command, or compile a NumPyro program.
SLOW = re.compile(r"^\$ |numpyro|nuts|program=|student_t|to_arviz\(\)|diagnose\(\)", re.MULTILINE)
BLOCK = re.compile(r"^( *)```(\w*)[^\n]*\n(.*?)^\1```", re.MULTILINE | re.DOTALL)
FILE_NAME = re.compile(r"# ([\w.-]+\.\w+)\n")
COMMAND = re.compile(r"^\$ ((?:.*\\\n)*.*)\n((?:(?!\$ ).*\n)*)", re.MULTILINE)
FIGURE = re.compile(r"[-+]?\d[\d,.]*(e[-+]?\d+)?")


def blocks(page):
    """Each block's language and text, and the number of lines above it."""
    text = page.read_text(encoding="utf-8")
    for block in BLOCK.finditer(text):
        yield block[2], textwrap.dedent(block[3]), text.count("\n", 0, block.start(3))


def run_page(page):
    names = {"__name__": "__main__"}
    if "examples/" in page.read_text(encoding="utf-8"):
        shutil.copytree(ROOT / "examples", "examples", ignore=shutil.ignore_patterns("*.db"))
    for language, body, above in blocks(page):
        if language == "python":
            # Padded, so that a traceback gives the page's own line numbers.
            exec(compile("\n" * above + body, page, "exec"), names)
        elif language == "console":
            for command, shown in COMMAND.findall(body):
                run_command(command, shown)
        elif named := FILE_NAME.match(body):
            Path(named[1]).write_text(body, encoding="utf-8")


def run_command(command, shown):
    done = subprocess.run(command, shell=True, capture_output=True, encoding="utf-8")
    output = done.stdout + done.stderr
    assert bool(done.returncode) == ("error: " in shown), f"$ {command}\n{output}"
    lines = map(wording, output.splitlines())
    for line in filter(str.strip, shown.splitlines()):
        pattern = ".*".join(map(re.escape, wording(line).split("...")))
        found = pattern == ".*" or any(re.fullmatch(pattern, printed) for printed in lines)
        assert found, f"$ {command}\ndid not print {line!r}, but:\n{output}"


def wording(line):
    return " ".join(FIGURE.sub("0", line).split())


def attempt(page, folder, seconds=900):
    """The exit status and output of a page's examples. No process of theirs outlives them."""
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    env = os.environ | {"PATH": path, "MPLBACKEND": "Agg", "PYTHONUTF8": "1"}
    # A file, since a server that an example leaves running would hold a pipe open for ever.
    with tempfile.TemporaryFile("w+", encoding="utf-8") as output:
        streams = {"stdin": subprocess.DEVNULL, "stdout": output, "stderr": output}
        command = [sys.executable, "-X", "faulthandler", __file__, page]
        child = subprocess.Popen(command, cwd=folder, env=env, start_new_session=True, **streams)
        try:
            child.wait(seconds)
        except subprocess.TimeoutExpired:
            child.send_signal(signal.SIGABRT)  # faulthandler prints the line that it hangs on
            child.wait()
        finally:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(child.pid, signal.SIGKILL)
        output.seek(0)
        return child.returncode, output.read()


def name(path):
    return path.relative_to(ROOT).as_posix()


def pages_with_examples():
    for page in PAGES:
        code = "".join(body for kind, body, _ in blocks(page) if kind in ("python", "console"))
        marks = [pytest.mark.slow] if SLOW.search(code) and page.parent != ROOT else []
        if "ngspice" in code and not shutil.which("ngspice"):
            marks.append(pytest.mark.skip(reason="ngspice is not installed"))
        if code:
            yield pytest.param(page, id=name(page), marks=marks)


@pytest.mark.parametrize("page", list(pages_with_examples()))
def test_the_examples_run(page, tmp_path):
    status, output = attempt(page, tmp_path)
    assert status == 0, output


@pytest.mark.parametrize(
    ("block", "cause"),
    [
        ("python\n1 / 0", 'page.md", line 2'),
        ("python\ninput()", "EOFError"),
        ("console\n$ echo one\none\n$ exit 3", "$ exit 3"),
        ("console\n$ echo 5 runs\n7 rows", "did not print '7 rows'"),
    ],
)
def test_a_broken_example_is_caught(block, cause, tmp_path):
    (tmp_path / "page.md").write_text(f"```{block}\n```\n")
    status, output = attempt(tmp_path / "page.md", tmp_path)
    assert status != 0 and cause in output


def test_an_example_that_hangs_is_ended(tmp_path):
    (tmp_path / "page.md").write_text("```python\nimport signal\nsignal.pause()\n```\n")
    status, _ = attempt(tmp_path / "page.md", tmp_path, seconds=1)
    assert status == -signal.SIGABRT


def python_code(path):
    text = path.read_text(encoding="utf-8")
    if path.suffix == ".md":
        return "\n".join(body for kind, body, _ in blocks(path) if kind in ("python", "py"))
    if path.suffix == ".ipynb":
        cells = [cell for cell in json.loads(text)["cells"] if cell["cell_type"] == "code"]
        cells = ["".join(cell["source"]) for cell in cells]
        code = "\n".join(cell for cell in cells if not cell.startswith("%%"))
        return re.sub(r"(?m)^( *)[!%].*", r"\1pass", code)
    return text


def is_public(dotted):
    """Whether each step from a module is in its `__all__`, or is `plots` or `programs`."""
    owner, *steps = dotted.split(".")
    if owner != "bayes_aetc":
        return True
    if steps[:1] in (["plots"], ["programs"]):
        owner += "." + steps.pop(0)
    return not steps or steps[0] in pkgutil.resolve_name(owner).__all__


def private_names(code):
    nodes = list(ast.walk(ast.parse(code)))
    used, aliases = set(), {}
    for node in nodes:
        if isinstance(node, ast.Import | ast.ImportFrom):
            start = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            imported = {alias.asname or alias.name: start + alias.name for alias in node.names}
            used.update(imported.values())
            aliases |= imported
    for node in nodes:
        if isinstance(node, ast.Attribute):
            first, _, rest = ast.unparse(node).partition(".")
            used.add(f"{aliases.get(first, first)}.{rest}")
    return sorted(one for one in used if not is_public(re.match(r"[\w.]*", one)[0]))


@pytest.mark.parametrize(
    "path", [path for path in PAGES + OTHER_EXAMPLES if path.name != "architecture.md"], ids=name
)
def test_examples_use_public_names_only(path):
    assert private_names(python_code(path)) == []


@pytest.mark.parametrize(
    ("code", "found"),
    [
        ("import bayes_aetc as ba; ba.plots.fit(ba.load('a').mean); ba.Prior.from_result", []),
        ("from bayes_aetc import Model, plots; from scipy.stats import norm", []),
        ("from bayes_aetc.errors import InputError", ["bayes_aetc.errors.InputError"]),
        ("import bayes_aetc.policies", ["bayes_aetc.policies"]),
        ("import bayes_aetc as ba; ba.storage", ["bayes_aetc.storage"]),
        ("from bayes_aetc import plots as p; p.figures", ["bayes_aetc.plots.figures"]),
    ],
)
def test_a_private_name_is_caught(code, found):
    assert private_names(code) == found


if __name__ == "__main__":
    sys.path[0] = os.getcwd()  # as in a user's own session
    run_page(Path(sys.argv[1]))
