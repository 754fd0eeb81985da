"""What is done to the members after the filter's own analysis: relaxation, rotation, inflation, balancing."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np
from numpy.random import Generator

from bda_cli.balance import Balancer
from bda_cli.common.arrays import Array
from bda_cli.dynamics import Layout
from bda_cli.filters.anomalies import inflate_columns, rotate
from bda_cli.filters.estimator import ForecastModel, Streams
from bda_cli.filters.inflation import (
    AdaptiveInflation,
    InflationState,
    inflated_where_seen,
    made_up_for_chance,
    relax,
    relax_spread,
)
from bda_cli.filters.prior import InitialPrior
from bda_cli.integrators.flow import finite
from bda_cli.integrators.noise import uncorrelated
from bda_cli.observations.innovation import Innovation


class Tuning(NamedTuple):
    """What the post-processing carries from one analysis to the next."""

    limits: Array  # the first spread of each parameter, beyond which it is never inflated
    # A parameter without influence (member, 1), or no column. Its analysis shows what chance alone does.
    dummy: Array
    inflation: InflationState = InflationState()


@dataclass(slots=True)
class Circumstances:
    """What the stages know of one analysis. A stage may replace the tuning."""

    layout: Layout
    balancer: Balancer
    forecast: Array
    prior: Array  # the forecast, with the balancer's columns and the dummy parameter
    innovation: Innovation | None  # which only the adaptive inflation needs
    streams: Streams
    tuning: Tuning


Stage = Callable[[Array, Circumstances], Array]  # gives new members, and changes none in place


@dataclass(frozen=True)
class PostProcessing:
    inflation: float | Literal["auto"]
    adapts: bool  # whether "auto" is the adaptive inflation
    inflates_first: bool  # before balancing
    rotates: bool
    weighted: bool
    relaxation: float = 0.0
    relax_to: Literal["anomalies", "spread"] = "anomalies"
    adaptive: AdaptiveInflation = field(default_factory=AdaptiveInflation)

    def stages(self, layout: Layout) -> tuple[Stage, ...]:
        """All that follow an analysis, in their order. One that is not needed is absent."""
        optional = (
            (self.relaxed, self.relaxation > 0),
            (self._adapted, self.adapts),
            (self.rotated, self.rotates),
            (self._without_dummy, self.adapts and bool(layout.estimated)),
        )
        return (*(stage for stage, needed in optional if needed), *self.last_stages(layout))

    def last_stages(self, layout: Layout) -> tuple[Stage, ...]:
        """Inflation and balancing, and then the bounds."""
        inflation = () if self.inflation in ("auto", 1) else (self._inflated,)
        bounds = (_clipped,) if layout.floored or layout.bounds else ()
        if self.inflates_first:
            return (*inflation, self._balanced, *bounds)
        return (self._balanced, *inflation, *bounds)

    def drawn(
        self, count: int, model: ForecastModel, prior: InitialPrior, streams: Streams
    ) -> tuple[Array, Tuning]:
        """The first members (member, column), and the tuning that goes with them."""
        system = model.system
        parameters = len(system.estimated)
        dummies = 1 if self.adapts and parameters else 0
        others = streams.parameters.standard_normal((count, parameters + dummies))
        if prior.members is not None and prior.members.shape[1] == system.width:
            members = prior.members[:count]
        else:
            components = streams.ensemble.standard_normal((count, system.dimension))
            draws = np.hstack([components, others[:, :parameters]])
            members = prior.states(system, draws, model.flow.propagator.monitor)
            if prior.members is not None:
                members[:, : system.dimension] = prior.members[:count]
        dummy = others[:, parameters:]
        if dummies:
            dummy = uncorrelated(dummy.T.copy(), members, system.dimension).T
        return members, Tuning(members[:, system.dimension :].std(axis=0), dummy)

    def relaxed(self, members: Array, given: Circumstances) -> Array:
        """Towards the forecast's anomalies or its spread, by the user's share."""
        method = relax_spread if self.relax_to == "spread" else relax
        return method(given.prior, members, self.relaxation)

    def rotated(self, members: Array, given: Circumstances) -> Array:
        return rotate(members, given.streams.rotation)

    def adaptive_share(self, members: Array, given: Circumstances) -> float:
        """The α of the adaptive inflation for this analysis, whose innovations join the tuning."""
        assert given.innovation
        states = members[:, : given.layout.width]
        share, sums = self.adaptive.relaxation(given.tuning.inflation, given.innovation, states)
        given.tuning = given.tuning._replace(inflation=sums)
        return share

    def adapted(self, members: Array, share: float, given: Circumstances) -> Array:
        """With the adaptive inflation. The dummy parameter, if there is one, is the last column."""
        width = given.layout.width
        parameters = slice(given.layout.dimension, width)
        factor = given.tuning.inflation.factor
        relaxed = relax(given.prior, members, share)
        if factor > 1 and given.innovation:
            relaxed[:, :width] = inflated_where_seen(relaxed[:, :width], given.innovation.predicted, factor)
        if given.tuning.dummy.size:
            made_up = made_up_for_chance(relaxed[:, parameters], relaxed[:, -1:])
            relaxed[:, parameters], relaxed[:, -1:] = made_up
        _cap(relaxed[:, parameters], members[:, parameters], given.tuning)
        return relaxed

    def balanced(self, layout: Layout, balancer: Balancer, analysis: Array, forecast: Array) -> Array:
        """The analysis may end in the columns that the balancer added. The result does not."""
        width = forecast.shape[1]
        members = analysis if analysis.shape[1] == width else analysis[:, :width].copy()
        if self.weighted and np.array_equal(members, forecast):
            return members  # only the weights changed, and balancing again would wear down the slow motion
        return finite(balancer.adjust(layout.clip(members), forecast, analysis[:, width:]))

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

    def _adapted(self, members: Array, given: Circumstances) -> Array:
        return self.adapted(members, self.adaptive_share(members, given), given)

    def _without_dummy(self, members: Array, given: Circumstances) -> Array:
        given.tuning = given.tuning._replace(dummy=members[:, -1:])
        return members[:, :-1].copy()

    def _inflated(self, members: Array, given: Circumstances) -> Array:
        """The balancer's columns stay as they are."""
        layout = given.layout
        inflated = np.array(members, float, order="C")
        inflate_columns(inflated, layout.width, self.inflation)  # type: ignore[arg-type]
        if layout.estimated:
            parameters = slice(layout.dimension, layout.width)
            _cap(inflated[:, parameters], members[:, parameters], given.tuning)
        return inflated

    def _balanced(self, members: Array, given: Circumstances) -> Array:
        return self.balanced(given.layout, given.balancer, members, given.forecast)


def _clipped(members: Array, given: Circumstances) -> Array:
    return given.layout.clip(members)


def _cap(inflated: Array, parameters: Array, tuning: Tuning) -> None:
    """A parameter that the observations say nothing about would spread without bound."""
    for column, limit in enumerate(tuning.limits):
        if inflated[:, column].std() > limit:
            inflated[:, column] = parameters[:, column]
