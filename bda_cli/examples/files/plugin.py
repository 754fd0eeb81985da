"""Lorenz-96 on a ring of 12 sites. Put your own equations in its place."""

import numpy as np

import bda_cli as bda
from bda_cli.models import Function


def rates(x, forcing):
    return (np.roll(x, -1, 1) - np.roll(x, 2, 1)) * np.roll(x, 1, 1) - x + forcing


def step(x, t, dt, forcing):
    """One Runge-Kutta step. x holds all the members, one a row."""
    k1 = rates(x, forcing)
    k2 = rates(x + dt / 2 * k1, forcing)
    k3 = rates(x + dt / 2 * k2, forcing)
    k4 = rates(x + dt * k3, forcing)
    return x + dt / 6 * (k1 + 2 * k2 + 2 * k3 + k4)


# The period tells filter=letkf that the last site lies beside the first.
bda.register("ring", Function(step=step, q0=[9.0] + [8.0] * 11, parameters={"forcing": 8.0}, period=12))
