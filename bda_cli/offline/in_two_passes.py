"""An analysis with learned balance, which needs all tiles before any can be finished."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from bda_cli.balance.learned import Learned
from bda_cli.common.arrays import Array
from bda_cli.offline import balancing, workers
from bda_cli.offline.gathering import Analysed
from bda_cli.offline.means import Means, division, shown
from bda_cli.offline.problem import Problem
from bda_cli.offline.store import Store
from bda_cli.offline.tiles import Result, Tile, Work, tiles_of


def with_learned_balance(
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
    for tile, analyses in shown(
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
    with workers.threads(work, division(problem, means)[0], means.monitor.poll) as here:
        squares = {name: np.zeros(3) for name in maps.fields}
        for tile, (done, own) in shown(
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
