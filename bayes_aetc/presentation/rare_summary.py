"""A probability of failure as text."""

from collections.abc import Sequence

from scipy.special import ndtri

from bayes_aetc.presentation.summary import Summary
from bayes_aetc.reliability.findings import Findings
from bayes_aetc.text.formatting import figure

LISTED_INPUTS, LISTED_REGIONS = 12, 6


def rare_summary(found: Findings) -> Summary:
    (low, high), stderr = found.bounds(0.95), found.readings[0].stderr
    indices = -ndtri([found.value, high, low])
    facts = [
        ("probability", f"{found.value:.3g} (standard error {stderr:.2g})"),
        ("95% interval", f"{low:.3g} to {high:.3g}"),
        ("reliability index", "{:.3f} (from {:.3f} to {:.3f})".format(*indices)),
        ("spent", f"{figure(found.spent, 7)} of {figure(found.budget, 7)}"),
    ]
    if found.tolerance_met is not None:
        facts.append(("tolerance", "met" if found.tolerance_met else "not met"))
    models: list[Sequence[str]] = [("model", "runs", "cost a run", "share")]
    for (name, runs), cost in zip(found.counts.items(), found.costs, strict=True):
        models.append((name, f"{runs:,}", figure(cost, 4), f"{cost * runs / found.spent:.1%}"))
    side = "exceeds" if found.event.kind == "above" else "is at most"
    title = f"Probability that {found.subject} {side} {found.event.at:.10g}"
    return Summary(title, facts, [*_regions(found), models], found.notes)


def leading_names(found: Findings) -> list[str]:
    """The inputs that must be the most unusual in some region, in their own order."""
    names = list(found.regions[0].scores)
    ranked = sorted(names, key=lambda n: -max(abs(one.scores[n]) for one in found.regions))
    return sorted(ranked[:LISTED_INPUTS], key=names.index)


def _regions(found: Findings) -> list[list[Sequence[str]]]:
    if not (regions := found.regions[:LISTED_REGIONS]):
        return []
    rows: list[Sequence[str]] = [
        ("most likely failing inputs", *(f"region {at + 1}" for at in range(len(regions)))),
        ("share of the probability", *(f"{one.share:.0%}" for one in regions)),
    ]
    for name in leading_names(found):
        values = [one.inputs[name] for one in regions]
        rows.append((name, *(f"{v:.4g}" if isinstance(v, float) else str(v) for v in values)))
    if (more := len(regions[0].inputs) - LISTED_INPUTS) > 0:
        rows.append((f"and {more:,} less unusual", *[""] * len(regions)))
    return [rows]
