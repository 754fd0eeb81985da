"""The examples' measurements, as CSV text. SciPy simulates them, so they owe nothing to bda's own steps."""

from collections.abc import Iterable

import numpy as np
from scipy.integrate import solve_ivp


def pendulum() -> str:
    """20 s of film of a pendulum 0.8 m long, with c = 0.12/s. The tracking slips in 12 frames."""
    rng = np.random.default_rng(0)
    t = np.arange(600) / 30
    angle = solve_ivp(
        lambda t, z: [z[1], -9.81 / 0.8 * np.sin(z[0]) - 0.12 * z[1]],
        (0, 20),
        [0.7, 0],
        t_eval=t,
        rtol=1e-9,
        atol=1e-12,
    ).y[0]
    pixels = np.array([640 + 500 * np.sin(angle), 100 + 500 * np.cos(angle)]) + rng.normal(0, 1.5, (2, 600))
    pixels[:, rng.choice(np.arange(10, 600), 12, replace=False)] += rng.normal(0, 150, (2, 12))
    return _csv("t (s),x (px),y (px)", "{:.5f},{:.1f},{:.1f}", t, *pixels)


def motor() -> str:
    """4 s at 250 Hz, with gain = 40 and friction = 2.5, through an encoder of 1,024 counts."""
    t = np.arange(1000) / 250
    count = 2 * np.pi / 1024
    voltage = np.round(3 * np.sin(2 * t) + 2 * np.sign(np.sin(7 * t)), 2)
    angles = [0.0]
    speed = 0.0
    kept = np.exp(-2.5 / 250)
    for steady in 40 / 2.5 * voltage[:-1]:  # exact while the voltage holds
        angles.append(angles[-1] + steady / 250 + (speed - steady) * (1 - kept) / 2.5)
        speed = steady + (speed - steady) * kept
    angle = count * np.rint(np.array(angles) / count)
    return _csv("t (s),voltage (V),angle (rad)", "{:.3f},{:.2f},{:.5f}", t, voltage, angle)


def epidemic() -> str:
    """New cases on 42 days in a town of 100,000, with beta = 0.3 and gamma = 0.1, and Poisson's noise."""
    days = np.arange(43)
    susceptible = solve_ivp(
        lambda t, z: [-3e-6 * z[0] * z[1], 3e-6 * z[0] * z[1] - 0.1 * z[1]],
        (0, 42),
        [99950, 50],
        t_eval=days,
        rtol=1e-9,
    ).y[0]
    counts = np.random.default_rng(0).poisson(-np.diff(susceptible))
    return _csv("date,cases", "{},{}", np.datetime64("2026-01-05") + days[1:], counts)


def _csv(header: str, row: str, *columns: Iterable[object]) -> str:
    return "\n".join([header, *map(row.format, *columns), ""])
