"""The estimator of the ensemble filters: forecast; then analyse, relax, rotate, balance and inflate."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from bda_cli.common.arrays import Array
from bda_cli.dynamics.manifold import Variables
from bda_cli.filters import incremental
from bda_cli.filters.estimator import Context, ForecastModel, Streams
from bda_cli.filters.postprocessing import PostProcessing, Tuning
from bda_cli.filters.prior import InitialPrior
from bda_cli.integrators.flow import PLAIN, Path
from bda_cli.observations import Observation
from bda_cli.observations.innovation import Innovation


class Members(NamedTuple):
    members: Array
    weights: Array | None
    previous: Array
    tuning: Tuning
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

    def initial(self, model: ForecastModel, prior: InitialPrior, streams: Streams) -> Members:
        members, tuning = self.post.drawn(self.count, model, prior, streams)
        return Members(members, None, members, tuning)

    def predict(
        self,
        state: Members,
        model: ForecastModel,
        start: float,
        end: float,
        rng: Generator,
        path: Path | None,
    ) -> Members:
        members, weights, _, tuning, analysed, window = state
        flow = model.flow
        balancer = model.balancer(start)
        noise = flow.random_noise(rng, members, tuning.dummy)
        if balancer.window:
            partly = partial(self._partly, model, start, rng)
            ahead, window = incremental.forecast(
                flow, balancer.window, window, members, (start, end), noise, partly
            )
        else:
            opening = balancer.opening if analysed else PLAIN
            ahead = flow.advance(members, flow.substeps(start, end), noise, opening, path)
        return Members(ahead, weights, members, tuning, False, window)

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
        forecast, weights, previous, tuning, _, window = state
        post = self.post
        system = model.system.at(time)
        balancer = model.balancer(time)
        prior = balancer.augment(forecast)
        dummies = tuning.dummy.shape[1]
        if dummies:
            prior = np.hstack([prior, tuning.dummy])
        predicted = innovation.predicted
        observation = innovation.observation
        context = Context(
            system,
            streams.filter,
            weights,
            dummies,
            None,
            innovation.places,
            model.threads,
            innovation.predict,
        )
        if balancer.variables:
            analysis = self._in_variables(balancer.variables, prior, predicted, observation, context)
        else:
            analysis = self.analyse(prior, predicted, observation, context)
        if window:
            seen = incremental.Analysed(
                analysis[:, : system.width].copy(), predicted, observation, innovation.places
            )
            window = window._replace(analysed=seen)
        if post.relaxes:
            share, sums = post.adaptive.relaxation(tuning.inflation, innovation, analysis[:, : system.width])
            tuning = tuning._replace(inflation=sums)
            analysis = post.relaxed(system, prior, analysis, share, tuning, innovation.predicted)
        analysis = post.rotated(analysis, streams)
        if dummies:
            tuning = tuning._replace(dummy=analysis[:, -1:])
            analysis = analysis[:, :-1].copy()
        analysis = post.finished(system, balancer, analysis, forecast, tuning)
        return Members(analysis, context.weights, previous, tuning, True, window)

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
