"""What an analysis may use, and how its work is divided to keep within that."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any

from bda_cli.common.monitor import Monitor
from bda_cli.offline.problem import Problem
from bda_cli.offline.store import Scratch
from bda_cli.offline.tiles import Tile

Progress = Callable[[str], AbstractContextManager[Callable[[float, int], None]]]

_TILE = 16e6  # bytes of all members' values in a tile. Larger ones are no quicker
_COPIES = 12  # of those, that a thread holds at a time
_TILES_FOR_A_THREAD = 4  # at least, so that all threads end at about the same time


@dataclass(frozen=True)
class Means:
    """What an analysis may use."""

    scratch: Scratch
    monitor: Monitor
    memory: float  # bytes
    scheduler: str | None
    progress: Progress


def division(problem: Problem, means: Means) -> tuple[int, float]:
    """How many threads work, and how many of a member's values a tile has."""
    threads = max(min(means.monitor.threads, int(means.memory / (_COPIES * _TILE))), 1)
    size = min(_TILE, means.memory / _COPIES) / (8 * problem.method.members)
    return threads, min(size, problem.size / (_TILES_FOR_A_THREAD * threads))


def shown(done: Iterable[tuple[Tile, Any]], problem: Problem, means: Means, title: str) -> Iterator[Any]:
    """The tiles and their results, with their progress."""
    count = 0
    with means.progress(title) as draw:
        for tile, result in done:
            count += len(tile.places) * sum(each.store.shape[1] for each in tile.fields.values())
            draw(count / problem.size, 1)
            yield tile, result
