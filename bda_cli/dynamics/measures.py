"""The compiled side of the systems' methods. Each runs under `System.apply`."""

import math
from collections.abc import Callable

from bda_cli.dynamics import geometry
from bda_cli.dynamics.block import Batch, Block, load, open_block, scatter, store
from bda_cli.kernels import linear
from bda_cli.kernels.jit import entry, routine
from bda_cli.kernels.lanes import WIDTH, Lanes, Rows, call, take


def _for_each_block(measure: Callable[[Block, Rows], Rows]) -> Callable[..., int]:
    @entry
    def run(batch: Batch) -> int:
        b, free = open_block(batch)
        for member in range(batch.first, batch.last, WIDTH):
            load(b, batch, member)
            scatter(measure(b, free), batch.out, member)
        return 0

    return run


@_for_each_block
@routine
def rates(b: Block, free: Rows) -> Rows:
    call(b.tables.field, b.q, b.theta, free, free, b.tables.size)
    return free


@_for_each_block
@routine
def outputs(b: Block, free: Rows) -> Rows:
    call(b.tables.outputs, b.q, b.theta, free, free, b.tables.size)
    return free


@_for_each_block
@routine
def energetics(b: Block, free: Rows) -> Rows:
    t = b.tables
    momentum, out, free = take(free, t.slot, 2)
    linear.copy(b.p, momentum, t.N)
    geometry.make_tangential(b, free)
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
def linearise(b: Block, free: Rows) -> Rows:
    geometry.constraints(b, b.q, free, free + b.tables.L)
    return free


@_for_each_block
@routine
def tangential(b: Block, free: Rows) -> Rows:
    geometry.make_tangential(b, free)
    return b.q


@_for_each_block
@routine
def tension(b: Block, free: Rows) -> Rows:
    out, free = take(free, b.tables.slot, 1)
    geometry.tension(b, out, free)
    return out


@_for_each_block
@routine
def stiffness(b: Block, free: Rows) -> Rows:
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
def project(batch: Batch, soft: bool) -> int:
    b, free = open_block(batch)
    t, failures = b.tables, 0
    target, free = take(free, t.slot, 1)
    for member in range(batch.first, batch.last, WIDTH):
        load(b, batch, member)
        linear.clear(target, t.L)
        geometry.restore(b, target, b.G, free)
        geometry.make_tangential(b, free)
        if soft:
            geometry.tension(b, target, free)
            for i in range(t.L):
                target[i] /= b.spring[i]
            geometry.restore(b, target, b.G, free)
        failures += store(b, batch.out, member)
    return failures
