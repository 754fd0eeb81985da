"""What an experiment states about the start and the parameters, as arrays."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from bda_cli.common.arrays import Array
from bda_cli.common.errors import InputError, quoted, suggest
from bda_cli.dynamics import System
from bda_cli.experiment.settings import Experiment, Prior
from bda_cli.filters.base import ByComponent
from bda_cli.filters.prior import InitialPrior


def estimating(model: System, priors: Mapping[str, Prior]) -> System:
    """The system at the guesses, with a column for each parameter that is estimated."""
    model = replace(model, positive=model.positive | {name for name in priors if priors[name].positive})
    guesses = {
        name: model.parameters.get(name, 0) if p.mean is None else p.mean for name, p in priors.items()
    }
    system = replace(model.with_parameters(guesses, "estimate"), estimated=tuple(priors))
    bounds = []
    for name, prior in priors.items():
        low = -math.inf if prior.min is None else prior.min
        high = math.inf if prior.max is None else prior.max
        if not low <= guesses[name] <= high:
            raise InputError(
                f"estimate.{name} has the guess {guesses[name]:g}, beyond its min or max. Give a mean"
                " between them."
            )
        bounds.append(
            (math.log(low) if low > 0 else -math.inf, math.log(high))
            if name in system.positive
            else (low, high)
        )
    return replace(system, bounds=tuple(np.transpose(bounds))) if np.isfinite(bounds).any() else system


def check_priors(experiment: Experiment) -> None:
    """A filter draws each member's parameters from their prior, and so unlike a fit needs one."""
    for name, prior in experiment.estimate.items():
        if prior.std is None and None in (prior.min, prior.max):
            raise InputError(
                f"estimate.{name}.std is missing. Give it, or both min and max; only `bda fit` needs"
                " no prior."
            )


def stated_prior(experiment: Experiment, system: System) -> InitialPrior:
    """The model's start and the guesses. A component whose variance is not given has a spread of NaN."""
    variance = by_component(system, experiment.filter.initial_variance, "initial_variance")
    return InitialPrior(
        mean=system.complete(system.start[None])[0],
        spread=np.append(np.sqrt(variance), parameter_spreads(system, experiment.estimate)),
        balanced=experiment.filter.balanced_start,
        mixing=_mixing(experiment.estimate),
    )


def parameter_spreads(system: System, priors: Mapping[str, Prior]) -> Array:
    """Of their columns. The guess is the median, so no width of a prior moves it.

    A parameter without a `std` gets the scale on which a fit searches for it.
    """
    spreads = []
    for name, prior in priors.items():
        guess = system.parameters[name]
        logarithmic = name in system.positive
        if prior.std is not None:
            spreads.append(math.sqrt(math.log1p((prior.std / guess) ** 2)) if logarithmic else prior.std)
        elif prior.min is not None and prior.max is not None and not logarithmic:
            spreads.append(min((prior.max - prior.min) / math.sqrt(12), abs(guess) or math.inf))
        else:
            spreads.append(1.0 if logarithmic else abs(guess) or 1.0)
    return np.array(spreads)


def _mixing(priors: Mapping[str, Prior]) -> Array | None:
    names = list(priors)
    correlation = np.eye(len(priors))
    for i, (name, prior) in enumerate(priors.items()):
        for other, value in prior.correlation.items():
            if other not in priors or other == name:
                raise InputError(
                    f"estimate.{name}.correlation has {quoted(other)}, which is no other estimated"
                    " parameter. Remove it."
                )
            correlation[i, names.index(other)] = correlation[names.index(other), i] = value
    try:
        return (
            np.asarray(np.linalg.cholesky(correlation))
            if any(p.correlation for p in priors.values())
            else None
        )
    except np.linalg.LinAlgError:
        raise InputError("The correlations in estimate contradict one another. Give weaker ones.") from None


def by_component(system: System, values: ByComponent | str, key: str) -> Array:
    """`filter.KEY` for each component that it acts on; NaN for those that it leaves open.

    Process noise acts on the velocities of a system that has them, which may go by their coordinate's name.
    """
    first = system.dimension - system.coordinates if key == "process_noise" else 0
    names = system.components[first:]
    if isinstance(values, Mapping):
        return _by_name(system, values, key, first)
    if isinstance(values, Sequence) and values != "auto":
        if len(values) == system.dimension and not any(values[:first]):
            values = values[first:]
        if len(values) != len(names):
            raise InputError(
                f"filter.{key} has length {len(values)}. Give one for each of {quoted(list(names))}."
            )
    return np.full(len(names), np.nan if values == "auto" else values, dtype=float)


def _by_name(system: System, values: Mapping[str, float], key: str, first: int) -> Array:
    """For the components from `first` on."""
    names = system.components[first:]
    position = {name: i for i, name in enumerate(names)}
    for i, coordinate in enumerate(system.components[:first]):
        position |= {coordinate: i, f"{coordinate}_dot": i}
    chosen = np.full(len(names), np.nan)
    for field, cells in zip(system.fields, chosen.reshape(len(system.fields) or 1, -1), strict=False):
        cells[:] = values.get(field, np.nan)
    for name, value in values.items():
        if name in system.fields:
            continue
        if name not in position:
            raise InputError(
                f"filter.{key} has {quoted(name)}, which is no component. {suggest(name, names)}"
            )
        chosen[position[name]] = np.fmax(chosen[position[name]], value)
    return chosen
