"""From the starts of a candidate to the optima near them."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bda_cli.common.arrays import Array
from bda_cli.fitting import identifiability
from bda_cli.fitting.choose import PLAIN, Candidate, Kind, critical_value
from bda_cli.fitting.least_squares import least_squares
from bda_cli.fitting.likelihood import Likelihood
from bda_cli.fitting.point import Optimum, Point, Space, Watch, evaluate
from bda_cli.fitting.problem import Fit
from bda_cli.fitting.rules import Rules
from bda_cli.fitting.scoring import fisher_scoring


class Starts(NamedTuple):
    kind: Kind
    space: Space
    points: list[Array]
    rejected: bool = False  # by a part of the data already. It is then only evaluated, for the report


def optimise(fit: Fit, starts: Starts) -> Fit:
    """The fit with the optimum from each of the starts."""
    kind, space, points, rejected = starts
    for x in points:
        needed = -math.inf if rejected else target(fit, kind, space)
        found = descend(fit, kind, space, x, needed, competes=True)
        if found:
            fit = fit.with_optimum(found)
        if kind.noisy and not _deserves_more_starts(fit, kind):
            break
    if points and kind.estimated and not fit.chaotic:
        fit = _without_vague_start(fit, kind)
    return fit


def descend(
    fit: Fit, kind: Kind, space: Space, x: Array, needed: float = math.inf, competes: bool = False
) -> Candidate | None:
    """The optimum near x, with time steps that are short enough there. None if the model fails at x.

    The search ends early if its cost cannot fall to `needed`. One that `competes` with the fit's candidates
    shows its points as they come, in case of a stop.
    """
    rules = fit.problem.rules
    known = fit.candidates.get(kind)
    likelihood = fit.likelihood(kind).refined(x)

    def watch(point: Point) -> None:
        so_far = fit.with_optimum(Candidate(kind, likelihood, point, False)) if competes else fit
        so_far.passed()

    found = None
    for _ in range(1 + rules.refinements):
        near = found or known
        point = evaluate(likelihood, x, space, near.point if near else None, rules.short)
        if not point:
            break
        watch(point)
        from_the_guess = kind == PLAIN and not known and point.size < rules.short
        limits = replace(rules, passes=rules.patient_passes) if from_the_guess else rules
        found = Candidate(kind, likelihood, *minimise(likelihood, point, watch, limits, needed))
        if known and _is_the_same(found, known, rules):  # whose steps have been checked already
            break
        x = found.point.x
        likelihood = likelihood.refined(x)
        if likelihood.steps == found.likelihood.steps:
            break
    return found


def _is_the_same(found: Candidate, known: Candidate, rules: Rules) -> bool:
    same_steps = found.likelihood.steps == known.likelihood.steps
    return same_steps and abs(found.point.cost - known.point.cost) < rules.tie


def minimise(
    likelihood: Likelihood, point: Point, watch: Watch, rules: Rules, needed: float = math.inf
) -> Optimum:
    """By least squares, unless the variances depend on the parameters, as a filter's do."""
    if point.is_least_squares:
        return least_squares(likelihood, point, watch, rules)
    return fisher_scoring(likelihood, point, watch, rules, needed, rules.gain)


def target(fit: Fit, kind: Kind, space: Space, on_a_part: bool = False) -> float:
    """The cost below which a candidate with process noise could be chosen."""
    rival = fit.best
    if not (kind.noisy and rival):
        return math.inf
    rules = fit.problem.rules
    cost = rival.point.cost
    if on_a_part:
        cost = cost_at(fit, rival.likelihood.shortened(rules) or rival.likelihood, rival.point.x)
    more = int(space.free.sum()) - rival.size
    if more > 0:
        return cost - critical_value(more, rules) / 2
    return cost + critical_value(-more, rules)


def cost_at(fit: Fit, likelihood: Likelihood, x: Array) -> float:
    """With the best variances, where they have a closed form."""
    fit.passed()
    space = fit.problem.space
    variances = space.free & space.is_level & likelihood.simulates(x[None])
    point = evaluate(likelihood, x, replace(space, free=variances))
    return point.cost if point else math.inf


def _deserves_more_starts(fit: Fit, kind: Kind) -> bool:
    """A filter's passes are slow, so it gets more than one search only if it wins on a short record."""
    best = fit.best
    if not best or fit.chaotic:
        return False
    return best.kind == kind and best.point.size < fit.problem.rules.short


def _without_vague_start(fit: Fit, kind: Kind) -> Fit:
    """Hold each component of the start whose standard error has come out larger than the component."""
    found = fit.candidates.get(kind)
    if not (found and found.converged):
        return fit
    point = found.point
    vague = fit.problem.unknowns.is_start & (identifiability.covariance(point).diagonal() > 1)
    if not vague.any():
        return fit
    space = replace(point.space, free=point.space.free & ~vague)
    held = descend(fit, kind, space, np.where(vague, fit.problem.held, point.x))
    return fit.with_candidate(held or found)
