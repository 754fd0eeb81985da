"""Forecasts over several intervals, from each analysis of a twin.

The run is the same with and without them.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bda_cli.common.arrays import Array
from bda_cli.common.errors import Diverged
from bda_cli.estimation.cycle import Cycle, Record, State, predict
from bda_cli.experiment.diagnostics import Series
from bda_cli.experiment.setup import Setup
from bda_cli.kernels.moments import EQUAL, mean_and_root

Forecasts = tuple[State | None, ...]  # for the last time, by their lead from 1; None for one that broke down


def extended(
    setup: Setup,
    cycle: Cycle,
    before: Forecasts,
    records: Sequence[Record],
    truth: Array,
    rng: np.random.Generator,
) -> tuple[Forecasts, Series]:
    """The forecasts after these records, and their errors (time, lead): NaN where there is none yet."""
    assert setup.scored
    count = setup.experiment.output.leads
    n = truth.shape[1]
    cycle = replace(cycle, every=0)
    series: Series = defaultdict(lambda: np.full((len(records), count), np.nan))
    for row, record in enumerate(records):
        time = record.state.time
        older = (_continued(cycle, each, time, rng) for each in before[: count - 1])
        before = (record.state._replace(estimate=record.forecast), *older)
        moments = np.full((2, len(before), setup.system.width), np.inf)
        for lead, state in enumerate(before):
            if state:
                members = state.estimate.members
                weights = state.estimate.weights
                mean, root = mean_and_root(members, EQUAL if weights is None else weights)
                moments[:, lead] = mean, np.square(root).sum(axis=0)
        means, variances = moments[:, :, :n]
        errors = setup.scored.at(time).compare(means, truth[row][None].repeat(len(before), axis=0))
        errors |= {"rmse": np.sqrt(np.square(means - truth[row]).sum(axis=1) / n)}
        for name, values in (errors | {"rms_spread": np.sqrt(variances.mean(axis=1))}).items():
            series[f"leads/{name}"][row, : len(before)] = np.nan_to_num(values, nan=np.inf, posinf=np.inf)
    return before, dict(series)


def _continued(cycle: Cycle, state: State | None, time: float, rng: np.random.Generator) -> State | None:
    try:
        if state:
            return predict(cycle, state, time, rng)
    except (Diverged, np.linalg.LinAlgError):
        pass
    return None
