"""Values typed after a flag."""

import csv
from argparse import ArgumentTypeError

from bayes_aetc.errors import InputError
from bayes_aetc.problem.targets import parsed_target
from bayes_aetc.text.numerals import read_numeral


def number(text: str) -> float:
    value = read_numeral(text.replace("_", ""))
    if value is None:
        raise ArgumentTypeError(f"{text!r} is not a number such as 2500, 0.5 or 4e5")
    return value


def statistic(text: str) -> str:
    """Checked here, so that a mistyped name is refused before a study runs."""
    try:
        parsed_target(text)
    except InputError as error:
        raise ArgumentTypeError(str(error).rstrip(".")) from None
    return text


def names(text: str) -> list[str]:
    """Names between commas; one that holds a comma goes in double quotes."""
    listed = [name.strip() for row in csv.reader([text], skipinitialspace=True) for name in row]
    if not listed or not all(listed):
        raise ArgumentTypeError(f"{text!r} has an empty entry")
    return listed


def costs(text: str) -> list[float] | dict[str, float]:
    """`100,10,1` or `fine=100,medium=10,coarse=1`."""
    entries = [entry.rpartition("=") for entry in names(text)]
    if not any(equals for _, equals, _ in entries):
        return [number(cost) for _, _, cost in entries]
    if not all(name for name, _, _ in entries):
        raise ArgumentTypeError(f"{text!r} must name every cost or none, as in fine=100,coarse=1")
    named = {name.strip(): number(cost) for name, _, cost in entries}
    if len(named) < len(entries):
        raise ArgumentTypeError(f"{text!r} gives one model two costs")
    return named


def tolerance(text: str) -> float | dict[str, float]:
    """`0.01`, or `lift=0.1,drag=0.01` for outputs by name."""
    if "=" not in text:
        return number(text)
    entries = (entry.rpartition("=") for entry in names(text))
    return {name.strip(): number(value) for name, _, value in entries}
