"""Compressible flow in a vertical slice, on a C grid, by third-order upwinding and RK3.

With θ = θ̄ + θ′ and D = ∂ₜ + v·∇ − ν∇²:

    Du = −cₚθπ′_x      Dw = −cₚθπ′_z + gθ′/θ̄      Dθ′ = −wθ̄_z      ∂ₜπ′ = −Rπ̄/(cᵥP)·div(Pv)

A state is (u, w, θ′, p′) with p′ = cₚPπ′, each as [z, x]. u lies on a cell's west face and w on its floor.
Work arrays hold π′, and have a rim of two cells: periodic in x, and mirrored at the lids.
"""

from typing import NamedTuple

import numpy as np

from bda_cli.common.arrays import Array
from bda_cli.kernels.jit import compiled

G = 9.81
R = 287.0
CP = 1004.0
CV = CP - R
SURFACE = 300.0  # and θ̄ at the ground


class Slice(NamedTuple):
    """The grid, and the background at every half level: the floor of row k is 2k, and its centre 2k + 1."""

    nx: int
    nz: int
    dx: float
    dz: float
    stratification: float  # θ̄_z/θ̄
    theta: Array
    exner: Array
    P: Array  # ρ̄θ̄


def background(nx: int, nz: int, width: float, height: float, buoyancy_frequency: float) -> Slice:
    z = np.linspace(0, height, 2 * nz + 1)
    rate = buoyancy_frequency**2 / G
    exner = 1 - G / (CP * SURFACE) * (-np.expm1(-rate * z) / rate if rate else z)
    P = 1e5 / R * np.maximum(exner, 0) ** (CV / R)
    return Slice(nx, nz, width / nx, height / nz, rate, SURFACE * np.exp(rate * z), exner, P)


@compiled
def step(states: Array, viscosity: Array, s: Slice, dt: float) -> Array:
    """It reaches dt/3, dt/2 and dt from the start.

    The viscosity has a row for each member, or one for all.
    """
    # Threads that shared the arrays would wait for one another to count the references to them.
    s = Slice(s.nx, s.nz, s.dx, s.dz, s.stratification, s.theta.copy(), s.exner.copy(), s.P.copy())
    after = np.empty((len(states), 4, s.nz, s.nx))
    shape = (4, s.nz + 4, s.nx + 4)
    z = np.zeros(shape)
    stage = np.zeros(shape)
    slope = np.zeros(shape)
    start = z.reshape(-1)
    staged = stage.reshape(-1)
    rates = slope.reshape(-1)
    for m in range(len(states)):
        _load(states[m], s, z)
        for number in (3, 2, 1):
            _rates(z if number == 3 else stage, viscosity[m % len(viscosity), 0], s, slope)
            h = dt / number
            for i in range(len(start)):
                staged[i] = start[i] + h * rates[i]
        _store(stage, s, after[m])
    return after.reshape(len(states), -1)


@compiled
def tendency(states: Array, viscosity: Array, s: Slice) -> Array:
    """z′, as (member, field, z, x)."""
    out = np.empty((len(states), 4, s.nz, s.nx))
    shape = (4, s.nz + 4, s.nx + 4)
    z = np.zeros(shape)
    slope = np.zeros(shape)
    for m in range(len(states)):
        _load(states[m], s, z)
        _rates(z, viscosity[m % len(viscosity), 0], s, slope)
        _store(slope, s, out[m])
    return out


