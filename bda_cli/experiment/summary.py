"""From the cycle's records to the series that a result file holds."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bda_cli.common.arrays import Array
from bda_cli.common.errors import Diverged, InputError, RunWarning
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
from bda_cli.observations import Schedule
from bda_cli.observations.innovation import Ensemble
from bda_cli.observations.operator import Operator, unobserved


def summarise(
    setup: Setup, records: list[Record], rows: Schedule, truth: Array | None, rng: np.random.Generator
) -> Series:
    """The series of these records, which took in these `rows` of the schedule. `rng` serves the ranks."""
    system = setup.system
    times = rows.times
    rejected = np.zeros(rows.sides.shape, dtype=np.int8)
    for row, record in enumerate(records):
        if record.rejected is not None:
            rejected[row] = record.rejected
    series = {"time": rows.clock(times)} | _observations(system, rows, rejected)

    members, weights = _stacked([record.forecast for record in records])
    forecast = _stage(setup, members, weights, times, truth)
    misses, standardised = np.array([record.differences for record in records]).transpose(1, 0, 2)
    forecast |= diagnostics.innovations(*np.where(rejected, np.nan, [misses, standardised]))
    forecast["standardised_innovation"] = standardised
    forecast["log_likelihood"] = np.array([record.log_likelihood for record in records])
    if truth is None:
        ranked, reference = _noisy_predictions(system, rows, members, weights, misses, rng)
        reference = np.where(rejected | (rows.sides != 0), np.nan, reference)
    else:
        ranked = members[..., : system.dimension]
        reference = truth
        series |= _truth(setup, truth, times)
    skip = setup.unscored(times)
    forecast["rank"] = diagnostics.rank_counts(ranked[skip:], weights[skip:], reference[skip:])

    members, weights = _stacked([record.state.estimate for record in records])
    analysis = _stage(setup, members, weights, times, truth)
    if system.estimated:
        mean, spread = means_and_spreads(system.estimates(members), weights)
        series |= {"estimate/mean": mean, "estimate/spread": spread}
    return series | _under("forecast", forecast) | _under("analysis", analysis)


def _observations(system: System, rows: Schedule, rejected: Any) -> Series:
    """What was observed, and the inputs at those times."""
    assert rows.values is not None
    found: dict[str, Any] = {"value": rows.values, "rejected": rejected}
    if rows.errors:
        found["side"] = rows.sides.astype(np.int8)
    if rows.network:
        fields, places = rows.network
        found["field"] = np.tile(fields, (len(places), 1))
        found["std"] = np.sqrt(rows.rough_variances)
        found.update(zip(system.axes[-places.shape[2] :], np.moveaxis(places, 2, 0), strict=True))
    series = _under("observations", found)
    inputs = [1 + system.stepper.inputs.index(name) for name in driving(system)]
    if inputs:
        series["inputs"] = signals_at(system.stepper.signals, rows.times)[:, inputs]
    return series


def _truth(setup: Setup, truth: Array, times: Array) -> Series:
    series = {"truth/state": truth}
    if setup.scored and setup.system.outputs.names:
        series["truth/outputs"] = setup.scored.observe(truth, diagnostics.outputs_of(setup.system), times)
    return series


def _noisy_predictions(
    system: System, rows: Schedule, members: Array, weights: Array, misses: Array, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Measurements of the members (time, member, value), and the real ones that are ranked among them."""
    assert rows.values is not None
    predicted = Operator.over(system, rows).along(system, members, rows.times)
    variances = rows.row_variances[:, None]
    normal = rng.standard_normal(predicted.shape)
    if rows.errors:
        tie_breaker = 1e-9 * normal  # for counts
        return rows.errors.drawn(predicted, variances, normal, rng) + tie_breaker, rows.values
    # As departures from the mean, since an angle's miss is in the right turn and its value may not be.
    return predicted + (np.sqrt(variances) * normal - weights[:, None] @ predicted), misses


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
    times = schedule.future(reach, setup.system.stepper.fixed_step)
    last = state.time
    forecasts = []
    try:
        for record in scan(
            replace(cycle, every=0), state, unobserved(setup.system, schedule, times), streams
        ):
            forecasts.append(record.forecast)
            state = record.state
    except (Diverged, InputError) as error:
        warning = RunWarning(
            "forecast-ends",
            f"The forecast ends {state.time - last:g} into the horizon: {str(error).rstrip('.')}.",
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
