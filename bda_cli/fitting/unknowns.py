"""What a fit looks for.

A point holds the parameters, each recording's start, and the noise levels. A parameter may have a value for
each recording.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bda_cli.common.arrays import Array, Indices, Mask
from bda_cli.common.errors import InputError, quoted, suggest
from bda_cli.common.monitor import Monitor
from bda_cli.dynamics.scales import jacobian
from bda_cli.dynamics.signs import holds_amounts
from bda_cli.estimation.spread import natural_spread
from bda_cli.experiment.settings import Experiment
from bda_cli.experiment.setup import Setup
from bda_cli.experiment.stated import parameter_spreads
from bda_cli.fitting.point import Space
from bda_cli.observations.errors import COUNTS
from bda_cli.observations.operator import Operator

_DIGITS = 1e-8  # of the values' size: no error is taken for smaller, since no step is more exact
_CURVE_DIGITS = 1e-15  # and the same for a curve, which takes no steps
_FIRST_ROWS = 16


class Level(NamedTuple):
    """One unknown, which multiplies some of the variances or some of the process noise."""

    key: str  # variance or process_noise
    of: str  # the quantity or component; empty if it is shared
    entries: Mask

    @property
    def name(self) -> str:
        return "_".join(filter(None, [self.key, self.of]))


class Unknowns:
    def __init__(self, setups: Sequence[Setup]) -> None:
        self.setup = setup = max(setups, key=lambda each: len(each.schedule.times))
        self.system = system = setup.system
        self.observed = setup.schedule.names(system)
        self.variance = setup.schedule.variance
        for each in setups:
            names = each.schedule.names(system)
            if names != self.observed:
                raise InputError(
                    f"The recordings measure {names} and {self.observed}. Choose in observations.components."
                )
        self.moving = system.components[system.dimension - system.coordinates :]
        self.natural_noise = self._natural_noise()
        self.levels = self._free_levels()
        priors = setup.experiment.estimate
        copies = [len(setups) if priors[name].each else 1 for name in system.estimated]
        self.column_of = np.repeat(np.arange(len(copies)), copies)  # among the system's, of each parameter
        first = self.column_of.searchsorted(np.arange(len(copies)))
        self.columns = [first + np.minimum(i, np.array(copies, np.int64) - 1) for i in range(len(setups))]
        p = len(self.column_of)
        n = system.dimension
        self.parameters = slice(p)
        self.starts = [slice(p + i * n, p + (i + 1) * n) for i in range(len(setups))]
        self.first_level = p + n * len(setups)
        kinds = np.array(
            ["parameter"] * p + ["start"] * (n * len(setups)) + [each.key for each in self.levels]
        )
        self.is_parameter, self.is_start, self.is_noise = (
            kinds == k for k in ("parameter", "start", "process_noise")
        )
        self.is_level = np.arange(len(kinds)) >= self.first_level
        self.is_poisson = np.array([False] * self.first_level + [self._counted(each) for each in self.levels])
        searched = self.factors(np.zeros((1, len(kinds))), "process_noise")[0] == 0
        self.noise = np.where(searched, np.maximum(self.natural_noise, setup.noise), setup.noise)
        suffixes = [f" in recording {i + 1}" * (len(setups) > 1) for i in range(len(setups))]
        starts = [f"the start of {name}{suffix}" for suffix in suffixes for name in system.components]
        labels = [_label(each, i) for i, each in enumerate(setups)]
        parameters = [
            f"{name}[{label}]" if priors[name].each else name
            for name, count in zip(system.estimated, copies, strict=True)
            for label in labels[:count]
        ]
        self.names = [*parameters, *starts, *(level.name for level in self.levels)]
        for name in setup.experiment.fit.profile:
            if name not in (*parameters, *system.estimated):
                raise InputError(
                    f"fit.profile has {quoted(name)}, which is not estimated. {suggest(name, parameters)}"
                )
        if all(map(_is_all_at_limits, setups)):
            raise InputError(
                "Every value lies at a limit, so the data give no optimum. Check observations.limits, or"
                " measure within them."
            )

    def of_recording(self, number: int) -> Mask:
        """Its parameters and its start."""
        own = np.zeros(len(self.names), bool)
        own[self.starts[number]] = own[self.columns[number]] = True
        return own

    def space(self, start_scale: Array) -> Space:
        """With the parameters and the variances free, around the guesses and the model's start."""
        system = self.system
        priors = self.setup.experiment.estimate
        count = len(self.names)
        spreads = parameter_spreads(system, priors)
        guesses = system.complete(system.start[None])[0, system.dimension :][self.column_of]
        centre = np.concatenate([guesses, np.tile(system.start, len(self.starts)), np.ones(len(self.levels))])
        lower = np.full(count, -np.inf)
        upper = np.full(count, np.inf)
        precision = np.zeros(count)
        scale = np.ones(count)
        if system.bounds:
            lower[self.parameters], upper[self.parameters] = (each[self.column_of] for each in system.bounds)
        lower[self.is_start] = np.tile(np.where(self._never_negative(), 0, -np.inf), len(self.starts))
        lower[self.is_level] = [self._least(level) for level in self.levels]
        for i, (name, prior) in enumerate(priors.items()):
            if prior.std is not None:  # of a logarithm, the same curvature at the guess
                size = system.parameters[name] if name in system.positive else 1
                precision[np.flatnonzero(self.column_of == i)] = (size / prior.std) ** 2
        # However wide a prior is, the search begins within the size of the guess.
        sizes = [
            1.0 if name in system.positive else abs(system.parameters[name]) or np.inf for name in priors
        ]
        scale[self.is_start] = start_scale
        scale[self.parameters] = np.minimum(spreads, sizes)[self.column_of]
        return Space(~(self.is_start | self.is_noise), self.is_level, scale, lower, upper, centre, precision)

    def factors(self, points: Array, key: str) -> Array:
        """On each variance, or on each component's process noise, for each point."""
        factors = np.ones((len(points), len(self.variance if key == "variance" else self.moving)))
        for level, column in zip(self.levels, points[:, self.first_level :].T, strict=True):
            if level.key == key:
                factors[:, level.entries] = column[:, None]
        return factors

    @cached_property
    def reach(self) -> Array:
        """The variance (source, component) that a unit of process noise adds in one interval, roughly.

        That is Δt where it acts, and J²Δt³/3 in the components that those drive.
        """
        system = self.system
        interval = self.setup.schedule.interval
        own = np.eye(system.coordinates, system.dimension, system.dimension - system.coordinates)
        if system.order == 2:
            driven = np.eye(system.coordinates, system.dimension)
        else:
            rates = partial(system.rates, h=1e-6 * interval)
            start = self.setup.prior.centre(system)
            driven = jacobian(rates, start, self.spread(self.setup, True))[1].T ** 2 * (1 - own)
        return np.asarray(interval * own + interval**3 / 3 * driven)

    def noise_at(self, points: Array) -> Array:
        return np.asarray(self.noise * self.factors(points, "process_noise"))

    def values(self, x: Array) -> Array:
        """Of the unknowns, in the user's units."""
        values = x.copy()
        values[self._logarithms] = np.exp(x[self._logarithms])
        values[self.is_level] *= [
            (self.variance if e.key == "variance" else self.noise)[e.entries][0] for e in self.levels
        ]
        return values

    def slopes(self, x: Array) -> Array:
        """Of `values` in x."""
        slopes = np.where(self.is_level, self.values(np.where(self.is_level, 1, x)), 1)
        slopes[self._logarithms] = np.exp(x[self._logarithms])
        return slopes

    @cached_property
    def _logarithms(self) -> Indices:
        return np.flatnonzero([self.system.estimated[i] in self.system.positive for i in self.column_of])

    def applied(self, setup: Setup, x: Array) -> Setup:
        """A recording's set-up with the noise levels of that point."""
        schedule = setup.schedule
        variance = self.variance * self.factors(x[None], "variance")[0]
        variances = (
            None if schedule.variances is None else np.where(self._stated(), schedule.variances, variance)
        )
        schedule = replace(schedule, variance=variance, variances=variances)
        return replace(setup, schedule=schedule, noise=self.noise_at(x[None])[0])

    def with_noise(self, experiment: Experiment, x: Array) -> Experiment:
        """The experiment with the noise levels of that point as its own."""
        factors = self.factors(x[None], "variance")[0]
        observations = experiment.observations
        if observations.covariance is None:
            variance = dict(zip(self.observed, (self.variance * factors).tolist(), strict=True))
            observations = replace(observations, variance=variance)
        else:
            observations = replace(observations, covariance=factors[0] * np.array(observations.covariance))
        noise = dict(zip(self.moving, self.noise_at(x[None])[0].tolist(), strict=True))
        return replace(
            experiment, observations=observations, filter=replace(experiment.filter, process_noise=noise)
        )

    def spread(self, setup: Setup, moving: bool) -> Array:
        """The natural spread of the components, at a recording's start."""
        system = setup.system.at(setup.prior.time)
        schedule = setup.schedule
        if schedule.network:  # any cell of a field may be measured next
            errors = np.sqrt(schedule.usual_variance)
            by_field = dict(zip(self.observed, errors, strict=True))
            spreads = [by_field.get(name, np.median(errors)) for name in system.fields or ["x"]]
            return np.repeat(spreads, system.dimension // len(spreads))
        operator = Operator.of(system, schedule.index)
        return natural_spread(
            system, setup.prior.centre(system), operator, schedule.usual_variance, schedule.interval, moving
        )

    def _never_negative(self) -> Mask:
        """The components in `model.positive`, and the hidden amounts of a system that keeps all above 0."""
        system = self.system
        hidden = ~np.isin(np.arange(system.dimension), self.setup.schedule.index)
        return np.isin(system.components, system.floored) | (holds_amounts(system) & hidden)

    def _free_levels(self) -> list[Level]:
        levels = [*self._variance_levels(), *self._noise_levels()]
        fixed = {
            name.removeprefix("observations.").removeprefix("filter.").replace(".", "_")
            for name in self.setup.experiment.fit.fixed
        }
        known = ["variance", "process_noise", *(level.name for level in levels)]
        fixed |= {"process_noise"} if self.setup.experiment.model.is_curve else set()
        for name in fixed - set(known):
            raise InputError(f"fit.fixed has {quoted(name)}, which is no noise level. {suggest(name, known)}")
        return [level for level in levels if not {level.key, level.name} & fixed]

    def _least(self, level: Level) -> float:
        values = self.setup.schedule.values
        if level.key != "variance" or values is None:
            return 1e-30
        digits = _CURVE_DIGITS if self.setup.experiment.model.is_curve else _DIGITS
        schedule = self.setup.schedule
        own = values[:, level.entries]
        if schedule.errors and schedule.errors.kinds[level.entries][0]:
            return float((1 if self._counted(level) else _DIGITS**2) / self.variance[level.entries][0])
        squares = np.nan_to_num(own**2 / self.variance[level.entries])
        return float(min(digits**2 * squares.mean(), 1)) or 1e-30

    def _counted(self, level: Level) -> bool:
        """Whole counts scatter at least as Poisson's do, unless the user has stated a smaller variance."""
        errors = self.setup.schedule.errors
        values = self.setup.schedule.values
        if level.key != "variance" or not errors or values is None:
            return False
        whole = (np.nan_to_num(values[:, level.entries]) % 1 == 0).all()
        return bool(
            errors.kinds[level.entries][0] == COUNTS and whole and self.variance[level.entries][0] >= 1
        )

    def _stated(self) -> Mask:
        """The quantities whose error stands in the file, row by row."""
        if self.setup.schedule.network:
            return np.full(len(self.observed), self.setup.schedule.variances is not None)
        columns = getattr(self.setup.experiment.observations, "columns", {})
        return np.array([bool(getattr(columns.get(name), "std", None)) for name in self.observed])

    def _variance_levels(self) -> list[Level]:
        if self.setup.schedule.correlation is not None:
            return [Level("variance", "", np.ones(len(self.observed), dtype=bool))]
        unstated = dict.fromkeys(np.compress(~self._stated(), self.observed).tolist())
        return [Level("variance", name, np.equal(self.observed, name)) for name in unstated]

    def _noise_levels(self) -> list[Level]:
        """A list or a mapping says which components have any. Velocities that are alike share one."""
        setup = self.setup
        chosen = isinstance(setup.experiment.filter.process_noise, Mapping | Sequence)
        noisy = setup.noise > 0 if chosen else (self.natural_noise > 0) | (setup.noise > 0)
        if setup.schedule.network:  # the cells of a field share one
            fields = self.system.fields or ("x",)
            own = np.eye(len(fields), dtype=bool).repeat(len(noisy) // len(fields), axis=1) & noisy
            return [Level("process_noise", *each) for each in zip(fields, own, strict=True) if each[1].any()]
        if self.system.alike and not chosen:
            return [Level("process_noise", "", noisy)]
        return [
            Level("process_noise", name, own)
            for name, own in zip(self.moving, np.diag(noisy), strict=True)
            if own.any()
        ]

    def _spread_on_the_way(self) -> Array:
        """The natural spread a few rows along the model's own path, or else beside the start."""
        setup = self.setup
        system = self.system
        schedule = setup.schedule
        operator = Operator.of(system, schedule.index)
        start = setup.prior.centre(system)
        simulation = replace(setup.simulation(Monitor()), times=schedule.times[:_FIRST_ROWS])
        row = len(simulation.times) // 2
        beside = start + 0.1 * (np.abs(start) + (start == 0)) * (np.arange(len(start)) < system.dimension)
        for state in (simulation.path(start[None])[row, 0], beside):
            then = system.at(float(schedule.times[row]))
            if np.isfinite(state).all():
                spread = natural_spread(
                    then, state, operator, schedule.usual_variance, schedule.interval, False
                )
                if spread.any():
                    return spread
        return np.zeros(system.dimension)

    def _natural_noise(self) -> Array:
        """That which adds a measurement's worth of uncertainty in each interval."""
        system = self.system
        setup = self.setup
        spread = self.spread(setup, False)
        if not spread.any():  # no output has a slope at the start, which says nothing about later times
            spread = self._spread_on_the_way()
        speeds = spread[-system.coordinates :] / system.inertia(setup.prior.centre(system)[None])[0]
        return np.asarray(
            (np.full(len(speeds), np.median(speeds)) if system.alike else speeds) ** 2
            / setup.schedule.interval
        )


def _label(setup: Setup, number: int) -> str:
    """Of a recording: its value in the column of `observations.group`, or else its file."""
    observations = setup.experiment.observations
    path = getattr(observations, "path", None)
    return getattr(observations, "label", "") or (Path(path).stem if path else str(number + 1))


def _is_all_at_limits(setup: Setup) -> bool:
    schedule = setup.schedule
    return schedule.values is not None and bool((np.isnan(schedule.values) | (schedule.sides != 0)).all())
