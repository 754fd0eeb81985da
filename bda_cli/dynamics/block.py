"""A block of members on lanes: how compiled code sees a system and its states."""

import math
from typing import NamedTuple

from bda_cli.common.arrays import Array, Indices
from bda_cli.kernels.jit import inlined, routine
from bda_cli.kernels.lanes import WIDTH, Rows, numbers_of, rows_of

SPARES = 10


class Tables(NamedTuple):
    """A system, as plain numbers."""

    size: int  # handed to the model's kernels
    dimension: int  # components of a state
    N: int  # coordinates
    L: int  # constraints
    band: int  # half-width of GGᵀ
    slot: int  # rows in a work vector: enough for a state, or for the entries of G
    field: int  # address of the kernel for V and ∇V, or for an unconstrained system's rates
    constraints: int  # address of the kernel for g and G
    curvature: int  # address of the kernel for c
    values: Array  # the parameters θ
    estimated: Indices  # (index in θ, whether stored as a logarithm) for each column after the state
    starts: Indices  # G in compressed sparse rows
    columns: Indices
    products: Indices  # (entry of G, entry of G, their column, row of the band) for each term of GGᵀ
    sources: Indices  # where θ holds the N masses, the L stiffnesses, and ε


class Block(NamedTuple):
    """Work space for WIDTH members."""

    tables: Tables
    q: Rows  # the whole state, and so first its positions
    p: Rows
    theta: Rows
    inverse_mass: Rows
    spring: Rows  # K/ε²
    g: Rows
    G: Rows
    gradient: Rows  # ∇V
    potential: Rows
    failures: Rows  # solves that did not converge, for each member
    spares: Rows
    matrix: Rows  # last, so that a caller can ask for a wider band


def rows_needed(tables: Tables, band: int) -> int:
    return len(tables.values) + (7 + SPARES) * tables.slot + 2 + tables.L * (2 * band + 1)


@inlined
def open_block(tables: Tables, work: Array) -> Block:
    q, slot = rows_of(work), tables.slot
    theta = q + slot
    rest = theta + len(tables.values)
    spares = rest + (5 * slot + 2)
    return Block(
        tables,
        q,
        q + tables.N,
        theta,
        rest,
        rest + slot,
        rest + 2 * slot,
        rest + 3 * slot,
        rest + 4 * slot,
        rest + 5 * slot,
        rest + (5 * slot + 1),
        spares,
        spares + (SPARES + 1) * slot,
    )


@inlined
def spare(b: Block, index: int) -> Rows:
    """A work vector. Number SPARES is kept for the driver of the time steps."""
    return b.spares + index * b.tables.slot


@routine
def gather(source: Array, first: int, target: Rows, count: int) -> None:
    """Members from `first` on, onto lanes. Idle lanes repeat the last member, so they stay finite."""
    numbers = numbers_of(target)
    for lane in range(WIDTH):
        member = min(first + lane, len(source) - 1)
        for i in range(count):
            numbers[i * WIDTH + lane] = source[member, i]


@routine
def scatter(source: Rows, target: Array, first: int) -> None:
    numbers = numbers_of(source)
    for lane in range(min(WIDTH, len(target) - first)):
        for i in range(target.shape[1]):
            target[first + lane, i] = numbers[i * WIDTH + lane]


@routine
def load(b: Block, states: Array, first: int) -> None:
    """Take up the states from `first` on, and each one's own parameters."""
    t = b.tables
    gather(states, first, b.q, states.shape[1])
    for i in range(len(t.values)):
        b.theta[i] = t.values[i]
    for i in range(len(t.estimated)):
        value = b.q[t.dimension + i]
        b.theta[t.estimated[i, 0]] = math.exp(value) if t.estimated[i, 1] else value
    if t.L:
        epsilon = b.theta[t.sources[t.N + t.L]]
        for i in range(t.N):
            b.inverse_mass[i] = 1.0 / b.theta[t.sources[i]]
        for i in range(t.L):
            b.spring[i] = b.theta[t.sources[t.N + i]] / (epsilon * epsilon)
    b.failures[0] = 0.0


@routine
def store(b: Block, states: Array, first: int) -> int:
    """Hand the states back, and return how many of their solves failed."""
    scatter(b.q, states, first)
    failures = 0
    for lane in range(min(WIDTH, len(states) - first)):
        failures += int(numbers_of(b.failures)[lane])
    return failures
