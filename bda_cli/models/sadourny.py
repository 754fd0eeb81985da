"""Shallow water on Arakawa's C grid, by Sadourny's energy-conserving scheme.

    p' = −U_x − V_y      u' = qV − B_x      v' = −qU − B_y

with the fluxes (U, V) = (c + p)(u, v), q = (f + v_x − u_y)/(c + p) and B = cp + (u² + v²)/2. In cell [j, i],
u lies half a cell east of p, v half a cell north, and q on the corner between them. θ is (f, c, F, drag,
viscosity), for each member or for all. Work arrays have a rim of one cell, which repeats the opposite edge.
"""

import math

import numpy as np

from bda_cli.common.arrays import Array
from bda_cli.kernels.jit import compiled


@compiled
def step(states: Array, theta: Array, n: int, dt: float) -> Array:
    """RK4, and then Euler's step for the viscosity."""
    after = np.empty((len(states), 3, n, n))
    waves = _forcing_waves(n)
    z = _rimmed(3, n)
    stage = _rimmed(3, n)
    slope = _rimmed(3, n)
    total = _rimmed(3, n)
    work = _rimmed(4, n)
    for m in range(len(states)):
        own = theta[m % len(theta)]
        _load(states[m], z)
        _load(states[m], total)
        for number, weight in enumerate((1 / 6, 1 / 3, 1 / 3, 1 / 6)):
            _rates(stage if number else z, own, waves, work, slope)
            _add_to(total, weight * dt, slope)
            if number < 3:
                _add(z, dt if number == 2 else dt / 2, slope, stage)
        _laplacian(total, stage)
        _laplacian(stage, slope)
        _add_to(total, -dt * own[4], slope)
        _store(total, after[m])
    return after.reshape(len(states), -1)


@compiled
def tendency(states: Array, theta: Array, n: int) -> Array:
    """z' without the viscosity, as (member, field, y, x)."""
    out = np.empty((len(states), 3, n, n))
    waves = _forcing_waves(n)
    work = _rimmed(4, n)
    z = _rimmed(3, n)
    slope = _rimmed(3, n)
    for m in range(len(states)):
        _load(states[m], z)
        _rates(z, theta[m % len(theta)], waves, work, slope)
        _store(slope, out[m])
    return out


@compiled
def linear(z: Array, theta: Array) -> Array:
    """Az: the undamped rates of small motions, for z of the shape (member, field, y, x)."""
    out = np.empty_like(z)
    n = z.shape[-1]
    for m in range(len(z)):
        f = theta[m % len(theta), 0] / 4
        c = theta[m % len(theta), 1] * n / (2 * math.pi)
        p = z[m, 0]
        u = z[m, 1]
        v = z[m, 2]
        for j in range(n):
            for i in range(n):
                N = j + 1 - n
                E = i + 1 - n
                out[m, 0, j, i] = -c * (u[j, i] - u[j, i - 1] + v[j, i] - v[j - 1, i])
                out[m, 1, j, i] = f * (v[j, i] + v[j, E] + v[j - 1, i] + v[j - 1, E]) - c * (
                    p[j, E] - p[j, i]
                )
                out[m, 2, j, i] = -f * (u[j, i] + u[N, i] + u[j, i - 1] + u[N, i - 1]) - c * (
                    p[N, i] - p[j, i]
                )
    return out


