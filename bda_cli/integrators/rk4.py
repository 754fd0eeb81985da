"""The classical Runge–Kutta method, for unconstrained systems."""

from dataclasses import dataclass

from bda_cli.dynamics.block import Block, spare
from bda_cli.integrators.base import Integrator, repeated
from bda_cli.kernels.jit import inlined
from bda_cli.kernels.lanes import Rows, call


@inlined
def _stage(b: Block, h: float, slope: Rows, out: Rows) -> None:
    """out = f(x + h·slope)"""
    point = spare(b, 4)
    for i in range(b.tables.N):
        point[i] = b.q[i] + h * slope[i]
    call(b.tables.field, point, b.theta, out, out, b.tables.size)


@inlined
def rk4_step(b: Block, h: float, alpha: float) -> None:
    k1, k2, k3, k4 = spare(b, 0), spare(b, 1), spare(b, 2), spare(b, 3)
    call(b.tables.field, b.q, b.theta, k1, k1, b.tables.size)
    _stage(b, h / 2, k1, k2)
    _stage(b, h / 2, k2, k3)
    _stage(b, h, k3, k4)
    for i in range(b.tables.N):
        b.q[i] += h / 6 * (k1[i] + 2.0 * (k2[i] + k3[i]) + k4[i])


@dataclass(frozen=True, kw_only=True)
class Rk4(Integrator):
    order = 4
    mechanical = False
    advance = repeated(rk4_step)
