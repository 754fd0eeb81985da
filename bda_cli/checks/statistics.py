"""Running statistics of a run's innovations and errors, in constant memory."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from bda_cli.checks.thresholds import LIMITS
from bda_cli.common.arrays import Array
from bda_cli.dynamics import System
from bda_cli.estimation.cycle import Record
from bda_cli.observations import Schedule

Series = Mapping[str, Array]  # of some analysis times, by their path in a result file

_CLIP = 6.0  # standard deviations, so that no single value decides a mean
_SAMPLES = 8  # ensembles that are looked at closely, of each batch of records


class InnovationStatistics:
    """Sums over the standardised innovations z of each observed quantity."""

    def __init__(self, observed: int) -> None:
        self.rows = self.analyses = self.lost = self.inflated = 0
        self.misses = 0.0  # the sum of the squared innovations
        self.outliers: list[int] = []  # rows
        self.rejected: list[tuple[int, int]] = []  # the row and the column of each of their values
        self.recoveries: list[float] = []  # the times at which the filter had lost track
        self.count, self.squares, self.products, self.last = np.zeros((4, observed))  # of 1, z², z·z₋₁

    def add(self, records: Sequence[Record], series: Series, skip: int) -> None:
        for row, record in enumerate(records, self.rows):
            if record.rejected is not None:
                self.outliers.append(row)
                self.rejected += [(row, column) for column in np.flatnonzero(record.rejected).tolist()]
            elif record.lost and record.state.gate.counts and len(self.recoveries) < 1000:
                self.recoveries.append(record.state.time)
        self.rows += len(records)
        self.inflated += sum(record.state.estimate.inflation > 1 for record in records)
        surprise = series["forecast/surprise"][skip:]
        self.analyses += int((surprise >= 0).sum())
        self.lost += int((surprise > 1).sum())
        self.misses += float(np.nansum(series["forecast/innovation"][skip:] ** 2))
        standardised = np.where(
            series["observations/rejected"], np.nan, series["forecast/standardised_innovation"]
        )
        z = np.vstack([self.last, standardised[skip:].clip(-_CLIP, _CLIP)])
        present = ~np.isnan(z)
        latest = np.maximum.accumulate(
            np.where(present, np.arange(len(z))[:, None], 0)
        )  # the row of each last value
        held = np.take_along_axis(z, latest, axis=0)
        new = np.where(present, z, 0)[1:]
        self.count += present[1:].sum(axis=0)
        self.squares += (new * new).sum(axis=0)
        self.products += (new * held[:-1]).sum(axis=0)
        self.last = held[-1]

    def excess(self) -> tuple[int, float] | None:
        """The quantity whose innovations are most clearly too large, and by what factor."""
        count = np.maximum(self.count, 1)
        ratios = self.squares / count
        bar = np.maximum(LIMITS.excess, (1 + LIMITS.significant / np.sqrt(2 * count)) ** 2)
        i = int((ratios / bar).argmax())
        return (i, float(np.sqrt(ratios[i]))) if ratios[i] > bar[i] else None

    def persistence(self) -> tuple[int, float] | None:
        """The same for their autocorrelation, which does no harm while they are far below their spread."""
        correlations = self.products / np.maximum(np.maximum(self.squares, self.count), 1)
        bar = np.maximum(LIMITS.persistence, LIMITS.significant / np.sqrt(np.maximum(self.count, 1)))
        i = int((correlations / bar).argmax())
        return (i, float(self.products[i] / self.squares[i])) if correlations[i] > bar[i] else None


class TruthStatistics:
    """In a twin: how often the error lies beyond the spread."""

    def __init__(self, system: System) -> None:
        self.positions = system.coordinates
        self.rows = 0
        self.overconfident = 0
        # Among many components, some are far off by chance. This keeps that chance as it is among ten.
        self.limit = math.sqrt(LIMITS.spreads**2 + 2 * math.log(max(system.dimension / 10, 1)))
        self.beyond = np.zeros(system.dimension)  # how often, for each component
        self.spread, self.vibration = np.zeros((2, system.dimension))  # mean squares, over some of the times

    def add(self, truth: System, records: Sequence[Record], series: Series, skip: int) -> None:
        states = series["truth/state"][skip:]
        spread = series["forecast/spread"][skip:]
        if not len(states):
            return
        errors = np.abs(series["forecast/mean"][skip:] - states)
        ratios = errors / (spread + 1e-6 * np.abs(states).max(axis=0) + 1e-300)
        self.rows += len(ratios)
        self.overconfident += int(
            ((ratios[:, : self.positions] > LIMITS.spreads + 1).mean(axis=1) > 0.5).sum()
        )
        beyond = ratios > self.limit
        if (
            truth.alike
        ):  # across the constraints there is no spread, and an error below the usual one is no fault
            usual = np.sqrt(np.square(spread).reshape(len(spread), 2, -1).mean(axis=2))
            beyond &= errors > usual.repeat(self.positions, axis=1)
        self.beyond += beyond.sum(axis=0)
        for row in range(0, len(states), len(states) // _SAMPLES + 1) if truth.manifold else ():
            assert truth.manifold
            self.vibration += (
                truth.manifold.waves(truth.at(records[skip + row].state.time), states[row][None])[0] ** 2
            )
            self.spread += spread[row] ** 2

    def worst(self) -> tuple[int, float] | None:
        """The component that is most often beyond its spread, and how often, if that is too often."""
        i = int(self.beyond.argmax())
        too_often = self.rows >= LIMITS.fewest and self.beyond[i] > LIMITS.often * self.rows
        return (i, float(self.beyond[i] / self.rows)) if too_often else None


class Imbalance:
    """The fast motion of the forecasts, against the slow."""

    def __init__(self) -> None:
        self.recent: list[bool] = []  # for each of the last batches, whether the fast motion was the larger
        self.analyses: list[tuple[float, Array]] = []  # a few recent ones, with their times

    def add(self, system: System, records: Sequence[Record]) -> None:
        if system.manifold:
            samples = records[:: -max(len(records) // _SAMPLES, _SAMPLES)]
            energies = [
                system.manifold.energies(system.at(r.state.time), r.forecast.members) for r in samples
            ]
            fast, slow = np.median(energies, axis=0)
            self.recent = [*self.recent[-20:], bool(fast > slow)]
            self.analyses = [(record.state.time, record.state.estimate.members) for record in samples]

    def __bool__(self) -> bool:
        return any(self.recent)


class Extremes:
    """The largest errors and spreads, and the scales that the data and the truth set for them."""

    def __init__(self, system: System, schedule: Schedule, initial: Array) -> None:
        self.system = system
        self.index = schedule.index
        n = system.dimension
        self.direct = (self.index < n) & [system.quantities[i] not in system.angles for i in self.index]
        self.direct &= schedule.network is None
        self.range = np.sqrt(schedule.variance)  # of each observed quantity
        self.miss = np.zeros(len(self.index))
        self.scale = initial[:, :n].std(axis=0) + np.abs(initial[:, :n].mean(axis=0))  # of each component
        self.size = np.zeros(n)  # its largest spread or error

    def add(self, series: Series) -> None:
        values = np.where(series["observations/rejected"], np.nan, series["observations/value"])
        mean = series["forecast/mean"]
        size = series["forecast/spread"]
        self.range = np.fmax(self.range, np.fmax.reduce(np.abs(values)))
        misses = np.abs(mean.take(self.index, axis=1, mode="clip") - values)
        self.miss = np.fmax(self.miss, np.where(self.direct, np.fmax.reduce(misses), 0))
        if "truth/state" in series:
            size = np.maximum(size, np.abs(mean - series["truth/state"]))
            known = np.abs(series["truth/state"])
        else:  # a mean that is larger than its spread is taken at its word, and so is the first spread
            known = np.where(size < np.abs(mean), np.abs(mean), 0)
            if not self.size.any():
                known += size[0]
        self.scale = np.maximum(self.scale, known.max(axis=0))
        self.size = np.maximum(self.size, size.max(axis=0))

    def runaway(self) -> str | None:
        system = self.system
        index = self.index
        reach = self.range + np.where(self.direct, self.scale.take(index, mode="clip"), 0)
        if (self.miss > LIMITS.runaway * reach).any():
            i = int(np.argmax(self.miss / reach))
            return f"the forecast of {system.quantities[index[i]]} misses by up to {self.miss[i]:.3g}"
        size = self.size[: system.coordinates]
        scale = self.scale[: system.coordinates]
        # A component with a unit of its own may start far below its later size, and so gets more room.
        if system.fields:  # whose sites share a unit
            scale = scale.reshape(len(system.fields), -1).max(axis=1).repeat(len(scale) // len(system.fields))
        scale = np.full(len(scale), scale.max()) if system.alike else LIMITS.runaway * scale
        ratios = np.divide(size, scale, out=np.zeros(len(scale)), where=scale > 0)
        if ratios.max() > LIMITS.runaway:
            i = int(ratios.argmax())
            return f"the spread or the error of {system.quantities[i]} reaches {size[i]:.3g}"
        return None
