"""DAPPER's side of the benchmark. It runs in DAPPER's own environment: `python peer.py CASE SEED`

It prints the score, and the seconds from making the truth to having the scores.
"""

import json
import sys
import time
from collections.abc import Callable
from typing import Any

import dapper
import dapper.da_methods as methods
import dapper.mods as modelling
import dapper.tools.progressbar
import numpy as np
from numpy_pendulum import GRAVITY, SPRING, START, H, verlet

dapper.tools.progressbar.disable_progbar = True
dapper.rc.liveplotting = False
dapper.rc.comps.error_only = True  # spares DAPPER the spectral statistics, which bda does not compute

Stepper = Callable[[np.ndarray, int], np.ndarray]


def compiled_verlet() -> Stepper:
    import numba

    @numba.njit(cache=True, error_model="numpy")
    def members(z: np.ndarray, steps: int) -> None:
        """Members are the contiguous inner axis, so that the loop vectorises."""
        for _ in range(steps):
            for j in range(z.shape[1]):
                x1 = z[0, j] + H / 2 * z[4, j]
                y1 = z[1, j] + H / 2 * z[5, j]
                x2 = z[2, j] + H / 2 * z[6, j]
                y2 = z[3, j] + H / 2 * z[7, j]
                dx = x2 - x1
                dy = y2 - y1
                a = SPRING[0] * (1 - 1 / np.sqrt(x1 * x1 + y1 * y1))
                b = SPRING[1] * (1 - 1 / np.sqrt(dx * dx + dy * dy))
                u1 = z[4, j] - H * (a * x1 - b * dx)
                v1 = z[5, j] - H * (a * y1 - b * dy + GRAVITY)
                u2 = z[6, j] - H * b * dx
                v2 = z[7, j] - H * (b * dy + GRAVITY)
                z[0, j] = x1 + H / 2 * u1
                z[1, j] = y1 + H / 2 * v1
                z[4, j] = u1
                z[5, j] = v1
                z[2, j] = x2 + H / 2 * u2
                z[3, j] = y2 + H / 2 * v2
                z[6, j] = u2
                z[7, j] = v2

    def advance(state: np.ndarray, steps: int) -> np.ndarray:
        z = np.atleast_2d(state).T.copy()
        members(z, steps)
        return z.T.reshape(state.shape)

    advance(START, 1)
    return advance


def balanced(count: int) -> np.ndarray:
    """The start for the truth. For members: with tangential noise, and back on the manifold."""
    if count == 1:
        return START[None]
    noise = np.sqrt(0.05) * dapper.tools.seeding.rng.standard_normal((2, count, 2))
    links = 1 + 1j * np.diff(noise[0], prepend=0)
    links /= np.abs(links)
    turning = 1j * links * np.diff(noise[1], prepend=0)
    return np.hstack([links.cumsum(axis=1), turning.cumsum(axis=1)]).view(float)


def pendulum(advance: Stepper) -> Any:
    """One of DAPPER's steps is a whole observation interval, so it keeps no books in between."""
    return modelling.HiddenMarkovModel(
        modelling.Operator(M=8, model=lambda state, t, interval: advance(state, 100), noise=0),
        modelling.Operator(**modelling.partial_Id_Obs(8, np.arange(4)), noise=0.05),
        modelling.Chronology(0.1, dko=1, Ko=4999, BurnIn=0),
        modelling.RV(M=8, func=balanced),
    )


def setup(case: str) -> tuple[Any, Any]:
    if case.startswith("pendulum"):
        advance = compiled_verlet() if case.endswith("numba") else verlet
        return pendulum(advance), methods.EnKF("Sqrt", N=20, infl=1.05)
    if case == "lorenz63":
        from dapper.mods.Lorenz63.sakov2012 import HMM

        return HMM, methods.EnKF("Sqrt", N=10, infl=1.02, rot=True)
    from dapper.mods.Lorenz96.sakov2008 import HMM

    if case == "lorenz96":
        return HMM, methods.EnKF("Sqrt", N=24, infl=1.013, rot=True)
    return HMM, methods.LETKF(N=7, infl=1.04, rot=True, loc_rad=4)


def main(case: str, seed: str) -> None:
    model, method = setup(case)
    dapper.set_seed(1000 + int(seed))
    started = time.perf_counter()
    truth, observations = model.simulate()
    method.assimilate(model, truth, observations)
    if case.startswith("pendulum"):
        score = np.sqrt(np.mean(np.sum(method.stats.err.f[:, :4] ** 2, axis=1)))
    else:
        method.stats.average_in_time()
        score = method.avrgs.err.rms.a.val
    print(json.dumps({"seconds": time.perf_counter() - started, "score": float(score)}))


if __name__ == "__main__":
    main(*sys.argv[1:])
