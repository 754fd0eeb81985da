"""What the first rows of a file say about the start, by least squares over the model's own path."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from bda_cli.common.arrays import Array, Mask
from bda_cli.common.differences import forward_differences
from bda_cli.estimation.simulation import Simulation
from bda_cli.filters.prior import InitialPrior

_ITERATIONS = 40
_LENGTHS = 0.5 ** np.arange(12)  # of a Gauss–Newton step, which are all tried at once
_SETTLED = 0.01  # of log-likelihood


class Solution(NamedTuple):
    """The unknowns u are the columns, in the prior's spreads from its mean."""

    u: Array
    rows: int = 0
    values: int = 0
    chi_square: float = math.inf  # of the values, and of the unknowns that have a Gaussian prior
    information: Array = np.zeros((0, 0))  # of the values
    moves: Array = np.zeros((0, 0))  # ∂state/∂u, as (unknown, column)
    step: float = math.inf

    @property
    def agrees(self) -> bool:
        return self.chi_square < chi_square_limit(self.values)


@dataclass(frozen=True, eq=False)
class FirstRows:
    simulation: Simulation  # over all the rows that may be used
    errors: Array  # their standard deviations (time, quantity)
    prior: InitialPrior
    # The unknowns whose prior is a mere guess. It has heavy tails, so that the data can move them any
    # distance.
    guessed: Mask

    def states(self, u: Array) -> Array:
        prior = replace(self.prior, mean=self.prior.mean + u * self.prior.spread)
        return prior.states(self.simulation.propagator.system, np.zeros(u.shape))

    def precision(self, u: Array) -> Array:
        return np.asarray(np.where(self.guessed, 1 / (1 + u * u), 1))

    def solve(self, rows: int, near: Solution) -> Solution:
        """The best fit to that many rows.

        From a poor guess the priors may hold it back, or the parameters make up for the start. So the
        very first rows are tried again from the start that fits best alone.
        """
        found = self._descend(rows, near, self.precision)
        filled = self.simulation.present[:rows].any(axis=1).sum()
        if filled > self.simulation.propagator.system.order or not self.guessed.any():
            return found
        alone = self._descend(rows, near, lambda u: np.where(self.guessed, 1e-10, 1e10))
        return min(found, self._descend(rows, alone, self.precision), key=lambda each: each.chi_square)

    def _descend(self, rows: int, near: Solution, precision_at: Callable[[Array], Array]) -> Solution:
        """Gauss–Newton, with the prior's precision renewed at each step."""
        whole = self.simulation
        u = near.u
        simulation = replace(
            whole, start=self.prior.time, times=whole.times[:rows], values=whole.values[:rows]
        )
        errors = self.errors[:rows][simulation.present]
        simulation = simulation.with_step(min(near.step, whole.propagator.dt)).refined(
            self.states(u[None])[0], errors
        )

        def misfits(points: Array) -> Array:
            states = self.states(points)
            # With the parameters at their means, since each member gets momenta by its own masses later.
            return np.hstack([simulation.differences(states) / errors, self.states(points * self.guessed)])

        def costs(r: Array, points: Array, precision: Array) -> Array:
            prior = (precision * points**2).sum(axis=-1)
            return np.asarray(np.nan_to_num((r[..., : len(errors)] ** 2).sum(axis=-1) + prior, nan=np.inf))

        for _ in range(_ITERATIONS):
            r, slopes = forward_differences(misfits, u, 1e-6 * (1 + np.abs(u)))
            if not np.isfinite(slopes).all() or np.abs(slopes).max(initial=0) > 1e100:
                return Solution(near.u, rows)
            J = slopes[:, : len(errors)]
            precision = precision_at(u)
            change = -_solved(J @ J.T + np.diag(precision), J @ r[: len(errors)] + precision * u)
            trials = u + _LENGTHS[:, None] * change
            reached = costs(misfits(trials), trials, precision)
            if reached.min() > costs(r, u, precision) - 2 * _SETTLED:
                break
            u = trials[reached.argmin()]
        chi_square = float(r[: len(errors)] @ r[: len(errors)] + u @ (u * ~self.guessed))
        return Solution(
            u, rows, len(errors), chi_square, J @ J.T, slopes[:, len(errors) :], simulation.propagator.dt
        )

    def spread(self, solution: Solution, share: float = 1.0) -> Array:
        """Of each column, with that share of the information in the values."""
        precision = share * solution.information + np.diag(self.precision(solution.u))
        return np.asarray(
            np.sqrt(np.abs(np.einsum("ij,ij->j", solution.moves, _solved(precision, solution.moves))))
        )


def chi_square_limit(freedom: int) -> float:
    """The 99.9% point of χ², after Wilson and Hilferty. It is right to 3%."""
    k = max(freedom, 1)
    return k * (1 - 2 / (9 * k) + 3.09 * math.sqrt(2 / (9 * k))) ** 3


def _solved(matrix: Array, right: Array) -> Array:
    scale = np.sqrt(matrix.diagonal())
    scaled = matrix / np.outer(scale, scale) + 1e-14 * np.eye(len(matrix))
    return np.asarray((np.linalg.solve(scaled, (right.T / scale).T).T / scale).T)
