"""One entry of a problem's inputs: a SciPy or NumPyro distribution, or categories.

The draws define an input. Its CDF and its inverse are used only once they have been tested against
the draws, since libraries do not always keep the three in step.
"""

import inspect
import math
import re
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from scipy.special import bdtr, bdtrc

from bayes_aetc.errors import InputError
from bayes_aetc.problem.low_discrepancy import MedianTree
from bayes_aetc.problem.numpyro_inputs import FEW, SOME, NumPyroCalls

# Floats from here on are all whole, whatever they measure.
LARGEST_WHOLE = 2.0**52
_TRIAL_VALUES = 2**15
_FALSE_ALARMS = 1e-12
_LEVELS = np.array([1e-3, 0.01, *(np.arange(1, 20) / 20.3), 0.99, 0.999])
# Numerical CDFs and inverses are good to about this probability.
_SLACK = 1e-4
# As many as Sobol rows have scramblings, so that each has its own and their error is counted.
_POOLS = 8
_HALVINGS = 60

# Keys that name a distribution's parameters. All but the last set also name ordinary categories.
_LIMITS = (("min", "max"), ("minimum", "maximum"), ("lower", "upper"), ("from", "to"))
_BOUNDS = {"low", "high", "lo", "hi", "start", "stop", "end"}.union(*_LIMITS)
_PARAMETERS_OR_CATEGORIES = _BOUNDS | {
    *("a", "b", "k", "alpha", "beta", "left", "right", "mode", "mean", "avg", "average", "width"),
}
_PARAMETERS = _PARAMETERS_OR_CATEGORIES | {
    *("mu", "sigma", "std", "sd", "stdv", "stdev", "stddev", "standarddeviation", "var", "cov"),
    *("cv", "variance", "loc", "scale", "shape", "rate", "lam", "lambda", "lb", "ub", "median"),
    *("lowerbound", "upperbound"),
}
# What a key may have around that name, as in x_min, max_value or sigma2.
_AROUND_NAME = re.compile(r"^x(?=.)|(?<=.)(value|val|limit)$|(?<=bound)s$|(?<=sigma)2$")
# The least probability that a float tells from 1.
LEAST_TAIL = 2.0**-53


class Consistency(NamedTuple):
    """Whether each function agrees with the draws; None if the distribution lacks it."""

    cdf: bool | None
    inverse: bool | None


