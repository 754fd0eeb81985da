"""What a run was, and what has happened in it: all that the checks are functions of."""

from collections.abc import Sequence

import numpy as np

from bda_cli.checks.statistics import Extremes, Imbalance, InnovationStatistics, Series, TruthStatistics
from bda_cli.common.arrays import Array
from bda_cli.common.errors import listing
from bda_cli.dynamics import System
from bda_cli.estimation.cycle import Record, State
from bda_cli.filters import Filter
from bda_cli.observations import Schedule

_NAMED = 60  # rows in a list of outliers


class History:
    def __init__(
        self,
        method: Filter,
        schedule: Schedule,
        truth: System | None,
        fitted: bool,
        state: State,
        exact: bool = True,
    ) -> None:
        """A run is `fitted` if it shows the result of a fit.

        It is `exact` if its truth has the same equations.
        """
        self.exact = exact
        self.method = method
        self.schedule = schedule
        self.truth = truth
        self.fitted = fitted
        self.state = state
        self.system = state.model.system
        self.innovations = InnovationStatistics(len(schedule.index))
        self.imbalance = Imbalance()
        self.extremes = Extremes(self.system, schedule, state.estimate.members)
        # Those of a file: y − Hz̄, and that in standard deviations.
        self.differences: list[Array] = []
        self.errors = TruthStatistics(self.system)
        self.parameters: dict[str, dict[str, float]] = {}  # the last estimates, with their standard errors

    def add(self, records: Sequence[Record], series: Series, skip: int) -> None:
        """The first `skip` of the records lie in the burn-in."""
        self.state = records[-1].state
        self.innovations.add(records, series, skip)
        self.imbalance.add(self.system, records)
        self.extremes.add(series)
        if not (self.truth or self.system.fields):
            differences = np.array([record.differences for record in records]).transpose(1, 0, 2)
            differences[:, :skip] = differences[:, series["observations/rejected"] > 0] = np.nan
            self.differences.append(differences)
        if self.truth and not self.fitted:  # whose forecasts' spread leaves out the errors of the parameters
            self.errors.add(self.truth, records, series, skip)
        if self.system.estimated:
            last = np.transpose([series["estimate/mean"][-1], series["estimate/spread"][-1]]).tolist()
            self.parameters = {
                n: {"value": v, "std": s} for n, (v, s) in zip(self.system.estimated, last, strict=True)
            }

    def observed(self, i: int) -> str:
        if self.schedule.network:
            return "the scattered values"
        return self.system.quantities[int(self.schedule.index[i])]

    def notes(self) -> list[str]:
        rows = self.innovations.outliers
        schedule = self.schedule
        if not rows:
            return []
        if schedule.places is None:
            places = [row + 1 for row in rows]
        else:
            places = schedule.places[
                tuple(np.transpose(self.innovations.rejected)) if schedule.network else rows
            ].tolist()
        listed = listing(places, _NAMED)
        word = "observation" if schedule.places is None else schedule.place
        return [f"{len(places):,} row(s) rejected as outliers: {word} {listed}"]
