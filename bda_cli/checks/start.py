"""What can be said against a start before the run."""

import numpy as np

from bda_cli.common.arrays import Array
from bda_cli.common.errors import RunWarning
from bda_cli.dynamics import MechanicalSystem, System


def off_the_constraints(system: System, spread: Array) -> list[RunWarning]:
    """If the start's vibrations are faster than the first `spread` of the velocities allows for."""
    if not isinstance(system, MechanicalSystem) or not len(system.pattern):
        return []
    n = system.coordinates
    start = system.complete(system.start[None])
    with np.errstate(all="ignore"):
        nearest = [system.project(start, soft=soft).values[0, :n] for soft in (False, True)]
        distance = min(np.linalg.norm(each - start[0, :n]) for each in nearest)
        speed = distance * system.frequencies(start[0], 0)[0]
    allowed = np.linalg.norm(spread[n : 2 * n] / system.inertia(start)[0]) or np.inf
    if not speed > allowed:
        return []
    on_them = ", ".join(f"{each:.8g}" for each in nearest[0][:12]) + ", …" * (n > 12)
    message = (
        f"model.q0 lies {distance:.2g} off the constraints, so the model starts with vibrations at speeds"
        f" near {speed:.2g}, which balanced members lack. The nearest point on them is [{on_them}]."
    )
    return [RunWarning("start-off-constraints", message)]
