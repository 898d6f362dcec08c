"""One scalar regression handed to a NumPyro program, and its draws brought back."""

from typing import Any, NamedTuple

import jax
import numpy as np

from bayes_aetc.errors import InputError
from bayes_aetc.posterior.conjugate import Conjugate, LinkDraws
from bayes_aetc.posterior.coordinates import ScaledSurface, Task, traced
from bayes_aetc.posterior.fit_settings import FitSettings
from bayes_aetc.posterior.input_terms import LineDraws, TermsLink
from bayes_aetc.posterior.nuts import Chains, Program, sample
from bayes_aetc.posterior.standardised_programs import (
    SIGMA_FLOOR,
    input_terms_program,
    normal_program,
    student_t_program,
)
from bayes_aetc.posterior.tracing import Edition, digest_of, is_latent
from bayes_aetc.regression.fit import triangle

# Rows are padded to one of these lengths. Without a closed form, rows past the last are not fitted.
ROW_LENGTHS = (128, 512, 2048)
_COLUMN_STEP = 8
_REWEIGHTINGS = 30


class Sampled(NamedTuple):
    """A program's draws. It saw y/`unit`, and the lines are in the user's units.

    Attributes:
        draws: The lines that the estimate uses, which pass through the residuals' mean.
        own_line: The program's own intercept and sigma, which its likelihood belongs to.
    """

    program: Program
    task: Task
    unit: float
    chains: Chains
    draws: LinkDraws
    own_line: LinkDraws

    @property
    def sites(self) -> dict[str, np.ndarray]:
        """Each site's draws `(chains * draws, ...)`."""
        return {name: one.reshape(-1, *one.shape[2:]) for name, one in self.chains.sites.items()}


def sample_link(
    posterior: Conjugate, program: Program, settings: FitSettings, rng: np.random.Generator
) -> Sampled:
    """NUTS on the rows behind the closed form."""
    task, unit = standardised(posterior, program)
    found = sample(ScaledSurface(program), task, settings, rng)
    count, rank = settings.chains * settings.draws, int(posterior.active.sum())
    loadings = np.zeros((*posterior.loadings.shape, count))
    loadings[0, :rank] = found.sites["coefficients"].reshape(count, -1).T[:rank]
    loadings *= unit * posterior.rows**0.5
    level, sigma = (unit * found.sites[name].reshape(1, count) for name in ("intercept", "sigma"))
    own_line = LinkDraws(level, loadings, sigma**2)
    if program is normal_program:
        return Sampled(program, task, unit, found, own_line, own_line)
    # Only the slopes are the program's. Its intercept may be a median, and its sigma need not be
    # a standard deviation, so both come from the actual residuals about each drawn line.
    misfit = np.sum((loadings - posterior.loadings[..., None]) ** 2, axis=1)
    variance = (posterior.rss + misfit) / rng.chisquare(posterior.t - 1, count)
    level = np.sqrt(variance / posterior.t) * rng.standard_normal(count)
    return Sampled(program, task, unit, found, LinkDraws(level, loadings, variance), own_line)


def sample_terms(
    link: TermsLink, phi: np.ndarray, settings: FitSettings, rng: np.random.Generator
) -> tuple[LineDraws, np.ndarray, Chains]:
    """NUTS on the program with the input terms `phi` `(terms, n)`: the line, w `(terms, draws)`
    and the chains. The closed form only sets the sampler's coordinates."""
    used = link.scales > 0
    kept, rows = np.append(np.ones_like(link.free), used), np.ones(len(link.y), bool)
    args = (link.x.T, link.y, phi[used].T, link.scales[used])
    axes, dof = link.axes[np.ix_(kept, kept)], float(link.fit.dof[0])
    task = Task(args, rows, link.free[1:], link.centre[kept], link.sigma, dof + 1, axes)
    found = sample(ScaledSurface(input_terms_program), task, settings, rng)
    count = settings.chains * settings.draws
    normals = np.dstack([found.positions[name] for name in ("intercept", "coefficients")])
    normals = (normals.reshape(count, -1) * link.free).T
    terms = np.zeros((len(used), count))
    terms[used] = found.sites["terms"].reshape(count, used.sum()).T
    return LineDraws(found.sites["sigma"].reshape(1, count), normals[None]), terms, found


