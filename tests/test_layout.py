"""The rules of docs/architecture.md that can be read off the source."""

import ast
import re
from collections import Counter
from pathlib import Path

from bayes_aetc.policies.methods import METHODS

ROOT = Path(__file__).parents[1]
TREES = {
    path.relative_to(ROOT): ast.parse(path.read_text(encoding="utf-8"))
    for path in ROOT.glob("bayes_aetc/**/*.py")
}


def nodes(kind):
    return [
        (path, one)
        for path, tree in TREES.items()
        for one in ast.walk(tree)
        if isinstance(one, kind)
    ]


def repeated(names):
    return [name for name, count in Counter(names).items() if count > 1]


def texts(node):
    return {
        one.value
        for one in ast.walk(node)
        if isinstance(one, ast.Constant) and isinstance(one.value, str)
    }


def test_no_two_modules_share_a_name():
    assert (
        repeated(path.parent.name if path.stem == "__init__" else path.stem for path in TREES) == []
    )


def test_no_two_public_classes_share_a_name():
    assert (
        repeated(one.name for _, one in nodes(ast.ClassDef) if not one.name.startswith("_")) == []
    )


def test_no_loop_stands_for_an_if():
    assert [
        f"{path}:{one.lineno}"
        for path, one in nodes(ast.For)
        if isinstance(one.body[-1], ast.Raise)
    ] == []


def test_no_method_is_known_by_its_name():
    assert [
        f"{path}:{one.lineno}" for path, one in nodes(ast.Compare) if texts(one) & set(METHODS)
    ] == []


def test_only_the_public_api_of_jax_is_imported():
    imported = [one.module for _, one in nodes(ast.ImportFrom)] + [
        one.name for _, one in nodes(ast.alias)
    ]
    assert [
        name for name in imported if re.match(r"jax\.(extend|core|_src|interpreters)", name)
    ] == []


def test_the_docs_list_the_code_of_every_note():
    made = [one for _, one in nodes(ast.Call) if getattr(one.func, "id", "") in ("Note", "doubt")]
    codes = {code for call in made if call.args for code in texts(call.args[0])} - {"code"}
    listed = set(
        re.findall(r"`([a-z0-9-]+)`", (ROOT / "docs" / "notes.md").read_text(encoding="utf-8"))
    )
    assert len(codes) > 30 and codes - listed == set()
