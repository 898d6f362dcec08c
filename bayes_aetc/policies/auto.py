"""`auto`: the cascade on balanced rows with the best emulator. No released seed binds it."""

from dataclasses import replace
from typing import Any

from bayes_aetc.errors import InputError
from bayes_aetc.notes import Note
from bayes_aetc.policies import cascade
from bayes_aetc.policies.step import Situation, Step
from bayes_aetc.problem.inputs import InputSpace
from bayes_aetc.problem.options import Options
from bayes_aetc.problem.rows import BalancedRows

_TUNING: dict[str, Any] = {
    # These three guards lose or do nothing, as docs/benchmarks/safeguards.md shows.
    "longest_pilot_share": 1,
    "unseen_misses": 0,
    "clear_gain": 1,
    # On balanced rows with an emulator, the cheapest models' means are soon nearly exact.
    "kept_cheap_share": 0.2,
}
# Fewer runs than this many times the trusted model's would tell little more of a mean.
_LEAD = 2


def step(situation: Situation, last: Step | None) -> Step:
    situation = replace(situation, tuning=replace(situation.tuning, **_TUNING))
    planned = cascade.step(situation, last)
    if planned.phase != "exploit" or planned.chain or not situation.options.emulate:
        return planned
    return replace(planned, counts=_with_cheapest_model(situation.with_margin(), planned))


def _with_cheapest_model(situation: Situation, planned: Step) -> tuple[int, ...]:
    """A model that no line relates to the trusted one may differ from it by a simple function of
    the inputs. It gets a cheap link's floor, if that is far more runs than the trusted one's."""
    if not situation.working:
        return planned.counts
    model, tuning = min(situation.working, key=situation.costs.__getitem__), situation.tuning
    money = tuning.cheap_link_share * situation.budget
    rows = min(money / situation.costs[model], tuning.enough_rows)
    if rows < _LEAD * situation.budget / situation.costs[0]:
        return planned.counts
    affordable = situation.most_rows([model], planned.counts)
    is_last = planned.stage == len(tuning.stages)
    wanted = affordable if is_last else min(int(rows), affordable)
    return situation.raised([model], wanted, planned.counts)


def choices(options: Options, space: InputSpace) -> tuple[dict[str, Any], list[Note]]:
    """The options that it sets where the call left them open, and a note for each part that it
    must do without. The emulator says so itself if it cannot use the inputs."""
    chosen: dict[str, Any] = {}
    notes = []
    if options.sampling == "iid":
        try:
            BalancedRows(space, 0)
            chosen["sampling"] = "balanced"
        except InputError as error:
            notes.append(Note("independent-rows", f"The rows are independent, since {error}"))
    if options.posterior_options:
        model = options.spelled(options.posterior_options[-1])
        notes.append(Note("no-emulator", f"No emulator was used, since {model} names a model."))
    elif not options.emulate:
        chosen["emulate"] = "gp"
    return chosen, notes
