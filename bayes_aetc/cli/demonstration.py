"""The `demo` command: four methods on one finite-element problem."""

from argparse import Namespace
from collections.abc import Callable, Sequence
from typing import Any

from bayes_aetc.cli.terminal import Printout, say
from bayes_aetc.io.functions import NamedFunction
from bayes_aetc.problem.models import Problem
from bayes_aetc.result import Result
from bayes_aetc.study.estimation import estimate
from bayes_aetc.text.formatting import aligned, figure, rounded
from bayes_aetc.text.json_values import finite_json

_PROBLEM = "bayes_aetc_models:elasticity"
_TRUE_MEAN = 9.640964
_METHODS = ("auto", "aetc", "bayes", "cascade")
_SAMPLED = "bayes"


def demo(args: Namespace) -> Printout:
    problem, results = NamedFunction(_PROBLEM)(), {}
    for method in _METHODS:
        say(f"Running {method} ...")
        results[method] = estimate(problem, args.budget, method=method, seed=args.seed)
    best, emulated = results[_METHODS[0]], results["cascade"].refit(emulate=True)
    columns = results | {"emulate": emulated}
    say("Sampling the posterior ...")
    posterior_lines, posterior = _posterior(results[_SAMPLED])
    lines = [
        f"Mean compliance of a loaded square plate with a random modulus, on {problem.names[0]}",
        f"Budget {figure(args.budget, 7)} for each method, seed {args.seed}. "
        f"The true mean is {_TRUE_MEAN}.",
        "",
        *_indented(_comparison(problem, columns)),
        "",
        "  The gain is plain Monte Carlo's variance at the same spend over the method's own.",
        "  aetc is the published algorithm, and bayes its Bayesian variant.",
        "  emulate is the cascade's own runs, refitted with polynomials of the inputs.",
        *(f"  {method}: {note}" for method, result in columns.items() for note in result.notes),
        "",
        *(f"  {one}" for one in (best.std(), best.quantile(0.8))),
        "",
        *(f"  {line}" for line in repr(best.sensitivity()).splitlines()),
        "",
        *posterior_lines,
    ]
    methods = {method: result.to_dict() for method, result in results.items()}
    extras = {"true_mean": _TRUE_MEAN, "methods": methods, "posterior": posterior}
    extras["emulate"] = emulated.to_dict()
    return Printout("\n".join(lines), methods["cascade"] | extras)


def _comparison(problem: Problem, columns: dict[str, Result]) -> list[Sequence[str]]:
    results = columns.values()
    rows: dict[str, Callable[[Result], str]] = {
        "mean": lambda r: rounded(r.mean, r.stderr),
        "standard error": lambda r: f"{r.stderr:.2g}",
        "95% interval": lambda r: " to ".join(rounded(end, r.stderr) for end in r.interval()),
        "actual error": lambda r: f"{r.mean - _TRUE_MEAN:+.2g}",
        "gain": lambda r: figure(r.gain or 0),
        "subset": lambda r: f"{{{', '.join(map(str, r.subset))}}}",
    }
    table: list[Sequence[str]] = [["", *columns]]
    table += [[label, *map(cell, results)] for label, cell in rows.items()]
    table.append(["runs of", *[""] * len(results)])
    for position, model in enumerate(problem.models):
        runs = (f"{result.counts[str(model.name)]:,}" for result in results)
        table.append([f"  {position} {model.name} (cost {model.cost:g})", *runs])
    return table


def _posterior(result: Result) -> tuple[list[str], dict[str, Any]]:
    from bayes_aetc.posterior.arviz_compat import divergences, summary  # loads ArviZ

    idata = result.to_arviz()
    table, divergent, sizes = summary(idata), divergences(idata), idata["posterior"].sizes
    formats = {"mean": ".5g", "ess_bulk": ",.0f", "ess_tail": ",.0f", "r_hat": ".3f"}
    rows: list[Sequence[str]] = [["", *table.columns]]
    for name, row in table.iterrows():
        rows.append([str(name), *(format(row[key], formats.get(key, ".2g")) for key in table)])
    lines = [
        f"ArviZ summary of the {result.method} posterior "
        f"(NUTS, {sizes['chain']} chains of {sizes['draw']:,} draws)",
        "",
        *_indented(rows),
        "",
        f"  Largest R-hat {table['r_hat'].max():.3f}, {divergent} divergences.",
    ]
    data = {"method": result.method, "summary": table.to_dict("index"), "divergences": divergent}
    return lines, finite_json(data)


def _indented(table: Sequence[Sequence[str]]) -> list[str]:
    return [f"  {line}".rstrip() for line in aligned(table)]
