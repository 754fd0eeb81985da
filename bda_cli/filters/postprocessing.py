"""What is done to the members around their analysis: inflation, rotation and balancing."""

from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np
from numpy.random import Generator

from bda_cli.balance import Balancer
from bda_cli.common.arrays import Array
from bda_cli.dynamics import System
from bda_cli.filters.anomalies import inflate_in_place, rotate
from bda_cli.filters.estimator import ForecastModel, Streams
from bda_cli.filters.inflation import (
    AdaptiveInflation,
    InflationState,
    inflated_where_seen,
    made_up_for_chance,
    relax,
)
from bda_cli.filters.prior import InitialPrior
from bda_cli.integrators.flow import finite
from bda_cli.integrators.noise import uncorrelated


class Tuning(NamedTuple):
    """What the post-processing carries from one analysis to the next."""

    limits: Array  # the first spread of each parameter, beyond which it is never inflated
    # A parameter without influence (member, 1), or no column. Its analysis shows what chance alone does.
    dummy: Array
    inflation: InflationState = InflationState()


@dataclass(frozen=True)
class PostProcessing:
    inflation: float | Literal["auto"]
    relaxes: bool  # whether "auto" is the adaptive relaxation
    inflates_first: bool  # before balancing
    rotates: bool
    weighted: bool
    adaptive: AdaptiveInflation = field(default_factory=AdaptiveInflation)

    def drawn(
        self, count: int, model: ForecastModel, prior: InitialPrior, streams: Streams
    ) -> tuple[Array, Tuning]:
        """The first members."""
        system = model.system
        parameters = len(model.system.estimated)
        others = streams.parameters.standard_normal((count, parameters + (self.relaxes and parameters > 0)))
        if prior.members is not None and prior.members.shape[1] == system.width:
            members = prior.members[:count]
        else:
            draws = np.hstack(
                [streams.ensemble.standard_normal((count, system.dimension)), others[:, :parameters]]
            )
            members = prior.states(system, draws, model.flow.propagator.monitor)
            if prior.members is not None:
                members[:, : system.dimension] = prior.members[:count]
        dummy = others[:, parameters:]
        if dummy.size:
            dummy = uncorrelated(dummy.T.copy(), members, system.dimension).T
        return members, Tuning(members[:, system.dimension :].std(axis=0), dummy)

    def relaxed(
        self, system: System, prior: Array, analysis: Array, share: float, tuning: Tuning, predicted: Array
    ) -> Array:
        """With the adaptive inflation. The dummy parameter, if there is one, is the last column."""
        relaxed = relax(prior, analysis, share)
        parameters = slice(system.dimension, system.width)
        if tuning.inflation.factor > 1:
            relaxed[:, : system.width] = inflated_where_seen(
                relaxed[:, : system.width], predicted, tuning.inflation.factor
            )
        if tuning.dummy.size:
            relaxed[:, parameters], relaxed[:, -1:] = made_up_for_chance(
                relaxed[:, parameters], relaxed[:, -1:]
            )
        _cap(relaxed[:, parameters], analysis[:, parameters], tuning)
        return relaxed

    def rotated(self, members: Array, streams: Streams) -> Array:
        return rotate(members, streams.rotation) if self.rotates else members

    def finished(
        self, system: System, balancer: Balancer, analysis: Array, forecast: Array, tuning: Tuning
    ) -> Array:
        """Balanced and inflated, in the order that the filter asks for. The analysis is used up."""
        if _overlaps(analysis, forecast):
            analysis = analysis.copy()
        if self.inflates_first:
            self._inflate(system, analysis[:, : forecast.shape[1]], tuning)
            return self.balanced(system, balancer, analysis, forecast)
        members = self.balanced(system, balancer, analysis, forecast)
        members = members.copy() if members is not analysis and _overlaps(members, forecast) else members
        self._inflate(system, members, tuning)
        return system.clip(members)

    def balanced(self, system: System, balancer: Balancer, analysis: Array, forecast: Array) -> Array:
        """The analysis may end in the columns that the balancer added. The result does not."""
        width = forecast.shape[1]
        members = analysis if analysis.shape[1] == width else analysis[:, :width].copy()
        if self.weighted and np.array_equal(members, forecast):
            return members  # only the weights changed, and balancing again would wear down the slow motion
        return finite(balancer.adjust(system.clip(members), forecast, analysis[:, width:]))

    def with_spread(
        self, model: ForecastModel, time: float, members: Array, spread: Array, rng: Generator
    ) -> Array:
        """Additive inflation, along the slow manifold."""
        system = model.system.at(time)
        n = len(spread)
        noise = uncorrelated(rng.standard_normal((n, len(members))), members, n).T * spread
        widened = members.copy()
        widened[:, :n] += system.tangent(members, noise)
        return system.clip(system.project(widened).values if model.balance.acts else widened)

    def _inflate(self, system: System, members: Array, tuning: Tuning) -> None:
        """In place, since a large model has no memory for a third ensemble."""
        if self.inflation != "auto" and not system.estimated:
            inflate_in_place(members, self.inflation)
        elif self.inflation != "auto":
            parameters = members[:, system.dimension :].copy()
            inflate_in_place(members, self.inflation)
            _cap(members[:, system.dimension :], parameters, tuning)


def _overlaps(members: Array, forecast: Array) -> bool:
    views = members.base is not None or forecast.base is not None
    return members is forecast or (views and np.may_share_memory(members, forecast))


def _cap(inflated: Array, parameters: Array, tuning: Tuning) -> None:
    """A parameter that the observations say nothing about would spread without bound."""
    for column, limit in enumerate(tuning.limits):
        if inflated[:, column].std() > limit:
            inflated[:, column] = parameters[:, column]
