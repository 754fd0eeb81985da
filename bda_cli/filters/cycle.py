"""The estimator of the ensemble filters."""

from typing import TYPE_CHECKING

import numpy as np

from bda_cli.common.arrays import Array
from bda_cli.dynamics.steps import NO_RAMP
from bda_cli.filters.anomalies import inflate, rotate
from bda_cli.filters.estimator import Equipment
from bda_cli.filters.relaxation import Relaxation, make_up_for_chance, relax
from bda_cli.integrators.flow import finite, uncorrelated
from bda_cli.observations.sensor import Cloud, Reading

if TYPE_CHECKING:
    from bda_cli.filters.base import Context, Filter


class Treatment:
    """What is done to members around their analysis: rotation, inflation and balancing."""

    def __init__(self, settings: "Filter", equipment: Equipment) -> None:
        self.settings, self.equipment, self.system = settings, equipment, equipment.flow.system
        streams, members = equipment.streams, settings.members
        draws = [
            streams.ensemble.standard_normal((members, self.system.dimension)),
            streams.parameters.standard_normal((members, self.system.width - self.system.dimension)),
        ]
        self.initial = equipment.start(np.hstack(draws))
        if self.system.placebos:
            placebo, others = self.initial[:, -1:].T.copy(), self.initial[:, :-1].copy()
            self.initial[:, -1] = uncorrelated(placebo, others, self.system.dimension)[0]
        parameters = range(self.system.dimension, self.system.width - self.system.placebos)
        self.prior_spread = [(column, self.initial[:, column].std()) for column in parameters]
        self.relaxation = Relaxation(members) if settings.relaxes else None

    def relaxed(self, prior: Array, analysis: Array, share: float) -> Array:
        relaxed = relax(prior, analysis, share)
        if self.system.placebos:
            make_up_for_chance(relaxed[:, self.system.dimension : self.system.width])
        return self.capped(relaxed, analysis)

    def rotated(self, members: Array) -> Array:
        return rotate(members, self.equipment.streams.rotation) if self.settings.rotate else members

    def settled(self, analysis: Array, forecast: Array) -> Array:
        """Balanced and inflated, in the order that the filter asks for."""
        if self.settings.inflate_before_balance:
            return self.balanced(analysis, forecast, inflate_first=True)
        return self.inflated(self.balanced(analysis, forecast))

    def balanced(self, analysis: Array, forecast: Array, inflate_first: bool = False) -> Array:
        """Split off the columns that the balancer added, which are never inflated, and balance the rest."""
        width = forecast.shape[1]
        state = analysis if analysis.shape[1] == width else analysis[:, :width].copy()
        if self.settings.weighted and np.array_equal(state, forecast):
            return state  # only the weights changed, and balancing again would wear down the slow motion
        state = self.inflated(state) if inflate_first else self.system.clip(state)
        return finite(self.equipment.balancer.adjust(state, forecast, analysis[:, width:]))

    def inflated(self, members: Array) -> Array:
        factor = self.settings.inflation
        if factor != "auto":
            members = self.capped(inflate(members, factor), members)
        return self.system.clip(members)

    def capped(self, inflated: Array, members: Array) -> Array:
        """A parameter that the observations say nothing about would spread without bound."""
        for column, spread in self.prior_spread:
            if inflated[:, column].std() > spread:
                inflated[:, column] = members[:, column]
        return inflated

    def widening(self, members: Array, spread: Array) -> Array:
        """The members with more spread, or as they are where the user has fixed the inflation."""
        if self.settings.inflation != "auto":
            return members
        draws = self.equipment.streams.process.standard_normal((len(spread), len(members)))
        noise = uncorrelated(draws, members, len(spread)).T * spread
        widened = members.copy()
        widened[:, : len(spread)] += self.system.admissible(members, noise)
        return self.system.clip(self.system.project(widened).values)


class Cycle:
    """Forecast; then analyse, relax, rotate, balance and inflate."""

    def __init__(self, settings: "Filter", equipment: Equipment, context: "Context") -> None:
        self.filter, self.equipment, self.context = settings, equipment, context
        self.treat = Treatment(settings, equipment)
        self.members = self.ahead = self.treat.initial
        self.analysed = False  # whether the members come from an analysis, and so are to be blended

    def current(self) -> Cloud:
        return Cloud(self.members, self.context.weights)

    def forecast(self, start: float, end: float) -> Array:
        flow, ramp = self.equipment.flow, self.equipment.balancer.ramp if self.analysed else NO_RAMP
        self.ahead = flow.advance(self.members, flow.legs(start, end), ramp, record=True)
        return self.ahead

    def widen(self, spread: Array) -> Cloud:
        self.ahead = self.treat.widening(self.ahead, spread)
        return Cloud(self.ahead, self.context.weights)

    def update(self, reading: Reading) -> Cloud:
        analysis = forecast = self.ahead
        treat, observed = self.treat, len(reading.observation.value) > 0
        if observed:
            prior = self.equipment.balancer.augment(forecast)
            analysis = self.filter.analyse(prior, reading.predicted, reading.observation, self.context)
            if treat.relaxation:
                share = treat.relaxation.share(reading, analysis[:, : forecast.shape[1]])
                analysis = treat.relaxed(prior, analysis, share)
            analysis = treat.settled(treat.rotated(analysis), forecast)
        self.members, self.analysed = analysis, observed
        return Cloud(analysis, self.context.weights)

    def origins(self) -> Array:
        return self.members
