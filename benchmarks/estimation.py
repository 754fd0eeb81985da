"""Pairs of the same work, in bda and in a usual alternative.

Prints Markdown. Each round runs both in turn.
"""

import argparse
import os
import sys
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np
from bench import spread
from filterpy.kalman import JulierSigmaPoints, UnscentedKalmanFilter
from measure import script
from scipy.integrate import solve_ivp

import bda_cli as bda
from bda_cli.common.monitor import Monitor
from bda_cli.config.request import Request
from bda_cli.filters import Ukf
from bda_cli.fitting.choose import BOTH
from bda_cli.fitting.problem import Fit, Problem
from bda_cli.integrators import Propagator, Rk4, Stiff
from bda_cli.jobs.fitting import plan_fit
from bda_cli.models import Lagrangian, Ode
from bda_cli.observations import Synthetic
from bda_cli.reproduce.findings import markdown

Work = Callable[[], object]
Pair = tuple[Work, Work]

A, B, C, D, K1, K2 = CONSTANTS = 1.7958, 0.88237, 105.885, 50.109, 0.0754, 0.0032
PARAMETERS = dict(zip(["A", "B", "C", "D", "k1", "k2"], CONSTANTS, strict=True))
ARMS = Lagrangian(
    coordinates=["a", "b"],
    parameters=PARAMETERS,
    kinetic="A*a_dot^2/2 + b_dot^2/2 + B*a_dot*b_dot*cos(a - b)",
    potential="-C*cos(a) - D*cos(b)",
    dissipation="k1*a_dot^2/2 + k2*(b_dot - a_dot)^2/2",
    q0=[1, 0.5],
)


def arms(z: np.ndarray) -> np.ndarray:
    a, b, u, w = z
    s = B * np.sin(a - b)
    c = B * np.cos(a - b)
    f = -s * w * w - C * np.sin(a) - K1 * u + K2 * (w - u)
    g = s * u * u - D * np.sin(b) - K2 * (w - u)
    return np.array([u, w, (f - c * g) / (A - c * c), (A * g - c * f) / (A - c * c)])


def arms_by_matrix(z: np.ndarray) -> np.ndarray:
    """The same, solving with the mass matrix as bda's Lagrangian does."""
    a, b, u, w = z
    s = B * np.sin(a - b)
    c = B * np.cos(a - b)
    forces = [-s * w * w - C * np.sin(a) - K1 * u + K2 * (w - u), s * u * u - D * np.sin(b) - K2 * (w - u)]
    return np.concatenate([z[2:], np.linalg.solve([[A, c], [c, 1]], forces)])


def unscented(
    rates: Callable[..., np.ndarray], steps: int, dt: float, observed: int
) -> UnscentedKalmanFilter:
    def forecast(z: np.ndarray, dt: float, **inputs: float) -> np.ndarray:
        h = dt / steps
        for _ in range(steps):
            k1 = rates(z, **inputs)
            k2 = rates(z + h / 2 * k1, **inputs)
            k3 = rates(z + h / 2 * k2, **inputs)
            k4 = rates(z + h * k3, **inputs)
            z = z + h / 6 * (k1 + 2 * k2 + 2 * k3 + k4)
        return z

    peer = UnscentedKalmanFilter(4, observed, dt, lambda z: z[:observed], forecast, JulierSigmaPoints(4))
    peer.P = 1e-4 * np.eye(4)
    peer.R = 1e-6 * np.eye(observed)
    peer.Q = 1e-3 * dt * np.diag([0, 0, 1, 1])
    return peer


def one_pass(*overrides: str, data: dict[str, np.ndarray] | None = None) -> Work:
    problem = Problem.of([plan_fit(Request(overrides, data=data)).jobs[0].setup], Monitor())
    likelihood = replace(Fit.begin(problem), chaotic=True).likelihood(BOTH)  # which starts as a run does
    return lambda: likelihood(problem.space.centre[None])


