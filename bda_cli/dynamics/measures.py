"""The compiled side of the systems' methods. Each runs under `Launcher.apply`."""

import math
from collections.abc import Callable

from bda_cli.dynamics import geometry
from bda_cli.dynamics.block import Block, Launch, load, open_block, store
from bda_cli.kernels import linear
from bda_cli.kernels.jit import entry, inlined
from bda_cli.kernels.lanes import WIDTH, Lanes, Rows, call, take

RATES, OUTPUTS, RELATIONS, TRIGGERS = range(4)
ENERGETICS, LINEARISATION, TANGENTIAL, TENSION, STIFFNESS, PROJECTION, SOFT_PROJECTION = range(7)


def _for_each_block(measure: Callable[[Block, int, Rows], Rows]) -> Callable[..., int]:
    @entry
    def run(launch: Launch, which: int) -> int:
        b, free = open_block(launch)
        failures = 0
        for member in range(launch.first, launch.last, WIDTH):
            load(b, launch, member)
            failures += store(b, measure(b, which, free), launch.out, member)
        return failures

    return run


@_for_each_block
@inlined
def general(b: Block, which: int, free: Rows) -> Rows:
    t = b.tables
    kernels = (t.field, t.outputs, t.constraints, t.triggers)  # in the order of RATES to TRIGGERS
    call(kernels[which], b.q, b.theta, free, free, t.size)
    return free


@_for_each_block
@inlined
def mechanical(b: Block, which: int, free: Rows) -> Rows:
    """They have so much in common that one kernel compiles sooner than several."""
    out, free = take(free, b.tables.slot, 1)
    if which == ENERGETICS:
        _energetics(b, out, free)
    elif which == LINEARISATION:
        geometry.constraints(b, b.q, out, out + b.tables.L)
    elif which == TENSION:
        geometry.tension(b, out, free)
    elif which == STIFFNESS:
        return _stiffness(b)
    elif which == TANGENTIAL:
        geometry.make_tangential(b, False, free)
        return b.q
    else:
        geometry.project(b, which == SOFT_PROJECTION, free)
        return b.q
    return out


@inlined
def _energetics(b: Block, out: Rows, free: Rows) -> None:
    t = b.tables
    momentum, free = take(free, t.slot, 1)
    linear.copy(b.p, momentum, t.N)
    geometry.make_tangential(b, True, free)
    geometry.potential(b)
    elastic: Lanes = 0.0
    kinetic: Lanes = 0.0
    normal: Lanes = 0.0
    for i in range(t.L):
        elastic += b.spring[i] * b.g[i] * b.g[i]
    for i in range(t.N):
        removed = momentum[i] - b.p[i]
        kinetic += b.inverse_mass[i] * momentum[i] * momentum[i]
        normal += b.inverse_mass[i] * removed * removed
    out[0] = math.sqrt(linear.dot(b.g, b.g, t.L))
    out[1] = 0.5 * (normal + elastic)
    out[2] = 0.5 * (kinetic + elastic) + b.potential[0]


@inlined
def _stiffness(b: Block) -> Rows:
    """K^½ GM⁻¹Gᵀ K^½ / ε², each row from its diagonal on."""
    t = b.tables
    geometry.constraints(b, b.q, b.g, b.G)
    geometry.gram(b, b.G, b.inverse_mass, b.G)
    for i in range(t.L):
        for offset in range(t.band + 1):
            scale = math.sqrt(b.spring[i] * b.spring[min(i + offset, t.L - 1)])
            b.matrix[i * (t.band + 1) + offset] = scale * b.matrix[linear.at(i, i + offset, t.band)]
    return b.matrix