@compiled
def _rates(z: Array, nu: float, s: Slice, out: Array) -> None:
    _fill_rim(z, s.nx, s.nz)
    u = z[0]
    w = z[1]
    theta = z[2]
    pi = z[3]
    east = np.empty(s.nx)
    up = np.empty(s.nx)
    per_dx = 1 / s.dx
    per_dz = 1 / s.dz
    for row in range(s.nz):
        k = row + 2
        floor = 2 * row
        centre = 2 * row + 1
        for i in range(s.nx):
            east[i] = u[k, i + 2]
            up[i] = 0.25 * (w[k, i + 1] + w[k, i + 2] + w[k + 1, i + 1] + w[k + 1, i + 2])
        _transport(u, k, east, up, nu, s, out[0, k])
        mean = s.theta[centre]
        for i in range(s.nx):
            heat = mean + 0.5 * (theta[k, i + 1] + theta[k, i + 2])
            out[0, k, i + 2] -= CP * per_dx * heat * (pi[k, i + 2] - pi[k, i + 1])
        if row:
            for i in range(s.nx):
                east[i] = 0.25 * (u[k - 1, i + 2] + u[k - 1, i + 3] + u[k, i + 2] + u[k, i + 3])
                up[i] = w[k, i + 2]
            _transport(w, k, east, up, nu, s, out[1, k])
            mean = s.theta[floor]
            buoyancy = G / s.theta[floor]
            for i in range(s.nx):
                warmth = 0.5 * (theta[k - 1, i + 2] + theta[k, i + 2])
                push = CP * per_dz * (mean + warmth) * (pi[k, i + 2] - pi[k - 1, i + 2])
                out[1, k, i + 2] += buoyancy * warmth - push
        for i in range(s.nx):
            east[i] = 0.5 * (u[k, i + 2] + u[k, i + 3])
            up[i] = 0.5 * (w[k, i + 2] + w[k + 1, i + 2])
        _transport(theta, k, east, up, nu, s, out[2, k])
        lapse = s.stratification * s.theta[centre]
        stiffness = R * s.exner[centre] / CV
        below = per_dz * s.P[floor] / s.P[centre]
        above = per_dz * s.P[floor + 2] / s.P[centre]
        for i in range(s.nx):
            out[2, k, i + 2] -= lapse * up[i]
        for i in range(s.nx):
            divergence = per_dx * (u[k, i + 3] - u[k, i + 2]) + above * w[k + 1, i + 2] - below * w[k, i + 2]
            out[3, k, i + 2] = -stiffness * divergence


@compiled
def _transport(q: Array, k: int, east: Array, up: Array, nu: float, s: Slice, out: Array) -> None:
    """−v·∇q + ν∇²q along row k."""
    ax = 1 / (12 * s.dx)
    az = 1 / (12 * s.dz)
    bx = nu / s.dx**2
    bz = nu / s.dz**2
    lowest = q[k - 2]
    low = q[k - 1]
    own = q[k]
    high = q[k + 1]
    highest = q[k + 2]
    for i in range(len(east)):
        here = own[i + 2]
        j = i + 2
        along = _upwind(east[i], own[i], own[i + 1], here, own[i + 3], own[i + 4])
        across = _upwind(up[i], lowest[j], low[j], here, high[j], highest[j])
        spreading = bx * (own[i + 1] + own[i + 3] - 2 * here) + bz * (low[j] + high[j] - 2 * here)
        out[j] = spreading - ax * along - az * across


@compiled
def _upwind(speed: float, a: float, b: float, c: float, d: float, e: float) -> float:
    """12Δx · speed · q_x, from five values of q in a row."""
    return speed * (8 * (d - b) - e + a) + abs(speed) * (a + e - 4 * (b + d) + 6 * c)


@compiled
def _fill_rim(z: Array, nx: int, nz: int) -> None:
    for f in range(4):
        for k in range(2, nz + 2):
            for i in range(2):
                z[f, k, i] = z[f, k, nx + i]
                z[f, k, nx + 2 + i] = z[f, k, 2 + i]
        for i in range(nx + 4):
            if f == 1:
                z[f, 1, i] = -z[f, 3, i]
                z[f, nz + 2, i] = 0.0
                z[f, nz + 3, i] = -z[f, nz + 1, i]
            else:
                z[f, 0, i] = z[f, 3, i]
                z[f, 1, i] = z[f, 2, i]
                z[f, nz + 2, i] = z[f, nz + 1, i]
                z[f, nz + 3, i] = z[f, nz, i]


@compiled
def _load(state: Array, s: Slice, z: Array) -> None:
    fields = state[: 4 * s.nz * s.nx].reshape(4, s.nz, s.nx)
    for f in range(4):
        for k in range(s.nz):
            unit = 1 / (CP * s.P[2 * k + 1]) if f == 3 else 1.0
            if f == 1 and k == 0:  # nothing flows through the ground
                unit = 0.0
            for i in range(s.nx):
                z[f, k + 2, i + 2] = unit * fields[f, k, i]


@compiled
def _store(z: Array, s: Slice, fields: Array) -> None:
    for f in range(4):
        for k in range(s.nz):
            unit = CP * s.P[2 * k + 1] if f == 3 else 1.0
            for i in range(s.nx):
                fields[f, k, i] = unit * z[f, k + 2, i + 2]
