"""Where the searches of a fit begin."""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import islice

import numpy as np

from bda_cli.common.arrays import Array
from bda_cli.common.errors import Diverged, InputError
from bda_cli.common.monitor import Monitor
from bda_cli.estimation.cycle import begin, scan
from bda_cli.experiment.setup import Setup
from bda_cli.filters.estimator import Streams
from bda_cli.fitting.likelihood import Likelihood
from bda_cli.fitting.scoring import Space, misfits
from bda_cli.fitting.unknowns import Unknowns
from bda_cli.observations.operator import batches

_NOISE = (1e-2, 1, 1e2, 1e4, 1e6)  # factors on the natural process noise, for the first passes
_SHARES = (1, 1 / 3, 1 / 10)  # of the priors' spreads, where sigma points leave the model's domain
_STEPS = 16  # in an interval, which is exact enough for a guess
_ROWS = 400  # of those passes
# A path is chaotic if it magnifies a change of its start by this much, beyond the size of the errors. Its
# likelihood then has more peaks than any search can visit.
_CHAOS = 1e6
_LADDER = 10.0 ** np.arange(-6, 4)  # process noise to try on an optimum without any, in that of the errors
_ALONE = 4  # components, up to which each is tried as the only one with noise


def draws(space: Space, unknowns: Unknowns, count: int) -> Iterator[Array]:
    """That many starts: the guesses, and pairs of opposite draws around them."""
    return islice(_draws(space, unknowns), count)


def _draws(space: Space, unknowns: Unknowns) -> Iterator[Array]:
    yield space.centre
    rng = np.random.default_rng(0)
    bounded = np.isfinite(space.lower) & np.isfinite(space.upper)
    while unknowns.is_parameter.any():
        change = rng.standard_normal(len(space.centre)).clip(-2, 2) * space.scale * unknowns.is_parameter
        for x in (space.centre + change, space.centre - change):
            anywhere = space.lower[bounded] + rng.random(bounded.sum()) * (space.upper - space.lower)[bounded]
            x[bounded] = np.where(space.precision[bounded] > 0, x[bounded], anywhere)
            yield np.where(unknowns.is_parameter, x.clip(space.lower, space.upper), x)


def first_passes(
    unknowns: Unknowns, space: Space, monitor: Monitor, report: Callable[[], None]
) -> list[Array]:
    """The likeliest points from filters that carry the parameters in their state.

    With poor parameters a path leaves the data, and its likelihood has no useful slope. A filter under
    enough process noise follows them all the same.
    """
    found = []
    n = unknowns.system.dimension
    spreads = [share * space.scale[unknowns.columns[0]] for share in _SHARES]
    for factor in _NOISE:
        x = np.where(unknowns.is_noise, factor, space.centre)
        setup = unknowns.applied(unknowns.setup, x)
        noise = setup.noise + unknowns.natural_noise * (factor - _NOISE[0]) * (not unknowns.is_noise.any())
        for tried, spread in enumerate(spreads):
            prior = replace(setup.prior, spread=np.append(setup.prior.spread[:n], spread))
            with suppress(Diverged, InputError, np.linalg.LinAlgError):  # at points of our own choosing
                log_likelihood, square, columns = _pass(replace(setup, noise=noise, prior=prior), monitor)
                spreads = spreads[tried:]
                break
        else:
            continue
        report()
        x[unknowns.parameters] = columns[unknowns.column_of].clip(
            space.lower[unknowns.parameters], space.upper[unknowns.parameters]
        )
        found.append((log_likelihood, x))
        if square < 0.5:  # more noise than the innovations show
            break
    return [x for _, x in sorted(found, key=lambda each: -each[0])[:2]]


