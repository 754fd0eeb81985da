"""The innovations of a fit's recordings, for several points at once.

Without process noise, and from an exact start, they are the residuals of the model's own path. Otherwise
they come from sigma-point filters that run side by side in the one cycle.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain
from typing import NamedTuple, cast

import numpy as np

from bda_cli.common.arrays import Array, Mask
from bda_cli.common.errors import Diverged
from bda_cli.common.monitor import Monitor
from bda_cli.estimation.cycle import Cycle, Record, begin, scan
from bda_cli.estimation.simulation import Simulation
from bda_cli.experiment.setup import Setup
from bda_cli.experiment.stated import stated_prior
from bda_cli.filters.estimator import Streams
from bda_cli.filters.prior import InitialPrior
from bda_cli.filters.sigma import gains, moments_of
from bda_cli.filters.ukf import Points, SigmaPoints, Variants
from bda_cli.fitting.point import Innovations
from bda_cli.fitting.rules import Rules
from bda_cli.fitting.unknowns import Unknowns
from bda_cli.integrators.control import StepControl
from bda_cli.observations.errors import LOGNORMAL, ErrorModel, residuals
from bda_cli.observations.gate import OutlierGate
from bda_cli.observations.operator import batches, unobserved

NO_GATE = OutlierGate(width=np.inf)


class Recording(NamedTuple):
    setup: Setup
    outliers: Mask  # (time, quantity)
    start: InitialPrior  # when and how the start holds. Its mean is part of each point
    simulation: Simulation  # of the values that count

    @classmethod
    def of(
        cls, setup: Setup, outliers: Mask, monitor: Monitor, estimated: bool, chaotic: bool
    ) -> "Recording":
        """A given start has the spread that the user gave it, and an `estimated` one has none.

        On a `chaotic` system a filter could not recover from an exact start that is a little off. There it
        starts as a run does.
        """
        start = setup.prior if chaotic else stated_prior(setup.experiment, setup.system)
        spread = np.nan_to_num(start.spread, nan=np.sqrt(setup.experiment.truth.variance))
        spread[setup.system.dimension * (chaotic or not estimated) :] = 0
        start = replace(start, spread=spread, mixing=None)
        simulation = setup.simulation(monitor)
        values = np.where(outliers, np.nan, simulation.values)
        values[: setup.unscored(simulation.times)] = np.nan
        return cls(setup, outliers, start, replace(simulation, start=start.time, values=values))

    def first(self, rows: int) -> "Recording":
        setup = replace(self.setup, schedule=self.setup.schedule.part(slice(rows)))
        return Recording(setup, self.outliers[:rows], self.start, self.simulation.first(rows))

    def prior(self, unknowns: Unknowns, number: int, points: Array) -> InitialPrior:
        """With a row for each point."""
        system = self.setup.system
        schedule = self.setup.schedule
        start = self.start
        mean = np.hstack([points[:, unknowns.starts[number]], points[:, unknowns.columns[number]]])
        spread = np.tile(start.spread, (len(points), 1))
        if schedule.times[0] == start.time and not start.spread.any():
            # A first value that the start repeats exactly would reward a variance of 0 without bound. So
            # the start has the process noise of one interval, as every later row does.
            variances = unknowns.noise_at(points) @ unknowns.reach
            variances[:, -system.coordinates :] *= system.inertia(mean) ** 2
            spread[:, : system.dimension] = np.sqrt(variances)
        return replace(start, mean=mean, spread=spread)

    def states(self, unknowns: Unknowns, number: int, points: Array) -> Array:
        return self.prior(unknowns, number, points).states(
            self.setup.system, np.zeros((len(points), self.setup.system.width))
        )


@dataclass(frozen=True, eq=False)
class Likelihood:
    unknowns: Unknowns
    recordings: Sequence[Recording]
    monitor: Monitor
    shortest: float = 0.0  # see `StepControl`
    gate: OutlierGate = NO_GATE

    def __call__(self, points: Array) -> Innovations:
        parts = []
        for number in range(len(self.recordings)):
            # Another recording's start and own parameters make no difference here.
            others = ~self.unknowns.is_level & ~self.unknowns.of_recording(number)
            differs = np.append(True, (points[1:] != points[0])[:, ~others].any(axis=1))
            e, S, *rest = (self._simulated if self.simulates(points) else self._filtered)(
                number, points[differs]
            )
            which = (np.cumsum(differs) - 1) * differs
            parts.append(Innovations(e[:, which], S[:, which], *rest))  # type: ignore[arg-type]
        es, Ss, sizes, constants, levels, differences = zip(*parts, strict=True)
        joined = None if any(each is None for each in levels) else np.concatenate(levels)
        return Innovations(
            np.vstack(es),
            np.vstack(Ss),
            np.concatenate(sizes),
            sum(constants),
            joined,
            [each for (each,) in differences],
        )

    def shortened(self, rules: Rules) -> "Likelihood | None":
        """Over the first part of each recording, if that saves much."""
        lengths = [len(each.outliers) for each in self.recordings]
        skipped = [each.setup.unscored(each.simulation.times) for each in self.recordings]
        counted = [max(length // rules.parts, rules.fewest_rows) for length in lengths]
        rows = np.add(skipped, counted).tolist()
        if rules.saving * sum(rows) > sum(lengths):
            return None
        return replace(
            self, recordings=[each.first(n) for each, n in zip(self.recordings, rows, strict=True)]
        )

    def simulates(self, points: Array) -> bool:
        first = self.recordings[0]
        exact = not (self.unknowns.noise_at(points).any() or first.start.spread.any())
        return exact and first.setup.schedule.correlation is None

    def refined(self, x: Array) -> "Likelihood":
        """With steps that are short enough for the path at x. A filter controls its own."""
        if not self.simulates(x[None]):
            return self
        recordings = []
        for number, each in enumerate(self.recordings):
            schedule = each.setup.schedule
            sizes = (schedule.rough_variances / schedule.row_variances)[each.simulation.present]
            errors = np.sqrt(sizes * self._variances(number, x[None])[:, 0])
            simulation = each.simulation.refined(each.states(self.unknowns, number, x[None])[0], errors)
            recordings.append(each._replace(simulation=simulation))
        return replace(self, recordings=recordings)

    @property
    def steps(self) -> list[float]:
        return [each.simulation.propagator.dt for each in self.recordings]

    def _variances(self, number: int, points: Array) -> Array:
        """(value, point)"""
        recording = self.recordings[number]
        factors = self.unknowns.factors(points, "variance")
        present = recording.simulation.present
        first = self.unknowns.applied(recording.setup, points[0]).schedule.row_variances[present]
        return np.asarray(first[:, None] * (factors / factors[0]).T[np.nonzero(present)[1]])

    def _simulated(self, number: int, points: Array) -> Innovations:
        recording = self.recordings[number]
        unknowns = self.unknowns
        present = recording.simulation.present
        states = recording.states(unknowns, number, points)
        schedule = recording.setup.schedule
        S = self._variances(number, points)
        constant = 0.0
        differences = np.full((2, *present.shape), np.nan)
        if schedule.errors:
            e, S, sizes, constant, misses = _residuals(recording, schedule.errors, states, S)
        else:
            e = recording.simulation.differences(states).T
            misses = e[:, 0]
            sizes = np.abs(recording.simulation.values[present]) + np.abs(misses)
        if not np.isfinite(e).all():
            raise Diverged
        differences[:, present] = misses, e[:, 0] / np.sqrt(S[:, 0])
        bounds = schedule.sides != 0
        if bounds.any():  # with which no level has a closed form
            return Innovations(e, S, sizes, constant, None, [np.where(bounds, np.nan, differences)])
        levels = np.full(present.shape[1], -1)
        for i, level in enumerate(unknowns.levels, unknowns.first_level):
            if level.key == "variance":
                levels[level.entries] = i
        return Innovations(e, S, sizes, constant, levels[np.nonzero(present)[1]], [differences])

    def smoothed(self, number: int, points: Array, future: Array) -> Array:
        """A recording's smoothed means (time, point, column), followed by the forecasts for the `future`."""
        recording = self.recordings[number]
        n = self.unknowns.system.dimension
        if self.simulates(points):
            simulation = replace(recording.simulation, times=np.append(recording.simulation.times, future))
            return simulation.path(recording.states(self.unknowns, number, points))
        means = []
        forecasts = []
        links = []
        for record in self._records(number, points, future):
            forecast = cast(Points, record.prior)
            analysis = cast(Points, record.state.estimate)
            means.append(moments_of(analysis.points, n)[0])
            forecasts.append(moments_of(forecast.points, n)[0])
            links.append(gains(forecast.previous, forecast.points, forecast.points, n))
        for k in reversed(range(len(means) - len(future) - 1)):
            means[k][:, :n] += ((means[k + 1] - forecasts[k + 1])[:, None, :n] @ links[k + 1])[:, 0]
        return np.array(means)

    def _records(self, number: int, points: Array, future: Array | None = None) -> Iterator[Record]:
        """Of a filter for each point. With a `future`, they go on to it, and can be smoothed."""
        recording = self.recordings[number]
        unknowns = self.unknowns
        setup = unknowns.applied(recording.setup, points[0])
        factors = unknowns.factors(points, "variance")
        noise = unknowns.noise_at(points)
        schedule = setup.schedule
        estimator = SigmaPoints(smoothed=future is not None, variants=Variants(noise, factors / factors[0]))
        cycle = Cycle(estimator, StepControl(setup.chooses_step, shortest=self.shortest), self.gate)
        model = replace(setup, noise=noise.max(axis=0)).model(self.monitor)
        streams = Streams.spawn(0)
        state = begin(cycle, model, recording.prior(unknowns, number, points), streams)
        assert schedule.values is not None
        values = np.where(recording.outliers, np.nan, schedule.values)
        observed = batches(setup.system, replace(schedule, values=values))
        ahead = () if future is None else unobserved(setup.system, schedule, future)
        return scan(cycle, state, chain(observed, ahead), streams)

    def _filtered(self, number: int, points: Array) -> Innovations:
        setup = self.recordings[number].setup
        schedule = setup.schedule
        scalars = [np.zeros((0, 2, len(points)))]
        constant = 0.0
        skip = setup.unscored(schedule.times)
        differences = np.full((2, *schedule.sides.shape), np.nan)
        for row, record in enumerate(self._records(number, points)):
            if row >= skip:
                analysis = cast(Points, record.state.estimate)
                scalars += [analysis.scalars] * analysis.analysed
                constant = constant + record.used.log_jacobian
                differences[:, row] = record.differences
        e, S = np.concatenate(scalars).transpose(1, 0, 2)
        sizes = np.zeros(len(e))  # only least squares asks for them
        return Innovations(e, S, sizes, constant, None, [np.where(schedule.sides, np.nan, differences)])


def _residuals(
    recording: Recording, model: ErrorModel, states: Array, variances: Array
) -> tuple[Array, Array, Array, float, Array]:
    """The first four of `Innovations`, by `errors.residuals`; and y − h(x) for the first state."""
    simulation = recording.simulation
    present = recording.simulation.present
    values = simulation.values.clip(model.low, model.high)
    predicted = simulation.predicted(states)
    means = np.ascontiguousarray(model.transformed(predicted, values)[:, present].T)
    kinds = model.kinds[np.nonzero(present)[1]]
    sides = recording.setup.schedule.sides[present]
    measured = model.transformed(values, values)[present]
    e, S, constant = residuals(kinds, sides, measured, means, variances)
    sizes = np.abs(measured) + np.abs(means[:, 0])
    sizes[kinds == LOGNORMAL] += 1  # a logarithm near 0 keeps the rounding of its argument
    return e, S, sizes, constant, (values - predicted[0])[present]
