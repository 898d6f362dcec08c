"""What a user's `program(x, y=None)` must do, and the program as a function of flat arrays."""

import inspect
import math
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from numpyro import handlers
from numpyro.distributions import biject_to

from bayes_aetc.errors import InputError
from bayes_aetc.posterior.nuts import Program
from bayes_aetc.posterior.tracing import (
    Trace,
    digest_of,
    dry_run,
    expected_output,
    log_density,
    new_output,
    parameters_in,
    sites_at,
    support_ends,
)
from bayes_aetc.problem.known_inputs import KnownInputs

_STANDARD_SITES = {"intercept", "coefficients", "sigma"}
_TRIAL_ROWS = 23

Shapes = tuple[tuple[str, tuple[int, ...]], ...]


class Terms(NamedTuple):
    """A program at one point. `log_prior` is the density of the unconstrained parameters. The
    others are `(rows,)`, and `mu` is the expected output."""

    log_prior: Any
    log_likelihood: Any
    mu: Any
    observed: Any


class NewOutputs(NamedTuple):
    """A draw of each row's output, and the ends of its support; all `(rows,)`."""

    drawn: Any
    least: Any
    most: Any


@dataclass(frozen=True)
class BoundProgram:
    """A program on one table, which holds `width` cheap outputs and then the inputs' numbers.

    Attributes:
        inputs: The type of a row of the `inputs` that it is given, if it is given any.
        sees_y: False where its priors must do without the trusted outputs.
        digest, shapes: Its edition, and the unconstrained shape of each parameter.
    """

    program: Program
    width: int
    inputs: np.dtype | None = None
    sees_y: bool = True
    digest: str = ""
    shapes: Shapes = ()

    def __call__(self, table: Any, y: Any) -> None:
        x, given = table[:, : self.width], {}
        if self.inputs is not None:
            given["inputs"] = _unpacked(table[:, self.width :], self.inputs)
        if self.sees_y:
            self.program(x, y, **given)
        else:
            handlers.condition(self.program, {"y": y})(x, None, **given)

    @property
    def size(self) -> int:
        return sum(math.prod(shape) for _, shape in self.shapes)


@lru_cache(maxsize=64)
def is_standardised(program: Program) -> bool:
    """Whether this is a `program(x, y, scale)`, which sees standardised rows."""
    try:
        signature = inspect.signature(program)
    except (TypeError, ValueError):
        return True
    if "inputs" in signature.parameters:
        return False
    takes_two, takes_three = (_binds(signature, count) for count in (2, 3))
    if not (takes_two and takes_three):
        return takes_three
    try:
        names = set(_probe(program, *trial_rows(1)).sites)
    except Exception:
        return "scale" in signature.parameters or not _has_optional_y(signature)
    return names >= _STANDARD_SITES and ("mu" not in names or "scale" in signature.parameters)


def given_inputs(program: Program, inputs: KnownInputs | None) -> KnownInputs | None:
    """The `inputs`, if the program names them. One with a default for them can do without."""
    named = inspect.signature(program).parameters.get("inputs")
    if named is not None and inputs is None and named.default is named.empty:
        raise InputError(
            "This program takes inputs, and the input rows of these runs are not known. Give a "
            "table's as analyze(inputs=...), or resume an old store once."
        )
    return None if named is None else inputs


def bound(
    program: Program, width: int, inputs: KnownInputs | None = None, sees_y: bool = True
) -> BoundProgram:
    """The program as it now stands, on `width` cheap models, or an error that says how it fails."""
    inputs = given_inputs(program, inputs)
    found = BoundProgram(program, width, None if inputs is None else _row_type(inputs), sees_y)
    few, more = (trial_rows(width, inputs, rows) for rows in (_TRIAL_ROWS, _TRIAL_ROWS + 6))
    try:
        digest, first, second = digest_of(found, *few), _probe(found, *few), _probe(found, *more)
    except Exception as error:
        raise InputError(
            f"program(x, y) failed on trial rows, with x of shape {(_TRIAL_ROWS, width)}: "
            f"{type(error).__name__}: {error}. It must work on any number of rows, so take "
            "masks and sizes from its arguments."
        ) from error
    _check_sites(first, second, width)
    return replace(found, digest=digest, shapes=first.parameters)


def trace_at(program: BoundProgram, parameters: Any, x: Any, y: Any) -> tuple[Trace, Any]:
    """The trace and the log Jacobian at the unconstrained `parameters` `(size,)`."""
    free, start = {}, 0
    for name, shape in program.shapes:
        free[name] = parameters[start : (start := start + math.prod(shape))].reshape(shape)
    sites = sites_at(program, free, x, y)
    # Read from the finished trace, since a site inside `scan` has one step's values until then.
    jacobians = [
        biject_to(site["fn"].support).log_abs_det_jacobian(free[name], site["value"])
        for name, site in parameters_in(sites).items()
    ]
    return sites, sum(map(jnp.sum, jacobians))


