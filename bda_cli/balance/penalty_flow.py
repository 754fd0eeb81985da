"""The penalty's gradient flow and Gauss–Newton iteration, on lanes.

The unknown is u = B(q − q̂), so that q = q̂ + Cu and only C = B⁻¹ is needed. With the gradient
r = u + ℓGᵀ(g − γĝ), the Woodbury identity turns (B + sℓGᵀG)⁻¹r into C(r − Gᵀ(GCGᵀ + I/(sℓ))⁻¹GCr).
"""

import math
from typing import NamedTuple

import numpy as np

from bda_cli.common.arrays import Array
from bda_cli.common.monitor import Monitor
from bda_cli.dynamics import MechanicalSystem, geometry
from bda_cli.dynamics.block import Block, Launch, gather, load, open_block, store
from bda_cli.dynamics.system import Solution
from bda_cli.kernels import linear
from bda_cli.kernels.jit import entry, inlined, routine
from bda_cli.kernels.lanes import WIDTH, Lanes, Rows, anywhere, lanes, take, where

TOLERANCE = 1e-8  # on the Gauss–Newton increment, relative to the size of the positions
TRIALS = 200


class Descent(NamedTuple):
    """How the cost is brought down."""

    adaptive: bool  # whether s follows the cost, or stays as it is
    step: float  # s, at first
    damped: bool  # whether s also damps the matrix, as in the flow, or only shortens the increment

    @property
    def trials(self) -> int:
        return TRIALS if self.adaptive else int(TRIALS / 4 / self.step) + TRIALS


class _Problem(NamedTuple):
    euclidean: bool  # whether C is the identity
    covariance: Array  # C, otherwise
    band: int  # of GCGᵀ
    weight: float  # ℓ
    tolerance: float
    trials: int


def descend(
    system: MechanicalSystem,
    analysis: Array,
    target: Array,
    root: Array | None,
    weight: float,
    descent: Descent,
    monitor: Monitor,
) -> Solution:
    tolerance = TOLERANCE * magnitude(analysis[:, : system.coordinates])
    if root is None:
        problem = _Problem(
            True, np.zeros((0, 0)), system.launcher.tables.band, weight, tolerance, descent.trials
        )
    else:
        problem = _Problem(False, root.T @ root, len(system.pattern) - 1, weight, tolerance, descent.trials)
    # A large ensemble goes in parts, so that an interruption need not wait for all of it.
    size = 1000 * WIDTH if descent.adaptive else WIDTH
    parts = []
    for first in range(0, len(analysis), size):
        monitor.poll()
        part = slice(first, first + size)
        parts.append(
            system.launcher.apply(
                _descend, analysis[part], (target[part], problem, descent), band=problem.band
            )
        )
    if len(parts) == 1:
        return parts[0]
    return Solution(np.concatenate([each.values for each in parts]), sum(each.unconverged for each in parts))


def magnitude(values: Array) -> float:
    """The power of ten that is nearest to their root mean square."""
    square = float(np.vdot(values, values)) / values.size
    return 10.0 ** round(math.log10(square) / 2) if 0 < square < math.inf else 1.0


@entry
def _descend(launch: Launch, targets: Array, problem: _Problem, descent: Descent) -> int:
    b, free = open_block(launch)
    target, free = take(free, b.tables.slot, 1)
    failures = 0
    for member in range(launch.first, launch.last, WIDTH):
        load(b, launch, member)
        gather(targets, member, target, b.tables.L)
        _minimise(b, problem, descent, target, free)
        failures += store(b, b.q, launch.out, member)
    return failures


