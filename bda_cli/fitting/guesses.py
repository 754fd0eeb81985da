"""Points to start from that need no search: the user's guess, draws around it, and what filters find."""

import math
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from bda_cli.common.arrays import Array
from bda_cli.common.errors import Diverged, InputError
from bda_cli.estimation.cycle import begin, scan
from bda_cli.experiment.setup import Setup
from bda_cli.filters.estimator import Streams
from bda_cli.fitting.choose import PLAIN, Kind
from bda_cli.fitting.point import evaluate, misfits
from bda_cli.fitting.problem import Fit, Problem
from bda_cli.observations.operator import batches

_SIZES = 1e4 ** np.arange(8)  # which reach beyond Avogadro's number
_SILENT = 1e-6  # the share of the noise that stands for none, since a level cannot grow from 0


class Guesses(NamedTuple):
    drawn: list[Array]  # the user's guess, and then draws around it
    filtered: list[Array]  # the likeliest of the filters' points, unless all have broken down
    resumed: Mapping[Kind, Array]

    @property
    def likeliest(self) -> Array:
        """The filters' point, or else the user's."""
        return (self.filtered or self.drawn)[0]


class _Filtered(NamedTuple):
    log_likelihood: float
    square: float  # the mean of the standardised innovations
    parameters: Array  # at the last row


def with_sizes(problem: Problem) -> Problem:
    """A guess of 0 tells no size. It gets the least that is not lost in the rounding of the predictions."""
    space = problem.space
    is_zero = problem.unknowns.is_parameter & (problem.unknowns.values(space.centre) == 0)
    lost = is_zero & (space.precision == 0) & np.isinf(space.upper - space.lower)
    if not lost.any():
        return problem
    likelihood = Fit.begin(problem).likelihood(PLAIN).refined(space.centre)
    scale = space.scale.copy()
    for size in _SIZES:
        point = evaluate(likelihood, space.centre, replace(space, scale=np.where(lost, size, scale)))
        if point is None:
            break
        felt = lost & (point.information.diagonal() > 0)
        scale[felt] = size
        lost &= ~felt
        if not lost.any():
            break
    return replace(problem, space=replace(space, scale=scale))


def guess(fit: Fit, resumed: Mapping[Kind, Array]) -> Guesses:
    """The point of a filter that was `resumed` is as good as any that another would find."""
    problem = fit.problem
    drawn = list(islice(_draws(problem), problem.unknowns.setup.experiment.fit.starts))
    resumed = {kind: x for kind, x in resumed.items() if x.shape == problem.space.centre.shape}
    noisy = [kind for kind in resumed if kind.noisy]
    filtered = [resumed[max(noisy)]] if noisy else _filtered(fit)
    return Guesses(drawn, filtered, resumed)


def _draws(problem: Problem) -> Iterator[Array]:
    """The guess, and pairs of opposite draws. Between two bounds and without a prior, they are uniform."""
    space = problem.space
    is_parameter = problem.unknowns.is_parameter
    yield space.centre
    rng = np.random.default_rng(0)
    bounded = np.isfinite(space.lower) & np.isfinite(space.upper)
    widths = (space.upper - space.lower)[bounded]
    while is_parameter.any():
        change = rng.standard_normal(len(space.centre)).clip(-2, 2) * space.scale
        for x in (space.centre + change, space.centre - change):
            anywhere = space.lower[bounded] + rng.random(len(widths)) * widths
            x[bounded] = np.where(space.precision[bounded] > 0, x[bounded], anywhere)
            yield np.where(is_parameter, x.clip(space.lower, space.upper), space.centre)


