"""An experiment made ready, and checked as far as it can be without running it."""

import math
import os
from dataclasses import dataclass, replace

import numpy as np

from bda_cli.balance import Balancer
from bda_cli.common import limits
from bda_cli.common.arrays import Array
from bda_cli.common.errors import InputError
from bda_cli.dynamics import MechanicalSystem, System
from bda_cli.experiment.settings import Experiment
from bda_cli.integrators import Integrator, Propagator, Rk4, Verlet
from bda_cli.kernels.lanes import WIDTH
from bda_cli.observations import Schedule

_AUTO_ENSEMBLE_BYTES = 50e6


@dataclass(frozen=True, eq=False)
class Setup:
    experiment: Experiment
    system: System  # as the members run it
    schedule: Schedule
    truth: Propagator | None
    burn_in: float
    keeps_ensemble: bool

    @property
    def width(self) -> int:
        """The columns of an ensemble."""
        return self.system.dimension + len(self.system.estimated)

    def unscored(self, times: Array) -> int:
        """How many of these times, counted from the start, fall in the burn-in."""
        return int(times.searchsorted(self.burn_in * (1 + 1e-12), side="right")) if self.burn_in else 0

    def balancer(self, propagator: Propagator) -> Balancer:
        if not isinstance(self.system, MechanicalSystem):
            return Balancer()
        return self.experiment.balance.bind(propagator, self.system, self.schedule.interval)

    def footprint(self) -> float:
        """Roughly the bytes that one seed needs at a time."""
        experiment, members = self.experiment, self.experiment.filter.members
        steps = np.diff(self.schedule.times, prepend=0).max() / experiment.integrator.dt
        ensembles = 30 + (3 * steps / experiment.output.every if experiment.output.every else 0)
        numbers: float = (ensembles * members + 50 * WIDTH) * self.width + 6 * min(members, self.width) ** 2
        if isinstance(self.system, MechanicalSystem):
            numbers += experiment.balance.footprint(self.system, members, steps)
        return float(8 * (numbers + 4 * len(self.schedule.times)))


def prepare(experiment: Experiment, *, alone: bool = True) -> Setup:
    """Raises `InputError` for whatever would keep it from running. A run in a sweep is not `alone`."""
    model = experiment.model.build()
    schedule = experiment.observations.schedule(model, experiment.duration)
    end = float(schedule.times[-1])
    burn_in = min(experiment.model.spin_up, end / 2) if experiment.burn_in is None else experiment.burn_in
    if burn_in and burn_in * (1 + 1e-12) >= end:
        raise InputError(f"burn_in is {burn_in:g}, which leaves nothing to score. Give less than {end:g}.")

    priors = experiment.estimate
    model = replace(model, positive=model.positive | {name for name in priors if priors[name].positive})
    system = model.with_parameters({name: prior.mean for name, prior in priors.items()}, "estimate")
    _check_step(system, experiment.integrator, end, "integrator.dt")
    truth = _truth(experiment, model, end) if schedule.values is None else None
    keep = experiment.output.ensemble
    if keep == "auto":
        size = 2 * 8 * len(schedule.times) * experiment.filter.members * system.dimension
        keep = alone and experiment.repeats == 1 and size < _AUTO_ENSEMBLE_BYTES
    setup = Setup(experiment, replace(system, estimated=tuple(priors)), schedule, truth, burn_in, keep)
    if setup.footprint() > available_memory():
        raise InputError(
            f"The run would need about {setup.footprint() / 1e9:,.0f} GB of memory, and the limit here is"
            f" {available_memory() / 1e9:,.0f} GB. Lower filter.members or model.size, or raise output.every."
        )
    return setup


def available_memory() -> float:
    return limits.MEMORY_SHARE * os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")


def _truth(experiment: Experiment, model: System, end: float) -> Propagator:
    system = model.with_parameters(experiment.truth.parameters, "truth.parameters")
    dt = experiment.truth.dt or experiment.integrator.dt
    integrator: Integrator = Rk4(dt=dt)
    if isinstance(system, MechanicalSystem):
        # Members that follow the rigid limit may take steps that the stiff truth cannot.
        ratio = dt * system.frequencies(system.start, -1)[0]
        if experiment.truth.dt is None and not experiment.integrator.blends and ratio >= 2:
            dt /= math.ceil(ratio)
        integrator = Verlet(dt=dt)
    _check_step(system, integrator, end, "truth.dt")
    return Propagator(system, integrator)


def _check_step(system: System, integrator: Integrator, end: float, key: str) -> None:
    if end / integrator.dt > limits.STEPS:
        raise InputError(
            f"{key} and duration make {end / integrator.dt:.3g} steps, above the limit of {limits.STEPS:.0e}."
            " Take larger steps or a shorter duration. If a file's times start far from 0, set"
            " observations.start=file."
        )
    if isinstance(system, MechanicalSystem):
        limit = integrator.largest_step(float(system.frequencies(system.start, -1)[0]))
        if integrator.dt >= limit:
            unit = 10 ** (math.floor(math.log10(limit)) - 2)
            raise InputError(
                f"{key} is {integrator.dt:g}, above Verlet's stability limit for this model's fastest"
                f" frequency. The largest stable {key} is {(math.ceil(limit / unit) - 1) * unit:.3g}."
            )
