"""One seed of an experiment, computed in batches so that memory does not grow with the duration."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy as np

from bda_cli.common.arrays import Array
from bda_cli.common.errors import Diverged, Interrupted
from bda_cli.common.monitor import Monitor
from bda_cli.estimation.smoother import Smoother
from bda_cli.estimation.tracker import Record
from bda_cli.experiment.diagnostics import Series
from bda_cli.experiment.doubts import Watch
from bda_cli.experiment.setup import Setup
from bda_cli.experiment.summary import outlook, smoothed, summarise
from bda_cli.experiment.trajectory import Trajectory
from bda_cli.experiment.twin import Simulation, Twin
from bda_cli.filters.estimator import Streams

_BATCH_VALUES = 100_000  # small enough for the diagnostics to stay in the processor's cache


class Run:
    """Iterate over `batches()`. If it raises `Diverged` or `Interrupted`, it first yields what it has."""

    def __init__(self, setup: Setup, seed: int, monitor: Monitor | None = None) -> None:
        self.setup, self.monitor, self.streams = setup, monitor or Monitor(), Streams.spawn(seed)
        self.done = 0  # analysis times
        self.is_between_batches = True  # and not part of the way through one, where it cannot go on
        experiment, schedule = setup.experiment, setup.schedule
        self.twin = (
            Twin(setup.truth, experiment.truth, setup.observed_as or schedule, self.streams, self.monitor)
            if setup.truth
            else None
        )
        self.tracker = setup.tracker(self.streams, self.monitor)
        self.watch = Watch(setup, self.tracker, self.twin, self.monitor)
        self.smoother = Smoother() if experiment.smooth else None
        self.trajectory, flow = None, self.tracker.gauge.flow
        if every := experiment.output.every:
            truth = self.twin.flow if self.twin else None
            flow.recorder = self.trajectory = Trajectory(
                flow, truth, schedule, every, self.tracker.latest.members
            )
            self.trajectory.commit(0.0, self.twin.state if self.twin else None)

    def batches(self) -> Iterator[Series]:
        setup = self.setup
        size = setup.members * setup.system.width
        if every := setup.experiment.output.every:
            size *= 1 + int(setup.steps / every)
        np.empty(20 * _BATCH_VALUES)  # once it has freed a block this large, glibc reuses the batches' pages
        # The truth of a batch is computed first, and progress should not stall on it.
        count = max(1, min(_BATCH_VALUES // size, int(1e7 / max(setup.steps, 1))))
        while self.done < len(setup.schedule.times):
            with numerics():
                series, stop = self._batch(slice(self.done, self.done + count))
            self.is_between_batches = not stop
            if series:
                yield series
            if stop:
                raise stop
        with numerics():
            after = smoothed(setup, self.tracker, self.smoother) if self.smoother else {}
            after |= outlook(setup, self.tracker, self.watch)
        for name, variance in setup.added_variances.items():
            after[name] = np.sqrt(after[name] ** 2 + variance[: len(after[name])])
        if after:
            yield after

    def _batch(self, rows: slice) -> tuple[Series, Exception | None]:
        times, records = self.setup.schedule.times[rows], list[Record]()
        true_start = self.twin.state if self.twin else None
        data = self.twin.advance(times) if self.twin else None
        values = data.values if data else self._measured(rows)
        stop: Exception | None = None
        try:
            for time, row in zip(times.tolist(), values, strict=False):
                self._step(time, row, records, true_start)
                true_start = data.states[len(records) - 1] if data else None
            if data and data.failure is not None:
                stop = self._diverged("truth", data.failure)
        except (Diverged, np.linalg.LinAlgError) as error:
            stop = self._diverged("ensemble", str(error) * isinstance(error, Diverged))
        except Interrupted as interruption:
            stop = interruption
        return self._summary(records, times, values, data), stop

    def _step(self, time: float, values: Array, records: list[Record], true_start: Array | None) -> None:
        self.monitor.poll()
        start = self.tracker.time
        records.append(self.tracker.step(time, values, self.setup.schedule.variance_in(self.done)))
        if self.smoother:
            self.smoother.add(records[-1])
        if self.trajectory:
            self.trajectory.commit(start, true_start)
        self.done += 1

    def _measured(self, rows: slice) -> Array:
        assert self.setup.schedule.values is not None
        return self.setup.schedule.values[rows]

    def _summary(self, records: list[Record], times: Array, values: Array, data: Simulation | None) -> Series:
        if not (count := len(records)):
            return {}
        truth = data.states[:count] if data else None
        series = summarise(self.setup, records, times[:count], truth, values[:count], self.streams.ranks)
        self.watch.see(records, times[:count], series)
        return series | (self.trajectory.drain() if self.trajectory else {})

    def _diverged(self, culprit: str, cause: str) -> Diverged:
        schedule = self.setup.schedule
        when = (
            f"{schedule.times[self.done]:.10g} from the start"
            if schedule.dates
            else f"{schedule.clock(schedule.times[self.done]):.10g}"
        )
        if culprit == "ensemble":
            cause = self.watch.runaway() or cause
        return Diverged(f"the {culprit} stopped being finite by time {when}" + f": {cause}" * bool(cause))


@contextmanager
def numerics() -> Iterator[None]:
    """BLAS runs on one thread: the matrices are small, and its sums would depend on the thread count."""
    with np.errstate(all="ignore"), _blas().limit(limits=1):
        yield


@cache
def _blas() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
