"""The one way to start: the model's own start unless the data reject it, and else an estimate from them."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from bda_cli.common.angles import wrapped
from bda_cli.common.arrays import Array, Mask
from bda_cli.dynamics.scales import DENSE
from bda_cli.estimation.first_rows import FirstRows, Solution, chi_square_limit
from bda_cli.estimation.simulation import Simulation
from bda_cli.estimation.spread import natural_spread
from bda_cli.filters.prior import InitialPrior
from bda_cli.observations import Schedule


@dataclass(frozen=True)
class StartRules:
    # A start that is kept is as uncertain as one measurement, and a stated number never by more than this
    # share of itself. Otherwise noisy counts would undo a first case of exactly 1.
    kept: float = 0.1
    # The rows and the values that are looked at, at most. Densely sampled data need many to show a velocity.
    rows: int = 1024
    python_rows: int = 32
    values: int = 4096
    # Rows that confirm an estimate. If the path follows fewer, the first rows may be wild ones.
    confirming: int = 16
    # How many of the first rows may be: a burst of outliers, and one more that they spoil a velocity with.
    wild_rows: int = 4
    # Random starts, for outputs that the model's own start is too far from.
    attempts: int = 20


def initial_prior(
    stated: InitialPrior,
    simulation: Simulation,
    schedule: Schedule,
    least: float = 0.0,
    rules: StartRules | None = None,
) -> InitialPrior:
    """`stated` is the model's start and the parameters' priors, with a spread of NaN where none is given.

    The `simulation` covers the whole schedule. A twin's truth has the spread `least` around that start.
    """
    system = simulation.propagator.system
    rules = rules or StartRules()
    n = system.dimension
    unstated = np.isnan(stated.spread)

    variance = _first_variance(stated, simulation, schedule)

    def natural(state: Array, moving: bool) -> Array:
        spread = natural_spread(system, state, simulation.operator, variance, schedule.interval, moving)
        return np.append(spread, stated.spread[n:])

    if schedule.values is None:
        spread = np.maximum(natural(stated.mean, True), least) if unstated.any() else 0
        return replace(stated, spread=np.where(unstated, spread, stated.spread))
    if schedule.network:
        return _for_scattered_values(stated, simulation, schedule) if unstated.any() else stated
    tight = np.minimum(
        natural(stated.mean, False), np.where(stated.mean != 0, rules.kept * np.abs(stated.mean), np.inf)
    )
    kept = replace(stated, spread=np.where(unstated, tight, stated.spread))
    if schedule.start == "model":
        return replace(kept, verified=False)
    simulation = _shortened(
        replace(simulation, values=np.where(schedule.sides, np.nan, simulation.values)), rules
    )
    if not simulation.present.any():  # all values lie at a limit, and so tell no start
        return replace(kept, verified=False)
    errors = np.sqrt(schedule.rough_variances[: len(simulation.times)])
    first = replace(simulation, times=simulation.times[:1], values=simulation.values[:1])
    arrived = first.refined(stated.mean, errors[0][first.present[0]]).path(stated.mean[None])[0, 0]
    arrived = arrived if np.isfinite(arrived).all() else stated.mean
    guess = replace(
        stated, mean=arrived, spread=natural(arrived, True), time=float(first.times[0]), follows_model=False
    )
    if n > DENSE:
        return _for_a_large_system(kept, guess, simulation, errors, schedule.start == "auto")
    problem, solution = _estimated(guess, simulation, errors, natural(arrived, False), rules)
    if schedule.start == "auto" and not _contradicts(
        problem, solution, replace(stated, spread=np.nan_to_num(stated.spread))
    ):
        return kept
    if not solution.values:
        return replace(problem.prior, verified=False)
    # With the information of one row (Kass and Wasserman), it does no harm that the filter sees them all
    # again.
    spread = problem.spread(solution, 1 / max(solution.rows, rules.wild_rows))
    mean = problem.states(np.append(solution.u[:n], np.zeros(len(spread) - n))[None])[0]
    return replace(guess, mean=mean, spread=np.append(spread[:n], stated.spread[n:]))


def _first_variance(stated: InitialPrior, simulation: Simulation, schedule: Schedule) -> Array:
    """That of each quantity's first measurement, in its own unit."""
    if schedule.errors is None:
        return schedule.variance
    if schedule.values is not None:
        first = np.isnan(schedule.values).argmin(axis=0)
        return np.asarray(schedule.rough_variances[first, np.arange(len(first))])
    system = simulation.propagator.system
    times = simulation.times[:1]
    predicted = system.observe(
        replace(simulation, times=times).path(stated.mean[None]), schedule.index, times
    )[0, 0]
    return schedule.errors.absolute(schedule.variance, np.where(np.abs(predicted) > 0, predicted, 1))


def _shortened(simulation: Simulation, rules: StartRules) -> Simulation:
    """Over the rows that are looked at."""
    most = rules.rows if simulation.propagator.system.stepper.compiled else rules.python_rows
    counts = np.cumsum(simulation.present.sum(axis=1))
    rows = max(min(int(counts.searchsorted(rules.values)), int(counts.searchsorted(1)) + most), 3)
    return replace(simulation, times=simulation.times[:rows], values=simulation.values[:rows])


