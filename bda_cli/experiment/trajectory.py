"""Output between the analyses."""

from collections import defaultdict
from itertools import pairwise

import numpy as np

from bda_cli.common.arrays import Array
from bda_cli.experiment.diagnostics import Series
from bda_cli.integrators.flow import Flow
from bda_cli.integrators.propagator import squeeze
from bda_cli.observations import Schedule


class Trajectory:
    """A flow's recorder, which keeps every `every`th step. The estimates are the same with and without it."""

    def __init__(
        self, flow: Flow, truth: Flow | None, schedule: Schedule, every: int, ensemble: Array
    ) -> None:
        self.flow, self.truth, self.schedule, self.every = flow, truth, schedule, every
        self.committed = self.steps = 0
        self.kept: dict[str, list[Array]] = defaultdict(list)
        # Since the last `commit`: for each leg, its times, its members and their α.
        alpha = flow.propagator.integrator.alpha(flow.propagator.dt)
        self.pending = [(np.zeros(1), ensemble[None], np.full(1, alpha))]

    def rewind(self) -> None:
        self.steps, self.pending = self.committed, []

    def step(self, ensemble: Array, steps: int, h: float, *, ramp: Array, start: float) -> Array:
        propagator, phase = self.flow.propagator, self.steps % self.every
        path, ensemble = propagator.path(
            ensemble, steps, h, every=self.every, phase=phase, ramp=ramp, start=start
        )
        taken = np.arange(self.every - phase, steps + 1, self.every)
        alphas = np.append(squeeze(ramp, steps), propagator.integrator.alpha(h))
        self.pending.append((start + taken * h, path, alphas[np.minimum(taken, len(alphas)) - 1]))
        self.steps += steps
        return ensemble

    def commit(self, start: float, true_state: Array | None) -> None:
        """Keep the last forecast, which began at `start` with the truth at `true_state`."""
        if not self.pending:
            return
        times, path, alphas = map(np.concatenate, zip(*self.pending, strict=True))
        system = self.flow.system
        series = {"time": self.schedule.clock(times), "ensemble": path[..., : system.dimension]}
        if imbalance := system.diagnose(path, times):
            series |= imbalance | {"alpha": alphas}
        if self.truth is not None and true_state is not None and not self.truth.noisy:
            series["truth"] = truth = np.empty((len(times), system.dimension))
            for row, (before, after) in enumerate(pairwise([start, *times])):
                truth[row] = true_state = self.truth.propagator(
                    true_state[None], after - before, start=before
                )[0]
            series |= {
                f"truth_{name}": each for name, each in self.truth.system.diagnose(truth, times).items()
            }
        for name, values in series.items():
            self.kept[name].append(values)
        self.committed, self.pending = self.steps, []

    def drain(self) -> Series:
        series = {f"trajectory/{name}": np.concatenate(parts) for name, parts in self.kept.items()}
        self.kept.clear()
        return series
