"""Every reason to doubt a run, each with its cause and its remedy."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from bda_cli.common.arrays import Array
from bda_cli.common.errors import Diverged
from bda_cli.common.monitor import Monitor
from bda_cli.estimation.tracker import Record, Tracker
from bda_cli.experiment.evidence import Evidence
from bda_cli.experiment.setup import Setup
from bda_cli.experiment.twin import Twin
from bda_cli.filters import Letkf
from bda_cli.observations.noise import variance_of

LOST = 0.1  # the lost_fraction that earns a warning
_RUNAWAY = 30  # times the range of the data
_HARMFUL = 0.5  # of the spread
_NAMED = 60  # rows in a list of outliers


class Watch:
    """Follows a run batch by batch, in constant memory."""

    def __init__(self, setup: Setup, tracker: Tracker, twin: Twin | None, monitor: Monitor) -> None:
        self.setup, self.tracker, self.twin, self.monitor = setup, tracker, twin, monitor
        self.seen = Evidence(setup.system, setup.schedule, tracker.latest.members)
        self.remarks: list[str] = []
        self.samples: list[Array] = []  # a few recent analyses

    def see(self, records: list[Record], times: Array, series: dict[str, Array]) -> None:
        self.seen.add([record.reading.lost for record in records], times, series, self.setup.unscored(times))
        self.seen.add_waves(self.tracker.sensor.system, records[-1].forecast.members)
        self.samples = [record.analysis.members for record in records[:: -1 - len(records) // 8]]

    def parameters(self) -> dict[str, dict[str, float]]:
        """The last estimates, with their standard errors."""
        estimates = zip(self.setup.system.estimated, self.seen.parameters.T.tolist(), strict=True)
        return {name: {"value": value, "std": std} for name, (value, std) in estimates}

    def notes(self) -> list[str]:
        rows, schedule = self.seen.outliers, self.setup.schedule
        if not rows:
            return []
        places = [row + 1 for row in rows] if schedule.places is None else schedule.places[rows].tolist()
        listed = ", ".join(map(str, places[:_NAMED])) + ", …" * (len(rows) > _NAMED)
        word = "observation" if schedule.places is None else schedule.place
        return [f"{len(rows):,} row(s) rejected as outliers: {word} {listed}"]

    def doubts(self, complete: bool = True) -> list[str]:
        found = [*self.setup.schedule.doubts, *self._balancing()]
        if not self.seen.is_unbalanced():  # or else the members are too wild for any step
            found += self.tracker.gauge.doubts(lost=self.seen.lost > LOST * self.seen.analyses)
        if self.twin:
            found += self.twin.gauge.doubts(self.twin.key) if self.twin.key == "truth.dt" else []
        found += unconverged(self.monitor.unconverged)
        if complete and self.setup.experiment.filter.assimilates:
            found += [f"{self.runaway(True)}."] if self.runaway() else [*self._tracking()][:1]
        return found + self.remarks

    def runaway(self, capital: bool = False) -> str | None:
        """A spread or an error far beyond the scale of the data."""
        if not (name := self.seen.runaway(_RUNAWAY)):
            return None
        inflation = self.setup.experiment.filter.inflation
        remedy = self._imbalance() or self._model_error()
        if not self._imbalance() and inflation != "auto" and inflation > 1:
            remedy = (
                f"filter.inflation={inflation:g} grows what the observations do not hold."
                " Set filter.inflation=auto"
            )
        return (
            f"{'T' if capital else 't'}he estimate blew up: {name}, far beyond the scale of the data."
            f" {remedy}"
        )

    def _balancing(self) -> Iterator[str]:
        """What is known against the method, and what it does to members that are in balance already."""
        method, propagator = self.setup.experiment.balance, self.tracker.gauge.flow.propagator
        balancer = method.bind(
            replace(propagator, monitor=Monitor()), propagator.system, self.setup.schedule.interval
        )
        yield from balancer.doubts
        if method.acts and self.seen.energies and self.tracker.analyses and not self.seen.is_unbalanced():
            with np.errstate(all="ignore"), suppress(Diverged, np.linalg.LinAlgError):
                drags = [balancer.drag(propagator.system, members) for members in self.samples]
                if self.tracker.memory * np.median(drags) > _HARMFUL:
                    yield (
                        "This balancing moves even a balanced state, which over the analyses adds up to a"
                        " bias. The vibrations are too slow for it. Use balance=project with soft=true."
                    )

    def _tracking(self) -> Iterator[str]:
        """Signs that the estimate is not within its spread, the gravest first."""
        seen, system = self.seen, self.setup.system
        remedy = self._imbalance() or self._low_variance() or self._few_members() or self._model_error()
        if seen.lost > LOST * seen.analyses:
            yield f"The filter lost track: lost_fraction is {seen.lost / seen.analyses:.2f}. {remedy}."
        if seen.overconfident > LOST * seen.analyses:
            share = seen.overconfident / seen.analyses
            yield (
                f"The filter lost track: its error is over 4 times its spread for {share:.0%} of the run."
                f" {remedy}."
            )
        if seen.swamped:
            yield f"The forecasts hold more waves than slow motion. {remedy}."
        if len(seen.outliers) > max(0.1 * seen.rows, 3):
            yield (
                f"{len(seen.outliers):,} of {seen.rows:,} rows were rejected,"
                f" which is too many for glitches. {remedy}."
            )
        if (worst := seen.excess()) is not None:
            name, ratio = worst
            yield (
                f"The forecasts of {name} miss by {ratio:.2g} times what their spread and the measurement"
                f" error explain, so the error bars are too small. {remedy}."
            )
        if (worst := seen.persistence()) is not None:
            name, correlation = worst
            yield (
                f"The forecasts of {name} miss to the same side again and again (autocorrelation"
                f" {correlation:.2f}), so the error bars are too small. {remedy}."
            )
        if seen.recoveries and not self.twin:
            yield (
                f"The filter lost track {len(seen.recoveries)} time(s), first at time"
                f" {seen.recoveries[0]:.6g} from the start, where the data leave the forecast for good. If"
                f" nothing disturbed the system there: {remedy[0].lower()}{remedy[1:]}."
            )
        for name, (value, std) in zip(system.estimated, seen.parameters.T, strict=True):
            true = self.twin.system.parameters[name] if self.twin else value
            if abs(value - true) > 4 * std:
                yield (
                    f"The estimate of {name} is {abs(value - true) / std:.2g} standard errors from the"
                    f" truth. {remedy}."
                )

    def _imbalance(self) -> str | None:
        balance = self.setup.experiment.balance
        if not self.seen.is_unbalanced():
            return None
        left = ", which this balancing does not remove" if balance.acts else ""
        left += f": {balance.flaw}" if balance.flaw else ""
        return f"The analyses set off fast vibrations{left}. Use balance=project"

    def _low_variance(self) -> str | None:
        schedule = self.setup.schedule
        if schedule.values is None or schedule.variances is not None or len(schedule.times) < 2:
            return None
        columns = zip(schedule.index[:50], schedule.values.T, schedule.variance, strict=False)
        scatter = {i: (variance_of(schedule.times, values) or given, given) for i, values, given in columns}
        i, (found, given) = max(scatter.items(), key=lambda each: each[1][0] / each[1][1])
        explained = (
            sum(max(each) for each in scatter.values()) * self.seen.analyses / max(self.seen.misses, 1e-300)
        )
        if found < 1.7 * given or explained < 0.25 or not self.seen.looks_like_noise(i):
            return None
        return (
            f"The values of {self.setup.system.quantities[i]} scatter with a variance near {found:.2g}, not"
            f" {given:.2g}. Raise observations.variance, or let `bda fit` find it"
        )

    def _few_members(self) -> str | None:
        system, members = self.setup.system, self.setup.members
        if members > system.width:
            return None
        if isinstance(self.setup.experiment.filter, Letkf):
            return f"{members} members are few. Raise filter.members or inflation, or lower filter.half_width"
        return (
            f"{members} members are few for {system.width} unknowns. Raise filter.members, or localise with"
            " filter=letkf and a suitable filter.half_width"
        )

    def _model_error(self) -> str:
        if self.twin and not self.setup.experiment.truth.parameters:
            return "Raise filter.members, filter.inflation or filter.process_noise, or observe more often"
        return (
            "The model does not follow the data. Raise filter.process_noise or let `bda fit` find it, and"
            " check the equations, their units and observations.variance"
        )


def unconverged(counts: dict[str, int]) -> list[str]:
    return [
        f"{count:,} {solver} solve(s) did not converge, and kept their best point."
        for solver, count in counts.items()
    ]
