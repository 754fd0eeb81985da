"""An experiment made ready, and checked as far as it can be without running it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from bda_cli.balance.base import always_possible
from bda_cli.balance.learned import NOT_LOCALISED
from bda_cli.checks.start import about_events, off_the_constraints
from bda_cli.common.arrays import Array
from bda_cli.common.errors import InputError, RunWarning
from bda_cli.common.machine import available_memory
from bda_cli.common.monitor import Monitor
from bda_cli.dynamics import System
from bda_cli.dynamics.own_step import examined, is_repeatable, seeded
from bda_cli.dynamics.parts import MEASUREMENTS
from bda_cli.estimation.cycle import Cycle, State, begin
from bda_cli.estimation.simulation import Simulation
from bda_cli.estimation.start import initial_prior
from bda_cli.experiment.defaults import settled
from bda_cli.experiment.ensemble import initial_members, with_members
from bda_cli.experiment.legend import driving, legend
from bda_cli.experiment.settings import Experiment
from bda_cli.experiment.stated import by_component, estimating, stated_prior
from bda_cli.experiment.stepping import check_step, truth_of
from bda_cli.filters import Letkf
from bda_cli.filters.estimator import ForecastModel, Streams
from bda_cli.filters.prior import InitialPrior
from bda_cli.integrators import Propagator
from bda_cli.integrators.control import StepControl
from bda_cli.integrators.flow import Flow
from bda_cli.kernels.lanes import WIDTH
from bda_cli.observations import Schedule
from bda_cli.observations.gate import OutlierGate
from bda_cli.observations.operator import Operator

_AUTO_ENSEMBLE_BYTES = 50e6
_WORKING_ENSEMBLES = 30  # copies of the members that an analysis and its diagnostics hold, at most
_WORK_VECTORS = 50  # of the compiled steps, at most


@dataclass(frozen=True, eq=False)
class Setup:
    experiment: Experiment
    system: System  # as the members run it
    schedule: Schedule
    truth: Propagator | None
    prior: InitialPrior
    noise: Array  # see `Flow.noise`
    burn_in: float
    keeps_ensemble: bool
    # Of a fit: the errors that its twin is observed with, and what its own errors add to the estimates'.
    observed_as: Schedule | None = None
    added_variances: Mapping[str, Array] = field(default_factory=dict)
    fitted: bool = False
    step: float = math.inf  # that a chosen step starts from
    other_truth: System | None = None  # the model with the truth's parameters, if the truth has another

    @property
    def scored(self) -> System | None:
        """The system whose states the truth is given as."""
        return self.other_truth or (self.truth.system if self.truth else None)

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
        index = self.schedule.index
        return {
            "component": system.components,
            "output": system.outputs.names,
            "observed": range(len(index)) if self.schedule.network else self.schedule.names(system),
            "parameter": system.estimated,
            "input": driving(system),
            "member": range(self.members),
            "rank": range(self.members + 1),
            "lead": range(1, self.experiment.output.leads + 1),
        }

    def legend(self) -> dict[str, Any]:
        """What a figure or a table needs to know of the series."""
        return legend(self.system, self.schedule)

    def unscored(self, times: Array) -> int:
        """How many of these times, counted from the start, fall in the burn-in."""
        return int(times.searchsorted(self.burn_in * (1 + 1e-12), side="right")) if self.burn_in else 0

    @property
    def chooses_step(self) -> bool:
        return self.experiment.integrator.dt == "auto" and not self.experiment.integrator.adaptive

    @property
    def shares_step(self) -> bool:
        """Whether the truth takes the very steps that the members were given."""
        return bool(
            self.truth
            and not (self.chooses_step or self.other_truth)
            and self.truth.dt == self.experiment.integrator.dt
        )

    def cycle(self) -> Cycle:
        experiment = self.experiment
        outliers = experiment.observations.outliers or ("keep" if self.truth else "reject")
        rejects = outliers == "reject" and experiment.filter.assimilates and self.schedule.outliers is None
        control = StepControl(
            self.chooses_step, accumulates=not (self.shares_step and experiment.model.is_published())
        )
        estimator = experiment.filter.estimator(experiment.smooth)
        return Cycle(estimator, control, OutlierGate(rejects), experiment.output.every or 0)

    def model(self, monitor: Monitor) -> ForecastModel:
        flow = Flow(Propagator(self.system, self.experiment.integrator, monitor), self.noise)
        flow = flow.with_step(self.step) if self.chooses_step and self.step < math.inf else flow
        return ForecastModel(
            flow, self.experiment.balance, self.schedule.interval, float(self.schedule.times[-1])
        )

    def begin(self, streams: Streams, monitor: Monitor) -> tuple[Cycle, State]:
        model = replace(self, system=seeded(self.system, streams.model)).model(monitor)
        cycle = self.cycle()
        return cycle, begin(cycle, model, self.prior, streams)

    def simulation(self, monitor: Monitor) -> Simulation:
        """The model's own path through the schedule."""
        schedule = self.schedule
        control = StepControl(self.chooses_step)
        propagator = control.begin(self.model(monitor).flow, schedule.interval)[0].propagator
        operator = Operator.over(self.system, schedule)
        values = np.zeros((0, 0)) if schedule.values is None else schedule.values
        return Simulation(propagator, self.chooses_step, operator, 0.0, schedule.times, values)

    def footprint(self) -> float:
        """Roughly the bytes that one seed needs at a time."""
        experiment = self.experiment
        members = self.members
        width = self.system.width
        ensembles = _WORKING_ENSEMBLES + 3.0 * experiment.output.leads
        if experiment.output.every:
            ensembles += 3 * self.steps / experiment.output.every
        for_each_time = 4 + 3 * width**2 if experiment.smooth else 4
        numbers = (ensembles * members + _WORK_VECTORS * WIDTH) * width + 6 * min(members, width) ** 2
        numbers += experiment.balance.footprint(self.system, members, self.steps)
        return float(8 * (numbers + for_each_time * len(self.schedule.times)))


