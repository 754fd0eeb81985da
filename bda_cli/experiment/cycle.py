"""The forecast–analysis cycle."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

from bda_cli.balance import Balancer
from bda_cli.common.arrays import Array
from bda_cli.common.errors import Diverged
from bda_cli.experiment.randomness import Streams, with_process_noise
from bda_cli.filters import Context, Filter, Ienks
from bda_cli.filters.anomalies import inflate, rotate
from bda_cli.integrators import Propagator
from bda_cli.integrators.propagator import NO_RAMP
from bda_cli.kernels.jit import compiled
from bda_cli.observations import Observation

Forecaster = Callable[[Array, float, Array], Array]  # (ensemble, duration, ramp) → ensemble


class Record(NamedTuple):
    forecast: Array
    forecast_weights: Array | None
    analysis: Array
    analysis_weights: Array | None


@dataclass(kw_only=True)
class Cycle:
    filter: Filter
    balancer: Balancer
    propagator: Propagator
    forecaster: Forecaster  # the propagator, perhaps recording its path
    streams: Streams
    context: Context
    ensemble: Array
    prior_spread: list[float]  # of the estimated parameters
    under_way: bool = False  # the initial ensemble gets no process noise
    analysed: bool = False  # whether `ensemble` comes from an analysis, and so is to be blended

    def advance(self, duration: float, observation: Observation) -> Record:
        """Forecast, analyse, rotate, balance, inflate."""
        weights = self.context.weights
        forecast = finite(self.forecaster(self._with_noise(duration), duration, self._ramp()))
        analysis = forecast
        self.analysed = len(observation.value) > 0
        if self.analysed:
            predicted = forecast.take(observation.components, axis=1)
            analysis = self.filter.analyse(
                self.balancer.augment(forecast), predicted, observation, self.context
            )
            analysis = self._settle(analysis, forecast)
        self.ensemble, self.under_way = analysis, True
        return Record(forecast, weights, analysis, self.context.weights)

    def _settle(self, analysis: Array, forecast: Array) -> Array:
        if self.filter.rotate:
            analysis = rotate(analysis, self.streams.rotation)
        if self.filter.inflate_before_balance:
            return self._balance(analysis, forecast, inflated=True)
        return self._inflate(self._balance(analysis, forecast))

    def _balance(self, analysis: Array, forecast: Array, inflated: bool = False) -> Array:
        """Split off the columns that the balancer added, which are never inflated, and balance the rest."""
        width = forecast.shape[1]
        state = analysis if analysis.shape[1] == width else analysis[:, :width].copy()
        if inflated:
            state = self._inflate(state)
        return finite(self.balancer.adjust(state, forecast, analysis[:, width:]))

    def _inflate(self, ensemble: Array) -> Array:
        inflated = inflate(ensemble, self.filter.inflation)
        # A parameter that the observations say nothing about would spread without bound.
        for column, spread in enumerate(self.prior_spread, self.context.system.dimension):
            if inflated[:, column].std() > spread:
                inflated[:, column] = ensemble[:, column]
        return inflated

    def _ramp(self) -> Array:
        return self.balancer.ramp if self.analysed else NO_RAMP

    def _with_noise(self, duration: float) -> Array:
        variance = self.filter.process_noise * duration * self.under_way
        return with_process_noise(self.context.system, self.ensemble, variance, self.streams.process)


@dataclass(kw_only=True)
class SmootherCycle(Cycle):
    """`ensemble` stays up to `lag` observations behind, and every iterate is balanced and run forward."""

    filter: Ienks
    legs: list[float] = field(default_factory=list)  # the intervals from `ensemble` to the observation

    def advance(self, duration: float, observation: Observation) -> Record:
        self.legs.append(duration)
        self.ensemble = self._with_noise(self.legs[0])
        prior = self.balancer.augment(self.ensemble)
        forecast = analysis = self._rerun(prior, self.forecaster)
        if len(observation.value):
            self.analysed = True
            smoothed, analysis = self.filter.smooth(
                prior,
                self.balancer.augment(forecast),
                observation,
                lambda iterate: self.balancer.augment(self._rerun(iterate, self.propagator)),
            )
            analysis = self._balance(analysis, forecast)
            self.ensemble = self._settle(smoothed, self.ensemble)
        self.under_way = len(self.legs) == self.filter.lag
        if self.under_way:
            self.ensemble = finite(self.propagator(self.ensemble, self.legs.pop(0), self._ramp()))
        return Record(forecast, None, analysis, None)

    def _rerun(self, iterate: Array, last: Forecaster) -> Array:
        ensemble = self._balance(iterate, self.ensemble) if self.analysed else self.ensemble
        ramp = self._ramp()
        for leg in self.legs[:-1]:
            ensemble, ramp = self.propagator(ensemble, leg, ramp), NO_RAMP
        return finite(last(ensemble, self.legs[-1], ramp))


def finite(ensemble: Array) -> Array:
    if not _bounded(ensemble):
        raise Diverged
    return ensemble


@compiled
def _bounded(ensemble: Array) -> bool:
    """Beyond 10¹⁰⁰ the squares in an analysis are about to overflow. NaN fails the comparison too."""
    outside = 0
    for value in ensemble.flat:
        outside += not abs(value) < 1e100
    return outside == 0
