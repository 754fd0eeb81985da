"""`bda analyse`: one analysis of the members, from their files to the stores that are written back."""

import math
import zlib
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from bda_cli.balance.learned import NOT_LOCALISED, Learned
from bda_cli.checks.solvers import unconverged
from bda_cli.common.arrays import Array
from bda_cli.common.errors import InputError, RunWarning
from bda_cli.common.monitor import Monitor
from bda_cli.dynamics import Layout
from bda_cli.filters import FILTERS, Filter
from bda_cli.filters.estimator import Context, Streams
from bda_cli.observations.innovation import Innovation
from bda_cli.offline import balancing, whole, workers
from bda_cli.offline.fields import Field
from bda_cli.offline.problem import Problem
from bda_cli.offline.sampling import sampled
from bda_cli.offline.screening import Screened, screened
from bda_cli.offline.store import Scratch, Store
from bda_cli.offline.tiles import Result, Tile, Work, tiles_of

Progress = Callable[[str], AbstractContextManager[Callable[[float, int], None]]]

_TILE = 16e6  # bytes of all members' values in a tile. Larger ones are no quicker
_COPIES = 12  # of those, that a thread holds at a time
_TILES_FOR_A_THREAD = 4  # at least, so that all threads end at about the same time


@dataclass
class Analysed:
    """The result, which is gathered tile by tile. The stores are by field."""

    members: dict[str, Store]  # what is written: the analysis, or that less the forecast
    increments: dict[str, Store]  # of the mean
    balancing: dict[str, Store] = field(default_factory=dict)  # how far learned balance has moved the mean
    balance: dict[str, Any] = field(default_factory=dict)  # its figures
    held: Counter[str] = field(default_factory=Counter)  # values at a bound
    wet: int = 0  # values of a member
    reached: bool = False
    notes: list[str] = field(default_factory=list)
    warnings: list[RunWarning] = field(default_factory=list)

    def take(self, results: Iterable[tuple[Tile, Result]]) -> None:
        for tile, result in results:
            self.reached |= result.reached
            for name, done in result.fields.items():
                self.members[name].put_rows(tile.rows, done.values)
                self.increments[name].put_rows(tile.rows, done.increment)
                self.held[name] += done.held
                self.wet += int(np.isfinite(done.increment).sum())


class Innovations(NamedTuple):
    """For each observed value."""

    before: Array  # y − Hz̄, or NaN for a rejected one
    after: Array
    expected: Array  # the standard deviation of the first


@dataclass(frozen=True)
class Means:
    """What an analysis may use."""

    scratch: Scratch
    monitor: Monitor
    memory: float  # bytes
    scheduler: str | None
    progress: Progress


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
    threads, size = _division(problem, means)
    if means.scheduler:
        team = workers.cluster(work, means.scheduler, means.scratch.folder, means.monitor.poll)
    else:
        team = workers.threads(work, threads, means.monitor.poll)
    with team as at_hand:
        if isinstance(balance, Learned) and work.transform is None:
            _with_learned_balance(result, problem, balance, work, at_hand, size, means)
        else:
            done = at_hand.map(Work.analysed, tiles_of(problem.fields.values(), size))
            result.take(_shown(done, problem, means, "Analysing"))


def _check_fits(problem: Problem, means: Means) -> None:
    reason = "A model's own balancing, inflation=auto and a plug-in need all values at once"
    remedy = "Use filter=letkf with a number as filter.inflation, and balance=learned"
    needed = whole.COPIES * 8 * problem.method.members * problem.size
    if means.scheduler:
        raise InputError(f"{reason}, so they cannot use --scheduler. {remedy}.")
    if needed > means.memory:
        raise InputError(f"{reason}: {needed / 1e9:,.1f} GB, of {means.memory / 1e9:,.1f} GB. {remedy}.")


def _division(problem: Problem, means: Means) -> tuple[int, float]:
    """How many threads work, and how many of a member's values a tile has."""
    threads = max(min(means.monitor.threads, int(means.memory / (_COPIES * _TILE))), 1)
    size = min(_TILE, means.memory / _COPIES) / (8 * problem.method.members)
    return threads, min(size, problem.size / (_TILES_FOR_A_THREAD * threads))


