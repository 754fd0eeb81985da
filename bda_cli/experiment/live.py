"""Tracking a system one measurement at a time, as in a control loop."""

import logging
import math
from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import replace
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from bda_cli.common.arrays import Array
from bda_cli.common.errors import InputError, quoted, suggest
from bda_cli.common.monitor import Monitor
from bda_cli.dynamics import System
from bda_cli.dynamics.drive import course
from bda_cli.estimation.tracker import Tracker
from bda_cli.experiment.defaults import settled
from bda_cli.experiment.diagnostics import moments
from bda_cli.experiment.doubts import LOST, unconverged
from bda_cli.experiment.settings import Experiment
from bda_cli.experiment.setup import prepare
from bda_cli.filters.estimator import Streams
from bda_cli.observations import Schedule
from bda_cli.observations.base import indices
from bda_cli.observations.sensor import Cloud

_REVIEW = 64  # updates between looks for something to warn of


class Estimate(NamedTuple):
    """Of each component, output and estimated parameter, by name."""

    time: float
    mean: dict[str, float]
    std: dict[str, float]
    rejected: tuple[str, ...] = ()  # the values that were taken for outliers


class LiveTracker:
    """It starts at `time`, from the model's own start or from the components in `start`."""

    def __init__(
        self,
        experiment: Experiment,
        interval: float | None = None,
        start: Mapping[str, float] | Sequence[float] | None = None,
        time: float = 0.0,
    ) -> None:
        self._experiment = replace(settled(experiment, measured=True), burn_in=0.0, smooth=False)
        self._system = system = experiment.model.measured().build()
        self._interval = _number(
            "interval", getattr(experiment.observations, "interval", 0.1) if interval is None else interval
        )
        if self._interval <= 0:
            raise InputError(f"interval is {interval}. Give the usual time between measurements.")
        self.time = self._epoch = _number("time", time)
        self._start = _started(system, () if start is None else start)
        variance = self._experiment.observations.variance
        if variance == "auto" and experiment.observations.covariance is None:
            raise InputError("A tracker has no file to estimate observations.variance from. Give it.")
        stated = experiment.observations.chosen(system) or (
            list(variance) if isinstance(variance, Mapping) else None
        )
        self._names = stated or list(system.components[: system.coordinates])
        self._open = not stated and isinstance(variance, float) and experiment.observations.covariance is None
        self._inputs: dict[str, float] = {}
        self._updates = self._surprises = 0
        self.warnings: list[str] = []
        self._tracker = self._made(self._names, dict.fromkeys(system.inputs, 0.0))

    def update(
        self, time: float, values: Mapping[str, float | None], inputs: Mapping[str, float] | None = None
    ) -> Estimate:
        """Take in the values measured at `time`; None or NaN for a missing one.

        The inputs hold from then on.
        """
        elapsed, held = self._elapsed(time), self._checked_inputs(inputs)
        names, measured = self._checked_values(values)
        tracker = self._tracker if self._updates else self._made(names, held)
        sensor, drive = tracker.sensor, tracker.sensor.system.drive
        table = drive.table
        try:
            if self._updates and len(names) > len(self._names):
                tracker.sensor = replace(sensor, **self._errors(names))
            if held != self._inputs and self._updates:
                drive.table = self._extended(table, elapsed, held)
            with np.errstate(all="ignore"):
                record = tracker.step(elapsed, np.array([measured.get(name, math.nan) for name in names]))
        except BaseException:
            tracker.sensor, drive.table = sensor, table
            raise
        self._tracker, self._names, self._inputs, self.time = tracker, names, held, float(time)
        rejected = record.reading.rejected
        self._updates += 1
        self._surprises += rejected is not None or record.reading.lost
        if self._updates % _REVIEW == 1:
            self._review()
        return self._estimate(
            record.analysis,
            self.time,
            () if rejected is None else tuple(np.compress(rejected, names).tolist()),
        )

    def predict(self, time: float) -> Estimate:
        """The forecast for `time`, with the inputs as they are. It changes nothing."""
        elapsed, tracker = self._elapsed(time), copy(self._tracker)
        flow, tracker.gauge = tracker.gauge.flow, copy(tracker.gauge)
        saved = flow.propagator, flow.pace, flow.rng.bit_generator.state
        try:
            with np.errstate(all="ignore"):
                return self._estimate(tracker.forecast(elapsed), float(time))
        finally:
            flow.propagator, flow.pace, flow.rng.bit_generator.state = saved

    def _made(self, names: list[str], inputs: Mapping[str, float]) -> Tracker:
        """The start's spread depends on what is measured, so the first update makes the tracker anew."""
        drive = course(np.zeros(1), np.array([[inputs[name] for name in self._system.inputs]]), self._epoch)
        nothing = np.full((1, len(names)), np.nan)
        schedule = Schedule(
            times=np.array([self._interval]), values=nothing, drive=drive, **self._errors(names)
        )
        self._monitor = Monitor()
        setup = prepare(self._experiment, schedule=schedule, start=self._start)
        return setup.tracker(Streams.spawn(self._experiment.seed), self._monitor)

    def _errors(self, names: list[str]) -> dict[str, Any]:
        variance, correlation = self._experiment.observations.errors(names)
        return {
            "index": indices(self._system, names, "observations.variance"),
            "variance": variance,
            "correlation": correlation,
        }

    def _elapsed(self, time: float) -> float:
        if _number("time", time) < self.time:
            raise InputError(
                f"time runs backwards: {time} comes after {self.time}. Give the measurements in order."
            )
        return float(time) - self._epoch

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
        wanted = {*measured, *self._names * bool(self._updates)}
        return [name for name in self._system.quantities if name in wanted], measured

    def _checked_inputs(self, inputs: Mapping[str, float] | None) -> dict[str, float]:
        held = dict(self._inputs)
        for name, value in ({} if inputs is None else inputs).items():
            if name not in self._system.inputs:
                raise InputError(
                    f"inputs has {quoted(name)}, which is not in model.inputs."
                    f" {suggest(name, self._system.inputs)}"
                )
            if not math.isnan(number := _number(name, value, missing=True)):
                held[name] = number
        for name in self._system.inputs:
            if name not in held:
                raise InputError(f"The input {name} has no value yet. Give it, as inputs={{{name!r}: 0.0}}.")
        return held

    def _extended(self, table: Array, elapsed: float, inputs: Mapping[str, float]) -> Array:
        """With one more row, and without those that no filter looks back to."""
        row = [
            elapsed,
            self._epoch + elapsed,
            1.0,
            *(each for name in self._system.inputs for each in (inputs[name], 0.0)),
        ]
        table = table[-2 * getattr(self._experiment.filter, "lag", 1) - 4 :]
        if getattr(self._experiment.observations, "hold", None) == "linear" and (
            gap := elapsed - self._tracker.time
        ):
            last = np.append(
                self._tracker.time,
                np.column_stack([self._tracker.sensor.system.drive.at(self._tracker.time), table[-1, 2::2]]),
            )
            last[4::2] = (row[3::2] - last[3::2]) / gap
            table = np.vstack([table, last])
        return np.concatenate([table, [row]])

    def _estimate(self, cloud: Cloud, time: float, rejected: tuple[str, ...] = ()) -> Estimate:
        system, values = self._tracker.sensor.system, cloud.members
        if system.outputs.names or system.estimated:
            values = np.hstack(
                [system.observe(values, np.arange(len(system.quantities))), system.estimates(values)]
            )
            turns = [
                i
                for i, name in enumerate(system.quantities)
                if name in system.angles and i >= system.dimension
            ]
            values[:, turns] -= 2 * np.pi * np.rint((values - values[0])[:, turns] / (2 * np.pi))
        weights = np.full(len(values), 1 / len(values)) if cloud.weights is None else cloud.weights
        (mean,), (std,) = moments(values[None], weights[None]).tolist()
        names = (*system.quantities, *system.estimated)
        return Estimate(
            time, dict(zip(names, mean, strict=True)), dict(zip(names, std, strict=True)), rejected
        )

    def _review(self) -> None:
        found = [*self._tracker.gauge.doubts(), *unconverged(self._monitor.unconverged)]
        if self._surprises > max(LOST * self._updates, 5) or self._tracker.sensor.typical > 4:
            found.append(
                "The forecasts miss by far more than their spread and the measurement error explain. Raise"
                " filter.process_noise, and check the equations and observations.variance."
            )
        for warning in found[len(self.warnings) :]:
            logging.getLogger("bda_cli").warning(warning)
        self.warnings = found if len(found) >= len(self.warnings) else self.warnings


def _started(system: System, start: Mapping[str, float] | Sequence[float]) -> Array:
    """The model's start, with these components in place of its own."""
    names, state = system.components, system.start.copy()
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
        raise InputError(
            f"{name} is {quoted(value)}. Give a finite number{', or None for a missing one' * missing}."
        )
    return float(value)
