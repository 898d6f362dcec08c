"""Which subsets are searched, their residuals on shared rows, and the leading ones' posteriors."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bayes_aetc.estimators.link_models import link_model_of
from bayes_aetc.estimators.linked_runs import Belief
from bayes_aetc.estimators.prior import prior_subset
from bayes_aetc.notes import Note
from bayes_aetc.policies.step import Situation
from bayes_aetc.policies.stopping_rule import Scores
from bayes_aetc.posterior.conjugate import SPARE_ROWS
from bayes_aetc.regression.fit import standardise
from bayes_aetc.regression.runs import row_count
from bayes_aetc.regression.subsets import Tree, subset_count, subset_rss, subset_tree

_ALL_SUBSETS_UP_TO = 20
_NARROWED_SUBSETS = 2**18


@dataclass(frozen=True, eq=False)
class Search:
    """`rss[i]` belongs to subset i of `tree`, whose model j is `models[j]`."""

    models: np.ndarray
    tree: Tree
    rss: np.ndarray
    rows: slice | np.ndarray

    @property
    def t(self) -> int:
        return row_count(self.rows)

    def members(self, path: np.ndarray) -> np.ndarray:
        """The models `(position, subsets)` along `tree.prefixes`, padded in front with -1."""
        return np.where(path[1:] > 0, np.append(self.models, 0)[self.tree.last[path[1:]]], -1)

    def chain(self, index: int) -> list[int]:
        return [int(self.models[member]) for member in self.tree.members(index)]


def search(
    situation: Situation, models: Sequence[int], rows: slice | np.ndarray, cap: int
) -> Search:
    """Regress the trusted output on each subset of up to `cap` of `models`."""
    ordered = _as_already_run(situation, cheapest_first(situation, models, rows))
    tree = subset_tree(len(ordered), max(0, min(cap, len(ordered))))
    x, y = situation.runs.columns(ordered, rows), situation.runs.columns([0], rows)
    return Search(
        np.array(ordered, dtype=int), tree, subset_rss(x, y, tree, situation.weights), rows
    )


def cheapest_first(
    situation: Situation, models: Sequence[int], rows: slice | np.ndarray
) -> list[int]:
    """By cost. The runs break ties, so that the order of the user's list never matters."""
    costs, runs = situation.costs, situation.runs
    if len({costs[model] for model in models}) == len(models):
        return sorted(models, key=costs.__getitem__)
    trusted = runs.columns([0], rows)
    standardise(trusted)

    def rank(model: int) -> tuple[float, int, float]:
        output = runs.columns([model], rows)[:, :1]
        standardise(output)
        return costs[model], -runs.counts[model], -float(np.sum(np.vecdot(output, trusted) ** 2))

    return sorted(models, key=rank)


def _as_already_run(situation: Situation, ordered: list[int]) -> list[int]:
    """Models that have outrun the trusted one keep the order of their run counts."""
    counts = situation.counts
    ahead = [model for model in ordered if counts[model] > counts[0]]
    by_count = iter(sorted(ahead, key=lambda model: -counts[model]))
    return [next(by_count) if model in ahead else model for model in ordered]


def searchable_size(cheap: int, max_size: int | None) -> int:
    """The largest subset of `cheap` models that a decision has the time to consider."""
    size = min(cheap, max_size or cheap)
    most = _NARROWED_SUBSETS if max_size is None else 2**_ALL_SUBSETS_UP_TO
    while cheap > _ALL_SUBSETS_UP_TO and size > 1 and subset_count(cheap, size) > most:
        size -= 1
    return size


def largest_subset(situation: Situation, t: int, cheap: int, spare_rows: int = SPARE_ROWS) -> int:
    """A subset waits until the rows exceed its regressors by `spare_rows`."""
    options = situation.options
    return min(searchable_size(cheap, options.max_size), (t - spare_rows) // options.degree)


def narrowing_notes(situation: Situation, t: int, spare_rows: int = SPARE_ROWS) -> tuple[str, ...]:
    """Says so if subsets stopped short of the size that the user allowed."""
    cheap, max_size = len(situation.working), situation.options.max_size
    size = largest_subset(situation, t, cheap, spare_rows)
    if size >= min(cheap, max_size or cheap):
        return ()
    cause = (
        f"{cheap} cheap models have too many subsets to search"
        if size >= searchable_size(cheap, max_size)
        else f"larger ones need more than the {t} trusted runs that this budget justified"
    )
    text = f"The search was narrowed to subsets of at most {size} cheap models: {cause}."
    return (Note("search-narrowed", text),)


def leading_beliefs(
    situation: Situation, screened: Scores, candidates: Sequence[int], rows: slice | np.ndarray
) -> tuple[list[list[int]], list[Belief]]:
    """The leading chains and the posterior of each.

    A prior can carry more regressors than the screening allows on few rows, so its own chain is
    added, with each of that chain's cheaper beginnings.
    """
    chains = [
        list(screened.chain(index)) for index in screened.leading(situation.tuning.leading_subsets)
    ]
    informed = set(prior_subset(situation.options.prior, situation.names)) & set(candidates)
    ordered = cheapest_first(situation, sorted(informed), rows)
    longest = min(len(ordered), situation.options.max_size or len(ordered))
    chains += [ordered[:size] for size in range(1, longest + 1) if ordered[:size] not in chains]
    model = link_model_of(situation.options)
    beliefs = [model.belief(situation.regressed_on(chain), rows) for chain in chains]
    notes = notes_of(beliefs)
    ready = [at for at, belief in enumerate(beliefs) if np.isfinite(belief.noise)]
    return [chains[at] for at in ready], [beliefs[at]._replace(notes=notes) for at in ready]


def notes_of(beliefs: Sequence[Belief]) -> tuple[Note, ...]:
    return tuple(dict.fromkeys(note for belief in beliefs for note in belief.notes))
