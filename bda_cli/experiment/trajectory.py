"""Output between the analyses."""

from collections import defaultdict

import numpy as np

from bda_cli.common.arrays import Array
from bda_cli.dynamics import MechanicalSystem
from bda_cli.experiment.diagnostics import Series
from bda_cli.integrators import Propagator
from bda_cli.integrators.propagator import squeeze


class Trajectory:
    """A forecaster that keeps every `every`th step. The cycle's numbers are the same with and without it."""

    def __init__(self, propagator: Propagator, truth: Propagator | None, every: int, ensemble: Array) -> None:
        self.propagator, self.truth, self.every = propagator, truth, every
        self.steps = 0
        self.kept: dict[str, list[Array]] = defaultdict(list)
        # The stretch since the last `commit`: its times, its members and their α.
        alpha = propagator.integrator.alpha(propagator.integrator.dt)
        self.pending: tuple[Array, Array, Array] = np.zeros(1), ensemble[None], np.full(1, alpha)

    def __call__(self, ensemble: Array, duration: float, ramp: Array) -> Array:
        steps, h = self.propagator.divide(duration)
        phase = self.steps % self.every
        path, ensemble = self.propagator.path(ensemble, steps, h, every=self.every, phase=phase, ramp=ramp)
        taken = np.arange(self.every - phase, steps + 1, self.every)
        alphas = np.append(squeeze(ramp, steps), self.propagator.integrator.alpha(h))
        self.pending = taken * np.float64(h), path, alphas[np.minimum(taken, len(alphas)) - 1]
        self.steps += steps
        return ensemble

    def commit(self, time: float, true_state: Array | None) -> None:
        """Keep the last stretch, which began at `time` with the truth at `true_state`."""
        elapsed, path, alphas = self.pending
        system = self.propagator.system
        series = {"time": time + elapsed, "ensemble": path[..., : system.dimension]}
        if isinstance(system, MechanicalSystem):
            series |= system.energetics(path)._asdict() | {"alpha": alphas}
        if self.truth is not None and true_state is not None:
            series["truth"] = truth = np.empty((len(elapsed), system.dimension))
            for row, gap in enumerate(np.diff(elapsed, prepend=0)):
                truth[row] = true_state = self.truth(true_state[None], gap)[0]
            if isinstance(self.truth.system, MechanicalSystem):
                series |= {f"truth_{k}": v for k, v in self.truth.system.energetics(truth)._asdict().items()}
        for name, values in series.items():
            self.kept[name].append(values)

    def drain(self) -> Series:
        series = {f"trajectory/{name}": np.concatenate(parts) for name, parts in self.kept.items()}
        self.kept.clear()
        return series
