"""Small problems with known answers. Their data come from SciPy or from closed forms, never from bda."""

from dataclasses import replace

import numpy as np
from scipy.integrate import solve_ivp
from scipy.linalg import expm

from bda_cli import Experiment, assimilate
from bda_cli.experiment import Prior
from bda_cli.models import Ode
from bda_cli.observations import File


def solved(rates, start, times, method="DOP853", **options):
    tolerances = {"rtol": 1e-10, "atol": 1e-12} | options
    return solve_ivp(rates, (times[0], times[-1]), start, method, times, **tolerances).y


def noisy(values, std, seed=0):
    return values + std * np.random.default_rng(seed).standard_normal(np.shape(values))


def on(data, model, estimate=(), observations=(), **keys):
    """An experiment on these columns. `estimate` has (mean, std) or (mean, std, positive) by name."""
    priors = {
        name: Prior(**dict(zip(("mean", "std", "positive"), each, strict=False)))
        for name, each in dict(estimate).items()
    }
    return Experiment(
        model=model,
        observations=File(data=data, **dict(observations)),
        estimate=priors,
        **{"duration": None} | keys,
    )


def estimated(*arguments, **keys):
    return assimilate(on(*arguments, **keys))


def within_errors(found, **truths):
    return all(
        abs(found.parameters[name]["value"] - true) < 3 * found.parameters[name]["std"]
        for name, true in truths.items()
    )


def decay(**keys):
    return Experiment(
        model=Ode(coordinates=["x"], positive=["x"], parameters={"a": 1 / 3}, rates=["-a*x"], q0=[3]), **keys
    )


PENDULUM = Ode(
    coordinates=["theta", "omega"],
    parameters={"w2": 10, "c": 0.1},
    rates=["omega", "-w2*sin(theta) - c*omega"],
    outputs={"x": "640 + 500*sin(theta)", "y": "100 + 500*cos(theta)"},
    q0=[0.6, 0],
)
PENDULUM_PRIORS = {"w2": (10, 3, True), "c": (0.1, 0.1, True)}


def filmed(frames=900, wild=18, seed=0):
    """A pendulum in pixels, at 30 frames a second: its columns, its true angle, and the wild frames."""
    rng, times = np.random.default_rng(seed), np.arange(frames) / 30
    theta = solved(lambda t, z: [z[1], -12.2625 * np.sin(z[0]) - 0.12 * z[1]], [0.7, 0], times)[0]
    pixels = np.array([640 + 500 * np.sin(theta), 100 + 500 * np.cos(theta)]) + 1.5 * rng.standard_normal(
        (2, frames)
    )
    rows = np.sort(rng.choice(np.arange(5, frames), wild, replace=False))
    pixels[:, rows] += rng.choice([-1, 1], (2, wild)) * rng.uniform(40, 300, (2, wild))
    return {"t": times, "x": pixels[0], "y": pixels[1]}, theta, rows


MOTOR = Ode(
    coordinates=["thm", "wm", "thl", "wl"],
    parameters={"k": 20.0},
    inputs=["torque"],
    define={"twist": "k*(thm - thl)"},
    rates=["wm", "(torque - twist - 0.02*wm)/0.01", "wl", "(twist - 0.01*wl - sin(thl))/0.05"],
    q0=[0, 0, 0, 0],
)


def motor(rows=400):
    """The columns of a flexible joint's log, and its true states."""
    times, states = np.arange(rows) * 0.005, [np.zeros(4)]
    torque = 0.3 * np.sin(3 * times) + 0.2 * np.sign(np.sin(11 * times))

    def rates(t, z, u):
        twist = 20 * (z[0] - z[2])
        return [z[1], (u - twist - 0.02 * z[1]) / 0.01, z[3], (twist - 0.01 * z[3] - np.sin(z[2])) / 0.05]

    for u in torque[:-1]:
        states.append(solved(rates, states[-1], [0, 0.005], args=(u,))[:, -1])
    count = 2 * np.pi / 4096
    return {"t": times, "torque": torque, "thm": count * np.rint(np.array(states)[:, 0] / count)}, np.array(
        states
    )


class Linear:
    """x' = Ax plus noise, with the first component measured at irregular times, some of which are empty."""

    model = Ode(coordinates=["x", "v"], parameters={"k": 4.0}, rates=["v", "-k*x - 0.8*v"], q0=[1, 0])
    noise, variance, initial = np.array([0.05, 0.6]), 0.04, 0.3

    def __init__(self, rows=60, seed=0):
        rng, state = np.random.default_rng(seed), np.array([1.0, 0])
        self.times, values = np.cumsum(rng.uniform(0.05, 0.5, rows) + 2 * (np.arange(rows) == 20)), []
        for gap in np.diff(self.times, prepend=0):
            F, Q = self.transition(gap, 4.0, self.noise)
            state = rng.multivariate_normal(F @ state, Q)
            values.append(state[0] + np.sqrt(self.variance) * rng.standard_normal())
        self.values = np.where(np.arange(rows) % 7 == 3, np.nan, values)

    def experiment(self, method, estimate=(), **keys):
        method = replace(method, process_noise=self.noise, initial_variance=self.initial)
        observations = {"start": "model", "variance": self.variance}
        return on(
            {"t": self.times, "x": self.values}, self.model, estimate, observations, filter=method, **keys
        )

    @staticmethod
    def transition(gap, k, noise):
        """Van Loan's exact discretisation."""
        A = np.array([[0, 1], [-k, -0.8]])
        blocks = expm(gap * np.block([[-A, np.diag(noise)], [np.zeros((2, 2)), A.T]]))
        return blocks[2:, 2:].T, blocks[2:, 2:].T @ blocks[:2, 2:]

    def kalman(self, k=4.0, variance=variance, noise=noise):
        """The exact analyses and smoothed states, each as (means, spreads), and the log-likelihood."""
        x, P, total, steps = np.array([1.0, 0]), self.initial * np.eye(2), 0, []
        for gap, y in zip(np.diff(self.times, prepend=0), self.values, strict=True):
            F, Q = self.transition(gap, k, noise)
            xf, Pf = x, P = F @ x, F @ P @ F.T + Q
            if not np.isnan(y):
                e, S = y - x[0], P[0, 0] + variance
                x, P = x + P[0] * e / S, P - np.outer(P[0], P[0]) / S
                total -= (e * e / S + np.log(2 * np.pi * S)) / 2
            steps.append((F, xf, Pf, x, P))
        smoothed = [steps[-1][3:]]
        for (*_, x, P), (F, xf, Pf, *_) in zip(steps[-2::-1], steps[:0:-1], strict=True):
            G, (xs, Ps) = P @ F.T @ np.linalg.inv(Pf), smoothed[0]
            smoothed.insert(0, (x + G @ (xs - xf), P + G @ (Ps - Pf) @ G.T))

        def moments(pairs):
            return np.array([x for x, _ in pairs]), np.sqrt([P.diagonal() for _, P in pairs])

        return moments([step[3:] for step in steps]), moments(smoothed), total
