"""Output between the analyses. The estimates are the same with and without it."""

import numpy as np

from bda_cli.common.arrays import Array
from bda_cli.dynamics import System
from bda_cli.experiment.diagnostics import Series
from bda_cli.integrators.flow import Flow
from bda_cli.observations import Schedule


def trajectory(
    system: System,
    schedule: Schedule,
    parts: list[tuple[Array, Array, Array]],
    truth: tuple[Flow, float, Array] | None,
) -> Series:
    """The series of one forecast's path. `truth` is its flow, and its time and state where that began."""
    times, path, alphas = map(np.concatenate, zip(*parts, strict=True))
    series = {"time": schedule.clock(times), "ensemble": path[..., : system.dimension]}
    imbalance = system.diagnose(path, times)
    if imbalance:
        series |= imbalance | {"alpha": alphas}
    if truth and not truth[0].noisy:
        flow, start, state = truth
        states = flow.propagator.through(state[None], flow.propagator.stretches(start, times))[:, 0]
        series |= {"truth": states} | {
            f"truth_{name}": each for name, each in flow.system.diagnose(states, times).items()
        }
    return {f"trajectory/{name}": each for name, each in series.items()}
