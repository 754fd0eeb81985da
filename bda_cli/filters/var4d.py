"""Balanced 4D-Var (after Cotter, 2013), and 3D-Var.

It minimises |w|² + Σ (y − h(z))ᵀR⁻¹(y − h(z)) over the observations of a window that starts from
balance(z_b + B^½w). Then the window slides on by one observation, with the fitted path as z_b.
"""

import math
from dataclasses import dataclass
from typing import Annotated, NamedTuple

import numpy as np
from numpy.random import Generator

from bda_cli.common import limits
from bda_cli.common.arrays import Array
from bda_cli.common.errors import Diverged, InputError, RunWarning
from bda_cli.common.settings import Auto, Default, Positive, Range, settings
from bda_cli.dynamics import System
from bda_cli.filters.base import Filter
from bda_cli.filters.estimator import AnyEstimator, ForecastModel, Streams
from bda_cli.filters.prior import InitialPrior
from bda_cli.integrators.flow import PLAIN, Opening, Path, finite, without_noise
from bda_cli.integrators.free_run import free_run
from bda_cli.observations.innovation import Innovation

_DIFFERENCE = 1e-3  # standard deviations
_CLIMATE = 10, 1000  # the fewest and the most intervals of the free run, which else lasts as long as the run
_QUARTERINGS = 3  # of a step that raises the cost, before it is given up
_TRACE = 1e-9  # the weight of all the members that only carry the spread


@settings
class Var4d(Filter):
    """Variational assimilation with a fixed covariance B. It has the settings of `Filter`, and these.

    Parameters
    ----------
    lag : int
        The observations in its window. With 0 it is 3D-Var.
    background : float
        B, as a share of the covariance of a free run of `members` states.
    iterations : int
        Of Gauss–Newton, in each analysis.
    """

    weighted = True
    has_increments = False
    has_ensemble = False
    repeats_forecasts = True
    flaw = RunWarning(
        "fixed-background",
        "The spread of filter=var4d follows from filter.background, and is no honest error bar. For one,"
        " use filter=ienks.",
    )

    inflation: Positive | Auto = Default(1.0)
    lag: Annotated[int, Range(0, 1000)] = 15
    background: Positive = 0.002
    iterations: Annotated[int, Range(1, 1000)] = 2

    def check(self) -> None:
        if self.rotate or self.inflation not in (1, "auto"):
            raise InputError(
                "filter=var4d has no ensemble to inflate or rotate. Set filter.background instead."
            )

    def size(self, system: System) -> int:
        return system.width + 1

    def check_suits(self, system: System, smooth: bool) -> None:
        if system.width > limits.SIGMA_COLUMNS:
            raise InputError(
                f"filter=var4d runs the model once for each of its {system.width:,} unknowns, and serves at"
                f" most {limits.SIGMA_COLUMNS}. Use filter=letkf."
            )
        if smooth:
            raise InputError(
                "smooth=true needs covariances that filter=var4d does not have. Use filter=ienks."
            )

    def estimator(self, smoothed: bool = False) -> AnyEstimator:
        return Variational(self.members, self.lag, self.background, self.iterations)


class Fitted(NamedTuple):
    members: Array  # the estimate, and then a state for each row of the root
    estimate: Array
    root: Array  # of the covariance that the linearised model gives it
    time: float  # at which the window starts
    background: Array  # z_b, there
    background_root: Array
    start: Array  # the best w so far
    window: tuple[tuple[float, Innovation], ...]
    first: Array  # a sample of the initial prior, from which the free run starts
    climate: Array | None = None  # B^½
    analysed: bool = False
    inflation: float = 1.0

    @property
    def weights(self) -> Array:
        return np.append(1 - _TRACE, np.full(len(self.root), _TRACE / len(self.root)))

    @property
    def previous(self) -> Array:
        return self.members


