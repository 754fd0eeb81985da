"""Fits to chaotic motion, which no single path can follow."""

from dataclasses import replace

import numpy as np

from bda_cli.common.arrays import Array
from bda_cli.fitting.choose import BOTH
from bda_cli.fitting.identifiability import roughness
from bda_cli.fitting.likelihood import Recording
from bda_cli.fitting.optimise import descend
from bda_cli.fitting.point import evaluate
from bda_cli.fitting.problem import Fit, Problem

_FIRST_ROWS = 16  # which choose the step, since chaos defeats any step in the end


def is_chaotic(fit: Fit, x: Array) -> bool:
    """Whether the path at x is, in any recording. Without process noise there is no other way to fit."""
    problem = fit.problem
    if not problem.unknowns.is_noise.any():
        return False
    x = problem.with_measured_start(x)
    recordings = replace(fit, chaotic=True).likelihood(BOTH).recordings
    return any(_paths_part(problem, each, number, x) for number, each in enumerate(recordings))


def _paths_part(problem: Problem, recording: Recording, number: int, x: Array) -> bool:
    """Whether a tiny change of the start grows beyond the errors of the measurements."""
    setup = recording.setup
    n = setup.system.dimension
    (state,) = recording.states(problem.unknowns, number, x[None])
    errors = np.sqrt(setup.schedule.rough_variances)
    first = recording.simulation.first(_FIRST_ROWS)
    first = replace(first, values=np.nan_to_num(first.values))
    step = first.refined(state, errors[:_FIRST_ROWS].ravel()).propagator.dt
    simulation = recording.simulation.with_step(step)

    sizes = np.where(state[:n] != 0, np.abs(state[:n]), np.inf)
    sizes = np.minimum(problem.unknowns.spread(setup, False), sizes)
    direction = np.cos(np.arange(n))  # which no symmetry of a model is likely to share
    changed = state.copy()
    changed[:n] += sizes * direction / problem.rules.chaos
    paths = simulation.differences(setup.system.slow_part(np.array([state, changed])))
    return bool((np.abs(paths[1] - paths[0]) > errors[simulation.present]).any())


def with_noise_floor(fit: Fit) -> Fit:
    """With little process noise, chaos roughens the likelihood, and its peak is far too sharp.

    So that noise gets a floor, which rises for as long as it helps.
    """
    best = fit.best
    rules = fit.problem.rules
    is_noise = fit.problem.unknowns.is_noise
    count = int(fit.problem.unknowns.is_parameter.sum())
    if not (best and count):
        return fit
    rough = None  # of the best candidate, once that has been needed
    for floor in rules.noise_floors:
        point = best.point
        if (point.x[is_noise] >= floor).all():
            continue
        rough = rough or roughness(best.likelihood, point, count)
        if rough < rules.rough:
            break
        space = replace(point.space, lower=np.where(is_noise, floor, point.space.lower))
        x = np.where(is_noise, np.maximum(point.x, floor), point.x)
        trial = evaluate(best.likelihood, x, space, point)
        if not trial or roughness(best.likelihood, trial, count) >= rules.smoother * rough:
            break
        best = descend(fit, best.kind, space, x) or best
        fit = replace(fit, candidates={best.kind: best}, optima=())
        rough = None
    return fit