def _shown(done: Iterable[tuple[Tile, Any]], problem: Problem, means: Means, title: str) -> Iterator[Any]:
    """The tiles and their results, with their progress."""
    count = 0
    with means.progress(title) as draw:
        for tile, result in done:
            count += len(tile.places) * sum(each.store.shape[1] for each in tile.fields.values())
            draw(count / problem.size, 1)
            yield tile, result


def _with_learned_balance(
    result: Analysed,
    problem: Problem,
    method: Learned,
    work: Work,
    team: workers.Workers,
    size: float,
    means: Means,
) -> None:
    """The filter's own analysis is stored and balanced, and only then finished."""
    fields = problem.fields
    maps = balancing.maps_of(method, fields)
    balancing.check_memory(maps, len(work.predicted), means.memory)
    raw = {name: means.scratch.new(each.shape) for name, each in result.members.items()}
    for tile, analyses in _shown(
        team.map(Work.raw, tiles_of(fields.values(), size)), problem, means, "Analysing"
    ):
        for name, analysis in zip(tile.fields, analyses, strict=True):
            raw[name].put_rows(tile.rows, analysis)
    with means.progress("Balancing") as draw:
        draw(0, 1)
        T = (
            None
            if maps.is_section
            else balancing.filter_weights(maps, len(work.predicted), team, means.scratch, size)
        )
        draw(0.4, 1)
        found = balancing.balanced(method, maps, work, raw, T, means.monitor, means.memory)
    means.monitor.count("learned balance", found.unconverged)

    result.balancing = {name: means.scratch.new(result.increments[name].shape) for name in maps.fields}
    finish = _Finish(maps, found.change, raw, result.balancing)
    with workers.threads(work, _division(problem, means)[0], means.monitor.poll) as here:
        squares = {name: np.zeros(3) for name in maps.fields}
        for tile, (done, own) in _shown(
            here.map(finish, tiles_of(fields.values(), size)), problem, means, "Finishing"
        ):
            result.take([(tile, done)])
            for name, each in own.items():
                squares[name] += each
    moved = {name: math.sqrt(each[0] / max(each[2], 1)) for name, each in squares.items()}
    shares = {name: math.sqrt(each[0] / each[1]) if each[1] else 0.0 for name, each in squares.items()}
    result.balance = {"before": found.before, "after": found.after, "moved": moved, "share": shares}
    result.notes += _report(result.balance, found.rows_left)


@dataclass(frozen=True)
class _Finish:
    """Adds the balancing to the filter's own analysis of a tile, and finishes that."""

    maps: balancing.Maps
    change: Array
    raw: Mapping[str, Store]
    means: Mapping[str, Store]  # that get the mean of the change

    def __call__(self, work: Work, tile: Tile) -> tuple[Result, dict[str, Array]]:
        """With, for each field, the squares of that change and of the filter's own, and their number."""
        forecast = work.forecast(tile)
        analyses = []
        squares = {}
        for name, before in zip(tile.fields, tile.split(forecast), strict=True):
            analysis = self.raw[name].rows(tile.rows).reshape(before.shape)
            if name in self.means:
                varying = np.ptp(before, axis=0) > 0
                change = np.where(varying, self.maps.on_levels(name, tile.rows, self.change), 0)
                own = np.where(varying, analysis - before, 0)
                squares[name] = np.array(
                    [np.vdot(change, change), np.vdot(own, own), len(own) * varying.sum()]
                )
                self.means[name].put_rows(tile.rows, change.mean(axis=0) + 0 * before[0])
                analysis += change
            analyses.append(analysis.reshape(len(forecast), -1))
        return work.finished(tile, forecast, np.hstack(analyses)), squares


def _report(figures: Mapping[str, Any], rows_left: int) -> list[str]:
    moved = (
        f"{name} by {size:.3g} ({figures['share'][name]:.0%})" for name, size in figures["moved"].items()
    )
    notes = [
        f"the analysis broke the learned relations by {figures['before']:.3g} times their spread, and after"
        f" balancing by {figures['after']:.3g}",
        f"balancing moved, as an rms and a share of the filter's own change: {', '.join(moved)}",
    ]
    if rows_left:
        notes.append(
            f"{rows_left:,} row(s) of the grid have too few samples of the relations, and are not balanced"
        )
    return notes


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