def _centred(guess: InitialPrior, simulation: Simulation, errors: Array) -> InitialPrior:
    """With each measured component at its first value, and as uncertain as its values vary."""
    system = simulation.propagator.system
    mean = guess.mean.copy()
    spread = guess.spread.copy()
    for k, (i, column) in enumerate(zip(simulation.operator.index, simulation.values.T, strict=True)):
        values = column[~np.isnan(column)]
        if i < system.dimension and len(values):
            mean[i] = values[0]
            spread[i] = max(values.std(), 2 * errors[0, k])
    known = spread[spread > 0]
    fallback = np.where(mean != 0, np.abs(mean), known.max() if len(known) else 1)
    seen = (simulation.operator.index >= system.dimension).any()  # an output may be flat at the guess
    return replace(guess, mean=mean, spread=np.where((spread == 0) & seen, fallback, spread))


def _estimated(
    guess: InitialPrior, simulation: Simulation, errors: Array, wanted: Array, rules: StartRules
) -> tuple[FirstRows, Solution]:
    """The start whose path follows the most rows, or enough of them for the `wanted` spreads."""
    system = simulation.propagator.system
    found = []
    guessed = np.arange(system.width) < system.dimension
    enough = min(rules.confirming, len(simulation.times))
    filled = np.flatnonzero(simulation.present.any(axis=1))
    for skipped in filled[: rules.wild_rows + 1 if enough == rules.confirming else 1]:
        later = replace(
            simulation, values=np.where(np.arange(len(errors))[:, None] < skipped, np.nan, simulation.values)
        )
        problem = FirstRows(later, errors, _centred(guess, later, errors), guessed)
        found.append((problem, _longest(problem, skipped, wanted, rules)))
        if found[-1][1].rows >= enough:
            return found[-1]
    return found[0]


def _longest(problem: FirstRows, skipped: int, wanted: Array, rules: StartRules) -> Solution:
    """Fit more and more rows, until the path no longer follows them, or they have settled the start."""
    system = problem.simulation.propagator.system
    prior = problem.prior
    rng = np.random.default_rng(0)
    N = system.coordinates
    origin = np.zeros(system.width)
    best = problem.solve(skipped + 1, Solution(origin))
    for attempt in range(
        rules.attempts if (problem.simulation.operator.index >= system.dimension).any() else 0
    ):
        if best.agrees:
            break
        u = origin.copy()
        reach = (np.abs(prior.mean[:N]).max() or 1) * (1 + attempt % 3)
        np.divide(reach * rng.standard_normal(N), prior.spread[:N], out=u[:N], where=prior.spread[:N] > 0)
        best = min(best, problem.solve(skipped + 1, Solution(u)), key=lambda each: each.chi_square)
    for rows in _doubling(skipped, len(problem.simulation.times)):
        # The first rows count whatever their misfit: there is nothing else to tell a velocity from.
        longer = problem.solve(rows, best)
        if not (longer.agrees or (longer.values and rows <= skipped + system.order)):
            break
        best = longer
        if rows >= rules.confirming and (problem.spread(best) <= wanted)[problem.guessed].all():
            break
    return best


def _doubling(skipped: int, most: int) -> Iterator[int]:
    rows = 1
    while skipped + rows < most:
        rows *= 2
        yield min(skipped + rows, most)


def _contradicts(free: FirstRows, solution: Solution, stated: InitialPrior) -> bool:
    """The likelihood ratio test of the stated start against a free one, on the same rows."""
    if not solution.values:
        return False
    given = replace(free, prior=stated, guessed=np.zeros(len(stated.mean), bool))
    near = Solution(0 * solution.u)
    for rows in (*_doubling(0, solution.rows), solution.rows)[: -1 if solution.rows > 1 else None]:
        near = given.solve(rows, near)
    return near.chi_square - solution.chi_square > chi_square_limit(int(free.guessed.sum()))


def _for_scattered_values(stated: InitialPrior, simulation: Simulation, schedule: Schedule) -> InitialPrior:
    """The model's start, with each field as uncertain as its first values miss it, or as their errors."""
    system = simulation.propagator.system
    assert schedule.network
    row = int(simulation.present.any(axis=1).argmax())
    first = replace(simulation, times=simulation.times[: row + 1], values=simulation.values[: row + 1])
    squares = np.fmax((first.values[row] - first.predicted(stated.mean[None])[0, row]) ** 2, 0)
    variances = schedule.rough_variances[row]
    fields = np.where(first.present[row], schedule.network.fields, -1)
    known = {i: max(squares[fields == i].mean(), variances[fields == i].mean()) for i in set(fields) - {-1}}
    count = len(system.fields) or 1
    spreads = np.sqrt([known.get(i, np.median(list(known.values()))) for i in range(count)])
    spread = np.append(spreads.repeat(system.dimension // count), stated.spread[system.dimension :])
    return replace(stated, spread=np.where(np.isnan(stated.spread), spread, stated.spread))


def _for_a_large_system(
    kept: InitialPrior, guess: InitialPrior, simulation: Simulation, errors: Array, may_keep: bool
) -> InitialPrior:
    """Too large for least squares. The first row alone decides, and gives the components that it measures."""
    n = simulation.propagator.system.dimension
    row = int(simulation.present.any(axis=1).argmax())
    measured: Mask = simulation.present[row] & (simulation.operator.index < n)
    index = simulation.operator.index[measured]
    values = simulation.values[row, measured]
    error = errors[row, measured]
    misses = values - guess.mean[index]
    misses = np.where(np.isin(np.flatnonzero(measured), simulation.operator.angles), wrapped(misses), misses)
    if may_keep and np.sum(misses**2 / (error**2 + kept.spread[index] ** 2)) < chi_square_limit(len(index)):
        return kept
    mean = guess.mean.copy()
    spread = np.maximum(guess.spread, kept.spread)
    spread[:n] = np.maximum(spread[:n], np.sqrt(np.mean(misses**2)) if len(misses) else 0)
    mean[index] = values
    spread[index] = 2 * error
    return replace(guess, mean=mean, spread=spread)
