"""From the tracker's records to the series that a result file holds."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from bda_cli.common import limits
from bda_cli.common.arrays import Array
from bda_cli.common.errors import Diverged
from bda_cli.estimation.smoother import Smoother
from bda_cli.estimation.tracker import Record, Tracker
from bda_cli.experiment import diagnostics
from bda_cli.experiment.diagnostics import Series
from bda_cli.experiment.doubts import Watch
from bda_cli.experiment.setup import Setup
from bda_cli.filters.sigma import members_of
from bda_cli.observations.sensor import Cloud


def summarise(
    setup: Setup,
    records: list[Record],
    times: Array,
    truth: Array | None,
    values: Array,
    rng: np.random.Generator,
) -> Series:
    system, schedule = setup.system, setup.schedule
    readings = [record.reading for record in records]
    rejected: Any = np.zeros(values.shape, dtype=np.int8)
    for row, reading in enumerate(readings):
        if reading.rejected is not None:
            rejected[row] = reading.rejected
    series: Series = {
        "time": schedule.clock(times),
        "observations/value": values,
        "observations/rejected": rejected,
    }

    members, weights = _stacked([record.forecast for record in records])
    forecast = _stage(setup, members, weights, times, truth)
    innovations, standardised = np.array([reading.innovations for reading in readings]).transpose(1, 0, 2)
    forecast |= diagnostics.innovations(*np.where(rejected, np.nan, [innovations, standardised]))
    forecast["standardised_innovation"] = standardised
    forecast["log_likelihood"] = np.array([reading.log_likelihood for reading in readings])
    if truth is None:  # rank the observation among noisy predictions of it
        members = system.observe(members, schedule.index, times)
        members -= weights[:, None] @ members
        members += np.sqrt(schedule.variance) * rng.standard_normal(members.shape)
        reference = np.where(rejected, np.nan, innovations)
    else:
        members, reference = members[..., : system.dimension], truth
        series["truth/state"] = truth
        if setup.truth and system.outputs.names:
            series["truth/outputs"] = setup.truth.system.observe(truth, diagnostics.outputs_of(system), times)
    skip = setup.unscored(times)
    forecast["rank"] = diagnostics.rank_counts(members[skip:], weights[skip:], reference[skip:])

    members, weights = _stacked([record.analysis for record in records])
    analysis = _stage(setup, members, weights, times, truth)
    if system.estimated:
        series["estimate/mean"], series["estimate/spread"] = diagnostics.moments(
            system.estimates(members), weights
        )
    return series | _under("forecast", forecast) | _under("analysis", analysis)


def smoothed(setup: Setup, tracker: Tracker, smoother: Smoother) -> Series:
    """Each estimate from all the data, put back on the slow manifold where the run balances."""
    system, parts = tracker.sensor.system, []
    for time, gaussian in zip(setup.schedule.times[::-1], smoother.backwards(), strict=True):
        members = members_of(*gaussian)
        mean = gaussian.mean[None]
        with system.drive.back_at(time):
            balanced = system.clip(system.slow_part(mean) if setup.experiment.balance.acts else mean)
        members = members + (balanced - mean)
        weights = np.full((1, len(members)), 1 / len(members))
        parts.append(diagnostics.estimates(system, members[None], weights, np.array([time])))
    return _under(
        "smoothed", {name: np.concatenate([part[name] for part in parts[::-1]]) for name in parts[0]}
    )


def outlook(setup: Setup, tracker: Tracker, watch: Watch) -> Series:
    """The forecast from the last row to `horizon` past the last observation, at the usual interval."""
    schedule, horizon = setup.schedule, setup.experiment.horizon
    if not horizon:
        return {}
    observed = (
        schedule.times if schedule.values is None else schedule.times[~np.isnan(schedule.values).all(axis=1)]
    )
    interval = max(schedule.interval, horizon / limits.HORIZON_TIMES)
    times = observed[-1] + np.minimum(
        interval * np.arange(1, math.ceil(horizon / interval - 1e-6) + 1), horizon
    )
    times, clouds = times[times > tracker.time + 1e-6 * interval], []
    tracker.gauge.flow.recorder, nothing = None, np.full(len(schedule.index), np.nan)
    try:
        for time in times.tolist():
            clouds.append(tracker.step(time, nothing).forecast)
    except Diverged as error:
        watch.remarks.append(f"The forecast ends {tracker.time - observed[-1]:g} into the horizon: {error}.")
    if not clouds:
        return {}
    times = times[: len(clouds)]
    forecast = diagnostics.estimates(tracker.sensor.system, *_stacked(clouds), times)
    return _under("horizon", forecast | {"time": schedule.clock(times)})


def _under(group: str, series: Series) -> Series:
    return {f"{group}/{name}": each for name, each in series.items()}


def _stacked(clouds: Sequence[Cloud]) -> tuple[Array, Array]:
    members = np.array([cloud.members for cloud in clouds])
    weights = np.full(members.shape[:2], 1 / members.shape[1])
    for row, cloud in enumerate(clouds):
        if cloud.weights is not None:
            weights[row] = cloud.weights
    return members, weights


def _stage(setup: Setup, members: Array, weights: Array, times: Array, truth: Array | None) -> Series:
    series = diagnostics.describe(setup.system, members, weights, times, truth)
    if setup.truth and truth is not None:
        series |= setup.truth.system.compare(series["mean"], truth)
    if setup.system.fields and setup.system.manifold:
        series["waves"] = setup.system.manifold.waves(setup.system, (weights[:, None] @ members)[:, 0])
    if setup.keeps_ensemble:
        series["ensemble"] = members[..., : setup.system.dimension]
        if setup.experiment.filter.weighted:
            series["weight"] = weights
    return series
