"""Random starts and random kicks."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from bda_cli.common.arrays import Array
from bda_cli.common.monitor import Monitor
from bda_cli.dynamics import MechanicalSystem, System
from bda_cli.experiment.settings import Prior
from bda_cli.experiment.setup import Setup


class Streams(NamedTuple):
    """One generator for each purpose, so that no method's draws disturb another's. Append, never reorder."""

    truth: Generator
    observations: Generator
    ensemble: Generator
    parameters: Generator
    filter: Generator
    rotation: Generator
    process: Generator
    ranks: Generator

    @classmethod
    def spawn(cls, seed: int) -> "Streams":
        return cls(*np.random.default_rng(seed).spawn(len(cls._fields)))


def initial_ensemble(setup: Setup, streams: Streams, monitor: Monitor) -> Array:
    system, settings = setup.system, setup.experiment.filter
    parameters = _parameters(system, setup.experiment.estimate, settings.members, streams.parameters)
    ensemble = np.hstack([np.tile(system.start, (settings.members, 1)), parameters])
    spread = np.full((settings.members, system.dimension), np.sqrt(settings.initial_variance))
    if setup.schedule.start is not None:
        mean, error = setup.schedule.start
        measured = np.flatnonzero(np.isfinite(mean))
        scale = np.ones_like(spread)
        if isinstance(system, MechanicalSystem):
            scale[:, system.coordinates :] = system.masses(ensemble)  # from velocities to momenta
        ensemble[:, measured] = (scale * mean)[:, measured]
        spread[:, measured] = (scale * error)[:, measured]
    noise = spread * streams.ensemble.standard_normal(spread.shape)
    return perturbed(system, ensemble, noise, settings.balanced_start, monitor)


def perturbed(system: System, states: Array, noise: Array, balanced: bool, monitor: Monitor) -> Array:
    """The states plus noise. For a mechanical system: tangential noise, and then back onto the manifold."""
    states = states.copy()
    if not isinstance(system, MechanicalSystem):
        states[:, : system.dimension] += noise
        return states
    N, masses = system.coordinates, system.masses(states)
    displacement = system.tangential(states, masses * noise[:, :N]) / masses
    states[:, N : 2 * N] += system.tangential(states, noise[:, N:])
    states[:, :N] += displacement
    if balanced:
        states, failures = system.project(states)
        monitor.count("projection", failures)
    return states


def with_process_noise(system: System, ensemble: Array, variance: float, rng: Generator) -> Array:
    """Noise on the tangential velocities, or on every component of an unconstrained system."""
    if not variance:
        return ensemble
    noise = np.sqrt(variance) * rng.standard_normal((len(ensemble), system.coordinates))
    if isinstance(system, MechanicalSystem):
        noise = system.tangential(ensemble, system.masses(ensemble) * noise)
    ensemble = ensemble.copy()
    ensemble[:, system.dimension - system.coordinates : system.dimension] += noise
    return ensemble


def _parameters(system: System, priors: Mapping[str, Prior], members: int, rng: Generator) -> Array:
    draws = rng.standard_normal((members, len(priors)))
    for column, (name, prior) in zip(draws.T, priors.items(), strict=True):
        mean, std = prior.mean, prior.std
        if name in system.positive:  # the log-normal with that mean and standard deviation
            std = np.sqrt(np.log1p(np.square(std / mean)))
            mean = np.log(mean) - std**2 / 2
        column[:] = mean + std * column
    return draws
