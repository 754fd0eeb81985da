"""Who does the tiles: threads of this process, or the workers of a Dask cluster."""

import pickle
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from bda_cli.common.errors import InputError
from bda_cli.experiment.run import numerics
from bda_cli.offline.tiles import Tile, Work

T = TypeVar("T")
_PATIENCE = 0.2  # seconds between looks at whether the user wants to stop
_CONNECTING = 20  # seconds


@dataclass(frozen=True)
class Workers:
    submit: Callable[..., Any]  # `submit(task, tile)` gives the future of `task(work, tile)`
    ahead: Callable[[], int]  # how many tiles may be under way, and so in memory
    poll: Callable[[], None]

    def map(self, task: Callable[[Work, Tile], T], tiles: Iterable[Tile]) -> Iterator[tuple[Tile, T]]:
        """Each tile with its result, in their order."""
        pending: deque[tuple[Tile, Any]] = deque()
        for tile in tiles:
            pending.append((tile, self.submit(task, tile)))
            while len(pending) > self.ahead():
                yield self._finished(*pending.popleft())
        while pending:
            yield self._finished(*pending.popleft())

    def _finished(self, tile: Tile, future: Any) -> tuple[Tile, Any]:
        while True:
            self.poll()
            try:
                return tile, future.result(_PATIENCE)
            except TimeoutError:
                continue


@contextmanager
def threads(work: Work, count: int, poll: Callable[[], None]) -> Iterator[Workers]:
    pool = ThreadPoolExecutor(count, initializer=lambda: np.seterr(all="ignore"))
    try:
        yield Workers(lambda task, tile: pool.submit(task, work, tile), lambda: count, poll)
    finally:
        pool.shutdown(wait=False, cancel_futures=True)  # a tile only reads, so none need be waited for


@contextmanager
def cluster(work: Work, address: str, folder: Path, poll: Callable[[], None]) -> Iterator[Workers]:
    """The workers only read. A tile that is lost with its worker is done again, and stored once."""
    distributed = dask_distributed()
    path = folder / "work.pickle"
    path.write_bytes(pickle.dumps(work))
    try:
        where = {"scheduler_file" if Path(address).is_file() else "address": address}
        client = distributed.Client(**where, timeout=_CONNECTING, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"--scheduler {address} does not answer: {error}. Start it, or mend the address."
        ) from None
    with client:
        shared = client.submit(_loaded, path)
        slots = max(sum(client.nthreads().values()), 1)

        def submit(task: Callable[[Work, Tile], Any], tile: Tile) -> Any:
            return client.submit(_on_a_worker, task, shared, _Opaque(tile), pure=False)

        try:
            yield Workers(submit, lambda: 2 * slots, poll)
        except (distributed.KilledWorker, CancelledError) as error:
            raise InputError(
                f"The cluster at {address} was lost, or a tile ended its workers again and again"
                f" ({type(error).__name__}). Nothing was written. See their logs, and give them more memory."
            ) from None


def dask_distributed() -> Any:
    """The module. Raises `InputError` if it is not installed."""
    try:
        import distributed
    except ImportError:
        raise InputError("--scheduler needs Dask. Install it with: pip install 'bda[dask]'") from None
    return distributed


@dataclass(frozen=True)
class _Opaque:
    """Keeps Dask from searching a tile for tasks."""

    tile: Tile


def _loaded(path: Path) -> Work:
    if not path.exists():
        raise InputError(f"A worker of the cluster cannot see {path.parent}. Choose an --out that all share.")
    work: Work = pickle.loads(path.read_bytes())
    return work


def _on_a_worker(task: Callable[[Work, Tile], T], work: Work, given: _Opaque) -> T:
    with numerics():
        return task(work, given.tile)
