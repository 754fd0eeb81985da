"""Running statistics of how well a run's spread accounts for its errors."""

from typing import Any

import numpy as np

from bda_cli.common.arrays import Array
from bda_cli.dynamics import System
from bda_cli.observations import Schedule
from bda_cli.observations.sensor import BURST

_CLIP = 6.0  # standard deviations, so that no single value decides a mean


class Evidence:
    def __init__(self, system: System, schedule: Schedule, initial: Array) -> None:
        self.system, self.schedule, n, observed = system, schedule, system.dimension, len(schedule.index)
        self.rows = self.analyses = self.lost = self.overconfident = 0
        self.misses = 0.0  # the sum of the squared innovations
        self.outliers: list[int] = []  # rows
        self.recoveries: list[float] = []  # times
        # For each observed quantity, sums over its standardised innovations z: 1, z², and z times the last.
        self.count, self.squares, self.products, self.last = np.zeros((4, observed))
        self.low, self.high = np.full(observed, np.inf), np.full(observed, -np.inf)  # of its values
        self.miss = np.zeros(observed)  # the largest deviation that it was forecast with, or missed by
        self.direct = (schedule.index < n) & [
            system.quantities[i] not in system.angles for i in schedule.index
        ]
        # For each component: the scale that is known of it, and the largest spread or error.
        self.scale, self.size = initial[:, :n].std(axis=0) + np.abs(initial[:, :n].mean(axis=0)), np.zeros(n)
        self.energies: list[tuple[float, float]] = []  # fast and slow, for some batches
        self.swamped = False  # whether, on any other manifold, waves have outgrown what they ride on
        self.parameters = np.zeros((2, len(system.estimated)))

    def add(self, lost: list[bool], times: Array, series: dict[str, Array], skip: int) -> None:
        rejected = series["observations/rejected"].astype(bool)
        self._add_outliers(lost, times, rejected.any(axis=1))
        self._add_scales(series, np.where(rejected, np.nan, series["observations/value"]))
        surprise = series["forecast/surprise"][skip:]
        self.analyses += int((surprise >= 0).sum())
        self.lost += int((surprise > 1).sum())
        self.misses += float(np.nansum(series["forecast/innovation"][skip:] ** 2))
        standardised = np.where(rejected, np.nan, series["forecast/standardised_innovation"])[skip:]
        self._add_innovations(standardised)
        if "truth/state" in series:
            error = (series["forecast/mean"] - series["truth/state"])[skip:]
            spread = series["forecast/spread"][skip:]
            ratios = np.abs(error) / (spread + 1e-6 * np.abs(series["truth/state"]).max(axis=0) + 1e-300)
            self.overconfident += int((np.median(ratios[:, : self.system.coordinates], axis=1) > 4).sum())
        if "estimate/mean" in series:
            self.parameters = np.array([series["estimate/mean"][-1], series["estimate/spread"][-1]])
        if "forecast/oscillatory_energy" in series:
            self._add_energies(series)
        self.rows += len(times)

    def _add_innovations(self, standardised: Array) -> None:
        z = np.vstack([self.last, standardised.clip(-_CLIP, _CLIP)])
        present = ~np.isnan(z)
        latest = np.maximum.accumulate(present * np.arange(len(z))[:, None])  # the row of each last value
        held, new = np.take_along_axis(z, latest, axis=0), np.where(present, z, 0)[1:]
        self.count += present[1:].sum(axis=0)
        self.squares += (new * new).sum(axis=0)
        self.products += (new * held[:-1]).sum(axis=0)
        self.last = held[-1]

    def _add_outliers(self, lost: list[bool], times: Array, rejected: Any) -> None:
        for row in np.flatnonzero(rejected | lost).tolist():
            if rejected[row]:
                self.outliers.append(self.rows + row)
            elif self.rows + row >= BURST and len(self.recoveries) < 1000:
                self.recoveries.append(float(times[row]))

    def _add_scales(self, series: dict[str, Array], values: Array) -> None:
        self.low = np.fmin(self.low, np.fmin.reduce(values))
        self.high = np.fmax(self.high, np.fmax.reduce(values))
        size, known = series["forecast/spread"], np.abs(series["forecast/mean"])
        if "truth/state" in series:
            size = np.maximum(size, np.abs(series["forecast/mean"] - series["truth/state"]))
            known = np.abs(series["truth/state"])
        elif self.rows:  # without a truth, a mean that has no more spread than size is taken at its word
            known = np.where(size < known, known, 0)
        else:
            known = np.where(size < known, known, 0) + size[0]
        self.scale = np.maximum(self.scale, known.max(axis=0))
        self.size = np.maximum(self.size, size.max(axis=0))
        misses = np.abs(series["forecast/mean"].take(self.schedule.index, axis=1, mode="clip") - values)
        self.miss = np.fmax(self.miss, np.fmax.reduce(misses) * self.direct)

    def _add_energies(self, series: dict[str, Array]) -> None:
        N, mean = self.system.coordinates, self.system.complete(series["forecast/mean"])
        kinetic = (mean[:, N : 2 * N] ** 2 / (2 * self.system.inertia(mean))).sum(axis=1)
        fast = float(np.median(series["forecast/oscillatory_energy"]))
        self.energies = [*self.energies[-20:], (fast, float(np.median(kinetic)))]

    def add_waves(self, system: System, members: Array) -> None:
        if system.manifold and not self.swamped:
            waves = system.manifold.waves(system, members)
            fast, slow = np.square([waves, members[:, : system.dimension] - waves]).sum(axis=1)
            self.swamped = bool(fast.sum() > slow[fast > 0].sum())

    def is_unbalanced(self) -> bool:
        """Whether vibration holds more energy than the mean motion."""
        return self.swamped or any(fast > slow for fast, slow in self.energies)

    def runaway(self, factor: float) -> str | None:
        quantities, index = self.system.quantities, self.schedule.index
        reach = np.fmax(np.abs(self.low), np.abs(self.high)) + np.sqrt(self.schedule.variance)
        reach[index < len(self.scale)] += self.scale[index[index < len(self.scale)]] * (
            not self.schedule.opening
        )
        if (self.miss > factor * reach).any():
            i = int(np.nanargmax(self.miss / reach))
            return f"the forecast of {quantities[index[i]]} misses by up to {self.miss[i]:.3g}"
        positions = slice(self.system.coordinates)
        scale = (
            np.full(positions.stop, self.scale[positions].max()) if self.energies else self.scale[positions]
        )
        ratios = np.divide(self.size[positions], scale, out=np.zeros(len(scale)), where=scale > 0)
        if ratios.max() > factor * (1 if self.energies else 30):
            i = int(ratios.argmax())
            return f"the spread or the error of {quantities[i]} reaches {self.size[i]:.3g}"
        return None

    def excess(self) -> tuple[str, float] | None:
        """The quantity whose innovations are most clearly too large, and by what factor."""
        ratios = self.squares / np.maximum(self.count, 1)
        bar = np.maximum(1.7, (1 + 5 / np.sqrt(2 * np.maximum(self.count, 1))) ** 2)
        i = int((ratios / bar).argmax())
        return (self._name(i), float(np.sqrt(ratios[i]))) if ratios[i] > bar[i] else None

    def persistence(self) -> tuple[str, float] | None:
        """The same for their autocorrelation, which does no harm while they are far below their spread."""
        correlations = self.products / np.maximum(np.maximum(self.squares, self.count), 1)
        bar = np.maximum(0.25, 4.5 / np.sqrt(np.maximum(self.count, 1)))
        i = int((correlations / bar).argmax())
        return (
            (self._name(i), float(self.products[i] / self.squares[i])) if correlations[i] > bar[i] else None
        )

    def looks_like_noise(self, quantity: int) -> bool:
        i = self.schedule.index.tolist().index(quantity)
        return bool(self.products[i] < 0.2 * self.squares[i])

    def _name(self, i: int) -> str:
        return self.system.quantities[int(self.schedule.index[i])]
