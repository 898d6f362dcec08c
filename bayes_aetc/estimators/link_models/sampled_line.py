"""Lines whose slopes come from NUTS: `noise="student_t"`, and a `program(x, y, scale)`."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bayes_aetc.estimators.link_models.least_squares import Drawn, LeastSquares
from bayes_aetc.estimators.link_models.protocol import DrawRequest, Outputs, Posterior
from bayes_aetc.posterior.conjugate import Conjugate, LinkDraws
from bayes_aetc.problem.options import Options

_STANDARD_SITES = ("intercept", "coefficients", "sigma")


class SampledLine(LeastSquares):
    """Its program sees standardised rows, and has a likelihood and a prior of its own."""

    has_closed_form = False

    def _with_rows(self, found: Posterior, drawn: Drawn, request: DrawRequest) -> Posterior:
        closed, link, sampled = drawn
        if sampled is None or sampled.own_line is link:  # the normal line stood in
            return super()._with_rows(found, drawn, request)
        from bayes_aetc.posterior.sites import posterior_sites, prior_sites, substituted

        program, task, unit, rng = sampled.program, sampled.task, sampled.unit, request.rng
        height, variables = self.data.runs.origin(0) + closed.y_mean, found.groups["posterior"]
        sites = posterior_sites(substituted, program, sampled.sites, task.args, rng)
        groups = found.groups | {
            "posterior": variables
            | {"model_mean": variables["mean"] - link.level + sampled.own_line.level},
            "log_likelihood": {"y": sites.log_likelihood.T[None, task.rows] - np.log(unit)},
            "posterior_predictive": {"y": height + unit * sites.predicted.T[None, task.rows]},
        }
        outputs = {"posterior": self._program_outputs(drawn, sampled.sites)}
        if request.with_prior and (prior := prior_sites(program, task.args, request.size, rng)):
            loadings = np.zeros_like(link.loadings)
            loadings[closed.active] = prior.values["coefficients"].T * unit * closed.rows**0.5
            level, sigma = (unit * prior.values[name][None] for name in ("intercept", "sigma"))
            outputs["prior"] = self._program_outputs(drawn, prior.values)
            groups["prior"] = self._line_variables(closed, LinkDraws(level, loadings, sigma**2))
            groups["prior_predictive"] = {"y": height + unit * prior.predicted.T[None, task.rows]}
        further = {name: one for name, one in sampled.sites.items() if name not in _STANDARD_SITES}
        own = {"posterior": further, "log_prior": sites.log_prior}
        return replace(found, groups=groups, sites=own, outputs=outputs)

    def _program_outputs(self, drawn: Drawn, values: dict[str, np.ndarray]) -> Outputs:
        from bayes_aetc.posterior.sites import posterior_sites, substituted

        closed, _, sampled = drawn
        assert sampled is not None
        (fitted, _, scale), height = sampled.task.args, self.data.runs.origin(0) + closed.y_mean

        def outputs(draws: np.ndarray, rows: np.ndarray, rng: np.random.Generator) -> np.ndarray:
            x = np.zeros((len(rows), fitted.shape[1]))
            basis = self._basis(closed, rows)[closed.active]
            x[:, sampled.task.columns] = basis.T * closed.rows**0.5
            some, args = {n: one[draws] for n, one in values.items()}, (x, np.zeros(len(x)), scale)
            sites = posterior_sites(substituted, sampled.program, some, args, rng)
            return height + sampled.unit * sites.predicted

        return outputs


class StudentNoise(SampledLine):
    option, value = "noise", "student_t"

    @classmethod
    def program(cls, options: Options, closed: Conjugate) -> Callable[..., Any]:
        from bayes_aetc.posterior.standardised_programs import student_t_program

        return student_t_program


class StandardisedProgram(SampledLine):
    option = "program"

    @classmethod
    def is_chosen(cls, options: Options) -> bool:
        if options.program is None:
            return False
        from bayes_aetc.posterior.contract import is_standardised

        return is_standardised(options.program)

    @classmethod
    def checked(cls, options: Options, names: Sequence[str]) -> Options:
        from bayes_aetc.posterior.sampled import check_standardised_program

        assert options.program is not None
        check_standardised_program(options.program)
        return options

    @classmethod
    def program(cls, options: Options, closed: Conjugate) -> Callable[..., Any]:
        from bayes_aetc.posterior.sampled import current_edition

        assert options.program is not None
        if not closed.active.any():
            return super().program(options, closed)
        return current_edition(options.program, int(closed.active.sum()))

    @property
    def has_flat_prior(self) -> bool:
        return False

    def _made_up_noise(self, posterior: Posterior) -> np.ndarray:
        # Only its slopes reach the estimate, so a bend that it fits excuses none in the residuals.
        predicted = posterior.groups["posterior_predictive"]["y"][0]
        return posterior.made_up_noise(np.median(predicted, axis=1))
