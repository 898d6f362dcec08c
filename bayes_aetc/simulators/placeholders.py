"""Placeholders such as `{load:.3f}`, in a command's arguments and in input decks."""

import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from bayes_aetc.errors import InputError, unknown_name

_BUILT_IN = ("row", "file")


def _placeholder(names: Iterable[str] = ()) -> re.Pattern[str]:
    """Its groups are an escaped placeholder, a key and its format. A key is a word, or one of
    `names`, which may be a table's headings such as `E (GPa)`."""
    key = "|".join([*(re.escape(name) for name in names if name and not name.isalnum()), r"\w+"])
    return re.compile(rf"\{{(\{{(?:{key})(?::[^{{}}\s]*)?\}})\}}|\{{({key})(?::([^{{}}\s]*))?\}}")


PLACEHOLDER = _placeholder()


class Row:
    """One input row, by position and by name. `{file}` writes it to `file`."""

    def __init__(self, x: Any, names: Sequence[str], file: Path) -> None:
        self._file = file
        if isinstance(x, np.void) and x.dtype.names:
            x = {name: x[name] for name in x.dtype.names}
        if isinstance(x, Mapping):
            given = {str(name): flat(value) for name, value in x.items()}
            order = names if names and given.keys() >= set(names) else given
            self.values = [value for name in order for value in given[name]]
        else:
            given, self.values = {}, flat(x)
        self.named = {name: self.values[at : at + 1] for at, name in enumerate(names)} | given
        self.placeholder = _placeholder(given)

    def has(self, key: str) -> bool:
        is_position = key.isdecimal() and int(key) < len(self.values)
        return is_position or key in self.named or key in _BUILT_IN

    def words(self, key: str, spec: str) -> list[str]:
        """What a placeholder stands for: one word for each value."""
        if key in self.named:
            values = self.named[key]
        elif key.isdecimal():
            values = self.values[int(key) : int(key) + 1]
        elif key in _BUILT_IN:
            values = self.values
        else:
            raise unknown_placeholder(key, [*self.named])
        if not values and key not in _BUILT_IN:
            raise InputError(f"A command uses {{{key}}}, but a row has {len(self.values)} inputs.")
        words = [_formatted(value, spec) for value in values]
        if key == "file" and key not in self.named:
            self._file.write_text("".join(f"{word}\n" for word in words), encoding="utf-8")
            return [str(self._file)]
        return words

    def filled(self, text: str, *, strict: bool) -> str:
        """`text` in one pass, so that a value is never read for placeholders. Unless `strict`,
        braces around anything but an input stay as they are."""

        def fill(match: re.Match[str]) -> str:
            escaped, key, spec = match.groups("")
            if not strict and not self.has(key or escaped[1:-1].partition(":")[0]):
                return match[0]
            return escaped or " ".join(self.words(key, spec))

        return self.placeholder.sub(fill, text)


def flat(value: Any) -> list[Any]:
    return np.array(value, dtype=object).ravel().tolist()


def keys_in(text: str, placeholder: re.Pattern[str] = PLACEHOLDER) -> list[str]:
    return [key for _, key, _ in placeholder.findall(text) if key]


def check_keys(text: str, names: Sequence[str]) -> None:
    for key in keys_in(text):
        if not key.isdecimal() and key not in (*_BUILT_IN, *names):
            raise unknown_placeholder(key, names)


def unknown_placeholder(key: str, names: Sequence[str]) -> InputError:
    error = unknown_name("placeholder", key, [*_BUILT_IN, *names, "0", "1", "..."])
    return InputError(f"{error} For the text itself, write {{{{{key}}}}}.")


def checked_names(names: Sequence[str] | None) -> list[str]:
    listed = [names] if isinstance(names, str) else list(() if names is None else names)
    for name in listed:
        if not str(name).isidentifier() or name in _BUILT_IN or listed.count(name) > 1:
            raise InputError(f"names must be distinct words, not 'row' or 'file'; got {name!r}.")
    return listed


def _formatted(value: Any, spec: str) -> str:
    if isinstance(value, np.integer | np.floating):
        value = value.item()
    if isinstance(value, float) and not spec:
        return repr(value).removesuffix(".0")
    if isinstance(value, float) and spec.endswith("d") and value.is_integer():
        value = int(value)
    elif isinstance(value, int) and "." in spec:
        value = float(value)
    try:
        return format(value, spec)
    except (TypeError, ValueError) as error:
        raise InputError(f"Cannot write the input {value!r} as {spec!r}: {error}.") from None
