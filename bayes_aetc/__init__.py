"""Multifidelity estimates of an expensive model's mean, with error bars and posteriors."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from bayes_aetc.errors import AETCError, AETCWarning, InputError, ModelError
from bayes_aetc.estimators.prior import Prior
from bayes_aetc.problem.models import Model, Problem
from bayes_aetc.result import Result, difference
from bayes_aetc.simulators.command import Command
from bayes_aetc.simulators.umbridge import UMBridge
from bayes_aetc.solution.statistics import Statistic
from bayes_aetc.study.analysis import analyze
from bayes_aetc.study.estimation import estimate, load
from bayes_aetc.study.loop import Study
from bayes_aetc.study.oracle import oracle
from bayes_aetc.study.planning import Plan, plan
from bayes_aetc.study.prior_check import prior_predictive
from bayes_aetc.study.rare_study import rare_event

if TYPE_CHECKING:
    from bayes_aetc.io.tables.reading import read_runs

__version__ = "0.2.0"

__all__ = [
    "AETCError",
    "AETCWarning",
    "Command",
    "InputError",
    "Model",
    "ModelError",
    "Plan",
    "Prior",
    "Problem",
    "Result",
    "Statistic",
    "Study",
    "UMBridge",
    "__version__",
    "analyze",
    "difference",
    "estimate",
    "load",
    "oracle",
    "plan",
    "prior_predictive",
    "rare_event",
    "read_runs",
]


def __getattr__(name: str) -> Any:
    # These would load pandas, Matplotlib and JAX on every import.
    if name == "read_runs":
        return import_module("bayes_aetc.io.tables.reading").read_runs
    if name in ("plots", "programs"):
        return import_module(f"bayes_aetc.{name}")
    raise AttributeError(f"module 'bayes_aetc' has no attribute {name!r}")
