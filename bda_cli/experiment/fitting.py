"""Fitting parameters and noise levels to recordings, by the likelihood of a sigma-point filter."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from bda_cli.common.arrays import Array
from bda_cli.common.errors import Diverged
from bda_cli.common.monitor import Monitor
from bda_cli.estimation import scoring
from bda_cli.estimation.identifiability import roughness
from bda_cli.estimation.scoring import Innovations, Point
from bda_cli.estimation.start import explaining
from bda_cli.estimation.tracker import Tracker
from bda_cli.experiment.setup import Setup, prepare
from bda_cli.experiment.twin import Twin
from bda_cli.experiment.unknowns import Unknowns
from bda_cli.filters.estimator import Streams
from bda_cli.filters.ukf import SigmaPoints, Ukf, Variants
from bda_cli.observations.sensor import log_likelihood_of_outliers

_GENEROSITIES = (1e-2, 1, 1e2, 1e4, 1e6)  # factors on the natural process noise, for the first passes
_FLOORS = (0.03, 0.1, 0.3)  # the same, for a likelihood that is rough without
_ROUGH = 0.3
_SLOWER = 32  # a pass whose steps shrink by more than this has run wild
_FIRST_ROWS = 3000  # of those passes


@dataclass
class Fitter:
    """`best` holds the best point so far, also after an interruption."""

    recordings: Sequence[Setup]
    monitor: Monitor
    report: Callable[["Fitter"], None] = lambda fitter: None
    best: Point | None = None
    converged: bool = False
    passes: int = 0
    step: float = 0.0  # of the last pass that stayed finite

    def __post_init__(self) -> None:
        self.unknowns = Unknowns(max(self.recordings, key=lambda setup: len(setup.schedule.times)))

    def _shortest(self) -> float:
        return self.step / _SLOWER or self.unknowns.setup.schedule.interval / 2**14

    def fit(self) -> None:
        """Raises `Diverged` if no start keeps the filter finite."""
        count = self.unknowns.parameters
        starts = filter(None, (scoring.evaluate(self.likelihood, x, count) for x in self._starts()))
        self.best = min(starts, key=lambda point: point.cost, default=None)
        if self.best is None:
            raise Diverged(
                "the filter did not stay finite from any start."
                " `bda run` with the same config names the cause"
            )
        self._descend(self.best)
        if not self.recordings[0].truth:  # how sure a file's start is depends on what was found
            x = self.best.x
            self.recordings = [self._restarted(setup, x) for setup in self.recordings]
            self._descend(scoring.evaluate(self.likelihood, x, count, self.best) or self.best)
        self._smooth_out()

    def likelihood(self, points: Array) -> Innovations:
        scalars, rejected, standardised = [np.zeros((0, 2, len(points)))], 0.0, []
        for setup in self.recordings:
            tracker, filters = self._tracker(setup, points)
            schedule, rows = self.unknowns.applied(setup, points[0]).schedule, []
            for row, (time, values) in enumerate(schedule.rows()):
                self.monitor.poll()
                reading = tracker.step(time, values, schedule.variance_in(row)).reading
                if time > setup.burn_in or not setup.burn_in:
                    scalars += [filters.scalars] * bool(len(reading.observation.value))
                    rows.append(reading.innovations[1])
                    if reading.rejected is not None:
                        rejected += log_likelihood_of_outliers(reading.innovations[0, reading.rejected])
                        rows[-1] = np.where(reading.rejected, np.nan, rows[-1])
                    rejected += reading.whitening
            standardised.append(np.array(rows))
        self.passes += 1
        values, variances = np.concatenate(scalars).transpose(1, 0, 2)
        return Innovations(values, variances, rejected, standardised)

    def _tracker(self, setup: Setup, points: Array) -> tuple[Tracker, SigmaPoints]:
        """With a filter for each point, whose parameters stay as they are."""
        unknowns, setup = self.unknowns, self.unknowns.applied(setup, points[0])
        equipment, sensor, gauge = setup.equipment(Streams.spawn(0), Monitor(poll=self.monitor.poll))
        variance, start, n = unknowns.factors(points, "variance"), setup.start, setup.system.dimension
        columns = unknowns.means + unknowns.stds * points[:, : unknowns.parameters]
        variants = Variants(
            (columns - start.mean[n:]) / start.spread[n:],
            unknowns.noise * unknowns.factors(points, "process_noise"),
            variance / variance[0],
        )
        gauge.shortest = self._shortest()
        filters = SigmaPoints(Ukf(inflation=1), equipment, variants)
        return Tracker(filters, sensor, gauge, partial(explaining, sensor, setup.schedule.interval)), filters

    def _descend(self, start: Point) -> None:
        self.best, self.converged = start, False
        for self.best, converged in scoring.descend(self.likelihood, start):  # noqa: B007, B020
            self.report(self)
        self.converged = converged

    def _smooth_out(self) -> None:
        """With little process noise, chaos roughens the likelihood, and its peak is far too sharp.

        So that noise gets a floor, which rises for as long as it helps.
        """
        assert self.best
        count, noisy = self.unknowns.parameters, self.unknowns.noisy
        rough = roughness(self.likelihood, self.best) if count and noisy.any() else 0
        for least in (np.where(noisy, floor, 0.0) for floor in _FLOORS):
            x = np.where(noisy, np.maximum(self.best.x, least), self.best.x)
            if rough < _ROUGH or (x == self.best.x).all():
                continue
            trial = scoring.evaluate(self.likelihood, x, count, self.best)
            if not (trial and roughness(self.likelihood, trial) < 0.8 * rough):
                return
            self._descend(trial._replace(least=least))
            rough = roughness(self.likelihood, self.best)

    def _starts(self) -> list[Array]:
        """With poor parameters a filter loses track, and its likelihood has no useful slope. So first passes
        carry the parameters in the state, under more and more process noise."""
        unknowns, found = self.unknowns, []
        noisy = unknowns.noisy[unknowns.parameters :]
        for generosity in _GENEROSITIES:
            levels = np.where(noisy, generosity, 1.0)
            prior = np.append(np.zeros(unknowns.parameters), levels)
            setup = unknowns.applied(unknowns.setup, prior)
            if not noisy.any():  # fixed, but not for these passes
                setup = replace(
                    setup, noise=setup.noise + unknowns.natural_noise() * (generosity - _GENEROSITIES[0])
                )
            try:
                log_likelihood, surprise, parameters = self._first_pass(setup)
            except (Diverged, np.linalg.LinAlgError):
                continue
            found.append((log_likelihood, np.append((parameters - unknowns.means) / unknowns.stds, levels)))
            if surprise < 0.5:  # generous enough
                break
        found.sort(key=lambda each: -each[0])
        starts = [x for _, x in found[:2]] or [prior]
        return [
            *starts,
            np.append(
                np.zeros(unknowns.parameters), starts[0][unknowns.parameters :] * np.where(noisy, 100, 1)
            ),
        ]

    def _first_pass(self, setup: Setup) -> tuple[float, float, Array]:
        """Its log-likelihood, its mean square innovation in standard deviations, and its last parameters."""
        tracker, readings = setup.tracker(Streams.spawn(0), Monitor(poll=self.monitor.poll)), []
        tracker.gauge.shortest = self._shortest()
        for row, (time, values) in zip(range(_FIRST_ROWS), setup.schedule.rows(), strict=False):
            self.monitor.poll()
            reading = tracker.step(time, values, setup.schedule.variance_in(row)).reading
            readings.append((reading.log_likelihood, tracker.sensor.typical))
        self.passes += 1
        self.step = min(tracker.gauge.flow.propagator.dt, setup.schedule.interval)
        self.report(self)
        log_likelihoods, squares = np.transpose(readings)
        parameters = tracker.latest.members[:, setup.system.dimension :].mean(axis=0)
        return float(np.nan_to_num(log_likelihoods.sum(), nan=-math.inf)), float(squares.mean()), parameters

    def _restarted(self, setup: Setup, x: Array) -> Setup:
        values = dict(zip(self.unknowns.names, self.unknowns.values(x).tolist(), strict=True))
        priors = {
            name: replace(prior, mean=values[name], std=1e-3 * prior.std)
            for name, prior in setup.experiment.estimate.items()
        }
        return prepare(replace(self.unknowns.with_noise(setup.experiment, x), estimate=priors))


def simulated(setup: Setup, seed: int) -> Setup:
    """A twin's set-up, with that seed's observations as its recording."""
    assert setup.truth
    data = Twin(setup.truth, setup.experiment.truth, setup.schedule, Streams.spawn(seed), Monitor()).advance(
        setup.schedule.times
    )
    if data.failure is not None:
        raise Diverged(f"the truth stopped being finite: {data.failure}")
    return replace(setup, schedule=replace(setup.schedule, values=data.values))