def prepare(
    experiment: Experiment,
    *,
    alone: bool = True,
    schedule: Schedule | None = None,
    start: Array | None = None,
    prior: InitialPrior | None = None,
) -> Setup:
    """Raises `InputError` for whatever would keep it from running. A run in a sweep is not `alone`.

    A `schedule` stands in for that of the experiment's observations, a `start` for the model's, and a
    `prior` for the one that would follow from them.
    """
    twin = schedule is None and experiment.observations.simulated
    experiment = settled(experiment, measured=not twin)
    model = (experiment.model if twin else experiment.model.measured()).build()
    schedule = schedule or experiment.observations.schedule(model, experiment.duration, experiment.model.t0)
    burn_in = _burn_in(experiment, schedule)
    model = _driven(experiment, model, schedule, start)
    truth = other_truth = None
    if schedule.values is None:
        truth, other_truth = truth_of(experiment, model, schedule)
    if other_truth and experiment.model.q0 is None:
        model = replace(model, start=other_truth.start)
    first = None
    if experiment.filter.initial_ensemble is not None:
        first = initial_members(
            experiment.filter.initial_ensemble, model.components, list(experiment.estimate)
        )
        experiment = replace(experiment, filter=replace(experiment.filter, members=len(first)))
    system = experiment.integrator.prepared(estimating(model, experiment.estimate))
    doubts = *_unseeded(experiment, schedule, model, truth), *about_events(system)
    schedule = replace(schedule, warnings=(*schedule.warnings, *doubts))
    check_step(system, experiment.integrator, schedule, "integrator.dt")
    _check_methods(experiment, system, schedule)
    if experiment.balance.needs_localisation and not experiment.filter.localises:
        schedule = replace(schedule, notes=(*schedule.notes, NOT_LOCALISED))

    stated = stated_prior(experiment, system)
    if prior is None and first is not None:
        prior = with_members(stated, system, first)
    setup = Setup(
        experiment,
        system,
        schedule,
        truth,
        prior or stated,
        noise=np.nan_to_num(by_component(system, experiment.filter.process_noise, "process_noise")),
        burn_in=burn_in,
        keeps_ensemble=_keeps_ensemble(experiment, system, schedule, alone),
        other_truth=other_truth,
    )
    _check_memory(setup)
    if prior:
        return setup
    setup = _with_initial_prior(setup)
    if experiment.model.q0 is None:
        return setup
    warnings = *setup.schedule.warnings, *off_the_constraints(system, setup.prior.spread)
    return replace(setup, schedule=replace(setup.schedule, warnings=warnings))


def _burn_in(experiment: Experiment, schedule: Schedule) -> float:
    end = float(schedule.times[-1])
    burn_in = min(experiment.model.spin_up, end / 2) if experiment.burn_in is None else experiment.burn_in
    if burn_in and burn_in * (1 + 1e-12) >= end:
        raise InputError(f"burn_in is {burn_in:g}, which leaves nothing to score. Give less than {end:g}.")
    return burn_in


