"""Placeholders such as `{load:.3f}`, in a command's arguments and in input decks."""

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from bayes_aetc.errors import InputError, unknown_name

_BUILT_IN = ("row", "file")
_CONVERSIONS = {"!r": repr, "!s": str, "!a": ascii}
# Python's format specification.
FORMAT = re.compile(
    r"(?P<start>(?:.?[<>=^])?[-+ ]?z?)#?(?P<width>\d*)[,_]?(?P<precision>(?:\.\d+)?)"
    r"(?P<type>[bcdeEfFgGnosxX%]?)"
)
# As in {n: 5}, which is YAML or a Python dict far more often than a format.
_MAPPED_NUMBER = re.compile(r" \d[\d.]*")


def _placeholder(names: Iterable[str] = ()) -> re.Pattern[str]:
    """A key is a word, or one of `names`, which may be a table's headings such as `E (GPa)`."""
    key = "|".join([*(re.escape(name) for name in names if name and not name.isalnum()), r"\w+"])
    inside = rf"(?P<key>{key})(?P<conversion>![rsa])?(?::(?P<spec>[^{{}}\n]*))?"
    return re.compile(rf"(?P<escape>\{{)?\{{{inside}\}}(?(escape)\}})")


_PLACEHOLDER = _placeholder()


class _Untyped(float):
    """From an array, which holds integer inputs as floats too."""


class Row:
    """One input row. `{file}` writes it to `file`.

    An array's whole numbers are written as integers, except at the positions in `reals`.

    Attributes:
        named: Where each named input lies in `values`.
    """

    def __init__(self, x: Any, names: Sequence[str], file: Path, reals: Collection[int]) -> None:
        self._file = file
        if isinstance(x, np.void) and x.dtype.names:
            x = {name: x[name] for name in x.dtype.names}
        self.named = {name: range(at, at + 1) for at, name in enumerate(names)}
        self.values: list[Any] = []
        if isinstance(x, Mapping):
            given = {str(name): flat(value) for name, value in x.items()}
            order = names if names and given.keys() >= set(names) else given
            for name in dict.fromkeys([*order, *given]):
                self.named[name] = range(len(self.values), len(self.values) + len(given[name]))
                self.values += given[name]
            self._row = range(sum(len(given[name]) for name in order))
        else:
            self.values = [
                _Untyped(value) if isinstance(value, float) and at not in reals else value
                for at, value in enumerate(flat(x))
            ]
            self._row = range(len(self.values))
        self._pattern = _placeholder(self.named)

    def placeholders(self, text: str) -> list[re.Match[str]]:
        """Those in `text` that stand for inputs."""
        found = self._pattern.finditer(text)
        return [one for one in found if not one["escape"] and self._is_input(one)]

    def places(self, key: str) -> range:
        """Where the values that `key` stands for lie in `values`."""
        if key in self.named:
            places = self.named[key]
        elif key.isdecimal():
            places = self._row[int(key) : int(key) + 1]
        elif key in _BUILT_IN:
            return self._row
        else:
            raise _unknown_placeholder(key, [*self.named])
        if not places or places.stop > len(self.values):
            raise InputError(f"A command uses {{{key}}}, but a row has {len(self._row)} inputs.")
        return places

    def filled(self, text: str, *, strict: bool) -> str:
        """`text` in one pass, so that a value is never read for placeholders. Unless `strict`,
        braces around anything but an input stay as they are."""

        def fill(match: re.Match[str]) -> str:
            if not (self._is_input(match) or (strict and _is_plain(match))):
                return match[0]
            return match[0][1:-1] if match["escape"] else " ".join(self.words(match))

        return self._pattern.sub(fill, text)

    def arguments(self, text: str) -> list[str]:
        """A placeholder that stands alone gives an argument for each value."""
        found = self.placeholders(text)
        if found and found[0][0] == text:
            return self.words(found[0])
        return [self.filled(text, strict=True)]

    def words(self, placeholder: re.Match[str]) -> list[str]:
        key = placeholder["key"]
        words = [written(self.values[at], placeholder) for at in self.places(key)]
        if key != "file" or key in self.named:
            return words
        self._file.write_text("".join(f"{word}\n" for word in words), encoding="utf-8")
        return [str(self._file)]

    def _is_input(self, match: re.Match[str]) -> bool:
        key, spec = match["key"], match["spec"] or ""
        is_position = key.isdecimal() and int(key) in self._row
        is_format = FORMAT.fullmatch(spec) and not _MAPPED_NUMBER.fullmatch(spec)
        is_known = is_position or key in self.named or key in _BUILT_IN
        return is_known and bool(_is_plain(match) or is_format)


def _is_plain(match: re.Match[str]) -> bool:
    """With a space or a conversion, it may be another language's text."""
    return not match["conversion"] and not re.search(r"\s", match["spec"] or "")


def escaped(text: str) -> str:
    """What gives `text` when it is filled."""
    return _PLACEHOLDER.sub(lambda one: f"{{{one[0]}}}" if _is_plain(one) else one[0], text)


def flat(value: Any) -> list[Any]:
    values = np.array(value, dtype=object).ravel().tolist()
    return [one.item() if isinstance(one, np.integer | np.floating) else one for one in values]


def check_keys(text: str, names: Sequence[str]) -> None:
    for match in _PLACEHOLDER.finditer(text):
        is_known = match["key"].isdecimal() or match["key"] in (*_BUILT_IN, *names)
        if not is_known and not match["escape"] and _is_plain(match):
            raise _unknown_placeholder(match["key"], names)


def _unknown_placeholder(key: str, names: Sequence[str]) -> InputError:
    error = unknown_name("placeholder", key, [*_BUILT_IN, *names, "0", "1", "..."])
    return InputError(f"{error} For the text itself, write {{{{{key}}}}}.")


def checked_names(names: Sequence[str] | None) -> list[str]:
    listed = [names] if isinstance(names, str) else list(() if names is None else names)
    for name in listed:
        if not str(name).isidentifier() or name in _BUILT_IN or listed.count(name) > 1:
            raise InputError(f"names must be distinct words, not 'row' or 'file'; got {name!r}.")
    return listed


def written(value: Any, placeholder: re.Match[str]) -> str:
    """A real keeps its point unless its format has a type: Fortran's F10.3 reads 200 as 0.2."""
    spec = placeholder["spec"] or ""
    if placeholder["conversion"]:
        value = _CONVERSIONS[placeholder["conversion"]](value)
    if isinstance(value, float) and not spec:
        text = repr(value) if "." in repr(value) else repr(value).replace("e", ".0e")
        return text.removesuffix(".0") if isinstance(value, _Untyped) else text
    if parts := FORMAT.fullmatch(spec):
        if isinstance(value, int) and parts["precision"]:
            value = float(value)
        elif isinstance(value, float) and parts["type"] in [*"bcdoxX"] and value.is_integer():
            value = int(value)
    try:
        text = format(value, spec)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"Cannot write the input {value!r} as {spec!r}: {error}.") from None
    if isinstance(value, float) and parts and not parts["type"] and "." not in text:
        return format(value, parts["start"] + "#" + spec[parts.start("width") :])
    return text