def likelihood(rigs: Path, rates: Callable[[np.ndarray], np.ndarray] = arms) -> Pair:
    """The encoder pendulum's 1,386 rows, with RK4 steps of 1 ms, its own sampling interval."""
    path = next(rigs.glob("multi_arm/*.mat"))
    priors = [f"estimate.{name}.mean={value}" for name, value in PARAMETERS.items()]
    keys = (
        "experiment=encoder_pendulum",
        f"observations.path={path}",
        "integrator.dt=0.001",
        "observations.variance=1e-6",
    )
    values = plan_fit(Request(keys)).jobs[0].setup.schedule.values

    def theirs() -> None:
        peer = unscented(rates, 50, 0.05, 2)
        peer.x[:2] = values[0]
        peer.P[2:, 2:] = 10 * np.eye(2)
        for row in values[1:]:
            peer.predict()
            peer.update(row)
            assert peer.log_likelihood

    return theirs, one_pass(*keys, *priors, "filter.process_noise=1e-3")


def updates(rounds: int) -> Pair:
    """2,000 updates of a flexible joint, each with a new torque and two RK4 steps."""
    model = Ode(
        coordinates=["thm", "thl", "wm", "wl"],
        inputs=["u"],
        rates=[
            "wm",
            "wl",
            "(u - 20*(thm - thl) - 0.02*wm)/0.01",
            "(20*(thm - thl) - 0.01*wl - sin(thl))/0.05",
        ],
        q0=[0] * 4,
    )
    torques = (0.3 * np.sin(np.arange(2000) / 50)).tolist()

    def rates(z: np.ndarray, u: float) -> np.ndarray:
        twist = 20 * (z[0] - z[1])
        return np.array(
            [z[2], z[3], (u - twist - 0.02 * z[2]) / 0.01, (twist - 0.01 * z[3] - np.sin(z[1])) / 0.05]
        )

    peer = unscented(rates, 2, 0.005, 1)
    angles = []
    for u in torques:
        peer.x = peer.fx(peer.x, 0.005, u=u)
        angles.append(float(peer.x[0]))

    def theirs() -> None:
        peer = unscented(rates, 2, 0.005, 1)
        for u, angle in zip(torques, angles, strict=True):
            peer.predict(u=u)
            peer.update(angle)

    errors = Synthetic(variance=1e-6)
    experiment = bda.Experiment(model=model, integrator=Rk4(dt=0.0025), filter=Ukf(), observations=errors)
    trackers = [bda.track(experiment) for _ in range(rounds + 1)]
    for tracker in trackers:  # the first update sets a tracker up
        tracker.update(0.0, {"thm": 0.0}, inputs={"u": torques[0]})

    def ours() -> None:
        tracker = trackers.pop()
        for i, (u, angle) in enumerate(zip([*torques[1:], 0.0], angles, strict=True), 1):
            tracker.update(0.005 * i, {"thm": angle}, inputs={"u": u})

    return theirs, ours


def rows(rigs: Path) -> Pair:
    """A likelihood pass over EMPS ten times in a row, each time from where the last ended, and once."""
    from scipy.io import loadmat

    file = loadmat(rigs / "emps/DATA_EMPS.mat", squeeze_me=True)

    def repeated(count: int) -> Work:
        q = np.concatenate([file["qm"] + i * (file["qm"][-1] - file["qm"][0]) for i in range(count)])
        data = {"t": np.arange(len(q)) / 1000, "qm": q, "vir": np.tile(file["vir"], count)}
        return one_pass("experiment=emps", "filter.process_noise=1e-3", "integrator.dt=0.001", data=data)

    return repeated(10), repeated(1)


def lagrangian() -> Pair:
    define = {
        "s": "B*sin(a - b)",
        "c": "B*cos(a - b)",
        "f": "-s*w^2 - C*sin(a) - k1*u + k2*(w - u)",
        "g": "s*u^2 - D*sin(b) - k2*(w - u)",
    }
    rates = ["u", "w", "(f - c*g)/(A - c^2)", "(A*g - c*f)/(A - c^2)"]
    written = Ode(
        coordinates=list("abuw"), parameters=PARAMETERS, define=define, rates=rates, q0=[1, 0.5, 0, 0]
    )
    first, second = (Propagator(model.build(), Rk4(dt=0.001)) for model in (ARMS, written))
    members = np.tile(first.system.start, (20, 1))
    assert np.allclose(first(members, 1), second(members, 1))
    return lambda: first(members, 100), lambda: second(members, 100)


