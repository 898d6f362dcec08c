"""Python functions named as `module:function`."""

import ast
import hashlib
import importlib
import importlib.util
import inspect
import json
import sys
import textwrap
from collections.abc import Callable
from functools import cached_property, reduce
from pathlib import Path
from types import ModuleType
from typing import Any

from bayes_aetc.errors import InputError, unknown_name
from bayes_aetc.simulators.external import fingerprint


class NamedFunction:
    """Calls `module:function`, looking in `folder` first and then among installed modules.

    It is pickled as its name, so each worker process imports the module for itself.
    """

    def __init__(self, reference: str, folder: Path | None = None, /, **keywords: Any) -> None:
        self._module, _, self.__name__ = (part.strip() for part in reference.rpartition(":"))
        if not self._module or not all(map(str.isidentifier, self.__name__.split("."))):
            raise InputError(f"Name a function as 'module:function'; got {reference!r}.")
        self._folder, self._keywords = folder, keywords

    def __call__(self, *args: Any, **keywords: Any) -> Any:
        return self.function(*args, **self._keywords, **keywords)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "function"}

    @property
    def __wrapped__(self) -> Callable[..., Any]:
        return self.function

    def identity(self) -> dict[str, dict[str, Any]]:
        """For a store: the `settings` that make this model, and a fingerprint of its module."""
        config = json.loads(json.dumps(self._keywords, default=str))
        settings = {"function": f"{self._module}:{self.__name__}", "config": config}
        file = getattr(_imported(self._module, self._folder), "__file__", None)
        sources = {} if file is None else {Path(file).name: fingerprint(Path(file))}
        return {"settings": settings, "sources": sources}

    def check_takes_a_row(self) -> None:
        """Import it now, and refuse keywords that it lacks or needs."""
        function = self.function
        try:
            inspect.signature(function).bind(None, **self._keywords)
        except TypeError as error:
            raise InputError(
                f"{self._module}:{self.__name__} is called with one row of inputs, and config as "
                f"keywords: {error}."
            ) from None
        except ValueError:
            pass  # compiled functions may have no signature

    def reads_by_name(self) -> bool:
        """Whether its text indexes its first argument as in `p["speed"]`, which no array allows."""
        try:
            code = self.function.__code__
            nodes = list(ast.walk(ast.parse(textwrap.dedent(inspect.getsource(code)))))
        except (AttributeError, OSError, SyntaxError):
            return False
        row = code.co_varnames[: bool(code.co_argcount)]
        bound = [node.arg for node in nodes if isinstance(node, ast.arg)]
        bound += [n.id for n in nodes if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store)]
        return sum(name in row for name in bound) == 1 and any(
            isinstance(node, ast.Subscript)
            and getattr(node.value, "id", None) in row
            and isinstance(node.slice, ast.Constant)
            and isinstance(node.slice.value, str)
            for node in nodes
        )

    @cached_property
    def function(self) -> Callable[..., Any]:
        try:
            module = _imported(self._module, self._folder)
        except (Exception, SystemExit) as error:
            text = f"Importing {self._module!r} raised {type(error).__name__}: {error}."
            missing = isinstance(error, ModuleNotFoundError) and error.name == self._module
            if missing and self._folder is not None:
                text += f" It is looked for in {self._folder}, then among installed modules."
            raise InputError(text) from error
        try:
            found: Any = reduce(getattr, self.__name__.split("."), module)
        except AttributeError:
            public = [n for n, one in vars(module).items() if callable(one) and n[0] != "_"]
            raise unknown_name(f"function of {self._module}", self.__name__, public) from None
        if not callable(found):
            raise InputError(f"{self._module}:{self.__name__} is not a function.")
        return found


def _imported(name: str, folder: Path | None) -> ModuleType:
    if folder is None:
        return importlib.import_module(name)
    file = folder / (name if name.endswith(".py") else f"{name.replace('.', '/')}.py")
    is_script = file.is_file() and not file.with_name("__init__.py").exists()
    # Last on the path, so that a user's random.py cannot replace the one that NumPy needs.
    if (home := str(file.parent if is_script else folder)) not in sys.path:
        sys.path.append(home)
    importlib.invalidate_caches()
    if not is_script:
        return importlib.import_module(name.removesuffix(".py").replace("/", "."))
    found = importlib.util.find_spec(file.stem) if file.stem.isidentifier() else None
    if found is not None and found.origin == str(file):
        return importlib.import_module(file.stem)
    return _loaded_apart(file)


def _loaded_apart(file: Path) -> ModuleType:
    """A file whose own name belongs to another module, or cannot be imported."""
    alias = f"study_{hashlib.sha256(bytes(file)).hexdigest()[:12]}"
    if alias not in sys.modules:
        spec = importlib.util.spec_from_file_location(alias, file)
        assert spec is not None and spec.loader is not None
        sys.modules[alias] = importlib.util.module_from_spec(spec)
        try:
            spec.loader.exec_module(sys.modules[alias])
        except BaseException:
            del sys.modules[alias]
            raise
    return sys.modules[alias]
