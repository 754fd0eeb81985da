"""The estimator of the ensemble filters: forecast; then analyse, relax, rotate, balance and inflate."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from bda_cli.balance import Balancer
from bda_cli.common.arrays import Array
from bda_cli.dynamics import Layout
from bda_cli.dynamics.manifold import Variables
from bda_cli.filters import incremental
from bda_cli.filters.estimator import Context, ForecastModel, Streams
from bda_cli.filters.postprocessing import Circumstances, PostProcessing, Stage, Tuning
from bda_cli.filters.prior import InitialPrior
from bda_cli.integrators.flow import PLAIN, Path, without_noise
from bda_cli.observations import Observation
from bda_cli.observations.innovation import Innovation


class Members(NamedTuple):
    members: Array
    weights: Array | None
    previous: Array
    tuning: Tuning
    stages: tuple[Stage, ...]  # that follow each analysis. They are chosen at the start
    analysed: bool = False  # whether they come from an analysis, and so are to be blended
    window: incremental.WindowStart | None = None  # of an incremental update

    @property
    def inflation(self) -> float:
        return self.tuning.inflation.factor


@dataclass(frozen=True)
class Sequential:
    count: int  # of the members
    analyse: Callable[[Array, Array, Observation, Context], Array]
    post: PostProcessing
    weights: Callable[[Array, Array, Observation, Context], Array] | None = None  # see `Filter.weights`

    def initial(self, model: ForecastModel, prior: InitialPrior, streams: Streams) -> Members:
        members, tuning = self.post.drawn(self.count, model, prior, streams)
        return Members(members, None, members, tuning, self.post.stages(model.system))

    def predict(
        self,
        state: Members,
        model: ForecastModel,
        start: float,
        end: float,
        rng: Generator,
        path: Path | None,
    ) -> Members:
        members, weights, _, tuning, stages, analysed, window = state
        flow = model.flow
        balancer = model.balancer(start)
        noise = flow.random_noise(rng, members, tuning.dummy) if flow.noisy else without_noise
        if balancer.window:
            partly = partial(self._partly, model, start, rng)
            ahead, window = incremental.forecast(
                flow, balancer.window, window, members, (start, end), noise, partly
            )
        else:
            opening = balancer.opening if analysed else PLAIN
            ahead = flow.advance(members, flow.substeps(start, end), noise, opening, path)
        return Members(ahead, weights, members, tuning, stages, False, window)

    def inflate(
        self, state: Members, model: ForecastModel, time: float, spread: Array, rng: Generator
    ) -> Members:
        if self.post.inflation != "auto":
            return state
        return state._replace(members=self.post.with_spread(model, time, state.members, spread, rng))

    def update(
        self, state: Members, model: ForecastModel, time: float, innovation: Innovation, streams: Streams
    ) -> Members:
        if not len(innovation.observation.value):
            return state
        layout = model.system.at(time)
        return self.analysed(state, layout, model.balancer(time), innovation, streams, model.threads)

    def analysed(
        self,
        state: Members,
        layout: Layout,
        balancer: Balancer,
        innovation: Innovation,
        streams: Streams,
        threads: int,
    ) -> Members:
        """The analysis of a forecast. It needs to know what the members are, and not how they move."""
        forecast, weights, previous, tuning, stages, _, window = state
        observation = innovation.observation
        predicted = innovation.predicted
        prior = balancer.augment(forecast)
        dummies = tuning.dummy.shape[1]
        if dummies:
            prior = np.hstack([prior, tuning.dummy])
        places = innovation.places
        context = Context(layout, streams.filter, weights, dummies, None, places, threads, innovation.predict)
        if balancer.variables:
            members = self._in_variables(balancer.variables, prior, predicted, observation, context)
        else:
            members = self.analyse(prior, predicted, observation, context)
        if balancer.mend and self.weights:
            weigh = self.weights
            members = balancer.mend(members, prior, lambda at: weigh(at, predicted, observation, context))
        if window:
            seen = incremental.Analysed(members[:, : layout.width].copy(), predicted, observation, places)
            window = window._replace(analysed=seen)
        given = Circumstances(layout, balancer, forecast, prior, innovation, streams, tuning)
        for stage in stages:
            members = stage(members, given)
        return Members(members, context.weights, previous, given.tuning, stages, True, window)

    def _in_variables(
        self, variables: Variables, prior: Array, predicted: Array, observation: Observation, context: Context
    ) -> Array:
        """T⁻¹ of the analysis of Tz."""
        system = context.system
        count = len(variables.locations)
        context.locations = np.concatenate([variables.locations, system.column_locations[system.dimension :]])
        context.predict = None
        changed = np.hstack([variables.forward(prior), prior[:, system.dimension :]])
        changed = self.analyse(changed, predicted, observation, context)
        return np.hstack([variables.inverse(changed[:, :count]), changed[:, count:]])

    def _partly(
        self,
        model: ForecastModel,
        time: float,
        rng: Generator,
        seen: incremental.Analysed,
        members: Array,
        predicted: Array,
        share: float,
    ) -> tuple[Array, Array]:
        """The predicted values are analysed as further columns, each at the place of its observation."""
        system = model.system.at(time)
        observation = seen.observation
        context = Context(system, rng, places=seen.places, threads=model.threads)
        context.locations = np.vstack(
            [context.column_points(system.width), context.value_points(observation)]
        )
        weakened = observation._replace(variance=observation.variance / share)
        joint = self.analyse(np.hstack([members, predicted]), predicted, weakened, context)
        return joint[:, : system.width].copy(), joint[:, system.width :].copy()
