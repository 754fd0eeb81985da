"""DAPPER's side of the benchmark. It runs in DAPPER's own environment: `python peer.py CASE SEED`

It prints the score, and the seconds from making the truth to having the scores.
"""

import json
import sys
import time

import dapper
import dapper.da_methods as methods
import dapper.mods as modelling
import dapper.tools.progressbar
import numpy as np

dapper.tools.progressbar.disable_progbar = True
dapper.rc.liveplotting = False
dapper.rc.comps.error_only = True  # spares DAPPER the spectral statistics, which bda does not compute

SPRING = np.array([1.0, 0.04]) / 0.001**2
GRAVITY = 9.81
START = np.array([1.0, 0, 2, 0, 0, 0, 0, 0])


def numpy_step(state, t, h):
    """Verlet for one state or for all members at once. A mass's position is a complex number."""
    z = np.ascontiguousarray(state).view(complex)
    p = z[..., 2:]
    q = z[..., :2] + (h / 2) * p
    links = q.copy()
    links[..., 1] -= q[..., 0]
    pull = links * (SPRING - SPRING / np.abs(links))
    pull[..., 0] -= pull[..., 1]
    p = p - h * (pull + GRAVITY * 1j)
    return np.concatenate([q + (h / 2) * p, p], axis=-1).view(float)


def numba_step():
    import numba

    @numba.njit(cache=True, error_model="numpy")
    def members(states, h):
        out = np.empty_like(states)
        for j in range(len(states)):
            x1, y1, x2, y2, u1, v1, u2, v2 = states[j]
            x1, y1, x2, y2 = x1 + h / 2 * u1, y1 + h / 2 * v1, x2 + h / 2 * u2, y2 + h / 2 * v2
            dx, dy = x2 - x1, y2 - y1
            a = SPRING[0] * (1 - 1 / np.sqrt(x1 * x1 + y1 * y1))
            b = SPRING[1] * (1 - 1 / np.sqrt(dx * dx + dy * dy))
            u1, v1 = u1 - h * (a * x1 - b * dx), v1 - h * (a * y1 - b * dy + GRAVITY)
            u2, v2 = u2 - h * b * dx, v2 - h * (b * dy + GRAVITY)
            out[j] = x1 + h / 2 * u1, y1 + h / 2 * v1, x2 + h / 2 * u2, y2 + h / 2 * v2, u1, v1, u2, v2
        return out

    def step(state, t, h):
        return members(state, h) if state.ndim == 2 else members(state[None], h)[0]

    step(START, 0, 0.001)
    return step


def pendulum(step):
    def balanced(count):
        """The start for the truth. For members: with tangential noise, and back on the manifold."""
        if count == 1:
            return START[None]
        noise = np.sqrt(0.05) * dapper.tools.seeding.rng.standard_normal((2, count, 2))
        links = 1 + 1j * np.diff(noise[0], prepend=0)
        links /= np.abs(links)
        turning = 1j * links * np.diff(noise[1], prepend=0)
        return np.hstack([links.cumsum(axis=1), turning.cumsum(axis=1)]).view(float)

    return modelling.HiddenMarkovModel(
        modelling.Operator(M=8, model=step, noise=0),
        modelling.Operator(**modelling.partial_Id_Obs(8, np.arange(4)), noise=0.05),
        modelling.Chronology(0.001, dko=100, Ko=4999, BurnIn=0),
        modelling.RV(M=8, func=balanced),
    )


def setup(case):
    if case.startswith("pendulum"):
        return pendulum(numba_step() if case.endswith("numba") else numpy_step), methods.EnKF(
            "Sqrt", N=20, infl=1.05
        )
    if case == "lorenz63":
        from dapper.mods.Lorenz63.sakov2012 import HMM

        return HMM, methods.EnKF("Sqrt", N=10, infl=1.02, rot=True)
    from dapper.mods.Lorenz96.sakov2008 import HMM

    if case == "lorenz96":
        return HMM, methods.EnKF("Sqrt", N=24, infl=1.013, rot=True)
    return HMM, methods.LETKF(N=7, infl=1.04, rot=True, loc_rad=4)


def main(case, seed):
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
