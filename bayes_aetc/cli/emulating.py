"""What `--sensitivity` and `--predict` add to a command's answer."""

from argparse import Namespace
from collections.abc import Iterator
from dataclasses import replace

from bayes_aetc.cli.terminal import Printout
from bayes_aetc.errors import InputError
from bayes_aetc.io.studyfile_tables import read_new_inputs
from bayes_aetc.result import Result
from bayes_aetc.solution.predictions import emulator_of
from bayes_aetc.solution.statistics import table_rows
from bayes_aetc.text.formatting import aligned

_MOST_OUTPUTS = 12


def emulator_printouts(
    result: Result, args: Namespace, inputs: list[str] | None
) -> Iterator[Printout]:
    """`inputs` are a study file's names for them, which a result of plain rows lacks."""
    if args.sensitivity:
        yield _indices(result, inputs)
    if args.predict is not None:
        emulator = emulator_of(result._solution)
        names = emulator.coordinates.names
        columns = read_new_inputs(args.predict, inputs or names, emulator.inputs.categories)
        found = result.predict(dict(zip(names, columns, strict=True)))
        rows = table_rows(found, len(columns[0]) * result._solution.runs.components)
        lines = aligned([("predicted", "value", "standard error", "95% interval"), *rows])
        yield Printout("\n".join([*lines, *found.notes]), {"predictions": found.to_dict()})


def _indices(result: Result, inputs: list[str] | None) -> Printout:
    runs = result._solution.runs
    if runs.components > _MOST_OUTPUTS:
        raise InputError(
            f"--sensitivity takes up to {_MOST_OUTPUTS} outputs; there are {runs.components:,}. "
            "Choose one with `bayes-aetc analyze --component`."
        )
    if runs.components > 1:
        each = {
            name: _indices(result[at], inputs) for at, name in enumerate(runs.component_names())
        }
        text = "\n\n".join(f"Output {name}\n{one.text}" for name, one in each.items())
        data = {name: one.data["sensitivity"] for name, one in each.items()}
        return Printout(text, {"sensitivity": data})
    found = result.sensitivity()
    first, total = (
        dict(zip(inputs or one, one.values(), strict=True)) for one in (found.first, found.total)
    )
    found = replace(found, first=first, total=total)
    return Printout(repr(found), {"sensitivity": found.to_dict()})
