"""The estimator of the iterative smoother.

The members stay up to `lag` observations behind, and every iterate is balanced and run forward. Their
process noise in that window is part of what is estimated: it is drawn once, analysed like further
components, and replayed. On a linear model the lag then changes nothing.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from bda_cli.common.arrays import Array
from bda_cli.filters.anomalies import inflate
from bda_cli.filters.estimator import ForecastModel, Streams
from bda_cli.filters.inflation import relax
from bda_cli.filters.postprocessing import Circumstances, PostProcessing, Tuning
from bda_cli.filters.prior import InitialPrior
from bda_cli.integrators.flow import PLAIN, Opening, Path, Substeps
from bda_cli.integrators.noise import draw, with_noise
from bda_cli.observations import Observation
from bda_cli.observations.innovation import Innovation


class Smoothing(NamedTuple):
    members: Array  # at the newest time
    previous: Array
    anchor: Array  # the members at the start of the window
    window: tuple[Substeps, ...]  # from each observation to the next
    noise: Array  # (member, column): a column for each node of the substeps and each noisy coordinate
    tuning: Tuning
    analysed: bool = False  # whether any observation has reached the anchor, so that it needs balancing
    weights: None = None

    @property
    def inflation(self) -> float:
        return self.tuning.inflation.factor


@dataclass(frozen=True)
class Lagged:
    count: int  # of the members
    lag: int
    iterate: Callable[[Array, Array, Observation, Callable[[Array], Array]], tuple[Array, Array]]
    post: PostProcessing

    def initial(self, model: ForecastModel, prior: InitialPrior, streams: Streams) -> Smoothing:
        members, tuning = self.post.drawn(self.count, model, prior, streams)
        return Smoothing(members, members, members, (), members[:, :0], tuning)

    def predict(
        self,
        state: Smoothing,
        model: ForecastModel,
        start: float,
        end: float,
        rng: Generator,
        path: Path | None,
    ) -> Smoothing:
        flow = model.flow
        drawn = [state.noise]
        newest = flow.substeps(start, end)
        time = (*state.window, newest)[0].start
        previous = self._rerun(state, model, time, model.balancer(time).augment(state.anchor), state.noise)

        def add_noise(states: Array, node: int, time: float, duration: float) -> Array:
            columns = np.hstack([states, state.tuning.dummy])
            noise = draw(duration * flow.noise, columns, previous, model.system.dimension, rng)
            drawn.append(noise[:, flow.noise > 0])
            return with_noise(model.system.at(time), states, noise)

        opening = model.balancer(time).opening if state.analysed and not state.window else PLAIN
        ahead = flow.advance(previous, newest, add_noise, opening, path)
        return state._replace(
            members=ahead, previous=previous, window=(*state.window, newest), noise=np.hstack(drawn)
        )

    def inflate(
        self, state: Smoothing, model: ForecastModel, time: float, spread: Array, rng: Generator
    ) -> Smoothing:
        """The window starts afresh here, since the past no longer explains the present."""
        if self.post.inflation != "auto":
            return state
        members = self.post.with_spread(model, time, state.members, spread, rng)
        window = (model.flow.substeps(time, time),)
        return state._replace(members=members, anchor=members, window=window, noise=members[:, :0])

    def update(
        self, state: Smoothing, model: ForecastModel, time: float, innovation: Innovation, streams: Streams
    ) -> Smoothing:
        if len(innovation.observation.value):
            state = self._analysed(state._replace(analysed=True), model, time, innovation, streams)
        if len(state.window) < self.lag:
            return state
        opening = model.balancer(state.window[0].start).opening if state.analysed else PLAIN
        anchor, noise = _replay(model, state.anchor, state.window[0], state.noise, opening)
        return state._replace(anchor=anchor, window=state.window[1:], noise=noise)

    def _analysed(
        self, state: Smoothing, model: ForecastModel, time: float, innovation: Innovation, streams: Streams
    ) -> Smoothing:
        post = self.post
        tuning = state.tuning
        earlier = state.window[0].start
        system = model.system.at(time)
        balancer = model.balancer(time)
        then = model.balancer(earlier)
        prior = np.hstack([then.augment(state.anchor), state.noise, tuning.dummy])
        forecast = balancer.augment(state.members)
        split = forecast.shape[1]
        noise = slice(split, split + state.noise.shape[1])

        def rerun(iterate: Array) -> Array:
            members = self._rerun(state, model, earlier, iterate[:, :split], iterate[:, noise])
            return np.hstack([balancer.augment(members), innovation.predict(members)])

        smoothed, analysis = self.iterate(
            prior, np.hstack([forecast, innovation.predicted]), innovation.observation, rerun
        )
        analysis = analysis[:, :split].copy()
        given = Circumstances(
            model.system.at(earlier), then, state.anchor, prior, innovation, streams, tuning
        )
        if post.relaxation:
            smoothed = post.relaxed(smoothed, given)
            analysis = post.relaxed(analysis, replace(given, prior=forecast))
        if post.adapts:
            share = post.adaptive_share(analysis, given)
            smoothed = post.adapted(smoothed, share, given)
            analysis = relax(forecast, analysis, share)
            parameters = slice(system.dimension, system.width)
            analysis[:, parameters] = smoothed[:, parameters]  # which are the same at both times
        members = post.balanced(system, balancer, analysis, state.members)
        if post.rotates:
            smoothed = post.rotated(smoothed, given)
        anchor = smoothed[:, :split].copy()
        for stage in post.last_stages(given.layout):
            anchor = stage(anchor, given)
        drawn = smoothed[:, noise].copy()
        if post.inflation != "auto" and drawn.size:
            drawn = inflate(drawn, post.inflation)
        tuning = given.tuning._replace(dummy=smoothed[:, noise.stop :])
        return state._replace(members=members, anchor=anchor, noise=drawn, tuning=tuning)

    def _rerun(
        self, state: Smoothing, model: ForecastModel, time: float, iterate: Array, noise: Array
    ) -> Array:
        """An iterate of the anchor, which lies at `time`, balanced and run to the end of the window."""
        members = state.anchor
        opening = PLAIN
        if state.analysed:
            balancer = model.balancer(time)
            members = self.post.balanced(
                model.system.at(time), balancer, np.ascontiguousarray(iterate), members
            )
            opening = balancer.opening
        for substeps in state.window:
            members, noise = _replay(model, members, substeps, noise, opening)
            opening = PLAIN
        return members


def _replay(
    model: ForecastModel, members: Array, substeps: Substeps, noise: Array, opening: Opening
) -> tuple[Array, Array]:
    """The members after the substeps, with the first columns of `noise`; and the columns that are left."""
    noisy = model.flow.noise > 0

    def add_noise(states: Array, node: int, time: float, duration: float) -> Array:
        nonlocal noise
        drawn = np.zeros((len(states), len(noisy)))
        drawn[:, noisy], noise = np.hsplit(noise, [noisy.sum()])
        return with_noise(model.system.at(time), states, drawn)

    members = model.flow.advance(members, substeps, add_noise, opening)
    return members, noise
