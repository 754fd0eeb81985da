"""Tracking a system one measurement at a time, as in a control loop."""

import math
from collections.abc import Mapping, Sequence
from copy import deepcopy
from dataclasses import replace
from itertools import chain
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from bda_cli.checks.solvers import step_warnings, unconverged
from bda_cli.checks.thresholds import LIMITS
from bda_cli.common.arrays import Array
from bda_cli.common.errors import InputError, RunWarning, quoted, suggest
from bda_cli.common.monitor import Monitor
from bda_cli.common.text import log_warning
from bda_cli.dynamics import System
from bda_cli.dynamics.inputs import NEVER, signal_table, with_event_times
from bda_cli.dynamics.parts import MEASUREMENTS
from bda_cli.estimation.cycle import Cycle, State, predict, step
from bda_cli.experiment.defaults import settled
from bda_cli.experiment.diagnostics import observed
from bda_cli.experiment.settings import Experiment
from bda_cli.experiment.setup import prepare
from bda_cli.experiment.stated import check_priors
from bda_cli.filters.estimator import Streams
from bda_cli.integrators import Propagator
from bda_cli.integrators.flow import Flow
from bda_cli.kernels.moments import means_and_spreads
from bda_cli.observations import Observations, Schedule
from bda_cli.observations.base import indices
from bda_cli.observations.errors import Kind, impossible
from bda_cli.observations.innovation import Ensemble
from bda_cli.observations.operator import Batch, Operator

_REVIEW = 16  # updates between looks for something to warn of


class Estimate(NamedTuple):
    """Of each component, output and estimated parameter, by name."""

    time: float
    mean: dict[str, float]
    std: dict[str, float]
    rejected: tuple[str, ...] = ()  # the values that were taken for outliers