def _driven(experiment: Experiment, model: System, schedule: Schedule, start: Array | None) -> System:
    """The model with the schedule's inputs and events, its start, and what is known of its steps."""
    if schedule.signals is not None:
        signals = model.stepper.with_events(
            schedule.signals, _event_times(model, schedule, experiment.horizon)
        )
        model = experiment.model.started(model.with_stepper(signals=signals))
    if start is not None:
        model = replace(model, start=start, start_formulas=None)
    dt = experiment.integrator.dt
    own = model.stepper.fixed_step
    if own and dt != own:
        raise InputError(f"integrator.dt is {dt}, but the model's own dt is {own:g}. Remove integrator.dt.")
    return examined(model, schedule.interval if dt == "auto" else dt)


def _keeps_ensemble(experiment: Experiment, system: System, schedule: Schedule, alone: bool) -> bool:
    if experiment.output.ensemble != "auto":
        return experiment.output.ensemble
    size = 2 * 8 * len(schedule.times) * experiment.filter.size(system) * system.dimension
    return alone and experiment.repeats == 1 and size < _AUTO_ENSEMBLE_BYTES


def _check_memory(setup: Setup) -> None:
    if setup.footprint() > available_memory():
        raise InputError(
            f"The run would need about {setup.footprint() / 1e9:,.1f} GB of memory, and the limit here is"
            f" {available_memory() / 1e9:,.1f} GB. Lower filter.members or model.size, or raise output.every."
        )


def _with_initial_prior(setup: Setup) -> Setup:
    """The set-up, whose prior so far holds only what the user stated, with the rest filled in."""
    experiment = setup.experiment
    schedule = setup.schedule
    stated = setup.prior
    true_spread = math.sqrt(experiment.truth.variance)
    with np.errstate(all="ignore"):
        prior = initial_prior(stated, setup.simulation(Monitor()), schedule, true_spread)
    if prior.follows_model:
        return replace(setup, prior=prior)
    if isinstance(experiment.filter.initial_variance, Mapping):  # what is given by name holds in any case
        prior = replace(prior, spread=np.where(np.isnan(stated.spread), prior.spread, stated.spread))
    note = "the start is estimated from the data"
    if schedule.start == "auto":
        note = f"the first rows contradict model.q0, so {note}"
    return replace(setup, prior=prior, schedule=replace(schedule, notes=(*schedule.notes, note)))


def _event_times(system: System, schedule: Schedule, horizon: float) -> dict[str, Array]:
    """For each of its events' columns. The measurements go on over the horizon, at their usual interval."""
    times = dict(schedule.event_times)
    if MEASUREMENTS in system.stepper.event_columns and horizon:
        future = schedule.future(horizon, system.stepper.fixed_step)
        past = times[MEASUREMENTS]
        times[MEASUREMENTS] = np.append(past[past <= schedule.times[-1]], future)
    return times


def _unseeded(
    experiment: Experiment, schedule: Schedule, model: System, truth: Propagator | None
) -> list[RunWarning]:
    h = schedule.interval if experiment.integrator.dt == "auto" else experiment.integrator.dt
    systems = [model, truth.system] if truth and experiment.truth.model else [model]
    with np.errstate(all="ignore"):
        if all(is_repeatable(each, h) for each in systems):
            return []
    message = (
        "The model's step is random, and not by bda's seed. So no run repeats, and the settings of a"
        " sweep see"
        " different truths. Give the step an argument rng, and draw from that."
    )
    return [RunWarning("unseeded", message)]


def _check_methods(experiment: Experiment, system: System, schedule: Schedule) -> None:
    balance = experiment.balance
    experiment.filter.check_suits(system, experiment.smooth)
    if system.stepper.random and not experiment.filter.has_ensemble:
        raise InputError(
            f"The model's step is random, which {experiment.named('filter')} cannot follow. Use `bda"
            " run` with"
            " filter=esrf, or give the noise as filter.process_noise."
        )
    for column, _ in system.outputs.functions if isinstance(experiment.filter, Letkf) else ():
        if system.dimension + column in schedule.index and np.isinf(system.outputs.locations[column]).any():
            name = system.outputs.names[column]
            raise InputError(
                f"filter=letkf needs the place of the output {name}. Give model.output_locations.{name}."
            )
    balance.check_suits(system, experiment.filter.size(system))
    if balance.repeats_forecasts(system) and (experiment.filter.repeats_forecasts or experiment.output.every):
        raise InputError(
            f"On this model {experiment.named('balance')} repeats a part of each forecast, which"
            f" filter=ienks and output.every cannot follow. Use {always_possible(bool(system.manifold))}."
        )
