"""RODAS (Hairer and Wanner, Solving ODEs II, VI.4): linearly implicit, L-stable and of order 4.

    (I/(γh) − J) k_i = f(x + Σ a_ij k_j, t + c_i h) + Σ (c_ij / h) k_j + d_i h ∂f/∂t

The last stage is the estimate of the error. The members of a block share their steps.
"""

import math

import numpy as np

from bda_cli.common.errors import InputError
from bda_cli.common.settings import Auto, Positive, settings
from bda_cli.dynamics import System
from bda_cli.dynamics.block import Block, elapse
from bda_cli.dynamics.geometry import count_failures
from bda_cli.integrators.base import Integrator, Loops
from bda_cli.kernels import linear
from bda_cli.kernels.jit import inlined, routine
from bda_cli.kernels.lanes import WIDTH, Lanes, Rows, call, lanes, larger, numbers_of, take, where

TOLERANCE = 1e-7  # of a step's error, relative to each component
ATTEMPTS = 100_000  # in one step of `integrator.dt`
STAGES = 6
GAMMA = 0.25
_FIFTH = [1.221224509226641, 6.019134481288629, 12.53708332932087, -0.6878860361058950]
A = np.array(
    [
        [0, 0, 0, 0, 0],
        [1.544, 0, 0, 0, 0],
        [0.9466785280815826, 0.2557011698983284, 0, 0, 0],
        [3.314825187068521, 2.896124015972201, 0.9986419139977817, 0, 0],
        [*_FIFTH, 0],
        [*_FIFTH, 1],
    ]
)
C = np.array(
    [
        [0, 0, 0, 0, 0],
        [-5.6688, 0, 0, 0, 0],
        [-2.430093356833875, -0.2063599157091915, 0, 0, 0],
        [-0.1073529058151375, -9.594562251023355, -20.47028614809616, 0, 0],
        [7.496443313967647, -10.24680431464352, -33.99990352819905, 11.70890893206160, 0],
        [8.083246795921522, -7.981132988064893, -31.52159432874371, 16.31930543123136, -6.058818238834054],
    ]
)
NODES = np.array([0, 0.386, 0.21, 0.63, 1, 1])
D = np.array([0.25, -0.1043, 0.1035, -0.0362, 0, 0])


@routine
def _attempt(b: Block, done: float, h: float, point: Rows, free: Rows) -> Rows:
    """A step of h, from `done` into the whole. Leaves its end in `point`, and returns its error."""
    t = b.tables
    trend, k = take(free, t.slot, 1)
    linear.clear(b.matrix, t.N * (2 * t.band + 1))
    linear.clear(trend, t.N)
    if t.signals:  # ∂f/∂t, by a difference of second order that stays within the step
        for node, weight in enumerate((-1.5, 2.0, -0.5)):
            elapse(b, done + node * 1e-3 * h)
            call(t.field, b.q, b.theta, k, k, t.size)
            for i in range(t.N):
                trend[i] += weight / (1e-3 * h) * k[i]
    elapse(b, done)
    call(t.jacobian, b.q, b.theta, b.matrix, b.matrix, t.size)
    for i in range(t.N):
        b.matrix[linear.at(i, i, t.band)] -= 1 / (GAMMA * h)
    linear.factor(b.matrix, t.N, t.band)
    for stage in range(STAGES):
        slope = k + stage * t.slot
        for i in range(t.N):
            point[i] = b.q[i] + _combined(A[stage], k + i, stage, t.slot)
        elapse(b, done + NODES[stage] * h)
        call(t.field, point, b.theta, slope, slope, t.size)
        for i in range(t.N):
            slope[i] = -(
                slope[i] + _combined(C[stage], k + i, stage, t.slot) * (1 / h) + D[stage] * h * trend[i]
            )
        linear.solve(b.matrix, t.N, t.band, slope)
    for i in range(t.N):
        point[i] += slope[i]
    return slope


@inlined
def _combined(weights: np.ndarray, k: Rows, count: int, slot: int) -> Lanes:
    total = lanes(0.0)
    for j in range(count):
        total += weights[j] * k[j * slot]
    return total


@inlined
def _excess(b: Block, point: Rows, error: Rows, peak: Rows) -> Lanes:
    """Each member's error over its tolerance. A member that was lost before does not count."""
    largest = lanes(1e-290)
    before = lanes(0.0)
    for i in range(b.tables.N):
        largest = larger(largest, math.fabs(point[i]))
        before += math.fabs(b.q[i])
    excess = lanes(0.0)
    for i in range(b.tables.N):
        # A component that leaves 0 like a high power of t has no size of its own to be measured by.
        size = larger(larger(math.fabs(point[i]), 1e-3 * peak[i]), 1e-12 * largest)
        excess = larger(excess, math.fabs(error[i]) / (TOLERANCE * size))
    return where(before < 1e100, where(excess < 1e10, excess, 1e10), 0.0)


@routine
def rodas_step(b: Block, whole: float, alpha: float, free: Rows) -> None:
    N = b.tables.N
    point, peak, excesses, free = take(free, b.tables.slot, 3)
    linear.clear(peak, N)
    last_step = numbers_of(b.last_step)
    done = 0.0
    for _ in range(ATTEMPTS):
        last = 1.01 * last_step[0] >= abs(whole - done)
        h = whole - done if last else math.copysign(last_step[0], whole)
        for i in range(N):
            peak[i] = larger(peak[i], math.fabs(b.q[i]))
        excesses[0] = _excess(b, point, _attempt(b, done, h, point, free), peak)
        worst = 1e-10
        for lane in range(WIDTH):
            worst = max(worst, numbers_of(excesses)[lane])
        proposal = abs(h) * min(max(0.9 / math.sqrt(math.sqrt(worst)), 0.1), 6.0)
        last_step[0] = (
            max(proposal, last_step[0]) if last and worst <= 1 and last_step[0] < math.inf else proposal
        )
        if worst > 1 and done + 0.1 * h == done:  # no step will do, so these members are lost
            for i in range(N):
                b.q[i] = where(excesses[0] > 1.0, math.nan, b.q[i])
        elif worst <= 1:
            linear.copy(point, b.q, N)
            done += h
            if last:
                return
    count_failures(b, lanes(1.0) > 0.0)
    for i in range(N):
        b.q[i] = math.nan


@settings
class Stiff(Integrator):
    """Implicit steps with error control, for stiff formulas. `dt` is only an upper limit."""

    order = 4
    mechanical = False
    adaptive = True
    solver = "stiff step"
    advance = Loops(rodas_step)

    dt: Positive | Auto = "auto"

    def prepared(self, system: System) -> System:
        if system.stepper.differentiate is None:
            raise InputError(
                "integrator=stiff needs formulas to differentiate. Use model=ode, or integrator=rk4."
            )
        return system if system.stepper.implicit else system.with_stepper(implicit=True)