class LiveTracker:
    """Takes one measurement at a time, in constant memory. `bda.track` makes one.

    Attributes
    ----------
    time : float
        Of the last update.
    warnings, warning_codes : list of str
        The reasons for doubt so far. Each is logged when it first shows.
    """

    def __init__(
        self,
        experiment: Experiment,
        interval: float | None = None,
        start: Mapping[str, float] | Sequence[float] | None = None,
        time: float | None = None,
    ) -> None:
        check_priors(experiment)
        self._experiment = replace(settled(experiment, measured=True), burn_in=0.0, smooth=False)
        self._system = system = experiment.model.measured().build()
        self._interval = _number(
            "interval", getattr(experiment.observations, "interval", 0.1) if interval is None else interval
        )
        if self._interval <= 0:
            raise InputError(f"interval is {interval}. Give the usual time between measurements.")
        t0 = experiment.model.t0 if isinstance(experiment.model.t0, float) else 0.0
        self.time = self._t0 = t0 if time is None else _number("time", time)
        self._start = None if start is None else _started(system, start)
        variance = self._experiment.observations.variance
        stated = _stated_names(self._experiment.observations, system)
        self._names = stated or list(
            dict.fromkeys(
                [
                    *system.components[: system.coordinates],
                    *experiment.observations.errors,
                    *experiment.observations.limits,
                ]
            )
        )
        self._open = not stated and isinstance(variance, float) and experiment.observations.covariance is None
        self._inputs: dict[str, float] = {}
        self._events = dict.fromkeys(system.stepper.data_columns, NEVER)  # the model's t at the last of each
        linear = getattr(experiment.observations, "hold", None) == "linear"
        self._linear = set(system.stepper.inputs if linear else system.stepper.continuous)
        self._updates = self._surprises = 0
        self._warnings: dict[str, str] = {}
        self._cycle, self._state, self._streams = self._begin(
            self._names, dict.fromkeys(system.stepper.inputs, 0.0)
        )
        self._batch = self._template(self._names)

    @property
    def warnings(self) -> list[str]:
        return list(self._warnings.values())

    @property
    def warning_codes(self) -> list[str]:
        return list(self._warnings)

    def update(
        self, time: float, values: Mapping[str, float | None], inputs: Mapping[str, float] | None = None
    ) -> Estimate:
        """Take in the values measured at `time`, and return the estimate there.

        Parameters
        ----------
        values : mapping
            By the name of a component or an output. None or NaN is a missing one.
        inputs : mapping, optional
            By name. They hold from this time on. The column of an event is given only when it happens.
        """
        elapsed = self._elapsed(time)
        held = self._checked_inputs(inputs)
        names, measured = self._checked_values(values)
        # The start's spread depends on what is measured, so the first update begins anew.
        cycle, state, streams = (
            (self._cycle, self._state, self._streams) if self._updates else self._begin(names, held)
        )
        events = self._events and self._last_events(elapsed, {**(inputs or {}), **measured}, bool(measured))
        if (
            (held != self._inputs or self._system.stepper.continuous) and self._updates
        ) or events != self._events:
            state = self._with_inputs(state, elapsed, held, events)
        batch = self._batch if names == self._names else self._template(names)
        _check_sizes(self._experiment.observations.errors, measured)
        batch = batch._replace(
            time=elapsed, values=np.array([measured.get(name, math.nan) for name in names])
        )
        with np.errstate(all="ignore"):
            record = step(cycle, state, batch, streams)
        self._cycle = cycle
        self._state = record.state
        self._streams = streams
        self._batch = batch
        self._names = names
        self._inputs = held
        self._events = events
        self.time = float(time)
        self._updates += 1
        if record.rejected is not None or record.lost:
            self._surprises += 1
        if self._updates % _REVIEW == 1:
            self._review()
        rejected = () if record.rejected is None else tuple(np.compress(record.rejected, names).tolist())
        return self._estimate(record.state.estimate, self.time, rejected)

    def predict(self, time: float) -> Estimate:
        """The forecast for `time`, with the inputs as they are. It changes nothing."""
        rng = self._streams.process
        with np.errstate(all="ignore"):
            state = predict(self._cycle, self._state, self._elapsed(time), deepcopy(rng))
        return self._estimate(state.estimate, float(time))

    def _begin(self, names: list[str], inputs: Mapping[str, float]) -> tuple[Cycle, State, Streams]:
        _, values, variance, operator, *_ = self._template(names)
        schedule = Schedule(
            times=np.array([self._system.stepper.fixed_step or self._interval]),
            index=operator.index,
            variance=variance,
            correlation=operator.correlation,
            errors=operator.errors,
            values=values[None],
            signals=signal_table(
                np.zeros(1), np.array([[inputs[name] for name in self._system.stepper.inputs]]), self._t0
            ),
        )
        streams = Streams.spawn(self._experiment.seed)
        return *prepare(self._experiment, schedule=schedule, start=self._start).begin(
            streams, Monitor()
        ), streams

    def _template(self, names: list[str]) -> Batch:
        """A batch of these quantities, with no values yet."""
        observations = self._experiment.observations
        variance, correlation = observations.variances(names)
        if np.isnan(variance).any():
            raise InputError("A tracker has no file to estimate observations.variance from. Give it.")
        index = indices(self._system, names, "observations.variance")
        operator = Operator.of(
            self._system, index, correlation, observations.error_model(self._system, names)
        )
        return Batch(0.0, np.full(len(names), np.nan), variance, operator)

    def _elapsed(self, time: float) -> float:
        if _number("time", time) < self.time:
            raise InputError(
                f"time runs backwards: {time} comes after {self.time}. Give the measurements in order."
            )
        return float(time) - self._t0

    def _checked_values(self, values: Mapping[str, float | None]) -> tuple[list[str], dict[str, float]]:
        """The names that are measured from now on, and these values."""
        if not hasattr(values, "items"):
            raise InputError(
                f"The values are {quoted(values)}. Give them by name, as {{{self._names[0]!r}: 1.5}}."
            )
        measured = {name: _number(name, value, missing=True) for name, value in values.items()}
        if measured.keys() <= set(self._names) and (self._updates or not (self._open and measured)):
            return self._names, measured
        indices(self._system, list(measured), "The measurement")
        if not self._open:
            unknown = next(name for name in measured if name not in self._names)
            raise InputError(
                f"{unknown} has no variance. Name it in observations.components and observations.variance."
            )
        observations = self._experiment.observations
        earlier = self._names if self._updates else []
        wanted = {*measured, *earlier, *observations.errors, *observations.limits}
        return [name for name in self._system.quantities if name in wanted], measured

    def _checked_inputs(self, inputs: Mapping[str, float] | None) -> dict[str, float]:
        held = {name: 0.0 for name in self._system.stepper.inputs if name in self._events} | self._inputs
        for name, value in ({} if inputs is None else inputs).items():
            if name not in self._system.stepper.inputs:
                raise InputError(
                    f"inputs has {quoted(name)}, which is not in model.inputs."
                    f" {suggest(name, self._system.stepper.inputs)}"
                )
            number = _number(name, value, missing=True)
            if not math.isnan(number):
                held[name] = number
        for name in self._system.stepper.inputs:
            if name not in held:
                raise InputError(f"The input {name} has no value yet. Give it, as inputs={{{name!r}: 0.0}}.")
        return held

    def _last_events(
        self, elapsed: float, given: Mapping[str, float | None], measured: bool
    ) -> dict[str, float]:
        due = {name for name, value in given.items() if not math.isnan(_number(name, value, missing=True))}
        due |= {MEASUREMENTS} if measured else set()
        return {name: self._t0 + elapsed if name in due else last for name, last in self._events.items()}

    def _with_inputs(
        self, state: State, elapsed: float, inputs: Mapping[str, float], events: Mapping[str, float]
    ) -> State:
        """The signals get one more piece, and lose those that no filter looks back to."""
        flow = state.model.flow
        system = state.model.system
        rows = []
        slopes = dict[str, float]()

        def row(
            time: float, values: Mapping[str, float], rates: Mapping[str, float], last: Mapping[str, float]
        ) -> list[float]:
            pairs = [
                *((values[n], rates.get(n, 0.0)) for n in system.stepper.inputs),
                *((t, 0.0) for t in last.values()),
            ]
            return [time, self._t0 + time, 1.0, *chain.from_iterable(pairs)]

        if self._linear and elapsed > state.time and self._updates:
            slopes = {n: (inputs[n] - self._inputs[n]) / (elapsed - state.time) for n in self._linear}
            rows.append(row(state.time, self._inputs, slopes, self._events))
        # A constraint goes on as it has moved.
        rows.append(row(elapsed, inputs, {n: slopes.get(n, 0.0) for n in system.stepper.continuous}, events))
        listed = system.stepper.events.listed.values() if system.stepper.events else ()
        kept = system.stepper.signals[:, : len(rows[0])]
        if listed:  # whose times to come have rows already
            kept = kept[kept[:, 0] <= state.time]
        else:
            kept = kept[-2 * getattr(self._experiment.filter, "lag", 1) - 4 :]
        signals = with_event_times(np.concatenate([kept, rows]), [times - self._t0 for times in listed])
        propagator = Propagator(system.at(0.0, signals), flow.propagator.integrator, flow.propagator.monitor)
        return state._replace(model=state.model.with_flow(Flow(propagator, flow.noise, flow.rate)))

    def _estimate(self, ensemble: Ensemble, time: float, rejected: tuple[str, ...] = ()) -> Estimate:
        system = self._state.model.system
        values = ensemble.members
        if system.outputs.names or system.estimated:
            quantities = observed(
                system, values[None], np.arange(len(system.quantities)), np.array([time - self._t0])
            )
            values = np.hstack([quantities[0], system.estimates(values)])
        weights = np.full(len(values), 1 / len(values)) if ensemble.weights is None else ensemble.weights
        (mean,), (std,) = means_and_spreads(values[None], weights[None]).tolist()
        names = (*system.quantities, *system.estimated)
        return Estimate(
            time, dict(zip(names, mean, strict=True)), dict(zip(names, std, strict=True)), rejected
        )

    def _review(self) -> None:
        state = self._state
        propagator = self._state.model.flow.propagator
        found = [
            *step_warnings(state.errors, propagator, self._cycle.control.chooses),
            *unconverged(propagator.monitor.unconverged),
        ]
        if self._surprises > max(LIMITS.lost * self._updates, 5) or state.gate.scale > 4:
            message = (
                "The forecasts miss by far more than their spread and the measurement error explain. Raise"
                " filter.process_noise, and check the equations and observations.variance."
            )
            found.append(RunWarning("innovations-large", message))
        for code, message in found:
            if code not in self._warnings:
                log_warning(message)
            self._warnings[code] = message


