"""A block of members on lanes: how compiled code sees a system and its states."""

import math
import threading
from typing import NamedTuple

import numpy as np

from bda_cli.common.arrays import Array, Indices
from bda_cli.dynamics.inputs import row_at
from bda_cli.kernels.jit import inlined, routine
from bda_cli.kernels.lanes import WIDTH, Rows, numbers_of, rows_of, take

WORK_VECTORS = 16  # the most that the routines `take` at once, with two to spare
EVENT_VECTORS = 13  # and what events take beside them


class Tables(NamedTuple):
    """A system, as plain numbers. The address of a kernel that it lacks is 0."""

    size: int  # handed to the model's kernels
    dimension: int  # components of a state
    N: int  # coordinates
    L: int  # constraints
    band: int  # half-width of GGᵀ, or of an unconstrained system's Jacobian
    slot: int  # rows in a work vector: enough for a state, the outputs, or the entries of G
    signals: int  # how many values follow the parameters in θ: the time and the inputs, or none
    field: int  # address of the kernel for V and ∇V, or for an unconstrained system's rates
    jacobian: int  # for the Jacobian of the rates
    outputs: int
    constraints: int  # for g and G, or for an unconstrained system's balance relations
    curvature: int  # for c
    forces: int
    motion: int  # for ∂g/∂t, where the constraints move
    switches: int  # for the functions of t at whose changes of sign a step must end
    switch_count: int
    triggers: int  # for the three kernels of `dynamics.parts.Events`
    trigger_rates: int
    jumps: int
    timed: int  # how many of the triggers are times, which come first
    trigger_count: int
    values: Array  # the parameters θ
    estimated: Indices  # (index in θ, whether stored as a logarithm) for each column after the state
    floored: Indices  # the components that never go below 0
    starts: Indices  # G in compressed sparse rows
    columns: Indices
    products: Indices  # (entry of G, entry of G, their column, row of the band) for each term of GGᵀ
    sources: Indices  # where θ holds the N masses, the L stiffnesses, and ε


class Launch(NamedTuple):
    """One call of compiled code, for the rows `first` to `last` of `states`."""

    tables: Tables
    work: Array
    first: int
    last: int
    states: Array
    out: Array
    table: Array  # of the signals
    times: Array  # of each state, or one for all


class Block(NamedTuple):
    """Work space for WIDTH members."""

    tables: Tables
    q: Rows  # the whole state, and so first its positions
    p: Rows
    theta: Rows  # the parameters, the signals, and their rates
    onset: Rows  # the signals at the start of a step
    trend: Rows  # their rates, within θ
    inverse_mass: Rows
    spring: Rows  # K/ε²
    g: Rows
    G: Rows
    gradient: Rows  # ∇V
    potential: Rows
    failures: Rows  # solves that did not converge, for each member
    last_step: Rows  # that error control chose
    matrix: Rows  # last, so that a caller can ask for a wider band


class WorkSpaces(threading.local):
    """Each thread's own, by the band that its matrix needs. They are aligned to a cache line."""

    def __init__(self, tables: Tables) -> None:
        self.tables = tables
        self.spaces = dict[int, Array]()

    def __getitem__(self, band: int) -> Array:
        spaces = self.spaces
        if band not in spaces:
            t = self.tables
            matrix = (t.N if t.jacobian else t.L) * (2 * max(band, t.band) + 1)
            vectors = 6 + WORK_VECTORS + (EVENT_VECTORS if t.triggers else 0)
            rows = vectors * t.slot + 3 + len(t.values) + 3 * t.signals + matrix
            buffer = np.zeros(rows * WIDTH + 8)
            spaces[band] = buffer[-buffer.ctypes.data % 64 // 8 :]
        return spaces[band]


@inlined
def open_block(launch: Launch) -> tuple[Block, Rows]:
    """The block, and the free space for work vectors."""
    t = launch.tables
    q, inverse_mass, spring, g, G, gradient, rest = take(rows_of(launch.work), t.slot, 6)
    potential, failures, last_step, rest = take(rest, 1, 3)
    onset, theta = take(rest, t.signals, 1)
    trend = theta + (len(t.values) + t.signals)
    free = trend + t.signals
    matrix = free + (WORK_VECTORS + (EVENT_VECTORS if t.triggers else 0)) * t.slot
    vectors = inverse_mass, spring, g, G, gradient
    return Block(t, q, q + t.N, theta, onset, trend, *vectors, potential, failures, last_step, matrix), free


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
def load(b: Block, launch: Launch, first: int) -> None:
    """Take up the states from `first` on, each with its own parameters and its time."""
    t = b.tables
    table = launch.table
    gather(launch.states, first, b.q, launch.states.shape[1])
    for i in range(len(t.values)):
        b.theta[i] = t.values[i]
    for i in range(len(t.estimated)):
        value = b.q[t.dimension + i]
        b.theta[t.estimated[i, 0]] = math.exp(value) if t.estimated[i, 1] else value
    signals = numbers_of(b.theta + len(t.values))
    row = 0
    for lane in range(WIDTH if t.signals else 0):
        time = launch.times[min(first + lane, len(launch.times) - 1)]
        if lane == 0 or len(launch.times) > 1:
            row = row_at(table, time)
        for i in range(t.signals):
            signals[i * WIDTH + lane] = signal(table, row, i, time)
            signals[(t.signals + i) * WIDTH + lane] = table[row, 2 + 2 * i]
    if t.L:
        epsilon = b.theta[t.sources[t.N + t.L]]
        for i in range(t.N):
            b.inverse_mass[i] = 1.0 / b.theta[t.sources[i]]
        for i in range(t.L):
            b.spring[i] = b.theta[t.sources[t.N + i]] / (epsilon * epsilon)
    b.failures[0] = 0.0
    b.last_step[0] = math.inf


@routine
def store(b: Block, results: Rows, out: Array, first: int) -> int:
    """Hand the results back, and return how many of their solves failed."""
    scatter(results, out, first)
    failures = 0
    for lane in range(min(WIDTH, len(out) - first)):
        failures += int(numbers_of(b.failures)[lane])
    return failures


@inlined
def signal(table: Array, row: int, i: int, time: float) -> float:
    return table[row, 1 + 2 * i] + table[row, 2 + 2 * i] * (time - table[row, 0])  # type: ignore[no-any-return]


@routine
def begin_step(b: Block, table: Array, time: float, h: float, slack: float) -> float:
    """Set the signals for a step from `time`. Returns h, or less if the inputs have a corner sooner.

    A corner within `slack` of either end of the step is taken to lie there.
    """
    row = row_at(table, time + (slack if h > 0 else 0.5 * h))
    for i in range(b.tables.signals):
        b.onset[i] = signal(table, row, i, time)
        b.trend[i] = table[row, 2 + 2 * i]
    elapse(b, 0.0)
    if h > 0 and row + 1 < len(table) and 0 < table[row + 1, 0] - time < h - slack:
        return table[row + 1, 0] - time  # type: ignore[no-any-return]
    return h


@inlined
def elapse(b: Block, h: float) -> None:
    """Set the signals to what they are at h into the step."""
    for i in range(b.tables.signals):
        b.theta[len(b.tables.values) + i] = b.onset[i] + h * b.trend[i]