@inlined
def _minimise(b: Block, problem: _Problem, descent: Descent, target: Rows, free: Rows) -> None:
    """Accept a step that does not raise the cost and double s, up to 1; otherwise quarter s."""
    N = b.tables.N
    u, gradient, du, dq, trial_u, trial_q, start, free = take(free, b.tables.slot, 7)
    linear.copy(b.q, start, N)
    linear.clear(u, N)
    s = lanes(descent.step)
    for _ in range(problem.trials):
        cost = _cost(b, problem, b.q, u, start, target)
        linear.copy(u, gradient, N)
        for i in range(b.tables.L):
            b.g[i] *= -problem.weight
        geometry.push(b, b.G, b.g, gradient)
        _increment(b, problem, gradient, lanes(1.0), du, dq, free)
        unsettled = linear.dot(dq, dq, N) >= problem.tolerance**2
        if not anywhere(unsettled):
            return
        if descent.damped and anywhere(s < 1.0):
            _increment(b, problem, gradient, s, du, dq, free)
        for i in range(N):
            trial_u[i] = u[i] - s * du[i]
            trial_q[i] = b.q[i] - s * dq[i]
        accepted = unsettled
        if descent.adaptive:
            # Near the minimum the cost changes by less than the rounding in g, which ℓg magnifies.
            size = (problem.tolerance / TOLERANCE) ** 2 + linear.dot(b.q, b.q, N)
            slope = linear.dot(b.G, b.G, geometry.entries(b)) / b.tables.L
            rounding = 1e-15 * (cost + math.sqrt(problem.weight * cost * size * slope))
            accepted = unsettled & (_cost(b, problem, trial_q, trial_u, start, target) <= cost + rounding)
            s = where(accepted, where(s < 0.5, 2.0 * s, 1.0), where(unsettled, 0.25 * s, s))
        for i in range(N):
            u[i] = where(accepted, trial_u[i], u[i])
            b.q[i] = where(accepted, trial_q[i], b.q[i])
    geometry.count_failures(b, unsettled)


@inlined
def _cost(b: Block, problem: _Problem, q: Rows, u: Rows, start: Rows, target: Rows) -> Lanes:
    """Twice the cost at q. Leaves g − γĝ and G in the block."""
    geometry.constraints(b, q, b.g, b.G)
    for i in range(b.tables.L):
        b.g[i] -= target[i]
    total = problem.weight * linear.dot(b.g, b.g, b.tables.L)
    for i in range(b.tables.N):
        total += u[i] * (q[i] - start[i])
    return math.fabs(total)


@routine
def _increment(b: Block, problem: _Problem, gradient: Rows, s: Lanes, du: Rows, dq: Rows, free: Rows) -> None:
    """dq = (B + sℓGᵀG)⁻¹r, and du = B·dq."""
    t = b.tables
    y, free = take(free, t.slot, 1)
    _gram(b, problem, dq)
    for i in range(t.L):
        b.matrix[linear.at(i, i, problem.band)] += 1.0 / (s * problem.weight)
    linear.factor(b.matrix, t.L, problem.band)
    _spread(problem, gradient, dq, t.N)
    geometry.multiply(b, b.G, dq, y)
    linear.solve(b.matrix, t.L, problem.band, y)
    linear.copy(gradient, du, t.N)
    geometry.push(b, b.G, y, du)
    _spread(problem, du, dq, t.N)


@inlined
def _spread(problem: _Problem, x: Rows, out: Rows, N: int) -> None:
    """out = Cx"""
    if problem.euclidean:
        linear.copy(x, out, N)
        return
    for i in range(N):
        total: Lanes = 0.0
        for j in range(N):
            total += problem.covariance[i, j] * x[j]
        out[i] = total


@inlined
def _gram(b: Block, problem: _Problem, ones: Rows) -> None:
    """The block's matrix ← GCGᵀ"""
    t = b.tables
    C = problem.covariance
    if problem.euclidean:
        for i in range(t.N):
            ones[i] = 1.0
        geometry.gram(b, b.G, ones, b.G)
        return
    for i in range(t.L):
        for j in range(t.L):
            total: Lanes = 0.0
            for left in range(t.starts[i], t.starts[i + 1]):
                for right in range(t.starts[j], t.starts[j + 1]):
                    total += b.G[left] * C[t.columns[left], t.columns[right]] * b.G[right]
            b.matrix[linear.at(i, j, problem.band)] = total
