"""Figures and their intervals in words, for a reader who does not know the library."""

from collections.abc import Iterator

from bayes_aetc.problem.targets import Target
from bayes_aetc.solution.statistics import Statistic, figure_texts

_SUBJECTS = {
    "mean": "The mean of {name}",
    "variance": "The variance of {name}",
    "std": "The standard deviation of {name}",
    "quantile": "The {rank} percentile of {name}",
    "cvar": "The mean of {name} above its {rank} percentile (CVaR)",
    "above": "The probability that {name} exceeds {at:.10g}",
    "below": "The probability that {name} is at most {at:.10g}",
}


def sentences(found: Statistic, subject: str, most: int) -> Iterator[tuple[str, str, str]]:
    """For each of the first figures: the words before its value, the value, and those after it."""
    for target, component, (value, _, low, high) in figure_texts(found, most):
        name = component if found._runs.labels else f"{subject} [{component}]"
        opening = _opening(target, name if component else subject)
        if not low:
            yield f"{opening} is ", "not known", ", since no run gave it."
        else:
            ends = f"{low} to {high}".replace("inf", "∞")
            yield f"{opening} is ", value, f", with a 95% interval from {ends}."


def _opening(target: Target, name: str) -> str:
    percent = f"{100 * (target.at or 0):.10g}"
    is_regular = "." in percent or percent[-2:] in ("11", "12", "13")
    ending = "th" if is_regular else {"1": "st", "2": "nd", "3": "rd"}.get(percent[-1], "th")
    return _SUBJECTS[target.kind].format(name=name, at=target.at, rank=percent + ending)