def robertson() -> Pair:
    """20 members to t = 400. LSODA gets its Jacobian, and the widest tolerance at which it is as accurate."""
    rates = ["-0.04*A + 1e4*B*C", "0.04*A - 1e4*B*C - 3e7*B^2", "3e7*B^2"]
    propagator = Propagator(Ode(coordinates=list("ABC"), rates=rates, q0=[1, 0, 0]).build(), Stiff())
    members = np.outer(np.linspace(0.9, 1.1, 20), [1, 0, 0])

    def f(t: float, z: np.ndarray) -> list[float]:
        slow = 0.04 * z[0] - 1e4 * z[1] * z[2]
        fast = 3e7 * z[1] ** 2
        return [-slow, slow - fast, fast]

    def J(t: float, z: np.ndarray) -> list[list[float]]:
        return [
            [-0.04, 1e4 * z[2], 1e4 * z[1]],
            [0.04, -1e4 * z[2] - 6e7 * z[1], -1e4 * z[1]],
            [0, 6e7 * z[1], 0],
        ]

    def lsoda(tolerance: float) -> np.ndarray:
        return np.array(
            [
                solve_ivp(f, (0, 400), z, "LSODA", jac=J, rtol=tolerance, atol=1e-6 * tolerance).y[:, -1]
                for z in members
            ]
        )

    exact = lsoda(1e-13)
    ours = np.abs(propagator(members, 400) / exact - 1).max()
    tolerance = next(
        each for each in np.geomspace(1e-6, 1e-11, 16) if np.abs(lsoda(each) / exact - 1).max() <= ours
    )
    return lambda: lsoda(tolerance), lambda: propagator(members, 400)


def seconds(work: Work) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def reading(rounds: int) -> list[list[str]]:
    """A million rows of four columns, each reader in a fresh process and with its imports."""
    with TemporaryDirectory() as scratch:
        table = np.column_stack(
            [np.arange(10**6) / 1000, np.random.default_rng(0).standard_normal((10**6, 3))]
        )
        path = f"{scratch}/data.csv"
        np.savetxt(path, table, "%.9g", ",", header="t,x,y,z", comments="")
        samples = [
            [script(sys.executable, f"reading.py {name} {path}") for name in ("bda", "pandas")]
            for _ in range(rounds)
        ]
    return [
        [
            f"Reading a million rows: bda over pandas, in {title}",
            spread([getattr(a, part) / getattr(b, part) for a, b in samples]),
            target,
        ]
        for title, part, target in (
            ("time with the imports", "process", "≤ 3"),
            ("time without them", "seconds", "≤ 3"),
            ("peak memory", "megabytes", "≤ 2"),
        )
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--rigs", type=Path, default=os.environ.get("BDA_RIGS"), help="the folder with the recordings"
    )
    parser.add_argument("--rounds", type=int, default=3)
    options = parser.parse_args()
    pairs = {
        ("An update of the tracker on a motor: filterpy over bda", "≥ 5"): updates(options.rounds),
        ("A Lagrangian over the same equations as rates", "≤ 1.5"): lagrangian(),
        ("Robertson's reaction: LSODA over the stiff integrator", "≥ 20"): robertson(),
    }
    if options.rigs:
        title = "A likelihood pass on the encoder pendulum: filterpy over bda"
        pairs[f"{title}, both solving with the mass matrix", "≥ 100"] = likelihood(
            options.rigs, arms_by_matrix
        )
        pairs[f"{title}, with filterpy's model solved on paper", ""] = likelihood(options.rigs)
        pairs["A likelihood pass: ten times EMPS over once", "≤ 12"] = rows(options.rigs)
    table = [["Work", "Ratio", "Target"]]
    for (title, target), (top, bottom) in pairs.items():
        bottom()  # which compiles
        table.append([title, spread([seconds(top) / seconds(bottom) for _ in range(options.rounds)]), target])
        print(*table[-1], file=sys.stderr)
    print(markdown(table + reading(options.rounds)))


if __name__ == "__main__":
    main()
