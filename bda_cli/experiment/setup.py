"""An experiment made ready, and checked as far as it can be without running it."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import islice
from typing import Any

import numpy as np

from bda_cli.common import limits
from bda_cli.common.arrays import Array
from bda_cli.common.errors import InputError
from bda_cli.common.machine import available_memory
from bda_cli.common.monitor import Monitor
from bda_cli.dynamics import MechanicalSystem, System
from bda_cli.dynamics.drive import Drive
from bda_cli.estimation.start import Start, explaining
from bda_cli.estimation.tracker import Tracker
from bda_cli.experiment.beginning import beginning, by_component
from bda_cli.experiment.defaults import settled
from bda_cli.experiment.settings import Experiment
from bda_cli.filters import Ienks
from bda_cli.filters.estimator import Equipment, Streams
from bda_cli.integrators import Integrator, Propagator, Verlet
from bda_cli.integrators.flow import Flow
from bda_cli.integrators.gauge import Gauge
from bda_cli.kernels.lanes import WIDTH
from bda_cli.observations import File, Schedule, Synthetic
from bda_cli.observations.sensor import BURST, Sensor

_AUTO_ENSEMBLE_BYTES = 50e6
_PROBATION = 20  # rows


@dataclass(frozen=True, eq=False)
class Setup:
    experiment: Experiment
    system: System  # as the members run it
    schedule: Schedule
    truth: Propagator | None
    start: Start
    noise: Array  # see `Flow.noise`
    burn_in: float
    keeps_ensemble: bool
    # Of a fit: the errors that its twin is observed with, and what its own errors add to the estimates'.
    observed_as: Schedule | None = None
    added_variances: Mapping[str, Array] = field(default_factory=dict)

    @property
    def members(self) -> int:
        return self.experiment.filter.size(self.system)

    @property
    def steps(self) -> float:
        """Roughly how many lie between two observations, at most."""
        dt = self.experiment.integrator.dt
        return 1000 if dt == "auto" else float(np.diff(self.schedule.times, prepend=0).max() / dt)

    def labels(self) -> dict[str, Sequence[Any]]:
        """Of each dimension of the series."""
        system = self.system
        return {
            "component": system.components,
            "output": system.outputs.names,
            "observed": [system.quantities[i] for i in self.schedule.index],
            "parameter": system.estimated,
            "member": range(self.members),
            "rank": range(self.members + 1),
        }

    def legend(self) -> dict[str, Any]:
        """What a figure or a table needs to know of the series."""
        system, schedule = self.system, self.schedule
        return {
            "units": dict(schedule.units),
            "calendar": schedule.dates,
            "tick": schedule.tick,
            "positions": system.coordinates,
            **({"fields": system.fields, "grid": system.grid} if system.fields else {}),
            "angles": sorted(system.angles),
            "positive": [*system.floored, *(name for name in system.estimated if name in system.positive)],
        }

    def unscored(self, times: Array) -> int:
        """How many of these times, counted from the start, fall in the burn-in."""
        return int(times.searchsorted(self.burn_in * (1 + 1e-12), side="right")) if self.burn_in else 0

    def equipment(self, streams: Streams, monitor: Monitor) -> tuple[Equipment, Sensor, Gauge]:
        """What one run needs to itself."""
        experiment, schedule = self.experiment, self.schedule
        system = replace(self.system, drive=Drive(self.system.drive.table))
        flow = Flow(Propagator(system, experiment.integrator, monitor), self.noise, streams.process)
        gauge = Gauge(flow, accumulates=not (self.truth and experiment.model.is_published()))
        gauge.start(schedule.interval)
        outliers = experiment.observations.outliers or ("keep" if self.truth else "reject")
        rejects = outliers == "reject" and experiment.filter.assimilates
        trusts = bool(self.truth or schedule.opening)
        sensor = Sensor(flow.system, schedule.index, schedule.variance, schedule.correlation, rejects, trusts)
        start = partial(self.start.states, flow.system, monitor)
        equipment = Equipment(
            flow=flow,
            balance=experiment.balance,
            interval=schedule.interval,
            streams=streams,
            start=start,
            links=experiment.smooth,
        )
        return equipment, sensor, gauge

    def tracker(self, streams: Streams, monitor: Monitor) -> Tracker:
        equipment, sensor, gauge = self.equipment(streams, monitor)
        estimator = self.experiment.filter.start(equipment)
        return Tracker(estimator, sensor, gauge, partial(explaining, sensor, self.schedule.interval))

    def footprint(self) -> float:
        """Roughly the bytes that one seed needs at a time."""
        experiment, members, width = self.experiment, self.members, self.system.width
        ensembles = 30 + (3 * self.steps / experiment.output.every if experiment.output.every else 0)
        numbers: float = (ensembles * members + 50 * WIDTH) * width + 6 * min(members, width) ** 2
        numbers += experiment.balance.footprint(self.system, members, self.steps)
        return float(8 * (numbers + (4 + 3 * width**2 * experiment.smooth) * len(self.schedule.times)))


def prepare(
    experiment: Experiment,
    *,
    alone: bool = True,
    schedule: Schedule | None = None,
    start: Array | None = None,
) -> Setup:
    """Raises `InputError` for whatever would keep it from running. A run in a sweep is not `alone`.

    A `schedule` stands in for that of the experiment's observations, and a `start` for the model's.
    """
    setup = _prepared(experiment, alone, schedule, start)
    if not (
        setup.schedule.opening and not setup.schedule.doubts and isinstance(experiment.observations, File)
    ) or _holds(setup):
        return setup
    for rows in range(1, BURST + setup.system.order):  # the first rows may be the wild ones
        with suppress(InputError):
            observations = replace(experiment.observations, doubted=rows)
            if _holds(later := _prepared(replace(experiment, observations=observations), alone)):
                return replace(later, experiment=setup.experiment)
    return setup


def _holds(setup: Setup) -> bool:
    """Whether the filter keeps track over the first rows after its start."""
    if setup.experiment.observations.outliers == "keep" or not setup.experiment.filter.assimilates:
        return True
    try:
        with np.errstate(all="ignore"):
            tracker = setup.tracker(Streams.spawn(0), Monitor())
            rows = enumerate(islice(setup.schedule.rows(), _PROBATION))
            return not any(
                tracker.step(*each, setup.schedule.variance_in(row)).reading.lost for row, each in rows
            )
    except Exception:  # which the run itself will meet, and report
        return True


def _prepared(
    experiment: Experiment, alone: bool, schedule: Schedule | None = None, start: Array | None = None
) -> Setup:
    twin = schedule is None and isinstance(experiment.observations, Synthetic)
    experiment = settled(experiment, measured=not twin)
    model = (experiment.model if twin else experiment.model.measured()).build()
    schedule = schedule or experiment.observations.schedule(model, experiment.duration)
    end = float(schedule.times[-1])
    burn_in = min(experiment.model.spin_up, end / 2) if experiment.burn_in is None else experiment.burn_in
    if burn_in and burn_in * (1 + 1e-12) >= end:
        raise InputError(f"burn_in is {burn_in:g}, which leaves nothing to score. Give less than {end:g}.")

    priors = experiment.estimate
    model = replace(
        model,
        positive=model.positive | {name for name in priors if priors[name].positive},
        start=model.start if start is None else start,
        drive=model.drive if schedule.drive is None else Drive(schedule.drive),
    )
    system = model.with_parameters({name: prior.mean for name, prior in priors.items()}, "estimate")
    _check_step(system, experiment.integrator, end, "integrator.dt")
    placebos = int(bool(priors) and experiment.filter.relaxes)
    system = experiment.integrator.prepared(replace(system, estimated=tuple(priors), placebos=placebos))
    experiment.filter.check_suits(system, experiment.smooth)
    _check_balance(experiment, system)
    truth = _truth(experiment, model, end) if schedule.values is None else None
    keep = experiment.output.ensemble
    if keep == "auto":
        size = 2 * 8 * len(schedule.times) * experiment.filter.size(system) * system.dimension
        keep = alone and experiment.repeats == 1 and size < _AUTO_ENSEMBLE_BYTES
    noise = np.nan_to_num(by_component(system, experiment.filter.process_noise, "process_noise"))
    with np.errstate(all="ignore"):
        setup = Setup(
            experiment, system, schedule, truth, beginning(experiment, system, schedule), noise, burn_in, keep
        )
    if setup.footprint() > available_memory():
        raise InputError(
            f"The run would need about {setup.footprint() / 1e9:,.1f} GB of memory, and the limit here is"
            f" {available_memory() / 1e9:,.1f} GB. Lower filter.members or model.size, or raise output.every."
        )
    return setup


def _check_balance(experiment: Experiment, system: System) -> None:
    balance = experiment.balance
    balance.check_suits(system, experiment.filter.size(system))
    follows = not (isinstance(experiment.filter, Ienks) or experiment.output.every)
    if balance.needs_increments and not (system.reversible or follows):
        raise InputError(
            "On a model that cannot run backwards, balance=iau repeats a part of each forecast, which"
            " filter=ienks and output.every cannot follow. Use balance=project."
        )


def _truth(experiment: Experiment, model: System, end: float) -> Propagator:
    system = model.with_parameters(experiment.truth.parameters, "truth.parameters")
    dt = experiment.truth.dt or experiment.integrator.dt
    integrator = replace(experiment.integrator, dt=dt)
    if isinstance(system, MechanicalSystem):
        # Members that follow the rigid limit may take steps that the stiff truth cannot.
        if dt != "auto" and experiment.truth.dt is None and not integrator.blends:
            ratio = dt * system.fastest(system.start)
            dt /= math.ceil(ratio) if ratio >= 2 else 1
        integrator = Verlet(dt=dt)
    _check_step(system, integrator, end, "truth.dt")
    return Propagator(system, integrator)


def _check_step(system: System, integrator: Integrator, end: float, key: str) -> None:
    dt, frequency = integrator.dt, system.fastest(system.start)
    limit = integrator.largest_step(frequency) if frequency else system.stable_step
    if (steps := end / (limit / 2 if dt == "auto" else dt)) > limits.STEPS:
        raise InputError(
            f"{key} and duration make {steps:.3g} steps, above the limit of {limits.STEPS:.0e}. Take larger"
            " steps or a shorter duration. If a file's times start far from 0, set observations.start=file."
        )
    if dt != "auto" and dt >= limit:
        scheme = "Verlet's" if frequency else "its scheme's"
        unit = 10 ** (math.floor(math.log10(limit)) - 2)
        raise InputError(
            f"{key} is {dt:g}, above {scheme} stability limit for this model's fastest"
            f" frequency. The largest stable {key} is {(math.ceil(limit / unit) - 1) * unit:.3g}."
        )
    if not system.compiled:  # so that a mistake in a user's function shows at once
        system.rates(
            np.tile(system.start, (2 + (system.dimension == 2), 1)), 1e-6 * end if dt == "auto" else dt
        )
