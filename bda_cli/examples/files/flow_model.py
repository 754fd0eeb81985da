"""A model that knows nothing of bda: a tracer in a steady flow on a periodic square.

    python flow_model.py RESTART_IN RESTART_OUT

It runs one interval. Put a program of your own, in any language, in its place.
"""

import sys

import numpy as np
import xarray as xr


def advance(tracer, steps=20, dt=0.05):
    """RK4, with centred differences on cells of size 1."""
    angle = 2 * np.pi * np.arange(len(tracer)) / len(tracer)
    u = 1 + np.sin(angle)[:, None]
    v = np.cos(angle)

    def rates(c):
        return -(u * (np.roll(c, -1, 1) - np.roll(c, 1, 1)) + v * (np.roll(c, -1, 0) - np.roll(c, 1, 0))) / 2

    for _ in range(steps):
        k1 = rates(tracer)
        k2 = rates(tracer + dt / 2 * k1)
        k3 = rates(tracer + dt / 2 * k2)
        tracer = tracer + dt / 6 * (k1 + 2 * k2 + 2 * k3 + rates(tracer + dt * k3))
    return tracer


if __name__ == "__main__":
    restart = xr.load_dataset(sys.argv[1])
    restart["tracer"].values = advance(restart["tracer"].values)
    restart.attrs["time"] += 1
    restart.to_netcdf(sys.argv[2])
