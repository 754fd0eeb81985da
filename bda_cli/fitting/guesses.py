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
from bda_cli.common.monitor import Monitor
from bda_cli.estimation.cycle import begin, scan
from bda_cli.experiment.setup import Setup
from bda_cli.filters.estimator import Streams
from bda_cli.fitting.choose import Kind
from bda_cli.fitting.point import misfits
from bda_cli.fitting.problem import Fit, Problem
from bda_cli.observations.operator import batches

_SHARES = (1, 1 / 3, 1 / 10)  # of the priors' spreads, where sigma points leave the model's domain
_STEPS = 16  # in an interval, which is exact enough for a guess
_ROWS = 400  # that a filter reads for a guess
_KEPT = 2  # of the filters' guesses
_TOO_NOISY = 0.5  # a mean square of standardised innovations below this shows that more noise is of no use
_ALONE = 4  # components, up to which each is tried as the only one with noise
_SILENT = 1e-6  # the share of that noise that the others then get


class Guesses(NamedTuple):
    drawn: list[Array]  # the user's guess, and then draws around it
    filtered: list[Array]  # the likeliest first
    resumed: Mapping[Kind, Array]

    @property
    def filtered_or_given(self) -> list[Array]:
        return self.filtered or self.drawn[:1]


class _Filtered(NamedTuple):
    log_likelihood: float
    square: float  # the mean of the standardised innovations
    parameters: Array  # at the last row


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
    """The likeliest points from filters that carry the parameters in their state."""
    problem = fit.problem
    unknowns = problem.unknowns
    space = problem.space
    parameters = unknowns.parameters
    factors = problem.rules.filter_noise
    shares = list(_SHARES)
    found = []
    for factor in factors:
        x = np.where(unknowns.is_noise, factor, space.centre)
        setup = unknowns.applied(unknowns.setup, x)
        if not unknowns.is_noise.any():  # the fit will have none, but the guess needs it
            setup = replace(setup, noise=setup.noise + unknowns.natural_noise * (factor - factors[0]))
        result, shares = _widest_filter(problem, setup, shares)
        if result is None:
            continue
        fit.passed()
        x[parameters] = result.parameters[unknowns.column_of]
        x[parameters] = x.clip(space.lower, space.upper)[parameters]
        found.append((result.log_likelihood, x))
        if result.square < _TOO_NOISY:
            break
    found.sort(key=lambda each: -each[0])
    return [x for _, x in found[:_KEPT]]


def _widest_filter(
    problem: Problem, setup: Setup, shares: list[float]
) -> tuple[_Filtered | None, list[float]]:
    """The first of the shares of the priors' spreads that stays finite, and the shares still worth trying."""
    n = setup.system.dimension
    spreads = problem.space.scale[problem.unknowns.columns[0]]
    for failed, share in enumerate(shares):
        prior = replace(setup.prior, spread=np.append(setup.prior.spread[:n], share * spreads))
        with suppress(Diverged, InputError, np.linalg.LinAlgError):  # at points of our own choosing
            return _filter(replace(setup, prior=prior), problem.monitor), shares[failed:]
    return None, shares


def _filter(setup: Setup, monitor: Monitor) -> _Filtered:
    cycle = setup.cycle()
    control = replace(cycle.control, shortest=setup.schedule.interval / _STEPS)
    cycle = replace(cycle, estimator=setup.experiment.filter.estimator(), control=control, every=0)
    streams = Streams.spawn(0)
    state = begin(cycle, setup.model(monitor), setup.prior, streams)
    log_likelihood = 0.0
    squares = []
    for record in scan(cycle, state, islice(batches(setup.system, setup.schedule), _ROWS), streams):
        state = record.state
        log_likelihood += record.log_likelihood
        squares.append(state.gate.scale)
    parameters = state.estimate.members[:, setup.system.dimension :].mean(axis=0)
    return _Filtered(float(np.nan_to_num(log_likelihood, nan=-math.inf)), float(np.mean(squares)), parameters)


def with_noise(fit: Fit, kind: Kind, x: Array) -> list[Array]:
    """The optimum x of a candidate without process noise, with some: on all components, and on each alone."""
    is_noise = fit.problem.unknowns.is_noise
    patterns = [np.ones(len(x))]
    if 1 < is_noise.sum() <= _ALONE:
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
        tried = (likelihood.shortened(problem.rules.parts) or likelihood)(points)
    except (Diverged, np.linalg.LinAlgError):
        return np.asarray(points[0])
    factors = np.ones(len(points))
    if is_error.sum() == len(unknowns.observed) and not unknowns.setup.schedule.errors:
        factors = np.mean(tried.values**2 / tried.variances, axis=0)
    best = misfits(tried._replace(variances=factors * tried.variances)).argmin()
    return np.where(unknowns.is_level, np.fmax(factors[best] * points[best], problem.space.lower), x)
