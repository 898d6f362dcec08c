"""What a store records about its study, and whether a new call is the same study."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from bayes_aetc.errors import InputError
from bayes_aetc.estimators.link_models.lost_program import MissingCode
from bayes_aetc.estimators.prior import Prior
from bayes_aetc.notes import Note, doubt
from bayes_aetc.policies.aetc import alpha_at
from bayes_aetc.problem.fingerprints import ROUNDING, fingerprint, same_fingerprint
from bayes_aetc.problem.models import Model, Problem
from bayes_aetc.problem.options import DECLARATIONS, SAMPLER_OPTIONS, Options
from bayes_aetc.problem.rows import FIRST_BLOCK, Rows
from bayes_aetc.storage.distributions import described_rows
from bayes_aetc.storage.model_identity import edited_sources, model_identity
from bayes_aetc.storage.version2 import InputBlock, encoded_prior
from bayes_aetc.text.json_values import plain

Description = dict[str, Any]

_ADVICE = "Repeat the first call, or give a new store."


def describe(
    problem: Problem,
    budget: float,
    options: Options,
    rows: Rows,
    stream: int,
    pilot: dict[str, Any] | None,
) -> Description:
    saved = {name: getattr(options, name) for name in DECLARATIONS}
    if options.alpha is not None:
        first = len(problem.models) + 1
        saved["alpha"] = [alpha_at(options.alpha, t) for t in (first, first + 1, 2 * first)]
    if options.program is not None:
        saved["program"] = getattr(options.program, "__name__", type(options.program).__name__)
    if options.prior is not None:
        saved["prior"] = encoded_prior(options.prior)
    return {
        "models": list(problem.names),
        "costs": list(problem.costs),
        "weights": plain(problem.weights),
        "seed": rows.seed,
        "budget": budget,
        "options": plain(saved),
        "stream": stream,
        "identities": [model_identity(model) for model in problem.models],
        "input_space": described_rows(rows),
        "pilot": plain(pilot),
        "program": options.program and model_identity(Model(options.program, 1))["sources"],
    }


def stored_options(description: Description) -> Options:
    saved = description["options"] | {"alpha": None}
    saved["program"] = None if saved["program"] is None else MissingCode()
    saved["covariance"] = None if saved["covariance"] is None else np.array(saved["covariance"])
    saved["prior"] = None if saved["prior"] is None else Prior.from_json(saved["prior"])
    return Options(**saved)


def check_same_study(stored: Description, now: Description, where: object) -> None:
    """Refuse a call whose runs could not be mixed with the stored ones."""
    for name, before, given in _compared(stored, now):
        if not (before == given if name == "seed" else _same(before, given)):
            is_of_fit = name in ("emulate", *SAMPLER_OPTIONS)
            hint = f" result.refit({name}=...) needs no runs." if is_of_fit else ""
            raise _another_study(where, f"it has {name} {_contrast(before, given)}", hint)
    if stored["pilot"] and not all(
        map(same_fingerprint, stored["pilot"]["fingerprints"], now["pilot"]["fingerprints"])
    ):
        raise _another_study(where, "its pilot's outputs differ from those in pilot=")
    if cause := _other_inputs(stored["input_space"], now["input_space"]):
        raise _another_study(where, f"its inputs differ: {cause}")


def check_same_rows(
    stored: Description, blocks: Iterable[InputBlock], rows: Rows, where: object
) -> None:
    """Refuse rows that are not those on which the stored runs were made."""
    if "inputs" in stored and not _starts_with(rows, **stored["inputs"]):
        raise _other_rows(where, 0, FIRST_BLOCK)
    for start, stop, kept, _ in blocks:
        if not same_fingerprint(kept, fingerprint(rows.take(start, stop))):
            raise _other_rows(where, start, stop)


def source_notes(
    descriptions: Sequence[Description],
    made_under: Iterable[tuple[int, int]],
    now: Description,
    where: object,
) -> list[Note]:
    """Refuse a model whose settings differ from those of its stored runs; warn of edited code.

    `made_under` pairs a model's position with the id of a description under which it ran, or with
    0 for a run from version 1. That counts as made by the models of the call that migrated it.
    """
    first = next(one for one in descriptions if one["identities"])
    edited: dict[str, set[str]] = {}
    for model, study in sorted(made_under):
        name, given = now["models"][model], now["identities"][model]
        before = (descriptions[study - 1] if study else first)["identities"][model]
        if before["settings"] is None or given["settings"] is None:
            continue
        settings = before["settings"], given["settings"]
        if any(settings) and not all(settings):
            edited.setdefault(name, set()).add("the way it is run")
            continue
        for key in sorted({*settings[0], *settings[1]}):
            if not _same(*(pair := [one.get(key) for one in settings])):
                raise _another_study(where, f"its model {name!r} has {key} {_contrast(*pair)}")
        edited.setdefault(name, set()).update(edited_sources(before["sources"], given["sources"]))
    return [
        doubt(
            "model-edited",
            f"Model {name!r} has changed since some of its stored runs were made: "
            f"{' and '.join(sorted(sources))} {'differs' if len(sources) == 1 else 'differ'}. If "
            "that changes its outputs, the estimate mixes two models; give a new store.",
        )
        for name, sources in edited.items()
        if sources
    ]


def _compared(stored: Description, now: Description) -> Iterator[tuple[str, Any, Any]]:
    yield "the rare event", stored.get("rare_event"), now.get("rare_event")
    for name in ("models", "costs", "weights", "seed"):
        yield name, stored[name], now[name]
    for name, value in stored["options"].items():
        # Outputs' names are known only from the first runs, and a wrong one must not cost those.
        names_outputs = name == "target" and isinstance(value, dict)
        if not (DECLARATIONS[name].is_free or names_outputs):
            yield name, value, now["options"][name]
    versions = [one["version"] for one in stored["identities"] or ()]
    for name, before, given in zip(now["models"], versions, now["identities"], strict=False):
        yield f"model {name!r} in version", before, given["version"]
    before, given = (one["pilot"] and one["pilot"]["runs"] for one in (stored, now))
    yield "a pilot with the runs", before, given


def _other_inputs(stored: dict[str, Any] | None, now: dict[str, Any]) -> str:
    """A difference that the rows so far may not show, such as a rare event's probability."""
    if stored is None:
        return ""
    if "draws" in stored and "draws" in now:
        first, second = stored["draws"], now["draws"]
        is_same = same_fingerprint(first["fingerprint"], second["fingerprint"])
        if first["rows"] != second["rows"] or not is_same:
            return "it has another table of draws"
    if "distributions" not in stored or "distributions" not in now:
        return ""
    for name in ("keys", "correlation"):
        if not _same(stored[name], now[name]):
            return f"it has the {name} {_contrast(stored[name], now[name])}"
    pairs = zip(stored["distributions"], now["distributions"], strict=False)
    for at, (before, given) in enumerate(pairs):
        # The same rows may be written as one array-valued distribution, or in another library.
        if before and given and _form(before) == _form(given) and not _same(before, given):
            key = stored["keys"][at] if stored["keys"] else at
            contrast = _contrast(before["parameters"], given["parameters"])
            return f"inputs[{key!r}] is {before['name']} with {contrast}"
    return ""


