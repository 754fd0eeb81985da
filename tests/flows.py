"""The two flows in plain NumPy, written from their equations."""

import numpy as np


def shallow_water_rates(z, f=12.0, c=18.0, F=0.2, drag=0.01):
    """z has the shape (member, field, y, x)."""
    p, u, v = z[:, 0], z[:, 1], z[:, 2]
    d = 2 * np.pi / z.shape[-1]
    y = d * np.arange(z.shape[-1])[:, None]
    east, west, north, south = (lambda a, s=s, k=k: np.roll(a, s, k) for k in (-1, -2) for s in (-1, 1))
    depth = c + (p + east(p)) / 2
    U, V = depth * u, (c + (p + north(p)) / 2) * v
    q = (f + (east(v) - v - north(u) + u) / d) / ((depth + north(depth)) / 2)
    B = c * p + (u**2 + west(u**2) + v**2 + south(v**2)) / 4
    qV, qU = q * (V + east(V)) / 2, q * (U + north(U)) / 2
    rates = [
        -(U - west(U) + V - south(V)) / d + F * f / c * d / (2 * np.tan(2 * d)) * np.cos(4 * y),
        (qV + south(qV)) / 2 - (east(B) - B) / d + F * np.sin(4 * y),
        -(qU + west(qU)) / 2 - (north(B) - B) / d,
    ]
    return np.stack(rates, axis=1) - drag * z


def shallow_water_step(z, dt, viscosity=1e-4):
    def laplacian(a):
        around = sum(np.roll(a, s, k) for k in (-1, -2) for s in (-1, 1))
        return (around - 4 * a) * (z.shape[-1] / (2 * np.pi)) ** 2

    k1 = shallow_water_rates(z)
    k2 = shallow_water_rates(z + dt / 2 * k1)
    k3 = shallow_water_rates(z + dt / 2 * k2)
    k4 = shallow_water_rates(z + dt * k3)
    z = z + dt / 6 * (k1 + 2 * k2 + 2 * k3 + k4)
    return z - dt * viscosity * laplacian(laplacian(z))


EPSILON = 0.0025


def dispersed(h):
    return h - 0.25 * (np.roll(h, 1, -1) - 2 * h + np.roll(h, -1, -1))


def advection(x, h, coupling=0.1):
    s = (1 - coupling) * x + coupling * h
    return np.roll(x, 1, -1) * np.roll(s, -1, -1) - np.roll(x, 2, -1) * np.roll(s, 1, -1) - x + 8


def ring_step(z, t, dt):
    x, h, w = np.split(z, 3, axis=1)
    h = h + dt / 2 * w / EPSILON
    first = advection(x, h)
    after = x + dt / 2 * (first + advection(x + dt * first, h))
    w = w + dt * ((x + after) / 2 - dispersed(h)) / EPSILON
    return np.hstack([after, h + dt / 2 * w / EPSILON, w])


def ring_residual(z):
    x, h, w = np.split(z, 3, axis=1)
    return np.hstack([x - dispersed(h), EPSILON * advection(x, h) - dispersed(w)])


def ring_lift(z, r):
    first, second = np.split(r, 2, axis=1)
    inverse = np.linalg.inv(dispersed(np.eye(first.shape[1])))
    return np.hstack([0 * first, -first @ inverse, -second @ inverse])
