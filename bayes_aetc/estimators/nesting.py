"""A table's runs arranged as a chain, in which each model has the first rows of the one before."""

import math
from collections.abc import Sequence

import numpy as np

from bayes_aetc.estimators.chain import Link, nested_links
from bayes_aetc.estimators.estimate import chain_estimate
from bayes_aetc.posterior.conjugate import SPARE_ROWS
from bayes_aetc.problem.existing_runs import RunTable
from bayes_aetc.regression.runs import Runs


def _nested_counts(table: RunTable, chain: Sequence[int]) -> tuple[list[int], np.ndarray]:
    """Each model's rows that all earlier models of `chain` share, and each row's depth."""
    counts, shared = [0] * len(table.names), np.ones_like(table.ran[0])
    depth = np.array(table.ran.any(axis=0), dtype=np.int32)
    for model in [*chain, 0]:
        shared &= table.ran[model]
        depth += shared
        counts[model] = int(shared.sum())
    return counts, depth


def nested_part(
    table: RunTable, chain: Sequence[int], degree: int
) -> tuple[Runs, list[Link], np.ndarray]:
    """The rows in an order that gives each model of `chain` the first ones, and that order."""
    counts, depth = _nested_counts(table, chain)
    order = np.argsort(-depth, kind="stable")
    runs = table.runs([order[: count or counts[0]] for count in counts], degree)
    return runs, nested_links(counts, chain), order


def whole_table(table: RunTable, order: np.ndarray) -> tuple[np.ndarray, ...]:
    """Every model's outputs in this order, up to its last run."""
    ends = [np.flatnonzero(ran[order]).max(initial=-1) + 1 for ran in table.ran]
    return tuple(table.take(model, order[:end]) for model, end in enumerate(ends))


def usable_chain(table: RunTable, degree: int, weights: np.ndarray | None) -> list[int]:
    """Every model that ran more than the trusted one, if the pattern is nested and the rows
    suffice. Otherwise models are added one by one while that lowers the estimated risk."""

    def ordered(models: Sequence[int]) -> list[int]:
        return sorted(models, key=lambda model: -table.counts[model])

    def has_rows(chain: Sequence[int]) -> bool:
        return _nested_counts(table, chain)[0][0] >= len(chain) * degree + SPARE_ROWS

    def risk(chain: Sequence[int]) -> float:
        if chain and not has_rows(chain):
            return math.inf
        return chain_estimate(*nested_part(table, chain, degree)[:2], weights).risk

    candidates = ordered([j for j, count in enumerate(table.counts) if count > table.counts[0]])
    nested, _ = _nested_counts(table, candidates)
    if has_rows(candidates) and all(nested[j] == table.counts[j] for j in [0, *candidates]):
        return candidates
    chain: list[int] = []
    while True:
        larger = [ordered([*chain, model]) for model in candidates if model not in chain]
        if (best := min([chain, *larger], key=risk)) is chain:
            return chain
        chain = best
