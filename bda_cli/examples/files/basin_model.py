"""A model that knows nothing of bda: rotating shallow water in a closed basin with an island.

A state is (member, field, y, x), with the fields h, u and v on a C-grid of cells of size 1. The Coriolis
parameter is 1. Its eddies are slow, and its gravity waves fast and hardly damped.
"""

import numpy as np
from scipy.ndimage import distance_transform_edt, gaussian_filter

SIZE = 34
DEPTH = 36.0  # times gravity, so waves run at 6 cells in a unit of time
VISCOSITY = 0.004
DT = 0.08


def east(a):
    return np.roll(a, -1, -1)


def west(a):
    return np.roll(a, 1, -1)


def north(a):
    return np.roll(a, -1, -2)


def south(a):
    return np.roll(a, 1, -2)


SEA = np.zeros((SIZE, SIZE), bool)
SEA[1:-1, 1:-1] = True
SEA[12:17, 19:24] = False
WET = np.stack([SEA, SEA & east(SEA), SEA & north(SEA)])
CORNERS = WET[1] & north(WET[1])


def rates(state, damping=0.0):
    """`damping` acts on the divergence, and so on the waves."""
    h, u, v = state.swapaxes(0, 1)
    divergence = u - west(u) + v - south(v)
    vorticity = CORNERS * (east(v) - v - north(u) + u)
    head = h + (u * u + west(u * u) + v * v + south(v * v)) / 4 - (VISCOSITY + damping) * divergence
    flux_u = u * (DEPTH + (h + east(h)) / 2)
    flux_v = v * (DEPTH + (h + north(h)) / 2)
    turned_v = (1 + vorticity) * (v + east(v)) / 4
    turned_u = (1 + vorticity) * (u + north(u)) / 4
    dh = west(flux_u) - flux_u + south(flux_v) - flux_v
    du = turned_v + south(turned_v) - east(head) + head - VISCOSITY * (vorticity - south(vorticity))
    dv = -turned_u - west(turned_u) - north(head) + head + VISCOSITY * (vorticity - west(vorticity))
    return WET * np.stack([dh, du, dv], axis=1)


def advance(state, duration, damping=0.0):
    """By a Runge–Kutta method of three stages."""
    for _ in range(round(duration / DT)):
        stage = state + DT / 3 * rates(state, damping)
        stage = state + DT / 2 * rates(stage, damping)
        state = state + DT * rates(stage, damping)
    return state


def eddies(count, rng):
    """That many random states, in balance."""
    noise = gaussian_filter(rng.standard_normal((count, SIZE, SIZE)), (0, 3, 3), mode="wrap")
    stream = noise / noise.std() * np.tanh(distance_transform_edt(CORNERS) / 4) ** 2
    h = (stream + west(stream) + south(stream + west(stream))) / 4
    state = WET * np.stack([h, south(stream) - stream, stream - west(stream)], axis=1)
    state[:, 0] -= SEA * state[:, 0].sum(axis=(1, 2), keepdims=True) / SEA.sum()
    return advance(state.astype(np.float32), 20, damping=1.0)