@compiled
def _rates(z: Array, theta: Array, waves: Array, work: Array, out: Array) -> None:
    f, c, F, drag, _ = theta
    n = z.shape[1] - 2
    d = n / (2 * math.pi)
    _wrap(z)
    p = z[0]
    u = z[1]
    v = z[2]
    U = work[0]
    V = work[1]
    q = work[2]
    B = work[3]
    for j in range(n + 1):
        for i in range(n + 1):
            U[j, i] = (c + 0.5 * (p[j, i] + p[j, i + 1])) * u[j, i]
            V[j, i] = (c + 0.5 * (p[j, i] + p[j + 1, i])) * v[j, i]
        for i in range(n + 1):
            depth = c + 0.25 * (p[j, i] + p[j, i + 1] + p[j + 1, i] + p[j + 1, i + 1])
            q[j, i] = (f + d * (v[j, i + 1] - v[j, i] - u[j + 1, i] + u[j, i])) / depth
        for i in range(n + 1):
            squares = u[j + 1, i] ** 2 + u[j + 1, i + 1] ** 2 + v[j, i + 1] ** 2 + v[j + 1, i + 1] ** 2
            B[j + 1, i + 1] = c * p[j + 1, i + 1] + 0.25 * squares
    _wrap(work[:2])
    for j in range(1, n + 1):
        lifting = F * f / c * waves[0, j]
        wind = F * waves[1, j]
        for i in range(1, n + 1):
            out[0, j, i] = lifting - d * (U[j, i] - U[j, i - 1] + V[j, i] - V[j - 1, i]) - drag * p[j, i]
        for i in range(1, n + 1):
            turn = q[j, i] * (V[j, i] + V[j, i + 1]) + q[j - 1, i] * (V[j - 1, i] + V[j - 1, i + 1])
            out[1, j, i] = wind + 0.25 * turn - d * (B[j, i + 1] - B[j, i]) - drag * u[j, i]
        for i in range(1, n + 1):
            turn = q[j, i] * (U[j, i] + U[j + 1, i]) + q[j, i - 1] * (U[j, i - 1] + U[j + 1, i - 1])
            out[2, j, i] = -0.25 * turn - d * (B[j + 1, i] - B[j, i]) - drag * v[j, i]


@compiled
def _forcing_waves(n: int) -> Array:
    """cos(4y)/4 and sin 4y, with the 1/4 changed so that the pair is geostrophic on the grid."""
    dy = 2 * math.pi / n
    waves = np.empty((2, n + 2))
    for j in range(n + 2):
        waves[0, j] = dy / (2 * math.tan(2 * dy)) * math.cos(4 * (j - 1) * dy)
        waves[1, j] = math.sin(4 * (j - 1) * dy)
    return waves


@compiled
def _laplacian(z: Array, out: Array) -> None:
    n = z.shape[1] - 2
    scale = (n / (2 * math.pi)) ** 2
    _wrap(z)
    for k in range(3):
        for j in range(1, n + 1):
            for i in range(1, n + 1):
                around = z[k, j, i - 1] + z[k, j, i + 1] + z[k, j - 1, i] + z[k, j + 1, i]
                out[k, j, i] = scale * (around - 4 * z[k, j, i])


@compiled
def _add(z: Array, factor: float, slope: Array, out: Array) -> None:
    x = z.reshape(-1)
    y = slope.reshape(-1)
    total = out.reshape(-1)
    for i in range(len(y)):
        total[i] = x[i] + factor * y[i]


@compiled
def _add_to(z: Array, factor: float, slope: Array) -> None:
    """`_add` in place, where the overlap would keep its loop from being vectorised."""
    x = z.reshape(-1)
    y = slope.reshape(-1)
    for i in range(len(y)):
        x[i] += factor * y[i]


@compiled
def _rimmed(fields: int, n: int) -> Array:
    return np.zeros((fields, n + 2, n + 2))


@compiled
def _wrap(z: Array) -> None:
    n = z.shape[1] - 2
    for k in range(len(z)):
        for j in range(1, n + 1):
            z[k, j, 0] = z[k, j, n]
            z[k, j, n + 1] = z[k, j, 1]
        for i in range(n + 2):
            z[k, 0, i] = z[k, n, i]
            z[k, n + 1, i] = z[k, 1, i]


@compiled
def _load(state: Array, z: Array) -> None:
    n = z.shape[1] - 2
    fields = state[: 3 * n * n].reshape(3, n, n)
    for k in range(3):
        for j in range(n):
            for i in range(n):
                z[k, j + 1, i + 1] = fields[k, j, i]


@compiled
def _store(z: Array, fields: Array) -> None:
    n = z.shape[1] - 2
    for k in range(3):
        for j in range(n):
            for i in range(n):
                fields[k, j, i] = z[k, j + 1, i + 1]
