"""One seed of an experiment, computed in batches so that memory does not grow with the duration."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from bda_cli.common.arrays import Array
from bda_cli.common.errors import Diverged, Interrupted
from bda_cli.common.monitor import Monitor
from bda_cli.experiment.cycle import Cycle, Record, SmootherCycle
from bda_cli.experiment.diagnostics import Series
from bda_cli.experiment.randomness import Streams, initial_ensemble
from bda_cli.experiment.setup import Setup
from bda_cli.experiment.summary import summarise
from bda_cli.experiment.trajectory import Trajectory
from bda_cli.experiment.twin import Twin
from bda_cli.filters import Context, Ienks
from bda_cli.integrators import Propagator
from bda_cli.observations import Observation

_BATCH_VALUES = 100_000  # small enough for the diagnostics to stay in the processor's cache


class Run:
    """Iterate over `batches()`. If it raises `Diverged` or `Interrupted`, it first yields what it has."""

    def __init__(self, setup: Setup, seed: int, monitor: Monitor | None = None) -> None:
        self.setup, self.monitor, self.streams = setup, monitor or Monitor(), Streams.spawn(seed)
        self.done = 0  # analysis times
        experiment = setup.experiment
        propagator = Propagator(setup.system, experiment.integrator, self.monitor)
        truth = replace(setup.truth, monitor=self.monitor) if setup.truth else None
        self.twin = Twin(truth, setup.schedule, experiment.truth.variance, self.streams) if truth else None
        ensemble = initial_ensemble(setup, self.streams, self.monitor)
        every = experiment.output.every
        self.trajectory = Trajectory(propagator, truth, every, ensemble) if every else None
        if self.trajectory:
            self.trajectory.commit(setup.schedule.origin, self.twin.state if self.twin else None)
        self.cycle = (SmootherCycle if isinstance(experiment.filter, Ienks) else Cycle)(
            filter=experiment.filter,  # type: ignore[arg-type]
            balancer=setup.balancer(propagator),
            propagator=propagator,
            forecaster=self.trajectory or propagator,
            streams=self.streams,
            context=Context(setup.system, self.streams.filter),
            ensemble=ensemble,
            prior_spread=ensemble[:, setup.system.dimension :].std(axis=0).tolist(),
        )

    def batches(self) -> Iterator[Series]:
        schedule, experiment = self.setup.schedule, self.setup.experiment
        size = experiment.filter.members * self.setup.width
        if experiment.output.every:
            size *= 1 + int(schedule.interval / experiment.integrator.dt / experiment.output.every)
        # The truth of a batch is computed first, and progress should not stall on it.
        count = max(1, min(_BATCH_VALUES // size, int(1e7 * experiment.integrator.dt / schedule.interval)))
        for first in range(0, len(schedule.times), count):
            with np.errstate(all="ignore"), _blas().limit(limits=1):
                series, stop = self._batch(first, min(first + count, len(schedule.times)))
            if series:
                yield series
            if stop:
                raise stop

    def _batch(self, first: int, last: int) -> tuple[Series, Exception | None]:
        schedule = self.setup.schedule
        times = [float(schedule.times[first - 1]) if first else 0.0, *schedule.times[first:last].tolist()]
        records: list[Record] = []
        truth = None
        stop: Exception | None = None
        if self.twin:
            truth, values = self.twin.advance(last - first)
        else:
            assert schedule.values is not None
            values = schedule.values[first:last]
        try:
            for k, observation in enumerate(self._observations(values)):
                self.monitor.poll()
                records.append(self.cycle.advance(times[k + 1] - times[k], observation))
                if self.trajectory:
                    self.trajectory.commit(schedule.origin + times[k], None if truth is None else truth[k])
                self.done += 1
            culprit = "truth" if len(values) < last - first else None
        except (Diverged, np.linalg.LinAlgError):
            culprit = "ensemble"
        except Interrupted as interruption:
            culprit, stop = None, interruption
        if culprit:
            when = schedule.origin + times[len(records) + 1]
            stop = Diverged(f"the {culprit} stopped being finite by time {when:.10g}")
        count = len(records)
        if not count:
            return {}, stop
        true_states = None if truth is None else truth[1 : count + 1]
        elapsed = np.array(times[1 : count + 1])
        series = summarise(self.setup, records, elapsed, true_states, values[:count], self.streams.ranks)
        return series | (self.trajectory.drain() if self.trajectory else {}), stop

    def _observations(self, values: Array) -> Iterator[Observation]:
        variance, index = self.setup.schedule.variance, self.setup.schedule.index
        present = np.isfinite(values)
        gaps = set(np.nonzero(~present)[0].tolist())
        for row, value in enumerate(values):
            if row not in gaps:
                yield Observation(value, variance, index)
            else:
                yield Observation(value[present[row]], variance[present[row]], index[present[row]])


@cache
def _blas() -> Any:
    """BLAS runs on one thread: the matrices are small, and its sums would depend on the thread count."""
    import scipy.linalg  # noqa: F401 (loads the BLAS that compiled code calls)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
