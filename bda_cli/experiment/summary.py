"""From the cycle's records to the series that a result file holds."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bda_cli.common.arrays import Array
from bda_cli.common.errors import Diverged, RunWarning
from bda_cli.dynamics import System
from bda_cli.dynamics.inputs import signals_at
from bda_cli.estimation.cycle import Cycle, Record, State, scan
from bda_cli.estimation.smoother import Smoother
from bda_cli.experiment import diagnostics
from bda_cli.experiment.diagnostics import Series
from bda_cli.experiment.legend import driving
from bda_cli.experiment.setup import Setup
from bda_cli.filters.estimator import Streams
from bda_cli.filters.sigma import members_of
from bda_cli.kernels.moments import means_and_spreads
from bda_cli.observations.innovation import Ensemble
from bda_cli.observations.operator import Batch, unobserved


def summarise(
    setup: Setup, records: list[Record], batches: list[Batch], truth: Array | None, rng: np.random.Generator
) -> Series:
    system = setup.system
    schedule = setup.schedule
    times = np.array([batch.time for batch in batches])
    values = np.array([batch.values for batch in batches])
    rejected: Any = np.zeros(values.shape, dtype=np.int8)
    for row, record in enumerate(records):
        if record.rejected is not None:
            rejected[row] = record.rejected
    series: Series = {
        "time": schedule.clock(times),
        "observations/value": values,
        "observations/rejected": rejected,
    }

    if schedule.network:
        series |= _network(system, batches)
    inputs = [1 + system.inputs.index(name) for name in driving(system)]
    if inputs:
        series["inputs"] = signals_at(system.signals, times)[:, inputs]
    errors = schedule.errors
    sides = np.zeros(values.shape)
    if errors:
        sides = np.array([errors.sides(batch.values, batch.marked) for batch in batches])
        series["observations/side"] = sides.astype(np.int8)
    members, weights = _stacked([record.forecast for record in records])
    forecast = _stage(setup, members, weights, times, truth)
    innovations, standardised = np.array([record.differences for record in records]).transpose(1, 0, 2)
    forecast |= diagnostics.innovations(*np.where(rejected, np.nan, [innovations, standardised]))
    forecast["standardised_innovation"] = standardised
    forecast["log_likelihood"] = np.array([record.log_likelihood for record in records])
    if truth is None:  # rank the observation among noisy predictions of it
        if schedule.network:
            members = np.array(
                [b.operator.predict(system, each, b.values) for b, each in zip(batches, members, strict=True)]
            )
        else:
            members = diagnostics.observed(system, members, schedule.index, times)
        variances = np.array([batch.variance for batch in batches])[:, None]
        normal = rng.standard_normal(members.shape)
        if errors:
            members = (
                errors.drawn(members, variances, normal, rng) + 1e-9 * normal
            )  # which breaks the ties of counts
        else:
            members += np.sqrt(variances) * normal - weights[:, None] @ members
        reference = np.where(rejected | (sides != 0), np.nan, values if errors else innovations)
    else:
        members = members[..., : system.dimension]
        reference = truth
        series["truth/state"] = truth
        if setup.scored and system.outputs.names:
            series["truth/outputs"] = setup.scored.observe(truth, diagnostics.outputs_of(system), times)
    skip = setup.unscored(times)
    forecast["rank"] = diagnostics.rank_counts(members[skip:], weights[skip:], reference[skip:])

    members, weights = _stacked([record.state.estimate for record in records])
    analysis = _stage(setup, members, weights, times, truth)
    if system.estimated:
        series["estimate/mean"], series["estimate/spread"] = means_and_spreads(
            system.estimates(members), weights
        )
    return series | _under("forecast", forecast) | _under("analysis", analysis)


def _network(system: System, batches: list[Batch]) -> Series:
    places = np.array([batch.operator.places for batch in batches])
    cells = math.prod(system.grid) or 1
    fields = np.array([batch.operator.index for batch in batches]) // cells * bool(system.grid)
    series = {"field": fields, "std": np.sqrt([batch.variance for batch in batches])}
    axes = system.axes[-places.shape[2] :]
    return _under("observations", series | dict(zip(axes, np.moveaxis(places, 2, 0), strict=True)))


def smoothed(setup: Setup, smoother: Smoother) -> Series:
    """Each estimate from all the data, put back on the slow manifold where the run balances."""
    system = setup.system
    times = setup.schedule.times
    ensembles = []
    for time, gaussian in zip(times[::-1], smoother.backwards(), strict=True):
        mean = gaussian.mean[None]
        balanced = system.clip(system.at(time).slow_part(mean) if setup.experiment.balance.acts else mean)
        ensembles.append(members_of(*gaussian) + (balanced - mean))
    members = np.array(ensembles[::-1])
    weights = np.full(members.shape[:2], 1 / members.shape[1])
    return _under("smoothed", diagnostics.estimates(system, members, weights, times))


def horizon(setup: Setup, cycle: Cycle, state: State, streams: Streams) -> tuple[Series, RunWarning | None]:
    """The forecast from the last row to `horizon` past the last observation, at the usual interval."""
    schedule = setup.schedule
    reach = setup.experiment.horizon
    warning = None
    if not reach:
        return {}, None
    times = schedule.future(reach, setup.system.fixed_step)
    last = state.time
    forecasts = []
    try:
        for record in scan(
            replace(cycle, every=0), state, unobserved(setup.system, schedule, times), streams
        ):
            forecasts.append(record.forecast)
            state = record.state
    except Diverged as error:
        warning = RunWarning(
            "forecast-ends", f"The forecast ends {state.time - last:g} into the horizon: {error}."
        )
    if not forecasts:
        return {}, warning
    times = times[: len(forecasts)]
    series = diagnostics.estimates(setup.system, *_stacked(forecasts), times)
    return _under("horizon", series | {"time": schedule.clock(times)}), warning


def _under(group: str, series: Series) -> Series:
    return {f"{group}/{name}": each for name, each in series.items()}


def _stacked(ensembles: Sequence[Ensemble]) -> tuple[Array, Array]:
    members = np.array([ensemble.members for ensemble in ensembles])
    weights = np.full(members.shape[:2], 1 / members.shape[1])
    for row, ensemble in enumerate(ensembles):
        if ensemble.weights is not None:
            weights[row] = ensemble.weights
    return members, weights


def _stage(setup: Setup, members: Array, weights: Array, times: Array, truth: Array | None) -> Series:
    series = diagnostics.describe(setup.system, members, weights, times, truth)
    if setup.scored and truth is not None:
        series |= setup.scored.compare(series["mean"], truth, times)
    if setup.system.fields and setup.system.manifold:
        series["waves"] = setup.system.manifold.waves(setup.system, (weights[:, None] @ members)[:, 0])
    if setup.keeps_ensemble:
        series["ensemble"] = members[..., : setup.system.dimension]
        if setup.experiment.filter.weighted:
            series["weight"] = weights
    return series
