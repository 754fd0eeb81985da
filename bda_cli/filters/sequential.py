"""The estimator of the ensemble filters: forecast; then analyse, relax, rotate, balance and inflate."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from bda_cli.common.arrays import Array
from bda_cli.dynamics.steps import NO_RAMP
from bda_cli.filters import incremental
from bda_cli.filters.estimator import Context, ForecastModel, Streams
from bda_cli.filters.postprocessing import PostProcessing, Tuning
from bda_cli.filters.prior import InitialPrior
from bda_cli.integrators.flow import Path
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
        flow, balancer = model.flow, model.balancer(start)
        noise = flow.random_noise(rng, members, tuning.dummy)
        if balancer.window:
            pending = window if analysed else None
            ahead, window = incremental.forecast(flow, balancer.window, pending, members, start, end, noise)
        else:
            ramp = balancer.ramp if analysed else NO_RAMP
            ahead = flow.advance(members, flow.substeps(start, end), noise, ramp, path)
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
        post, system, balancer = self.post, model.system.at(time), model.balancer(time)
        prior, dummies = balancer.augment(forecast), tuning.dummy.shape[1]
        if dummies:
            prior = np.hstack([prior, tuning.dummy])
        context = Context(system, streams.filter, weights, dummies)
        analysis = self.analyse(prior, innovation.predicted, innovation.observation, context)
        if post.relaxes:
            share, sums = post.adaptive.relaxation(tuning.inflation, innovation, analysis[:, : system.width])
            tuning = tuning._replace(inflation=sums)
            analysis = post.relaxed(system, prior, analysis, share, tuning, innovation.predicted)
        analysis = post.rotated(analysis, streams)
        if dummies:
            analysis, tuning = analysis[:, :-1].copy(), tuning._replace(dummy=analysis[:, -1:])
        analysis = post.finished(system, balancer, analysis, forecast, tuning)
        return Members(analysis, context.weights, previous, tuning, True, window)