@dataclass(frozen=True)
class Variational:
    count: int  # of the states in the free run
    lag: int
    share: float
    iterations: int

    def initial(self, model: ForecastModel, prior: InitialPrior, streams: Streams) -> Fitted:
        """Until the window first slides, its background is the initial prior."""
        system = model.system
        width = model.system.width
        near = prior.states(system, _DIFFERENCE * np.eye(width + 1, width, -1))
        x = near[0]
        root = (near[1:] - near[0]) / _DIFFERENCE
        first = prior.states(system, streams.ensemble.standard_normal((self.count, width)))
        members = _members(system.at(prior.time), x, root)
        return Fitted(members, x, root, prior.time, x, root, np.zeros(width), (), first)

    def predict(
        self, state: Fitted, model: ForecastModel, start: float, end: float, rng: Generator, path: Path | None
    ) -> Fitted:
        opening = model.balancer(start).opening if state.analysed and not self.lag else PLAIN
        near = state.estimate + _DIFFERENCE * np.vstack([0 * state.estimate, state.root])
        near = _run(model, near, start, end, opening, path)
        x = near[0]
        root = (near[1:] - near[0]) / _DIFFERENCE
        members = _members(model.system.at(end), x, root)
        return state._replace(members=members, estimate=x, root=root, analysed=False)

    def inflate(
        self, state: Fitted, model: ForecastModel, time: float, spread: Array, rng: Generator
    ) -> Fitted:
        return state

    def update(
        self, state: Fitted, model: ForecastModel, time: float, innovation: Innovation, streams: Streams
    ) -> Fitted:
        if not len(innovation.observation.value):
            return state
        state = self._slid(state, model, time)
        state = state._replace(window=(*state.window, (time, innovation)))
        w = state.start
        residuals, ends = _misfits(state, model, state.start[None])
        for _ in range(self.iterations):
            near, moved = _misfits(state, model, w + _DIFFERENCE * np.eye(len(w)))
            J = (near - residuals) / _DIFFERENCE
            slopes = (moved - ends) / _DIFFERENCE
            values, axes = np.linalg.eigh(J @ J.T + np.eye(len(w)))
            values = np.maximum(values, 1)
            step = -axes @ ((J @ residuals[0] + w) @ axes / values)
            for trial in w + step * 0.25 ** np.arange(_QUARTERINGS + 1)[:, None]:
                try:
                    reached, end = _misfits(state, model, trial[None])
                except Diverged:
                    continue
                if np.vdot(reached, reached) + trial @ trial <= np.vdot(residuals, residuals) + w @ w:
                    w = trial
                    residuals = reached
                    ends = end
                    break
        x = ends[0]
        root = (axes / np.sqrt(values)).T @ slopes
        members = _members(model.system.at(time), x, root)
        return state._replace(members=members, estimate=x, root=root, start=w, analysed=True)

    def _slid(self, state: Fitted, model: ForecastModel, time: float) -> Fitted:
        """With room in the window for an observation at that time."""
        if len(state.window) < max(self.lag, 1):
            return (
                state
                if self.lag
                else state._replace(time=time, background=state.estimate, background_root=state.root)
            )
        climate = self._climate(model, state) if state.climate is None else state.climate
        if self.lag:
            time = state.window[0][0]
            background = _misfits(state._replace(window=state.window[:1]), model, state.start[None])[1][0]
        else:
            background = state.estimate
        return state._replace(
            time=time,
            background=background,
            background_root=climate,
            start=0 * state.start,
            window=state.window[1:],
            climate=climate,
        )

    def _climate(self, model: ForecastModel, state: Fitted) -> Array:
        count = max(round(min(model.duration / model.interval, _CLIMATE[1])), _CLIMATE[0])
        states = np.vstack([state.first, *free_run(model.flow, state.first, 0.0, model.interval, count)])
        triangle = np.asarray(np.linalg.qr(states - states.mean(axis=0), mode="r"))
        root = np.zeros(state.root.shape)
        root[: len(triangle)] = math.sqrt(self.share / (len(states) - 1)) * triangle
        return root


def _misfits(state: Fitted, model: ForecastModel, w: Array) -> tuple[Array, Array]:
    """For each row of w: h(z) − y over the window, in standard deviations; and the state at its end."""
    time = state.time
    balancer = model.balancer(state.time)
    states = finite(balancer.alone(model.system.clip(state.background + w @ state.background_root)))
    opening = balancer.opening
    parts = []
    for end, seen in state.window:
        if end > time:
            states = _run(model, states, time, end, opening)
            time = end
            opening = PLAIN
        parts.append((seen.predict(states) - seen.observation.value) / np.sqrt(seen.observation.variance))
    return finite(np.hstack(parts)), states


def _run(
    model: ForecastModel, states: Array, start: float, end: float, opening: Opening, path: Path | None = None
) -> Array:
    """The model is a strong constraint, so process noise acts through B alone."""
    return model.flow.advance(states, model.flow.substeps(start, end), without_noise, opening, path)


def _members(system: System, x: Array, root: Array) -> Array:
    """With `Fitted.weights` they have the mean x and the covariance of the root. All have the waves of x."""

    def with_waves_of_x(members: Array) -> Array:
        if system.manifold:
            waves = np.nan_to_num(system.manifold.waves(system, members))
            members[1:, : system.dimension] += waves[0] - waves[1:]
        return members

    slow = (with_waves_of_x(x + _DIFFERENCE * np.vstack([0 * x, root])) - x) / _DIFFERENCE
    members = with_waves_of_x(x + math.sqrt(2 * len(root)) * slow)
    return system.clip(members)