def _filtered(fit: Fit) -> list[Array]:
    """The likeliest point from filters that carry the parameters in their state, or none."""
    problem = fit.problem
    unknowns = problem.unknowns
    space = problem.space
    parameters = unknowns.parameters
    factors = problem.rules.filter_noise
    shares = list(problem.rules.prior_shares)
    found = []
    for factor in factors:
        x = np.where(unknowns.is_noise, factor, space.centre)
        setup = unknowns.applied(unknowns.setup, x)
        if not unknowns.is_noise.any():  # the fit will have none, but the guess needs it
            setup = replace(setup, noise=setup.noise + unknowns.natural_noise * (factor - factors[0]))
        result, shares = _widest_filter(fit, setup, shares)
        if result is None:
            continue
        fit.passed()
        x[parameters] = result.parameters[unknowns.column_of]
        x[parameters] = x.clip(space.lower, space.upper)[parameters]
        found.append((result.log_likelihood, x))
        if result.square < problem.rules.enough_noise:
            break
    found.sort(key=lambda each: -each[0])
    return [x for _, x in found[:1]]


def _widest_filter(fit: Fit, setup: Setup, shares: list[float]) -> tuple[_Filtered | None, list[float]]:
    """The first of the shares of the priors' spreads that stays finite, and the shares still worth trying."""
    n = setup.system.dimension
    spreads = fit.problem.space.scale[fit.problem.unknowns.columns[0]]
    for failed, share in enumerate(shares):
        prior = replace(setup.prior, spread=np.append(setup.prior.spread[:n], share * spreads))
        with suppress(Diverged, InputError, np.linalg.LinAlgError):  # at points of our own choosing
            return _filter(fit, replace(setup, prior=prior)), shares[failed:]
    return None, shares


def _filter(fit: Fit, setup: Setup) -> _Filtered:
    cycle = setup.cycle()
    control = replace(cycle.control, shortest=fit.shortest_step)
    cycle = replace(cycle, estimator=setup.experiment.filter.estimator(), control=control, every=0)
    streams = Streams.spawn(0)
    state = begin(cycle, setup.model(fit.problem.monitor), setup.prior, streams)
    rows = islice(batches(setup.system, setup.schedule), fit.problem.rules.guess_rows)
    log_likelihood = 0.0
    squares = []
    for record in scan(cycle, state, rows, streams):
        state = record.state
        log_likelihood += record.log_likelihood
        squares.append(state.gate.scale)
    parameters = state.estimate.members[:, setup.system.dimension :].mean(axis=0)
    return _Filtered(float(np.nan_to_num(log_likelihood, nan=-math.inf)), float(np.mean(squares)), parameters)


def with_noise(fit: Fit, kind: Kind, x: Array) -> list[Array]:
    """The optimum x of a candidate without process noise, with some: on all components, and on each alone."""
    is_noise = fit.problem.unknowns.is_noise
    patterns = [np.ones(len(x))]
    if 1 < is_noise.sum() <= fit.problem.rules.alone:
        patterns += [np.where(own, 1, _SILENT) for own in np.diag(is_noise)[is_noise]]
    return [_likeliest_noise(fit, kind, x, pattern) for pattern in patterns]


def _likeliest_noise(fit: Fit, kind: Kind, x: Array, pattern: Array) -> Array:
    """Where all levels are free, they then share the factor that the innovations ask for."""
    problem = fit.problem
    unknowns = problem.unknowns
    is_error = unknowns.is_level & ~unknowns.is_noise
    error = x[is_error].mean() if is_error.any() else 1
    points = np.where(unknowns.is_noise, error * np.outer(problem.rules.added_noise, pattern), x)
    likelihood = fit.likelihood(kind)
    try:
        tried = (likelihood.shortened(problem.rules) or likelihood)(points)
    except (Diverged, np.linalg.LinAlgError):
        return np.asarray(points[0])
    factors = np.ones(len(points))
    if is_error.sum() == len(unknowns.observed) and not unknowns.setup.schedule.errors:
        factors = np.mean(tried.values**2 / tried.variances, axis=0)
    best = misfits(tried._replace(variances=factors * tried.variances)).argmin()
    return np.where(unknowns.is_level, np.fmax(factors[best] * points[best], problem.space.lower), x)
