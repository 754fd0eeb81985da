"""The one loop. Runs, fits, forecasts and live tracking all go through `step`.

Nothing here is changed in place: a step takes a state and returns the next.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from bda_cli.common.arrays import Array, Mask
from bda_cli.common.errors import Diverged
from bda_cli.dynamics import System
from bda_cli.estimation.causes import cause, undefined_output
from bda_cli.estimation.spread import natural_spread
from bda_cli.filters.estimator import AnyEstimator, Estimate, ForecastModel, Streams
from bda_cli.filters.prior import InitialPrior
from bda_cli.integrators.control import Interval, StepControl, StepErrors, Uncontrolled
from bda_cli.integrators.flow import Flow, Path
from bda_cli.observations.gate import GateState, OutlierGate
from bda_cli.observations.innovation import Innovation, compare
from bda_cli.observations.operator import Batch


@dataclass(frozen=True)
class Cycle:
    """What stays the same throughout a run."""

    estimator: AnyEstimator
    control: StepControl
    gate: OutlierGate = field(default_factory=OutlierGate)
    every: int = 0  # steps between the states that a forecast's path keeps; 0 keeps none


class State(NamedTuple):
    time: float  # since the start of the run
    estimate: Estimate
    model: ForecastModel  # with the step that is in use
    errors: StepErrors
    gate: GateState = GateState()
    unverified: int = 0  # analyses to come in which a large miss is the start's fault
    forecasts: int = 0
    analyses: int = 0
    gain: float = 1.0  # of the recent analyses
    steps: int = 0  # counted only where paths are kept

    @property
    def memory(self) -> float:
        """For how many analyses an error of the state lasts."""
        return 1 / self.gain if self.gain * self.analyses > 1 else max(self.analyses, 1)


class Record(NamedTuple):
    """What happened in one step."""

    state: State  # after it, with the analysis
    forecast: Estimate
    prior: Estimate  # the forecast, inflated if it had lost track
    differences: Array  # of all values from the forecast; see `Innovation`
    log_likelihood: float
    used: Innovation  # of the values that were assimilated
    rejected: Mask | None
    lost: bool
    path: Path | None


def begin(cycle: Cycle, model: ForecastModel, prior: InitialPrior, streams: Streams) -> State:
    flow, errors = cycle.control.begin(model.flow, model.interval)
    model = model.with_flow(flow)
    model.balancer(prior.time)  # so that a method which cannot work fails at once
    unverified = 0 if prior.verified else min(model.system.dimension, cycle.gate.burst)
    return State(
        prior.time, cycle.estimator.initial(model, prior, streams), model, errors, unverified=unverified
    )


def scan(cycle: Cycle, state: State, batches: Iterable[Batch], streams: Streams) -> Iterator[Record]:
    poll = state.model.flow.propagator.monitor.poll
    for batch in batches:
        poll()
        record = step(cycle, state, batch, streams)
        state = record.state
        yield record


def step(cycle: Cycle, state: State, batch: Batch, streams: Streams) -> Record:
    """Forecast to the batch's time, and take in its values. Raises `Diverged` if the state is not finite."""
    time = batch.time
    estimator = cycle.estimator
    forecast, model, errors, path = predict(cycle, state, time, streams.process)
    system = model.system.at(time)
    prior = forecast
    seen = used = compare(system, forecast, batch)
    log_likelihood = seen.log_likelihood
    if math.isnan(log_likelihood):
        raise Diverged(undefined_output(system, forecast.members))
    gate, rejected, lost = cycle.gate.screen(state.gate, batch, seen, not state.unverified)
    if batch.outliers is not None and batch.outliers.any():
        rejected = batch.outliers
        lost = False
    if rejected is not None:
        used = compare(system, forecast, batch._replace(values=np.where(rejected, np.nan, batch.values)))
        log_likelihood = used.log_likelihood + cycle.gate.log_likelihood(seen.differences[0, rejected])
    elif lost:
        spread = _missing_spread(system, forecast, batch, seen, model.interval, state.unverified > 0)
        prior = estimator.inflate(forecast, model, time, spread, streams.process)
        used = compare(system, prior, batch)
    analysis = estimator.update(prior, model, time, used, streams)
    analysed = len(used.observation.value) > 0
    if analysed and not model.calibrated and time > state.time:  # before a forecast, no step is chosen
        model = model.calibrate(forecast.members, analysis.members, time)
    following = State(
        time,
        analysis,
        model,
        errors,
        gate,
        max(state.unverified - analysed, 0),
        state.forecasts + 1,
        state.analyses + analysed,
        state.gain + 0.1 * analysed * (used.gain - state.gain),
        path.steps if path else 0,
    )
    return Record(following, forecast, prior, seen.differences, log_likelihood, used, rejected, lost, path)


def _missing_spread(
    system: System, forecast: Estimate, batch: Batch, seen: Innovation, interval: float, guessed: bool
) -> Array:
    """What a forecast that has lost track lacks in each component, to cover its largest miss."""
    misses = np.abs(seen.differences[0])
    variance = batch.variance
    if batch.operator.errors:
        sizes = np.fmax(np.abs(batch.values), misses)
        variance = batch.operator.errors.absolute(variance, np.where(sizes > 0, sizes, np.nanmax(sizes)))
    spread = natural_spread(
        system, forecast.members.mean(axis=0), batch.operator, variance, interval, guessed
    )
    return float(np.nanmax(misses / np.sqrt(variance))) * spread


def predict(
    cycle: Cycle, state: State, time: float, rng: Generator
) -> tuple[Estimate, ForecastModel, StepErrors, Path | None]:
    """The forecast for `time`, with steps as short as they must be; and the model with those steps."""
    model = state.model
    path = None

    def attempt(flow: Flow) -> Estimate:
        nonlocal model, path
        model = model.with_flow(flow)
        path = Path(cycle.every, state.steps) if cycle.every else None
        return cycle.estimator.predict(state.estimate, model, state.time, time, rng, path)  # type: ignore[no-any-return]

    # A step's error adds up for as long as the state remembers, and for longer in a parameter.
    memory = math.sqrt(state.memory * max(state.analyses, 1)) if model.system.estimated else state.memory
    interval = Interval(state.estimate.members, state.time, time, state.forecasts + 1, memory)
    try:
        forecast, flow, errors = cycle.control.forecast(attempt, model.flow, state.errors, interval)
    except Uncontrolled as failure:
        raise Diverged(cause(failure, cycle.control.chooses)) from None
    return forecast, model.with_flow(flow), errors, path
