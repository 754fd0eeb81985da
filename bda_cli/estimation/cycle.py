"""The one loop. Runs, fits, forecasts and live tracking all go through `step`, which is `analyse ∘ predict`.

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
from bda_cli.estimation.causes import cause, undefined_output
from bda_cli.estimation.spread import missing_spread
from bda_cli.filters.estimator import AnyEstimator, Estimate, ForecastModel, Streams
from bda_cli.filters.prior import InitialPrior
from bda_cli.integrators.control import Interval, Progress, StepControl, StepErrors, Uncontrolled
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
    progress: Progress
    gate: GateState
    path: Path | None = None  # of the last forecast, where paths are kept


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


def begin(cycle: Cycle, model: ForecastModel, prior: InitialPrior, streams: Streams) -> State:
    """The state before any observation."""
    flow, errors = cycle.control.begin(model.flow, model.interval)
    model = model.with_flow(flow)
    model.balancer(prior.time)  # so that a method which cannot work fails at once
    estimate = cycle.estimator.initial(model, prior, streams)
    gate = GateState() if prior.verified else cycle.gate.distrusting(model.system.dimension)
    return State(prior.time, estimate, model, errors, Progress(), gate)


def scan(cycle: Cycle, state: State, batches: Iterable[Batch], streams: Streams) -> Iterator[Record]:
    """The record of each step through the batches."""
    poll = state.model.flow.propagator.monitor.poll
    for batch in batches:
        poll()
        record = step(cycle, state, batch, streams)
        state = record.state
        yield record


def step(cycle: Cycle, state: State, batch: Batch, streams: Streams) -> Record:
    """Forecast to the batch's time, and take in its values. Raises `Diverged` if the state is not finite."""
    return analyse(cycle, predict(cycle, state, batch.time, streams.process), batch, streams)


def predict(cycle: Cycle, state: State, time: float, rng: Generator) -> State:
    """The state with the forecast for `time`, made with steps as short as they must be."""
    start, estimate, model, errors, progress, gate, earlier = state
    path = None

    def attempt(flow: Flow) -> Estimate:
        nonlocal model, path
        model = model.with_flow(flow)
        if cycle.every:
            path = Path(cycle.every, earlier.steps if earlier else 0)
        forecast: Estimate = cycle.estimator.predict(estimate, model, start, time, rng, path)
        return forecast

    interval = Interval(estimate.members, start, time, progress)
    try:
        forecast, flow, errors = cycle.control.forecast(attempt, model.flow, errors, interval)
    except Uncontrolled as failure:
        raise Diverged(cause(failure, cycle.control.chooses)) from None
    return State(time, forecast, model.with_flow(flow), errors, progress, gate, path)


def analyse(cycle: Cycle, state: State, batch: Batch, streams: Streams) -> Record:
    """Take the batch's values into the forecast that the state holds for their time."""
    time, forecast, model, errors, progress, gate, path = state
    system = model.system.at(time)
    seen = compare(system, forecast, batch)
    log_likelihood = seen.log_likelihood
    if math.isnan(log_likelihood):
        raise Diverged(undefined_output(system, forecast.members))

    prior = forecast
    used = seen
    gate, rejected, lost = cycle.gate.screen(gate, batch, seen)
    if rejected is not None:
        used = compare(system, forecast, batch._replace(values=np.where(rejected, np.nan, batch.values)))
        log_likelihood = used.log_likelihood + cycle.gate.log_likelihood(seen.differences[0, rejected])
    elif lost:
        guessed = state.gate.unverified > 0
        spread = missing_spread(system, forecast.members, batch, seen, model.interval, guessed)
        prior = cycle.estimator.inflate(forecast, model, time, spread, streams.process)
        used = compare(system, prior, batch)

    analysis = cycle.estimator.update(prior, model, time, used, streams)
    gain = used.gain if len(used.observation.value) else None
    if not model.calibrated and gain is not None and errors.checked:  # before a check, no step is chosen
        model = model.calibrate(forecast.members, analysis.members, time)
    following = State(time, analysis, model, errors, progress.after(gain), gate, path)
    return Record(following, forecast, prior, seen.differences, log_likelihood, used, rejected, lost)
