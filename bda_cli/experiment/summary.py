"""From a batch of cycles to the series that a result file holds."""

from collections.abc import Sequence

import numpy as np

from bda_cli.common.arrays import Array
from bda_cli.experiment import diagnostics
from bda_cli.experiment.cycle import Record
from bda_cli.experiment.diagnostics import Series
from bda_cli.experiment.setup import Setup


def summarise(
    setup: Setup,
    records: list[Record],
    times: Array,
    truth: Array | None,
    values: Array,
    rng: np.random.Generator,
) -> Series:
    system, index, variance = setup.system, setup.schedule.index, setup.schedule.variance
    series = {"time": setup.schedule.origin + times, "observations/value": values}
    forecasts, forecast_weights, analyses, analysis_weights = zip(*records, strict=True)

    members, weights = _stacked(forecasts, forecast_weights)
    forecast = _stage(setup, members, weights, truth)
    forecast |= diagnostics.innovations(
        values, forecast["mean"][:, index], forecast["spread"][:, index], variance
    )
    if truth is None:  # rank the observation among noisy predictions of it
        members, reference = members[..., index], values
        members += np.sqrt(variance) * rng.standard_normal(members.shape)
    else:
        members, reference = members[..., : system.dimension], truth
        series["truth/state"] = truth
    skip = setup.unscored(times)
    forecast["rank"] = diagnostics.rank_counts(members[skip:], weights[skip:], reference[skip:])

    members, weights = _stacked(analyses, analysis_weights)
    analysis = _stage(setup, members, weights, truth)
    if system.estimated:
        series["estimate/mean"], series["estimate/spread"] = diagnostics.moments(
            system.estimates(members), weights
        )
    return (
        series
        | {f"forecast/{name}": each for name, each in forecast.items()}
        | {f"analysis/{name}": each for name, each in analysis.items()}
    )


def _stacked(ensembles: Sequence[Array], shares: Sequence[Array | None]) -> tuple[Array, Array]:
    weights = np.full((len(ensembles), len(ensembles[0])), 1 / len(ensembles[0]))
    for row, share in enumerate(shares):
        if share is not None:
            weights[row] = share
    return np.array(ensembles), weights


def _stage(setup: Setup, members: Array, weights: Array, truth: Array | None) -> Series:
    series = diagnostics.describe(setup.system, members, weights, truth)
    if setup.truth and truth is not None:
        series |= diagnostics.errors(setup.truth.system, series["mean"], truth)
    if setup.keeps_ensemble:
        series["ensemble"] = members[..., : setup.system.dimension]
        if setup.experiment.filter.weighted:
            series["weight"] = weights
    return series
