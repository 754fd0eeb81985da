"""What can be said against a start before the run."""

import numpy as np

from bda_cli.common.arrays import Array
from bda_cli.common.errors import RunWarning, listing
from bda_cli.dynamics import MechanicalSystem, System
from bda_cli.dynamics.inputs import signals_at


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


def about_events(system: System) -> list[RunWarning]:
    """Those that lie before the start, and those that would switch without end."""
    events = system.stepper.events
    if not events:
        return []
    start = float(signals_at(system.stepper.signals, 0.0)[0])
    warnings = [RunWarning("endless-switching", each) for each in events.doubts]
    for number, times in enumerate(events.stated, 1):
        early = [f"{time:g}" for time in times if time < start - 1e-12 * abs(start)]
        if early:
            message = (
                f"model.events entry {number} is left out at t = {listing(early, 12)}, before the start at"
                f" {start:g}. To have it, lower model.t0."
            )
            warnings.append(RunWarning("events-before-start", message))
    return warnings
