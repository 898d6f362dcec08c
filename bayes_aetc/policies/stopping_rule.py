"""The k1/k2 stopping rule, which every adaptive method shares."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np


class Decision(NamedTuple):
    """A subset's standing after `t` joint rows.

    Attributes:
        subset: Sorted positions in `models`.
        k1, k2: The two terms of the loss k1/(B - c_all m) + k2/m.
        m: The best number of joint rows, B/(c_all + sqrt(c_all k1/k2)).
        loss: The mean squared error expected once the budget is spent.
    """

    t: int
    subset: tuple[int, ...]
    k1: float
    k2: float
    m: float
    loss: float

    @property
    def S(self) -> tuple[int, ...]:
        """The paper's name for `subset`."""
        return self.subset


def best_exploration(
    k1: np.ndarray, k2: np.ndarray, budget: np.ndarray | float, joint_cost: float
) -> np.ndarray:
    """m = B/(c_all + sqrt(c_all k1/k2)), the minimum of k1/(B - c_all m) + k2/m.

    With nothing explained (k1 = 0), the whole budget goes to exploring.
    """
    root = np.sqrt(k2)
    total = joint_cost * root + np.sqrt(joint_cost) * np.sqrt(k1)
    return np.divide(
        budget * root, total, out=np.zeros_like(total) + budget / joint_cost, where=total > 0
    )


@dataclass(frozen=True, eq=False)
class Scores:
    """Each candidate subset's figures after `t` joint rows; `chain(i)` lists candidate i's models.

    A candidate that the budget cannot pay for has an infinite loss. For chains, `parts` holds
    each d_j and then k2, `(position, candidates)`, padded in front with zeros.
    """

    t: int
    chain: Callable[[int], Sequence[int]]
    k1: np.ndarray
    k2: np.ndarray
    m: np.ndarray
    loss: np.ndarray
    notes: tuple[str, ...] = ()
    parts: np.ndarray | None = None

    @property
    def best(self) -> int:
        return int(np.argmin(self.loss))

    def leading(self, top: int) -> list[int]:
        """The `top` affordable candidates, best first."""
        order = np.argsort(self.loss, kind="stable")[:top]
        return [int(index) for index in order if np.isfinite(self.loss[index])]

    def decision(self, index: int) -> Decision:
        figures = (float(values[index]) for values in (self.k1, self.k2, self.m, self.loss))
        return Decision(self.t, tuple(sorted(self.chain(index))), *figures)