def standardised(posterior: Conjugate, program: Program) -> tuple[Task, float]:
    """The rows as `program` takes them, and the unit of its y."""
    rank, root = int(posterior.active.sum()), posterior.rows**0.5
    built_in = program in (normal_program, student_t_program)
    width = max(-(-rank // _COLUMN_STEP), 1) * _COLUMN_STEP if built_in else rank
    loadings = posterior.loadings[0]
    unit = float(np.sqrt(posterior.rss[0] + loadings @ loadings) / root)
    scale = float(np.sqrt(posterior.rss[0] / posterior.dof[0]) / unit)

    def table(ones: np.ndarray, basis: np.ndarray, y: np.ndarray) -> np.ndarray:
        x = np.pad(basis[:rank].T * root, [(0, 0), (0, width - rank)])
        return np.column_stack([ones, x, y / unit])

    basis = posterior.basis[0]
    rows = table(np.ones(posterior.t), basis, loadings @ basis + posterior.residuals[0])
    lengths = ROW_LENGTHS[:1] if program is normal_program else ROW_LENGTHS
    length = next((one for one in lengths if one >= posterior.t), lengths[-1])
    padded = np.resize(rows, (length, width + 2))
    args: tuple[Any, ...] = (padded[:, 1:-1], padded[:, -1], scale)
    weight = min(posterior.rows, length)
    if program is normal_program:
        # Normal rows past the padded length enter exactly, through their sums of squares.
        folded, count = [np.zeros((width + 2, width + 2)), rows[length:]], len(rows[length:]) * 1.0
        if (pseudo := posterior.pseudo) is not None:
            offset = pseudo.mean - np.append(posterior.x_mean, posterior.y_mean)
            stated = np.vstack([pseudo.weight**0.5 * offset, pseudo.scatter]).T
            ones = np.append(pseudo.weight**0.5, np.zeros(len(pseudo.scatter)))
            folded.append(table(ones, posterior.whitener[0] @ stated[:-1], stated[-1]))
            count += pseudo.added_dof
        args, weight = (*args, triangle(np.vstack(folded)), count), posterior.rows
    centre = np.pad(loadings[:rank] / (unit * root), (1, width - rank))
    if program is student_t_program:
        centre, scale = _robust_fit(rows[:length], centre, scale, rank)
    real_rows, real_columns = np.arange(length) < posterior.t, np.arange(width) < rank
    return Task(args, real_rows, real_columns, centre, scale, float(weight)), unit


def _robust_fit(
    rows: np.ndarray, line: np.ndarray, scale: float, rank: int
) -> tuple[np.ndarray, float]:
    """Reweighted least squares for Student's t with 2 degrees of freedom. Outliers put the
    posterior so far from least squares that NUTS mixes badly about that line."""
    x, y, least = rows[:, :-1], rows[:, -1], SIGMA_FLOOR * scale / len(rows)
    for _ in range(_REWEIGHTINGS):
        roots = np.sqrt(3 / (2 + ((y - x @ line) / scale) ** 2))
        line = np.linalg.lstsq(x * roots[:, None], y * roots)[0]
        misfit = float(np.linalg.norm(roots * (y - x @ line)))
        scale = max(misfit / (len(y) - 1 - rank) ** 0.5, least)
    return line, scale


def current_edition(program: Program, width: int) -> Edition:
    """A `program(x, y, scale)` as it now stands."""
    rows = np.random.default_rng(0).standard_normal((ROW_LENGTHS[0], width + 1))
    return Edition(program, digest_of(program, rows[:, 1:], rows[:, 0], 0.5))


def check_standardised_program(program: Program) -> None:
    """Refuse a `program(x, y, scale)` that breaks its contract, by tracing it on made-up rows."""
    rows, width = ROW_LENGTHS[0], 2
    shapes = {}

    def inspect(*args: Any) -> None:
        for name, site in traced(program, args).items():
            if site["type"] in ("sample", "deterministic"):
                shapes[name] = np.shape(site["value"])
            if name == "y":
                shapes[name] = site["fn"].batch_shape if site.get("is_observed") else "no obs=y"
            elif is_latent(site) and site["fn"].support.is_discrete:
                raise ValueError(f"NUTS cannot sample the discrete site {name!r}")

    try:
        with jax.enable_x64(True):
            jax.eval_shape(inspect, np.ones((rows, width)), np.ones(rows), 1.0)
    except Exception as error:
        raise InputError(
            f"program(x, y, scale) failed on trial rows with {type(error).__name__}: {error}"
        ) from error
    wanted = {"intercept": (), "coefficients": (width,), "sigma": (), "y": (rows,)}
    for name, shape in wanted.items():
        if shapes.get(name) != shape:
            raise InputError(
                f"program must have a site {name!r} of shape {shape} when x has shape "
                f"{(rows, width)}; it has {shapes.get(name, 'none')}."
            )
