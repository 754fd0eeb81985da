"""RATTLE: the rigid limit, with g = 0 and Gv = 0 kept exactly."""

from dataclasses import dataclass

from bda_cli.dynamics import geometry
from bda_cli.dynamics.block import Block, spare
from bda_cli.integrators.base import Integrator, repeated
from bda_cli.integrators.blended import drift, kick
from bda_cli.kernels import linear
from bda_cli.kernels.jit import routine


@routine
def rattle_step(b: Block, h: float, alpha: float) -> None:
    t, normals, zero, free = b.tables, spare(b, 2), spare(b, 3), spare(b, 4)
    geometry.constraints(b, b.q, b.g, normals)
    kick(b, h / 2)
    drift(b, h)
    linear.copy(b.q, free, t.N)
    linear.clear(zero, t.L)
    geometry.restore(b, zero, normals)
    for i in range(t.N):
        b.p[i] += (b.q[i] - free[i]) / (h * b.inverse_mass[i])
    kick(b, h / 2)
    geometry.make_tangential(b)


@dataclass(frozen=True, kw_only=True)
class Rattle(Integrator):
    order = 2
    solver = "rattle"
    advance = repeated(rattle_step)

    def alpha(self, h: float) -> float:
        return 0.0