def _form(distribution: dict[str, Any]) -> tuple[Any, ...]:
    shapes = {key: np.shape(value) for key, value in distribution["parameters"].items()}
    return distribution["name"], shapes if distribution["library"] else None


def _starts_with(rows: Rows, shape: list[int], sample: list[Any]) -> bool:
    """Version 1 kept only the first values."""
    first = rows.take(0, FIRST_BLOCK)
    given = plain(first.ravel()[: len(sample)])
    if list(first.shape[1:]) != shape or len(given) != len(sample):
        return False
    if first.dtype.kind != "f" or not all(isinstance(value, float) for value in sample):
        return _same(sample, given)
    sizes = np.broadcast_to(np.abs(np.nan_to_num(first, posinf=0, neginf=0)).max(0), first.shape)
    slack = ROUNDING * sizes.ravel()[: len(sample)]
    return bool(np.isclose(sample, given, rtol=0, atol=slack, equal_nan=True).all())


def _contrast(before: Any, given: Any) -> str:
    return f"{before!r:.200}, and this call has {given!r:.200}"


def _other_rows(where: object, start: int, stop: int) -> InputError:
    cause = (
        f"its inputs differ, in rows {start:,} to {stop - 1:,}, from those that this problem draws "
        "with the same seed. Another release of NumPy or SciPy can cause that too"
    )
    return _another_study(where, cause)


def _another_study(where: object, cause: str, hint: str = "") -> InputError:
    return InputError(f"The store {where} belongs to another study: {cause}. {_ADVICE}{hint}")


def _same(first: Any, second: Any) -> bool:
    """Equal but for rounding, which differs a little between machines."""
    if isinstance(first, dict) and isinstance(second, dict):
        return first.keys() == second.keys() and all(_same(first[k], second[k]) for k in first)
    if isinstance(first, list) and isinstance(second, list):
        return len(first) == len(second) and all(map(_same, first, second))
    if isinstance(first, float) and isinstance(second, float) and first != second:
        return bool(np.isclose(first, second, rtol=1e-12, atol=0, equal_nan=True))
    return bool(first == second)