def _stated_names(observations: Observations, system: System) -> list[str]:
    """The quantities that the settings name as measured."""
    chosen = observations.chosen(system)
    if chosen:
        return chosen
    if isinstance(observations.variance, Mapping):
        return list(dict.fromkeys([*observations.variance, *observations.errors]))
    return list(observations.errors) if observations.variance == "auto" else []


def _check_sizes(errors: Mapping[str, Kind], measured: Mapping[str, float]) -> None:
    for name, kind in errors.items():
        if impossible(kind, np.array(measured.get(name, math.nan))):
            raise InputError(
                f"{name} is {measured[name]:g}, which {kind} errors cannot give. Pass None for it."
            )


def _started(system: System, start: Mapping[str, float] | Sequence[float]) -> Array:
    """The model's start, with these components in place of its own."""
    names = system.components
    state = system.start.copy()
    if not isinstance(start, Mapping):
        if len(start) not in (0, system.coordinates, system.dimension):
            raise InputError(f"start has length {len(start)}. Give one for each of {quoted(list(names))}.")
        start = dict(zip(names, start, strict=False))
    for name, value in start.items():
        if name not in names:
            raise InputError(f"start has {quoted(name)}, which is no component. {suggest(name, names)}")
        state[names.index(name)] = _number(f"start[{name!r}]", value)
    return state


def _number(name: str, value: Any, missing: bool = False) -> float:
    if missing and (value is None or value != value):
        return math.nan
    is_number = type(value) is float or (isinstance(value, Real) and not isinstance(value, bool))
    if not (is_number and abs(float(value)) < 1e100):
        wanted = "a finite number, or None for a missing one" if missing else "a finite number"
        raise InputError(f"{name} is {quoted(value)}. Give {wanted}.")
    return float(value)