def terms_at(program: BoundProgram, parameters: Any, x: Any, y: Any) -> Terms:
    sites, jacobian = trace_at(program, parameters, x, y)
    others = [site for name, site in sites.items() if site["type"] == "sample" and name != "y"]
    log_prior = jacobian + sum(jnp.sum(log_density(site)) for site in others)
    rowwise = (log_density(sites["y"]), expected_output(sites), sites["y"]["value"])
    return Terms(log_prior, *(jnp.broadcast_to(one, len(x)).astype(float) for one in rowwise))


def outputs_at(program: BoundProgram, seeded: Any, x: Any, y: Any) -> NewOutputs:
    """`seeded` `(size + 1,)` holds the parameters, and then a seed."""
    site = trace_at(program, seeded, x, y)[0]["y"]
    ends = (jnp.broadcast_to(end, len(x)).astype(float) for end in support_ends(site))
    return NewOutputs(new_output(site, jax.random.key(seeded[-1].astype(int)), len(x)), *ends)


def trial_rows(
    width: int, inputs: KnownInputs | None = None, rows: int = _TRIAL_ROWS
) -> tuple[np.ndarray, np.ndarray]:
    """Made-up outputs between 0 and 1, where logarithms and most densities are defined, beside
    real inputs."""
    table = np.random.default_rng(0).uniform(0.1, 0.9, (rows, width + 1))
    if inputs is None:
        return table[:, 1:], table[:, 0]
    numbers = inputs.first(rows)
    return np.hstack([table[:, 1:], np.resize(numbers, (rows, numbers.shape[1]))]), table[:, 0]


def _row_type(inputs: KnownInputs) -> np.dtype:
    """Categories, counts and switches are integers, so that they can index an array."""
    given = inputs.take(0, 1).dtype
    if not given.names:
        return np.dtype(float)

    def kind(name: str) -> type:
        return int if name in inputs.categories or given[name].base.kind in "biu" else float

    return np.dtype([(name, kind(name), given[name].shape) for name in given.names])


def _unpacked(numbers: Any, row_type: np.dtype) -> Any:
    if not row_type.names:
        return numbers
    found, start = {}, 0
    for name in row_type.names:
        field = row_type[name]
        columns = numbers[:, start : (start := start + math.prod(field.shape))]
        found[name] = columns.reshape(len(numbers), *field.shape).astype(field.base)
    return found


class _Probe(NamedTuple):
    """The shapes of the parameters, and those of all sites; of "y", that of its density."""

    parameters: Shapes
    sites: dict[str, Any]
    has_mean: bool


def _probe(program: Program, x: np.ndarray, y: np.ndarray) -> _Probe:
    """NumPy rows refuse a column that they lack, which JAX's would not."""
    found = []

    def look() -> None:
        sites = sites_at(program, None, x, y)
        parameters = tuple(
            (name, tuple(biject_to(site["fn"].support).inverse_shape(np.shape(site["value"]))))
            for name, site in parameters_in(sites).items()
        )
        shapes: dict[str, Any] = {name: np.shape(site["value"]) for name, site in sites.items()}
        is_observed = "y" in sites and sites["y"].get("is_observed")
        if "y" in sites:
            shapes["y"] = log_density(sites["y"]).shape if is_observed else "no obs=y"
        has_mean = shapes.get("y") == y.shape and expected_output(sites) is not None
        found.append(_Probe(parameters, shapes, has_mean))

    dry_run(look)
    return found[0]


def _check_sites(first: _Probe, second: _Probe, width: int) -> None:
    wanted = f"of shape {(_TRIAL_ROWS,)} when x has shape {(_TRIAL_ROWS, width)}"
    if "y_unobserved" in first.sites:
        raise InputError(
            "obs_mask= makes a parameter of each row, so the program cannot predict other rows. "
            "Leave rows out with .mask(...) on the distribution, or with numpyro.handlers.mask."
        )
    if first.sites.get("y") != (_TRIAL_ROWS,):
        raise InputError(
            f"program must have a site 'y' with obs=y and one density for each row, {wanted}; it "
            f"has {first.sites.get('y', 'none')}."
        )
    if not first.has_mean:
        raise InputError(
            "NumPyro knows no mean of the distribution of 'y', so record the expected output with "
            f"numpyro.deterministic('mu', ...), {wanted}; it has {first.sites.get('mu', 'none')}."
        )
    if first.parameters != second.parameters:
        raise InputError(
            "program has a parameter for each row, so it cannot predict a row that it has not "
            "seen. Integrate those out, as StudentT does for a normal with a scale of its own."
        )
    if not first.parameters:
        raise InputError("program has no parameter to fit: give it a numpyro.sample site.")


def _binds(signature: inspect.Signature, count: int) -> bool:
    try:
        signature.bind(*range(count))
    except TypeError:
        return False
    return True


def _has_optional_y(signature: inspect.Signature) -> bool:
    return "y" in signature.parameters and signature.parameters["y"].default is None
