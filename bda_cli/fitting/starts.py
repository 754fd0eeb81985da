"""Where the searches for one candidate begin: at the guesses, and at the optima of the other candidates."""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from bda_cli.common.arrays import Array, Mask
from bda_cli.common.errors import Diverged
from bda_cli.fitting import identifiability
from bda_cli.fitting.choose import BOTH, NOISY, PLAIN, Kind
from bda_cli.fitting.guesses import Guesses, with_noise
from bda_cli.fitting.likelihood import Likelihood
from bda_cli.fitting.optimise import Starts, cost_at, target
from bda_cli.fitting.point import Space, evaluate, misfits
from bda_cli.fitting.problem import Fit, Problem
from bda_cli.fitting.scoring import fisher_scoring

_LEAST_NOISE = 1e-12  # a level moves by factors, and so cannot start from 0


def starts(fit: Fit, kind: Kind, guesses: Guesses) -> Starts:
    """The unknowns that are free in that candidate, and points to search from, the likeliest first."""
    problem = fit.problem
    likelihood = fit.likelihood(kind)
    part = likelihood.shortened(problem.rules) if kind.noisy else None
    space = problem.space.freeing(problem.unknowns.is_noise) if kind.noisy else problem.space
    if fit.chaotic:
        points = [problem.with_measured_start(guesses.likeliest)]
    else:
        points = _distinct([_suited(problem, kind, x) for x in _proposals(fit, kind, guesses)])
        if kind != PLAIN:  # where the user's own guess comes first
            points = _ranked(fit, part or likelihood, points)
        if kind.estimated and points:
            space, points = _with_free_start(fit, kind, part or likelihood, space, points)

    if points and kind in guesses.resumed and kind not in fit.candidates:
        points = [np.where(space.free, guesses.resumed[kind], points[0]), *points]
    elif points and part:
        return _tried_on_a_part(fit, kind, part, space, points)
    return Starts(kind, space, points)


def _proposals(fit: Fit, kind: Kind, guesses: Guesses) -> list[Array]:
    known = fit.candidates.get(kind)
    others = [each for each in fit.candidates.values() if each.kind != kind]
    alike = [each for each in others if each.kind.noisy or not kind.noisy]  # no noise need be added to them
    if known:
        bar = known.point.cost - fit.problem.rules.tie
        return [each.point.x for each in alike if each.point.cost < bar]
    optima = [each.point.x for each in alike]
    measured = fit.problem.with_measured_start
    if not kind.noisy:
        drawn = guesses.drawn[:1] if others else guesses.drawn
        points = [*optima, *drawn, *guesses.filtered]
        return [*points, *map(measured, points)]
    points = [measured(guesses.likeliest), *optima]
    without_noise = fit.candidates.get(kind._replace(noisy=False))
    if without_noise:
        points += with_noise(fit, kind, without_noise.point.x)
    return points


def _suited(problem: Problem, kind: Kind, x: Array) -> Array:
    """With process noise or without, and with the given start or its own, as that candidate has it."""
    unknowns = problem.unknowns
    noise = np.maximum(x, _LEAST_NOISE) if kind.noisy else 0
    start = np.maximum(x, problem.space.lower) if kind.estimated else problem.space.centre
    return np.select([unknowns.is_noise, unknowns.is_start], [noise, start], x)


def _distinct(points: list[Array]) -> list[Array]:
    return list({x.tobytes(): x for x in points}.values())


def _ranked(fit: Fit, likelihood: Likelihood, points: list[Array]) -> list[Array]:
    """By their cost. Their filters run side by side, unless one of them breaks down."""
    if len(points) < 2:
        return points
    if not likelihood.simulates(np.array(points)):
        with suppress(Diverged, np.linalg.LinAlgError):
            fit.passed()
            priors = [fit.problem.space.prior_cost(x) for x in points]
            costs = misfits(likelihood(np.array(points))) + priors
            return [points[i] for i in costs.argsort(kind="stable")]
    likelihood = likelihood.refined(points[0])
    return sorted(points, key=lambda x: cost_at(fit, likelihood, x))


def _with_free_start(
    fit: Fit, kind: Kind, likelihood: Likelihood, space: Space, points: list[Array]
) -> tuple[Space, list[Array]]:
    """Free those components of the start that the data determine, and hold the others."""
    problem = fit.problem
    known = fit.candidates.get(kind)
    free = known.point.space.free if known else _determined(problem, likelihood, space, points[0])
    if free is None:
        return space, []
    held = problem.unknowns.is_start & ~free
    return space.freeing(free), [np.where(held, problem.held, x) for x in points]


def _determined(problem: Problem, likelihood: Likelihood, space: Space, x: Array) -> Mask | None:
    """The parameters, and the components of the start that the data can tell from them and each other."""
    unknowns = problem.unknowns
    tested = replace(space, free=unknowns.is_start | unknowns.is_parameter)
    point = evaluate(likelihood.refined(x), x, tested)
    if point is None:
        return None
    entries = np.flatnonzero(unknowns.is_start)
    components = (entries - entries[0]) % unknowns.system.dimension
    observed = np.isin(components, problem.setups[0].schedule.index)
    order = [*entries[observed], *entries[~observed]]
    return identifiability.separable(point, unknowns.is_parameter, order)


def _tried_on_a_part(fit: Fit, kind: Kind, part: Likelihood, space: Space, points: list[Array]) -> Starts:
    """Where the likeliest of the points lead on the first part of a long record."""
    rules = fit.problem.rules
    needed = target(fit, kind, space, on_a_part=True)
    best = None
    for x in points[: rules.trials]:
        point = evaluate(part, x, space)
        if point:
            point = fisher_scoring(part, point, lambda _: fit.passed(), rules, needed, rules.roughly).point
            best = point if point.cost < (best.cost if best else math.inf) else best
    if best is None:
        return Starts(kind, space, _ranked(fit, fit.likelihood(kind), points))
    unseen = identifiability.unseen(best) & fit.problem.unknowns.is_parameter
    if unseen.any() and best.cost <= needed:  # what that part does not show may have drifted anywhere
        return Starts(kind, space, _ranked(fit, fit.likelihood(kind), [best.x, points[0]]))
    # These two differ in their start alone, so the first rows decide between them.
    against_both = kind == NOISY and fit.best is not None and fit.best.kind == BOTH
    return Starts(kind, space, [best.x], rejected=against_both and best.cost > needed)
