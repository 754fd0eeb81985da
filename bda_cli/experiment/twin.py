"""The simulated truth of a twin experiment, and the observations of it."""

import numpy as np

from bda_cli.common.arrays import Array
from bda_cli.experiment.randomness import Streams, perturbed
from bda_cli.integrators import Propagator
from bda_cli.observations import Schedule


class Twin:
    """For evenly spaced observations."""

    def __init__(self, truth: Propagator, schedule: Schedule, variance: float, streams: Streams) -> None:
        self.truth, self.schedule, self.rng = truth, schedule, streams.observations
        self.state = truth.system.start
        if variance:
            noise = np.sqrt(variance) * streams.truth.standard_normal((1, len(self.state)))
            self.state = perturbed(truth.system, self.state[None], noise, True, truth.monitor)[0]

    def advance(self, count: int) -> tuple[Array, Array]:
        """The truth now and at the next `count` times, and the observations there; fewer if it diverges."""
        steps, h = self.truth.divide(float(self.schedule.times[0]))
        path = self.truth.path(self.state[None], count * steps, h, every=steps)[0][:, 0]
        path = path[np.logical_and.accumulate((np.abs(path) < 1e100).all(axis=1))]
        noise = self.rng.standard_normal((len(path), len(self.schedule.index)))
        states = np.vstack([self.state, path])
        self.state = states[-1]
        return states, path.take(self.schedule.index, axis=1) + np.sqrt(self.schedule.variance) * noise
