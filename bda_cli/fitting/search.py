"""A fit: for each candidate, find starts and optimise from them. `Fit.best` then chooses."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from bda_cli.common.arrays import Array
from bda_cli.common.errors import Diverged
from bda_cli.fitting import chaos, outliers
from bda_cli.fitting.choose import BOTH, NOISY, PLAIN, STARTED, Candidate, Kind
from bda_cli.fitting.guesses import guess, with_sizes
from bda_cli.fitting.optimise import descend, optimise, target
from bda_cli.fitting.problem import Fit, Problem
from bda_cli.fitting.rules import Rules
from bda_cli.fitting.starts import starts


def search(problem: Problem, resumed: Mapping[Kind, Array] | None = None) -> Fit:
    """The finished fit. One that is `resumed` has the best point of each candidate from before a stop.

    Raises `Diverged` if no start keeps the model finite.
    """
    fit = Fit.begin(with_sizes(problem))
    guesses = guess(fit, resumed or {})
    fit = replace(fit, chaotic=chaos.is_chaotic(fit, guesses.likeliest))
    paths, filters = _kinds(fit)

    # A later candidate may have found a better valley, so the earlier ones start again from there.
    again = [*filters[:-1], *reversed(paths)]
    for kinds in (paths, filters[:1], [*filters[1:], *again]):
        before = fit.best
        for kind in kinds:
            fit = optimise(fit, starts(fit, kind, guesses))
        if _has_changed(before, fit.best, problem.rules):
            fit = _without_glitches(fit)
    if not fit.candidates:
        raise Diverged(
            "the model did not stay finite from any start. `bda run` with the same config names the cause"
        )
    if fit.chaotic:
        fit = chaos.with_noise_floor(fit)
    return _with_unscreened(fit)


def _kinds(fit: Fit) -> tuple[list[Kind], list[Kind]]:
    """The candidates that the user's statements leave: those without process noise, and those with it."""
    setups = fit.problem.setups
    if fit.chaotic:  # no path can follow the data, and a filter starts as in a run
        return [], [NOISY if all(each.prior.follows_model for each in setups) else BOTH]
    paths, filters = {
        "model": ([PLAIN], [NOISY]),
        "file": ([STARTED], [BOTH]),
        "auto": ([PLAIN, STARTED], [BOTH, NOISY]),
    }[setups[0].schedule.start]
    return paths, filters if fit.problem.unknowns.is_noise.any() else []


def _has_changed(before: Candidate | None, after: Candidate | None, rules: Rules) -> bool:
    if before is None or after is None:
        return after is not None
    return after.kind != before.kind or after.point.cost < before.point.cost - rules.tie


def _without_glitches(fit: Fit) -> Fit:
    """Fit the best candidate without its glitches until they stay the same, and then the others too."""
    best = fit.best
    assert best
    earlier = fit.candidates
    if not fit.has_outliers:
        fit = replace(fit, unscreened=earlier)
    for _ in range(fit.problem.rules.screenings):
        found = outliers.confirmed(best.likelihood, best.point)
        if all(map(np.array_equal, found, fit.outliers)):
            break
        fit = replace(fit, outliers=found, candidates={best.kind: best}, optima=())
        before = best.point
        best = descend(fit, best.kind, before.space, before.x) or best
        fit = fit.with_candidate(best)
        if best.point.distance_to(before.x) < fit.problem.rules.harmless:
            break
    for kind, each in earlier.items():
        if kind not in fit.candidates:
            space = each.point.space
            again = descend(fit, kind, space, each.point.x, target(fit, kind, space), competes=True)
            fit = fit.with_optimum(again) if again else fit
    return fit


def _with_unscreened(fit: Fit) -> Fit:
    """With the best candidate fitted to all values too, so that the report can say what rejecting did."""
    best = fit.best
    if not (best and fit.has_outliers) or best.kind in fit.unscreened:
        return fit
    whole = replace(fit, outliers=[np.zeros_like(each) for each in fit.outliers])
    found = descend(whole, best.kind, best.point.space, best.point.x)
    return replace(fit, unscreened={best.kind: found}) if found else fit
