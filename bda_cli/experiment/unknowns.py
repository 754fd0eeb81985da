"""What a fit looks for: the parameters under `estimate`, and the noise levels that are not fixed."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from bda_cli.common.arrays import Array, Mask
from bda_cli.common.errors import InputError, quoted, suggest
from bda_cli.dynamics import MechanicalSystem
from bda_cli.estimation.start import natural_spread
from bda_cli.experiment.beginning import gaussian_priors
from bda_cli.experiment.settings import Experiment
from bda_cli.experiment.setup import Setup


class Level(NamedTuple):
    """One unknown, which multiplies some of the variances or some of the process noise."""

    key: str  # variance or process_noise
    of: str  # the quantity or component; empty if it is shared
    entries: Mask

    @property
    def name(self) -> str:
        return "_".join(filter(None, [self.key, self.of]))


@dataclass
class Unknowns:
    """A point holds each parameter in standard deviations of its prior, and then each level's factor."""

    setup: Setup  # whose variances and process noise the factors multiply

    def __post_init__(self) -> None:
        setup, system = self.setup, self.setup.system
        self.means, self.stds = gaussian_priors(system, setup.experiment.estimate)
        self.parameters, self.observed = len(system.estimated), list(setup.labels()["observed"])
        self.moving = system.components[system.dimension - system.coordinates :]
        self.variance, self.noise = setup.schedule.variance, self.natural_noise()
        levels = [*self._variance_levels(), *self._noise_levels()]
        fixed = {
            name.removeprefix("observations.").removeprefix("filter.").replace(".", "_")
            for name in setup.experiment.fit.fixed
        }
        known = ["variance", "process_noise", *(level.name for level in levels)]
        for name in fixed - set(known):
            raise InputError(f"fit.fixed has {quoted(name)}, which is no noise level. {suggest(name, known)}")
        self.levels = [level for level in levels if not {level.key, level.name} & fixed]
        free = self.factors(np.zeros((1, len(self.names))), "process_noise")[0] == 0
        self.noise = np.where(free, np.maximum(self.noise, setup.noise), setup.noise)

    @property
    def names(self) -> list[str]:
        return [*self.setup.system.estimated, *(level.name for level in self.levels)]

    @property
    def noisy(self) -> Mask:
        """Which of the unknowns are process noise."""
        return np.array(
            [False] * self.parameters + [each.key == "process_noise" for each in self.levels], bool
        )

    def factors(self, points: Array, key: str) -> Array:
        """On each variance, or on each component's process noise, for each point."""
        factors = np.ones((len(points), len(self.variance if key == "variance" else self.noise)))
        for level, column in zip(self.levels, points[:, self.parameters :].T, strict=True):
            if level.key == key:
                factors[:, level.entries] = column[:, None]
        return factors

    def values(self, x: Array) -> Array:
        """Of the unknowns, in their own units."""
        system = self.setup.system
        parameters = system.estimates(
            np.concatenate([system.start, self.means + self.stds * x[: self.parameters]])
        )
        bases = [
            (self.variance if level.key == "variance" else self.noise)[level.entries][0]
            for level in self.levels
        ]
        return np.concatenate([parameters, bases * x[self.parameters :]])

    def units(self, x: Array) -> Array:
        """What a step of 1 in each unknown is, in its own unit."""
        system, values = self.setup.system, self.values(x)
        linear = [name not in system.positive for name in system.estimated]
        return np.concatenate(
            [self.stds * np.where(linear, 1, values[: self.parameters]), values[self.parameters :]]
        )

    def applied(self, setup: Setup, x: Array) -> Setup:
        """A recording's set-up with the noise levels of that point."""
        schedule, variance = setup.schedule, self.variance * self.factors(x[None], "variance")[0]
        variances = (
            None if schedule.variances is None else np.where(self._stated(), schedule.variances, variance)
        )
        noise = self.noise * self.factors(x[None], "process_noise")[0]
        return replace(setup, schedule=replace(schedule, variance=variance, variances=variances), noise=noise)

    def check_alike(self, setup: Setup) -> None:
        if (names := list(setup.labels()["observed"])) != self.observed:
            raise InputError(
                f"The recordings measure {names} and {self.observed}. Choose in observations.components."
            )

    def with_noise(self, experiment: Experiment, x: Array) -> Experiment:
        """The experiment with the noise levels of that point as its own."""
        factors, observations = self.factors(x[None], "variance")[0], experiment.observations
        if observations.covariance is None:
            variance = dict(zip(self.observed, (self.variance * factors).tolist(), strict=True))
            observations = replace(observations, variance=variance)
        else:
            observations = replace(observations, covariance=factors[0] * np.array(observations.covariance))
        noise = dict(
            zip(self.moving, (self.noise * self.factors(x[None], "process_noise")[0]).tolist(), strict=True)
        )
        return replace(
            experiment, observations=observations, filter=replace(experiment.filter, process_noise=noise)
        )

    def _stated(self) -> Mask:
        """The quantities whose error stands in the file, row by row."""
        columns = getattr(self.setup.experiment.observations, "columns", {})
        return np.array([bool(getattr(columns.get(name), "std", None)) for name in self.observed])

    def _variance_levels(self) -> list[Level]:
        if self.setup.schedule.correlation is not None:
            return [Level("variance", "", np.ones(len(self.observed), dtype=bool))]
        each = np.eye(len(self.observed), dtype=bool)
        return [
            Level("variance", name, each[i]) for i, name in enumerate(self.observed) if not self._stated()[i]
        ]

    def _noise_levels(self) -> list[Level]:
        """A list or a mapping says which components have any.

        The velocities of a constrained system share one.
        """
        chosen = isinstance(self.setup.experiment.filter.process_noise, Mapping | Sequence)
        noisy = self.setup.noise > 0 if chosen else (self.noise > 0) | (self.setup.noise > 0)
        if isinstance(self.setup.system, MechanicalSystem) and not chosen:
            return [Level("process_noise", "", noisy)]
        return [
            Level("process_noise", name, own)
            for name, own in zip(self.moving, np.diag(noisy), strict=True)
            if own.any()
        ]

    def natural_noise(self) -> Array:
        """That which adds a measurement's worth of uncertainty in each interval."""
        system, schedule = self.setup.system, self.setup.schedule
        state = self.setup.start.centre(system)
        spread = natural_spread(
            system, state, schedule.index, schedule.variance, schedule.interval, guess=False
        )
        speeds = spread[system.dimension - system.coordinates :] / system.inertia(state[None])[0]
        shared = isinstance(system, MechanicalSystem)
        return np.asarray(
            (np.full(len(speeds), np.median(speeds)) if shared else speeds) ** 2 / schedule.interval
        )