class Marginal:
    """A distribution of any of these libraries, behind one interface. `where` names it."""

    def __init__(self, distribution: Any, where: str) -> None:
        if not is_distribution(distribution):
            shown = " ".join(repr(distribution).split())
            raise InputError(
                f"{where} is {shown:.80}. Give SciPy or NumPyro distributions, such as "
                "[scipy.stats.norm(0, 1)], one function sampler(rng, n), or all the inputs as a "
                "DataFrame of draws."
            )
        if isinstance(distribution, type) or bool(getattr(distribution, "numargs", 0)):
            raise InputError(f"{where} is a family of distributions; give it its parameters.")
        self.distribution, self.where = distribution, where
        self._calls = NumPyroCalls(distribution) if is_numpyro(distribution) else distribution
        self._is_checked = False

    def draw(self, rng: np.random.Generator, n: int) -> np.ndarray:
        """`n` values `(n, ...)`."""
        try:
            values = np.asarray(_draws(self._calls, rng, n))
            if values.dtype.hasobject:  # from a parameter such as 10**20, too large for an int64
                values = values.astype(float)
            if not self._is_checked and isinstance(self._calls, NumPyroCalls):
                self._calls.check(values)
        except Exception as error:
            cause = str(error).strip().partition("\n")[0].rstrip(".")
            raise InputError(
                f"{self.where} cannot be drawn from; check its parameters. It raised "
                f"{type(error).__name__}: {cause:.300}."
            ) from error
        if not self._is_checked and np.isinf(self._checked(values)).all(axis=0).any():
            raise InputError(f"{self.where} gives only infinite values; check its parameters.")
        self._is_checked = True
        return self._checked(values)

    @property
    def width(self) -> int:
        """How many numbers one value has."""
        return self._first[0].size

    @property
    def is_univariate(self) -> bool:
        """Whether those numbers are independent, so that each has quantiles of its own."""
        if is_numpyro(self.distribution):
            return not self.distribution.event_shape
        return self._first.ndim == 1 or _inverse_of(self._calls) is not None

    def at(self, points: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """The values `(n, ...)` at uniform `points` `(n, width)`.

        Without quantiles, each is the draw at that place in a pool of new draws. Its distribution
        is then still the input's own, exactly.
        """
        if self.pools is None:
            values = self.quantile(points)
        else:
            values, size = np.empty(points.shape), pool_size(len(points))
            for first in range(min(self.pools, len(points))):
                pool, its = self.draw(rng, size).reshape(size, -1), np.s_[first :: self.pools]
                if self.is_univariate:
                    ranks = (points[its] * size).astype(int)
                    values[its] = np.take_along_axis(np.sort(pool, axis=0), ranks, axis=0)
                else:
                    values[its] = pool[MedianTree(pool).picks(points[its])]
        return self.shaped(values)

    def shaped(self, columns: np.ndarray) -> np.ndarray:
        """Numbers `(n, width)` as values `(n, ...)`."""
        return self._checked(columns).reshape(len(columns), *self._first.shape[1:])

    @property
    def pools(self) -> int | None:
        """How many pools `at` draws; None if it has quantiles."""
        if self.has_quantiles:
            return None
        return _POOLS if self.is_univariate else 1

    def __getstate__(self) -> dict[str, Any]:
        """The trial draws are seeded, and would be most of a pickled result."""
        return {name: value for name, value in vars(self).items() if name != "_trial"}

    @cached_property
    def few_values(self) -> np.ndarray:
        """For each number `(width,)`, the distinct values in 64 draws."""
        ordered = np.sort(self._first.reshape(FEW, -1), axis=0)
        return np.asarray(1 + np.count_nonzero(ordered[1:] != ordered[:-1], axis=0))

    @property
    def has_quantiles(self) -> bool:
        return bool(self.agreement.inverse or (self.agreement.cdf and self._is_count))

    def quantile(self, points: np.ndarray) -> np.ndarray:
        """The inverse CDF at `points` `(n, width)`, of an input that `has_quantiles` or a CDF."""
        return self._inverse(points) if self.agreement.inverse else self._least_reaching(points)

    def probability(self, values: np.ndarray) -> np.ndarray:
        """The CDF at `values` `(n, width)`."""
        found = self._on_columns(self._calls.cdf, values).astype(float)
        return np.where(self._has_no_scale, values >= self._trial[0], found)

    def typed(self, values: np.ndarray) -> np.ndarray:
        """`values` in the type that a model gets by name."""
        # SciPy's newer discrete distributions draw floats.
        kinds = [kind.__name__ for kind in type(self.distribution).__mro__]
        is_integer = "DiscreteDistribution" in kinds or self._first.dtype.kind in "iub"
        return values.astype(np.int64 if is_integer else float)

    @property
    def is_continuous(self) -> bool:
        """Whether no value came twice in the trial."""
        return bool(np.diff(self._trial, axis=0).all())

    @property
    def fixed(self) -> np.ndarray:
        """Which numbers `(width,)` never vary, as far as anything shows."""
        is_constant = self._trial[0] == self._trial[-1]
        if not (is_constant.any() and self.agreement.inverse):
            return is_constant
        low, high = self._inverse(np.repeat([[LEAST_TAIL], [1 - LEAST_TAIL]], self.width, axis=1))
        return is_constant & (low == high)

    @cached_property
    def _has_no_scale(self) -> np.ndarray:
        """With a scale of 0, SciPy draws one value and has NaN for its CDF and quantiles."""
        is_constant = self._trial[0] == self._trial[-1]
        half = np.full((1, self.width), 0.5)
        median = _tried(lambda: self._on_columns(_inverse_of(self._calls), half)[0])
        return is_constant & (median is not None and np.isnan(median))

    @cached_property
    def agreement(self) -> Consistency:
        if not self.is_univariate:
            return Consistency(None, None)
        trial, size = self._trial, len(self._trial)
        tail = 2 ** np.arange(int(np.log2(size)))
        ranks = np.unique([*(tail - 1), *(size * _LEVELS).astype(int), *(size - tail)])[:, None]
        bounds = _tried(lambda: self._probabilities_around(trial[ranks[:, 0]]))
        cdf = None if bounds is None else _is_likely(ranks, ranks + 1, size, *bounds)

        levels = np.repeat(_LEVELS[:, None], self.width, axis=1)
        quantiles = _tried(lambda: self._inverse(levels))
        if quantiles is None:
            return Consistency(cdf, None)
        if np.isnan(quantiles).any() or (self._is_count and (quantiles % 1).any()):
            return Consistency(cdf, False)
        if cdf is not None:
            low, high = self._probabilities_around(quantiles)
            # The inverse of a CDF is as right or as wrong as that is.
            if (np.maximum(low - levels, levels - high) < _SLACK).all():
                return Consistency(cdf, cdf)
        below, through = ((trial <= edge[:, None]).sum(axis=1) for edge in self._around(quantiles))
        inverse = _is_likely(below, through, size, levels, levels)
        if cdf and inverse:  # one of them is wrong, by too little for the trial to say which
            return Consistency(False, self._draws_by_inverse())
        return Consistency(cdf, inverse)

    @cached_property
    def _first(self) -> np.ndarray:
        return self.draw(np.random.default_rng(0), FEW)

    @cached_property
    def _trial(self) -> np.ndarray:
        """Draws `(n, width)` with each column sorted."""
        rng, size = np.random.default_rng(1), min(max(_TRIAL_VALUES // self.width, 4 * FEW), SOME)
        calls = -(-_TRIAL_VALUES // (size * self.width))
        if not is_numpyro(self.distribution):
            size, calls = 3 * FEW if self._draws_by_inverse() else size * calls, 1
        parts = [self._first, *(self.draw(rng, size) for _ in range(calls))]
        return np.sort(np.concatenate(parts, dtype=float).reshape(-1, self.width), axis=0)

    def _draws_by_inverse(self) -> bool:
        """Such draws need only a short trial, and may each take a search of an integral."""
        points = np.random.default_rng(0).random((2, self.width))
        found = _tried(lambda: self._on_columns(_inverse_of(self._calls), points))
        return np.array_equal(found, self._first[:2].reshape(2, -1))

    @cached_property
    def _is_count(self) -> bool:
        """Whether the values are whole numbers, and not merely very large or fixed."""
        trial = self._trial
        is_whole = np.abs(trial[[0, -1]]).max() < LARGEST_WHOLE and (trial == trial.round()).all()
        return bool(is_whole and (self._first.dtype.kind in "iub" or (trial[0] < trial[-1]).all()))

    def _inverse(self, points: np.ndarray) -> np.ndarray:
        found = self._on_columns(_inverse_of(self._calls), points)
        return np.where(self._has_no_scale, self._trial[0], found)

    def _least_reaching(self, points: np.ndarray) -> np.ndarray:
        """The least value whose CDF reaches each point, by bisection. Of counts, a whole one."""

        def reaches(values: np.ndarray) -> np.ndarray:
            found = self.probability(values)  # which may be NaN outside the support
            return np.asarray(np.where(np.isnan(found), values > self._trial[-1], found) >= points)

        unit = 1 if self._is_count else np.ptp(self._trial, axis=0)
        low, high = np.broadcast_arrays(self._trial[0] - unit, self._trial[-1], points)[:2]
        for step in 2.0 ** np.arange(52):
            over, under = reaches(low), ~reaches(high)
            if not (over | under).any():
                break
            low, high = low - unit * step * over, high + unit * step * under
        for _ in range(_HALVINGS):
            if self._is_count and (high - low <= 1).all():
                break
            middle = np.ceil((low + high) / 2) if self._is_count else (low + high) / 2
            is_past = reaches(middle)
            low, high = np.where(is_past, low, middle), np.where(is_past, middle, high)
        return high

    def _around(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Just below and just above `values`, so that atoms and rounding lie between."""
        if self._is_count:
            return values - 1, values
        size = np.abs(self._trial[len(self._trial) // 2]) + np.abs(values)
        step = np.where(np.isfinite(size), 1e-12 * size + 1e-300, 0)
        return values - step, values + step

    def _probabilities_around(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        low, high = np.split(self.probability(np.concatenate(self._around(values))), 2)
        # A CDF may be NaN outside its support, and then that side tests nothing.
        return np.where(np.isnan(low), 0 * high, low), np.where(np.isnan(high), 1 + 0 * low, high)

    def _on_columns(self, function: Any, columns: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            found = function(columns.reshape(len(columns), *self._first.shape[1:]))
        return np.asarray(found).reshape(columns.shape)

    def _checked(self, values: np.ndarray) -> np.ndarray:
        if values.dtype.kind == "c":
            raise InputError(f"{self.where} gives complex numbers; draw them in a sampler(rng, n).")
        if np.isnan(values).any():
            raise InputError(f"{self.where} gives NaN; check its parameters.")
        return values


class Categories(Marginal):
    """A choice among `values`, held as a distribution of their positions."""

    def __init__(self, given: Mapping[Any, float] | Sequence[Any], where: str) -> None:
        from scipy import stats

        kinds = {_kind(value) for value in given}
        if len(kinds) != 1 or None in kinds:
            raise InputError(
                f"The categories of {where} must be all text, all numbers or all True and False; "
                f"got {given!r:.80}."
            )
        if _names_parameters(given):
            raise InputError(
                f"{where} is {given!r:.80}, which looks like a distribution's parameters. A dict "
                "gives categories as {value: probability}; for a number, give a distribution such "
                "as scipy.stats.uniform(low, width) or scipy.stats.norm(mean, sd)."
            )
        if not isinstance(given, Mapping) and kinds == {Real} and len(given) > 1:
            raise InputError(
                f"{where} is {given!r:.80}, which could be bounds, choices or draws. Give a "
                "distribution such as scipy.stats.uniform(low, width), choices as "
                "{value: probability}, or all the inputs as a DataFrame of draws."
            )
        self.values = np.array(list(given))
        if len(set(given)) < len(given):
            raise InputError(f"{where} lists a category twice; give {{value: probability}}.")
        even = [1 / len(given)] * len(given)
        chances = list(given.values()) if isinstance(given, Mapping) else even
        is_usable = all(isinstance(chance, Real) and float(chance) >= 0 for chance in chances)
        if not is_usable or not math.isclose(sum(chances), 1, rel_tol=1e-6):
            raise InputError(f"The probabilities of {where} must add up to 1; got {given!r:.80}.")
        self.probabilities = [float(chance) for chance in chances]
        shares = np.divide(self.probabilities, sum(self.probabilities))
        super().__init__(stats.rv_discrete(values=(range(len(given)), shares)), where)

    @property
    def may_be_bounds(self) -> bool:
        """Whether these could as well be limits that happen to add up to 1."""
        chances = dict(zip(map(_bare_name, self.values), self.probabilities, strict=True))
        limits = [chances[a] < chances[b] for a, b in _LIMITS if a in chances and b in chances]
        is_rising = len(chances) == 2 or self.probabilities == sorted(set(self.probabilities))
        is_range = any(limits) and is_rising
        return chances.keys() <= _PARAMETERS and (is_range or self.probabilities == [0, 1])

    def typed(self, values: np.ndarray) -> np.ndarray:
        return self.values[values.astype(int)]

    @cached_property
    def few_values(self) -> np.ndarray:
        return np.array([np.count_nonzero(self.probabilities)])

    def rarest_last(self, points: np.ndarray) -> np.ndarray:
        """Points that `at` maps as it would `points`, were the categories listed by their share."""
        shares = self.distribution.pk
        order = np.argsort(-shares, kind="stable")[: np.count_nonzero(shares)]
        chosen = order[np.searchsorted(np.cumsum(shares[order])[:-1], points)]
        return np.asarray(np.cumsum(shares)[chosen] - shares[chosen] / 2)


def pool_size(rows: int) -> int:
    """The draws in each pool from which so many rows are picked."""
    return max(SOME, 4 * rows)


def inside_unit(probabilities: np.ndarray) -> np.ndarray:
    """Kept from 0 and 1, where quantiles may be infinite."""
    return probabilities.clip(LEAST_TAIL, 1 - LEAST_TAIL)


def by_marginal(marginals: Sequence[Marginal], columns: np.ndarray) -> Iterator[Any]:
    """Each of the `marginals` with its own part of the `columns` `(n, d)`."""
    edges = np.cumsum([one.width for one in marginals])[:-1]
    return zip(marginals, np.hsplit(columns, edges), strict=True)


def is_distribution(candidate: Any) -> bool:
    return hasattr(candidate, "rvs") or is_numpyro(candidate) or hasattr(candidate, "icdf")


def is_numpyro(candidate: Any) -> bool:
    return hasattr(candidate, "batch_shape") and hasattr(candidate, "sample")


def scipy_parameters(one: Any) -> dict[str, Any]:
    """The parameters by name of one of SciPy's classic distributions, frozen or not."""
    from scipy import stats

    family = getattr(one, "dist", one)
    usual = {"loc": 0, "scale": 1} if isinstance(family, stats.rv_continuous) else {"loc": 0}
    keys = [*(family.shapes or "").replace(",", " ").split(), *usual]
    by_position = dict(zip(keys, getattr(one, "args", ()), strict=False))
    return usual | by_position | getattr(one, "kwds", {})


def _names_parameters(given: Any) -> bool:
    if not isinstance(given, Mapping):
        return False
    keys = set(map(_bare_name, given))
    values = list(given.values())
    if not keys <= _PARAMETERS or not all(isinstance(value, Real) for value in values):
        return False
    is_share = min(values) >= 0 and math.isclose(sum(values), 1, rel_tol=1e-6)
    if not keys <= _PARAMETERS_OR_CATEGORIES:
        return True
    return bool(keys & _BOUNDS) and (not is_share or values == [0, 1])


def _bare_name(key: Any) -> str:
    return _AROUND_NAME.sub("", re.sub(r"[\s_.-]", "", str(key).lower()))


def _is_likely(below: Any, through: Any, size: int, low: np.ndarray, high: np.ndarray) -> bool:
    """Whether, of `size` draws, as few as `below` can fall under values that have the probability
    `low` under them, and as many as `through` can fall within the probability `high`."""
    slack = 0.1 / size
    few = bdtr(below, size, np.clip(low - slack, 0, 1))
    many = bdtrc(through - 1, size, np.clip(high + slack, 0, 1))
    return bool((np.minimum(few, many) > _FALSE_ALARMS).all())


def _tried(call: Callable[[], Any]) -> Any:
    """None if the distribution cannot do this."""
    with warnings.catch_warnings(action="ignore"):
        try:
            return call()
        except InputError:
            raise
        except Exception:
            return None


def _inverse_of(one: Any) -> Any:
    return getattr(one, "ppf", None) or getattr(one, "icdf", None)


def _kind(value: Any) -> type | None:
    value = value.item() if isinstance(value, np.generic) else value
    return next((kind for kind in (str, bool, Real) if isinstance(value, kind)), None)


def _draws(one: Any, rng: np.random.Generator, n: int) -> np.ndarray:
    """SciPy takes and returns other shapes for each kind of distribution."""
    if not hasattr(one, "rvs"):
        return one.sample(n, rng=rng) if hasattr(one, "sample") else one.icdf(rng.random(n))
    if hasattr(one, "dist") and hasattr(one.dist, "pmf"):
        given = scipy_parameters(one)
        if np.any(np.mod(given["loc"], 1)):  # rvs would cut the fraction off
            whole = one.dist(**given | {"loc": np.zeros(np.shape(given["loc"]), int)})
            return _draws(whole, rng, n) + np.asarray(given["loc"])
    parameters = [*getattr(one, "args", ()), *getattr(one, "kwds", {}).values()]
    if any(map(np.ndim, parameters)):
        # An array may be one distribution's parameter, as in poisson_binom; the support tells.
        with np.errstate(invalid="ignore"):
            return one.rvs(size=(n, *np.shape(one.support()[0])), random_state=rng)
    if type(one).__name__ in ("multinomial_frozen", "multivariate_hypergeom_frozen"):
        # Their parameters broadcast to a batch of vectors, which `size` must include.
        return one.rvs(size=(n, *np.shape(one.mean())[:-1]), random_state=rng)
    if not parameters and not _takes_size(one):
        return np.array([one.rvs(random_state=rng) for _ in range(n)])
    drawn = one.rvs(size=n, random_state=rng)
    # normal_inverse_gamma gives an array for each component.
    return np.stack(drawn, axis=1) if isinstance(drawn, tuple) else drawn


def _takes_size(one: Any) -> bool:
    taken = inspect.signature(one.rvs).parameters.values()
    return any(each.name == "size" or each.kind is each.VAR_KEYWORD for each in taken)
