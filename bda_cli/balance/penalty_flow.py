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
from bda_cli.dynamics.block import Block, Tables, gather, load, open_block, spare, store
from bda_cli.dynamics.system import Solution
from bda_cli.kernels import linear
from bda_cli.kernels.jit import entry, inlined, routine
from bda_cli.kernels.lanes import WIDTH, Lanes, Rows, anywhere, lanes, where

TOLERANCE = 1e-8  # on the Gauss–Newton increment
TRIALS = 200
_IDENTITY = np.zeros((0, 0))


class _Problem(NamedTuple):
    covariance: Array  # C, or empty for the identity
    band: int  # of GCGᵀ
    weight: float  # ℓ
    step: float  # s, or 0 to adapt it
    flow: bool  # whether s also damps the matrix, or only shortens the Gauss–Newton increment


def descend(
    system: MechanicalSystem,
    analysis: Array,
    target: Array,
    root: Array | None,
    weight: float,
    step: float,
    flow: bool,
    monitor: Monitor,
) -> Solution:
    if root is None:
        problem = _Problem(_IDENTITY, system.tables.band, weight, step, flow)
    else:
        problem = _Problem(root.T @ root, len(system.pattern) - 1, weight, step, flow)
    # A large ensemble goes in parts, so that an interruption need not wait for all of it.
    part = WIDTH if step else 1000 * WIDTH
    if len(analysis) <= part:
        return system.apply(_descend, analysis, target, problem, band=problem.band)
    parts = []
    for first in range(0, len(analysis), part):
        monitor.poll()
        members = slice(first, first + part)
        parts.append(system.apply(_descend, analysis[members], target[members], problem, band=problem.band))
    return Solution(np.concatenate([each.values for each in parts]), sum(each.unconverged for each in parts))


@entry
def _descend(
    tables: Tables,
    work: Array,
    first: int,
    last: int,
    states: Array,
    out: Array,
    targets: Array,
    problem: _Problem,
) -> int:
    b, failures = open_block(tables, work), 0
    for member in range(first, last, WIDTH):
        load(b, states, member)
        gather(targets, member, spare(b, 0), tables.L)
        _minimise(b, problem, spare(b, 0))
        failures += store(b, out, member)
    return failures


@inlined
def _minimise(b: Block, problem: _Problem, target: Rows) -> None:
    """Accept a step that does not raise the cost and double s, up to 1; otherwise quarter s."""
    N = b.tables.N
    u, gradient, du, dq = spare(b, 1), spare(b, 2), spare(b, 3), spare(b, 4)
    trial_u, trial_q, start = spare(b, 5), spare(b, 6), spare(b, 7)
    linear.copy(b.q, start, N)
    linear.clear(u, N)
    adaptive = problem.step == 0
    s = lanes(1.0 if adaptive else problem.step)
    for _ in range(TRIALS if adaptive else int(TRIALS / 4 / problem.step) + TRIALS):
        cost = _cost(b, problem, b.q, u, start, target)
        linear.copy(u, gradient, N)
        for i in range(b.tables.L):
            b.g[i] *= -problem.weight
        geometry.push(b, b.G, b.g, gradient)
        _increment(b, problem, gradient, lanes(1.0), du, dq)
        unsettled = linear.dot(dq, dq, N) >= TOLERANCE**2
        if not anywhere(unsettled):
            return
        if problem.flow and anywhere(s < 1.0):
            _increment(b, problem, gradient, s, du, dq)
        for i in range(N):
            trial_u[i] = u[i] - s * du[i]
            trial_q[i] = b.q[i] - s * dq[i]
        accepted = unsettled
        if adaptive:
            # Near the minimum the cost changes by less than the rounding in g, which ℓg magnifies.
            rounding = 1e-15 * (cost + math.sqrt(problem.weight * cost * (1.0 + linear.dot(b.q, b.q, N))))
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
def _increment(b: Block, problem: _Problem, gradient: Rows, s: Lanes, du: Rows, dq: Rows) -> None:
    """dq = (B + sℓGᵀG)⁻¹r, and du = B·dq."""
    t, y = b.tables, spare(b, 8)
    _gram(b, problem, dq)
    for i in range(t.L):
        b.matrix[linear.at(i, i, problem.band)] += 1.0 / (s * problem.weight)
    linear.factor(b.matrix, t.L, problem.band)
    _spread(problem.covariance, gradient, dq, t.N)
    geometry.multiply(b, b.G, dq, y)
    linear.solve(b.matrix, t.L, problem.band, y)
    linear.copy(gradient, du, t.N)
    geometry.push(b, b.G, y, du)
    _spread(problem.covariance, du, dq, t.N)


@inlined
def _spread(C: Array, x: Rows, out: Rows, N: int) -> None:
    """out = Cx"""
    if not len(C):
        linear.copy(x, out, N)
    for i in range(len(C)):
        total: Lanes = 0.0
        for j in range(N):
            total += C[i, j] * x[j]
        out[i] = total


@inlined
def _gram(b: Block, problem: _Problem, ones: Rows) -> None:
    """The block's matrix ← GCGᵀ"""
    t, C = b.tables, problem.covariance
    if not len(C):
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
