"""The paper's pendulum in plain NumPy. Run by itself, it times the 500,000 steps of 20 members."""

import json
import time

import numpy as np

H = 0.001
SPRING = np.array([1.0, 0.04]) / 0.001**2
GRAVITY = 9.81
START = np.array([1.0, 0, 2, 0, 0, 0, 0, 0])


def verlet(state: np.ndarray, steps: int) -> np.ndarray:
    """For one state or for all members at once. A mass's position is a complex number."""
    z = np.ascontiguousarray(state).view(complex)
    q = z[..., :2].copy()
    p = z[..., 2:].copy()
    for _ in range(steps):
        q += (H / 2) * p
        links = q.copy()
        links[..., 1] -= q[..., 0]
        pull = links * (SPRING - SPRING / np.abs(links))
        pull[..., 0] -= pull[..., 1]
        p -= H * (pull + GRAVITY * 1j)
        q += (H / 2) * p
    return np.concatenate([q, p], axis=-1).view(float)


if __name__ == "__main__":
    started = time.perf_counter()
    verlet(np.tile(START, (20, 1)), 500_000)
    print(json.dumps({"seconds": time.perf_counter() - started}))
