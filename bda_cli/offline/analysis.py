"""`bda analyse`: one analysis of the members, from their files to the stores that are written back."""

import zlib
from typing import Any, NamedTuple

import numpy as np

from bda_cli.balance.learned import NOT_LOCALISED, Learned
from bda_cli.checks.solvers import unconverged
from bda_cli.common.arrays import Array
from bda_cli.common.errors import InputError, RunWarning
from bda_cli.dynamics import Layout
from bda_cli.filters import FILTERS, Filter
from bda_cli.filters.estimator import Context, Streams
from bda_cli.observations.innovation import Innovation
from bda_cli.offline import whole, workers
from bda_cli.offline.fields import Field
from bda_cli.offline.gathering import Analysed
from bda_cli.offline.in_two_passes import with_learned_balance
from bda_cli.offline.means import Means, division, shown
from bda_cli.offline.problem import Problem
from bda_cli.offline.sampling import sampled
from bda_cli.offline.screening import Screened, screened
from bda_cli.offline.tiles import Work, tiles_of


class Innovations(NamedTuple):
    """For each observed value."""

    before: Array  # y − Hz̄, or NaN for a rejected one
    after: Array
    expected: Array  # the standard deviation of the first


def analyse(problem: Problem, means: Means) -> tuple[Analysed, Innovations]:
    observed = problem.observed
    predicted = observed.predicted(lambda field, stencil: sampled(field.values.store, stencil))
    points = problem.space.points(observed.places[:, 0], observed.places[:, 1:])
    compared = screened(problem.source, observed, predicted, points)
    work = _work(problem, compared.innovation)
    members = len(predicted)
    stores = {name: each.values.store for name, each in problem.fields.items()}
    result = Analysed(
        {name: means.scratch.new((members, *each.shape[1:]), each.dtype) for name, each in stores.items()},
        {name: means.scratch.new((1, *each.shape[1:])) for name, each in stores.items()},
        warnings=list(compared.warnings),
    )
    _fill(result, problem, work, compared.innovation, means)

    result.warnings += unconverged(means.monitor.unconverged)
    if not result.reached and problem.method.assimilates:
        result.warnings.append(_unreached(problem, compared))
    held = [f"{count:,} of {name}" for name, count in result.held.items() if count]
    if held:
        result.notes.append(f"values that are held at a bound: {', '.join(held)}")
    after = _after(problem, work, result, predicted, points)
    return result, Innovations(compared.misses(predicted), compared.misses(after), compared.expected)


def _work(problem: Problem, innovation: Innovation) -> Work:
    method = problem.method
    observation = innovation.observation
    # Each analysis of a cycle needs draws of its own, although all have one seed.
    seed = problem.seed << 32 | zlib.crc32(problem.observed.values.tobytes())
    identity = np.eye(method.members)
    transform = None if len(observation.value) else identity
    if transform is None and _works_by_tiles(method) and not method.localises:
        context = Context(Layout(locations=np.zeros(method.members)), Streams.spawn(seed).filter)
        transform = method.analyse(identity, innovation.predicted, observation, context)
    points = np.asarray(innovation.places)
    return Work(
        method, problem.space, innovation.predicted, observation, points, transform, seed, problem.increments
    )


def _works_by_tiles(method: Filter) -> bool:
    """A filter of ours analyses each value by itself. Of a user's, we cannot know that."""
    return type(method) in FILTERS.values()


def _fill(result: Analysed, problem: Problem, work: Work, innovation: Innovation, means: Means) -> None:
    balance = problem.balance
    learned = isinstance(balance, Learned)
    if learned and not problem.method.localises:
        result.notes.append(NOT_LOCALISED)
    if not _works_by_tiles(problem.method) or problem.method.relaxes or (balance.acts and not learned):
        _check_fits(problem, means)
        arguments = problem.fields, problem.observed, innovation, balance, problem.on_model
        result.take(whole.analysed(work, *arguments, means.monitor))
        return
    threads, size = division(problem, means)
    if means.scheduler:
        team = workers.cluster(work, means.scheduler, means.scratch.folder, means.monitor.poll)
    else:
        team = workers.threads(work, threads, means.monitor.poll)
    with team as at_hand:
        if isinstance(balance, Learned) and work.transform is None:
            with_learned_balance(result, problem, balance, work, at_hand, size, means)
        else:
            done = at_hand.map(Work.analysed, tiles_of(problem.fields.values(), size))
            result.take(shown(done, problem, means, "Analysing"))


def _check_fits(problem: Problem, means: Means) -> None:
    reason = "A model's own balancing, inflation=auto and a plug-in need all values at once"
    remedy = "Use filter=letkf with a number as filter.inflation, and balance=learned"
    needed = whole.COPIES * 8 * problem.method.members * problem.size
    if means.scheduler:
        raise InputError(f"{reason}, so they cannot use --scheduler. {remedy}.")
    if needed > means.memory:
        raise InputError(f"{reason}: {needed / 1e9:,.1f} GB, of {means.memory / 1e9:,.1f} GB. {remedy}.")


def _unreached(problem: Problem, compared: Screened) -> RunWarning:
    if not compared.kept.any():
        cause = "all were rejected"
    elif not np.ptp(compared.innovation.predicted, axis=0).any():
        cause = "the members all predict the same for them"
    else:
        unit = "km" if problem.space.spherical else "the unit of the coordinates"
        cause = f"none lies within twice the half-width of one. filter.half_width is in {unit}"
    return RunWarning("nothing-analysed", f"No observation reaches any cell: {cause}.")


def _after(problem: Problem, work: Work, result: Analysed, predicted: Array, points: Array) -> Array:
    """What the analysed members predict. The table's own predictions are analysed where they lie."""

    def sample(field: Field, stencil: Any) -> Array:
        if field.name not in result.members:
            return sampled(field.values.store, stencil)
        written = sampled(result.members[field.name], stencil)
        return written + sampled(field.values.store, stencil) if problem.increments else written

    after = problem.observed.predicted(sample)
    given = problem.observed.is_given
    if given.any():
        after[:, given] = work.at(np.ascontiguousarray(predicted[:, given]), points[given])
    return after
