"""The compiled side of `MechanicalSystem`'s methods. Each runs under `System.apply`."""

import math
from collections.abc import Callable

from bda_cli.common.arrays import Array
from bda_cli.dynamics import geometry
from bda_cli.dynamics.block import Block, Tables, load, open_block, scatter, spare, store
from bda_cli.kernels import linear
from bda_cli.kernels.jit import entry, routine
from bda_cli.kernels.lanes import WIDTH, Lanes, Rows


def _for_each_block(measure: Callable[[Block], Rows]) -> Callable[..., int]:
    @entry
    def run(tables: Tables, work: Array, first: int, last: int, states: Array, out: Array) -> int:
        b = open_block(tables, work)
        for member in range(first, last, WIDTH):
            load(b, states, member)
            scatter(measure(b), out, member)
        return 0

    return run


@_for_each_block
@routine
def energetics(b: Block) -> Rows:
    t, momentum, out = b.tables, spare(b, 2), spare(b, 3)
    linear.copy(b.p, momentum, t.N)
    geometry.make_tangential(b)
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
    return out


@_for_each_block
@routine
def linearise(b: Block) -> Rows:
    out = spare(b, 0)
    geometry.constraints(b, b.q, out, out + b.tables.L)
    return out


@_for_each_block
@routine
def tangential(b: Block) -> Rows:
    geometry.make_tangential(b)
    return b.q


@_for_each_block
@routine
def tension(b: Block) -> Rows:
    geometry.tension(b, spare(b, 2))
    return spare(b, 2)


@_for_each_block
@routine
def stiffness(b: Block) -> Rows:
    """K^½ GM⁻¹Gᵀ K^½ / ε², each row from its diagonal on."""
    t = b.tables
    geometry.constraints(b, b.q, b.g, b.G)
    geometry.gram(b, b.G, b.inverse_mass, b.G)
    for i in range(t.L):
        for offset in range(t.band + 1):
            scale = math.sqrt(b.spring[i] * b.spring[min(i + offset, t.L - 1)])
            b.matrix[i * (t.band + 1) + offset] = scale * b.matrix[linear.at(i, i + offset, t.band)]
    return b.matrix


@entry
def project(tables: Tables, work: Array, first: int, last: int, states: Array, out: Array, soft: bool) -> int:
    b = open_block(tables, work)
    target, failures = spare(b, 2), 0
    for member in range(first, last, WIDTH):
        load(b, states, member)
        linear.clear(target, tables.L)
        geometry.restore(b, target, b.G)
        geometry.make_tangential(b)
        if soft:
            geometry.tension(b, target)
            for i in range(tables.L):
                target[i] /= b.spring[i]
            geometry.restore(b, target, b.G)
        failures += store(b, out, member)
    return failures
