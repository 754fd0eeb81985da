"""An experiment's start: from the model, from the first rows of a file, and from the priors."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from bda_cli.common.arrays import Array, Mask
from bda_cli.common.errors import InputError, quoted, suggest
from bda_cli.dynamics import System
from bda_cli.dynamics.drive import Drive
from bda_cli.estimation import opening
from bda_cli.estimation.start import Start, natural_spread
from bda_cli.experiment.settings import Experiment, Prior
from bda_cli.filters.base import ByComponent
from bda_cli.integrators import Propagator
from bda_cli.integrators.flow import Flow
from bda_cli.observations import Schedule
from bda_cli.observations.sensor import Sensor

_LOOKS_AHEAD = 200  # components, at most


def beginning(experiment: Experiment, system: System, schedule: Schedule) -> Start:
    system, settings = replace(system, drive=Drive(system.drive.table)), experiment.filter
    n, moving = system.dimension, slice(system.dimension - system.coordinates, system.dimension)
    parameters, prior_spread = gaussian_priors(system, experiment.estimate)
    mean = np.concatenate([system.start, parameters])
    given = np.sqrt(by_component(system, settings.initial_variance, "initial_variance"))
    sensor, inertia = Sensor(system, schedule.index, schedule.variance), np.ones(n)
    inertia[moving] = system.inertia(mean[None])[0]

    measured, spread = np.zeros(n, dtype=bool), given
    if schedule.start is not None:
        if (schedule.index >= n).any():
            mean[:n], error = opening.least_squares(sensor, schedule, mean, prior_spread)
        else:
            mean[:n] = np.where(np.isnan(schedule.start[0]), mean[:n], inertia * schedule.start[0])
            error = inertia * schedule.start[1]
        measured = ~np.isnan(error)
        named = isinstance(settings.initial_variance, Mapping) & ~np.isnan(given)
        spread = np.where(measured & ~named, error, given)

    if (guessed := np.isnan(spread)).any():
        natural = natural_spread(system, mean, schedule.index, schedule.variance, schedule.interval)
        spread = np.where(guessed, np.maximum(natural, np.sqrt(experiment.truth.variance)), spread)
        if schedule.start is not None:
            mean, spread = _for_a_file(
                experiment, sensor, schedule, mean, np.append(spread, prior_spread), guessed
            )

    # What was measured is a velocity, and each member has its own mass.
    scale = np.append(np.where(measured, inertia, 1), np.ones(len(parameters)))
    return Start(
        mean / scale, np.append(spread, prior_spread) / scale, measured[moving], settings.balanced_start
    )


def _for_a_file(
    experiment: Experiment, sensor: Sensor, schedule: Schedule, mean: Array, spread: Array, guessed: Mask
) -> tuple[Array, Array]:
    """A file begins wherever the system happened to be, so the data size the doubt in the model's start."""
    assert schedule.values is not None
    system, n = sensor.system, sensor.system.dimension
    for i, column in zip(schedule.index, schedule.values.T, strict=True):
        if i < n and guessed[i] and len(values := column[~np.isnan(column)]):  # measured, but only later
            spread[i], guessed[i] = max(spread[i], abs(values[0] - mean[i]), values.std()), False
    if guessed.any() and n <= _LOOKS_AHEAD:
        flow = Flow(Propagator(system, experiment.integrator), np.zeros(0), np.random.default_rng(0))
        columns = np.append(guessed, np.zeros(len(mean) - n, dtype=bool))
        mean, spread = opening.look_ahead(flow, sensor, schedule, mean, spread, columns)
    return mean, spread[:n]


def gaussian_priors(system: System, priors: Mapping[str, Prior]) -> tuple[Array, Array]:
    """The means and standard deviations of the parameters' columns."""
    moments = []
    for name, prior in priors.items():
        mean, std = prior.mean, prior.std
        if name in system.positive:  # the log-normal with that mean and standard deviation
            std = np.sqrt(np.log1p(np.square(std / mean)))
            mean = np.log(mean) - std**2 / 2
        moments.append((mean, std))
    means, stds = np.reshape(moments + [(0, 1)] * system.placebos, (-1, 2)).T
    return means, stds


def by_component(system: System, values: ByComponent | str, key: str) -> Array:
    """`filter.KEY` for each component that it acts on; NaN for those that it leaves open.

    Process noise acts on the velocities of a system that has them, which may go by their coordinate's name.
    """
    first = system.dimension - system.coordinates if key == "process_noise" else 0
    names = system.components[first:]
    if isinstance(values, Mapping):
        position = {name: i for each in (system.components[:first], names) for i, name in enumerate(each)}
        position |= {f"{name}_dot": i for i, name in enumerate(system.components[:first])}
        chosen = np.full(len(names), np.nan)
        for name, value in values.items():
            if name not in position:
                raise InputError(
                    f"filter.{key} has {quoted(name)}, which is no component. {suggest(name, names)}"
                )
            chosen[position[name]] = np.fmax(chosen[position[name]], value)
        return chosen
    if isinstance(values, Sequence) and values != "auto":
        if len(values) == system.dimension and not any(values[:first]):
            values = values[first:]
        if len(values) != len(names):
            raise InputError(
                f"filter.{key} has length {len(values)}. Give one for each of {quoted(list(names))}."
            )
    return np.full(len(names), np.nan if values == "auto" else values, dtype=float)
