"""A program's prior on cheap runs alone, in the groups that ArviZ knows."""

from typing import Any

import numpy as np
import xarray as xr

from bayes_aetc.checks.datasets import labelled, site_arrays, with_statistics
from bayes_aetc.errors import InputError
from bayes_aetc.estimators.model_based import Bootstrap, statistic_draws
from bayes_aetc.estimators.predictive import Predictive
from bayes_aetc.posterior.arviz_compat import assemble
from bayes_aetc.posterior.contract import bound, given_inputs, is_standardised, trial_rows
from bayes_aetc.posterior.curves import Curves
from bayes_aetc.posterior.fit_settings import FitSettings
from bayes_aetc.posterior.nuts import Program
from bayes_aetc.posterior.program_fit import ProgramCurves
from bayes_aetc.posterior.sites import prior_parameters
from bayes_aetc.problem.known_inputs import KnownInputs
from bayes_aetc.problem.targets import named_targets


class PriorExport:
    """It refuses what cannot work when it is made, before the cheap `models` have run."""

    def __init__(
        self,
        program: Program,
        models: list[str],
        inputs: KnownInputs,
        settings: FitSettings,
        statistics: Any,
    ) -> None:
        if is_standardised(program):
            raise InputError("A program(x, y, scale) needs the trusted runs, which set its units.")
        self._models, self._settings = models, settings
        self._inputs, self._targets = given_inputs(program, inputs), named_targets(statistics)
        self._program = bound(program, len(models), inputs, sees_y=False)
        self._rng = np.random.default_rng(settings.seed)
        trial = trial_rows(len(models), self._inputs)
        if prior_parameters(self._program, trial, 1, self._rng) is None:
            raise InputError(
                "This program's prior cannot be drawn from: it is flat, or shaped by a factor. "
                "Give each parameter a proper distribution."
            )

    def on(self, cheap: np.ndarray) -> Any:
        """ArviZ's container, for the cheap outputs `(rows, models)`."""
        rng, ids, x = self._rng, np.arange(len(cheap)), cheap
        if self._inputs is not None:
            x = np.hstack([cheap, self._inputs.numbers(0, len(ids))])
        prior = ProgramCurves(self._program, x, np.zeros(len(ids)), self._settings).prior(rng)
        assert prior is not None
        sites, draws = prior.sites(rng), np.arange(prior.count)
        labels = {"chain": [0], "draw": draws, "row": ids, "regressor": self._models}
        ours = {"model_mean": labelled(prior.fitted.mean(axis=1)[None], ["chain", "draw"], labels)}
        variables = xr.Dataset(site_arrays({"mu": prior.fitted} | sites.values, labels) | ours)
        predicted = labelled(sites.predicted[None], ["chain", "draw", "row"], labels)
        groups = {
            "prior": with_statistics(variables, list(self._targets), self._statistics(prior)),
            "prior_predictive": xr.Dataset({"y": predicted}),
            "constant_data": xr.Dataset({"x": labelled(cheap.T, ["regressor", "row"], labels)}),
        }
        return assemble(groups)

    def _statistics(self, prior: Curves) -> np.ndarray:
        def outputs(draws: np.ndarray, rows: np.ndarray, rng: np.random.Generator) -> np.ndarray:
            return prior.outputs_at(draws, prior.x[rows], rng)

        if not (targets := list(self._targets.values())):
            return np.zeros(0)
        count = len(prior.x)
        bootstrap = Bootstrap(Predictive([prior.x[:, 0]], [0.0], count, ids=np.arange(count)))
        every = np.arange(prior.count)
        return statistic_draws(outputs, bootstrap, every, targets, 1, self._rng).values