def _pass(setup: Setup, monitor: Monitor) -> tuple[float, float, Array]:
    """Its log-likelihood, its mean square innovation and its last parameters."""
    cycle = setup.cycle()
    streams = Streams.spawn(0)
    cycle = replace(cycle, estimator=setup.experiment.filter.estimator(), every=0)
    cycle = replace(cycle, control=replace(cycle.control, shortest=setup.schedule.interval / _STEPS))
    state = begin(cycle, setup.model(monitor), setup.prior, streams)
    sums = np.zeros(2)
    rows = 0
    for record in scan(cycle, state, islice(batches(setup.system, setup.schedule), _ROWS), streams):
        state = record.state
        sums = sums + np.array([record.log_likelihood, record.state.gate.scale])
        rows = rows + 1
    parameters = state.estimate.members[:, setup.system.dimension :].mean(axis=0)
    return float(np.nan_to_num(sums[0], nan=-math.inf)), sums[1] / rows, parameters


def with_noise(likelihood: Likelihood, space: Space, x: Array) -> list[Array]:
    """The optimum x, with process noise: on all components, and on each alone.

    Each has the likeliest of several ratios to the errors. Where all levels are free, they then share the
    factor that the innovations ask for.
    """
    unknowns = likelihood.unknowns
    found = []
    noise = unknowns.is_noise
    errors = unknowns.is_level & ~unknowns.is_noise
    alone = [np.where(own, 1, 1e-6) for own in np.diag(noise)[noise]] if 1 < noise.sum() <= _ALONE else []
    for pattern in [np.ones(len(noise)), *alone]:
        points = np.where(noise, np.outer(_LADDER, pattern) * (x[errors].mean() if errors.any() else 1), x)
        try:
            tried = (likelihood.shortened() or likelihood)(points)
        except (Diverged, np.linalg.LinAlgError):
            found.append(points[0])
            continue
        factors = np.ones(len(points))
        if errors.sum() == len(unknowns.observed) and not unknowns.setup.schedule.errors:
            factors = np.mean(tried.values**2 / tried.variances, axis=0)
        best = misfits(tried._replace(variances=factors * tried.variances)).argmin()
        found.append(np.where(unknowns.is_level, np.fmax(factors[best] * points[best], space.lower), x))
    return found


def sizes(setup: Setup, monitor: Monitor) -> Array:
    """How large each component gets, as far as the guesses and the data tell."""
    n = setup.system.dimension
    schedule = setup.schedule
    assert schedule.values is not None
    simulation = setup.simulation(monitor)
    simulation = replace(
        simulation, start=setup.prior.time, times=simulation.times[:64], values=simulation.values[:64]
    )
    state = setup.prior.centre(setup.system)
    errors = np.sqrt(schedule.rough_variances[:64][simulation.present])
    path = np.abs(simulation.refined(state, errors).path(state[None])[:, 0, :n])
    found = np.fmax(np.abs(state[:n]), np.median(path, axis=0))
    for i, column in zip(schedule.index, schedule.values.T, strict=True):
        if i < n:
            found[i] = np.fmax.reduce(np.abs(column), initial=abs(state[i]))
    return np.asarray(np.nan_to_num(found, posinf=0))


def is_chaotic(likelihood: Likelihood, x: Array) -> bool:
    unknowns = likelihood.unknowns
    for number, recording in enumerate(likelihood.recordings):
        setup = recording.setup
        (state,) = recording.states(unknowns, number, x[None])
        n = setup.system.dimension
        simulation = recording.simulation
        errors = np.sqrt(setup.schedule.rough_variances)
        # Chaos defeats any step in the end, so the first rows choose it.
        first = replace(simulation, times=simulation.times[:16], values=np.nan_to_num(simulation.values[:16]))
        simulation = simulation.with_step(first.refined(state, errors[:16].ravel()).propagator.dt)
        change = np.minimum(
            unknowns.spread(setup, False), np.where(state[:n] != 0, np.abs(state[:n]), np.inf)
        )
        change = np.append(change * np.cos(np.arange(n)), np.zeros(len(state) - n)) / _CHAOS
        paths = simulation.differences(setup.system.slow_part(np.array([state, state + change])))
        if (np.abs(paths[1] - paths[0]) > errors[simulation.present]).any():
            return True
    return False
