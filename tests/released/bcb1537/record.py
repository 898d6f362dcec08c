"""Wrote this folder's data: `python -m tests.released.bcb1537.record`, on that commit's package."""

import inspect
import json
import re
import shutil
import warnings
from pathlib import Path
from pkgutil import resolve_name

import bayes_aetc as ba
from tests.released.bcb1537 import studies
from tests.released.studies import LARGER_BUDGET
from tests.released.test_examples import BLOCK

HERE = Path(__file__).parent
ROOT = HERE.parents[2]
# What each signature took as **options or **settings.
OPTIONS = (
    "max_size alpha recycle degree covariance inference noise prior program sampling tolerance "
    "batch on_failure rtol emulate target"
)
KEYWORDS = {
    "bayes_aetc.estimate": OPTIONS,
    "bayes_aetc.Study": OPTIONS,
    "bayes_aetc.plan": "tolerance rtol max_size degree alpha recycle",
    "bayes_aetc.Result.refit": "degree noise prior program emulate subset",
    "bayes_aetc.Result.to_arviz": "chains draws seed subset component noise program",
    "bayes_aetc.Result.diagnose": "chains draws seed component noise program",
}
# Users call these classes. They only receive the others.
BUILT = ("Model", "Problem", "Command", "UMBridge", "Prior", "Study", "Method", "Step", "Table")


def write(name, entries):
    lines = [f" {json.dumps(key)}: {json.dumps(value)}" for key, value in entries.items()]
    (HERE / name).write_text("{\n" + ",\n".join(lines) + "\n}\n")


def leave_unfinished(name, requests, store):
    job, budget, options = studies.arguments(name)
    with ba.Study(job, budget, seed=1, store=store, **options) as study:
        for made in range(1, requests + 1):
            request = study.ask()[0]
            request = request[: (len(request) + 1) // 2] if made == requests else request
            study.tell(request, job.models[request.model].fn(request.inputs))


def record_figures():
    stores, found = HERE / "stores", {}
    for name in studies.STUDIES | studies.ANALYSES | studies.NUTS_STUDIES | studies.NUTS_REFITS:
        is_stored = name in (*studies.STORED, *studies.NUTS_STUDIES)
        store = {"store": stores / f"{name}.db"} if is_stored else {}
        found[name] = studies.figures(studies.run(name, **store))
        if is_stored:
            found[f"{name} loaded"] = studies.figures(ba.load(store["store"]))
    for name in studies.STORED:
        copy = Path(shutil.copy(stores / f"{name}.db", stores / "copy.db"))
        found[f"{name} extended"] = studies.figures(studies.run(name, LARGER_BUDGET, store=copy))
        copy.unlink()
    for name, requests in studies.UNFINISHED.items():
        leave_unfinished(name, requests, stores / f"{name}_unfinished.db")
    # Most stores load as the result that made them.
    found = {
        key: value
        for key, value in found.items()
        if not key.endswith(" loaded") or value != found[key.split()[0]]
    }
    write("figures.json", found | {f"plan {name}": studies.planned(name) for name in studies.PLANS})


def documented_names():
    names = {f"bayes_aetc.{name}" for name in ba.__all__}
    for module in ("bayes_aetc.plots", "bayes_aetc.programs", "bayes_aetc_models"):
        names |= {f"{module}.{name}" for name in resolve_name(module).__all__}
    kinds = ("*.md", "docs/**/*.md", "notebooks/*.ipynb", "examples/**/*.py", "examples/**/*.toml")
    text = "\n".join(path.read_text() for kind in kinds for path in ROOT.glob(kind))
    names |= set(re.findall(r"\bbayes_aetc\w*(?:\.\w+)+", text))
    for module, members in re.findall(r"from (bayes_aetc[\w.]*) import ([\w, ]+)", text):
        names |= {f"{module}.{member.strip()}" for member in members.split(",")}
    return sorted(names | {"bayes_aetc.policies.cascade.links"})


def parameters(name, fn):
    found = []
    for one in inspect.signature(fn).parameters.values():
        if one.kind == one.VAR_KEYWORD:
            found += [[keyword, "OPTION", None] for keyword in KEYWORDS.get(name, "").split()]
        else:
            default = None if one.default is one.empty else repr(one.default)
            found.append([one.name, one.kind.name, default])
    return found


def record_signatures():
    found = {}
    for name in documented_names():
        thing = resolve_name(name)
        is_called = inspect.isroutine(thing) or name.endswith(tuple(f".{c}" for c in BUILT))
        is_passed_on = name.endswith(".links")
        found[name] = parameters(name, thing) if is_called and not is_passed_on else None
        if inspect.isclass(thing) and not name.endswith((".Method", ".Step")):
            for member in [*vars(thing), *vars(thing).get("__annotations__", ())]:
                if not member.startswith("_"):
                    value, dotted = getattr(thing, member, None), f"{name}.{member}"
                    found[dotted] = parameters(dotted, value) if inspect.isroutine(value) else None
    write("signatures.json", found)


def record_examples():
    for page in [ROOT / "README.md", *ROOT.glob("docs/**/*.md")]:
        blocks = [
            block
            for block in BLOCK.finditer(page.read_text())
            if block[1] in ("python", "console") or re.match(r"# [\w.-]+\.\w+\n", block[2])
        ]
        if any(block[1] in ("python", "console") for block in blocks):
            text = "\n\n".join(block[0] for block in blocks)
            (HERE / "examples" / f"{page.stem}.txt").write_text(text + "\n")
    for folder in (ROOT / "examples").iterdir():
        shutil.copytree(folder, HERE / "examples" / folder.name, dirs_exist_ok=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore", ba.AETCWarning)
    record_examples()
    record_signatures()
    record_figures()
