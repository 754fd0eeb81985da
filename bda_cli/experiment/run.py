"""One seed of an experiment, computed in batches so that memory does not grow with the duration."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from bda_cli.checks import tracking
from bda_cli.checks.growth import growing_errors
from bda_cli.checks.history import History
from bda_cli.checks.solvers import step_warnings, unconverged
from bda_cli.checks.thresholds import LIMITS
from bda_cli.common.arrays import Array
from bda_cli.common.errors import Diverged, InputError, Interrupted, RunWarning
from bda_cli.common.foreign import blame
from bda_cli.common.monitor import Monitor
from bda_cli.estimation.cycle import Record, scan
from bda_cli.estimation.smoother import Smoother
from bda_cli.experiment import leads
from bda_cli.experiment.diagnostics import Series
from bda_cli.experiment.setup import Setup
from bda_cli.experiment.summary import horizon, smoothed, summarise
from bda_cli.experiment.trajectory import trajectory
from bda_cli.experiment.twin import Twin
from bda_cli.filters.estimator import Streams
from bda_cli.observations import Schedule
from bda_cli.observations.operator import batches

_BATCH_VALUES = 100_000  # small enough for the diagnostics to stay in the processor's cache


class _Batch(NamedTuple):
    """Rows that are summarised together."""

    true_start: Array | None
    truth: Array | None
    observed: Schedule
    failure: str | None  # why the truth ends within them
    records: list[Record]  # so far


class Run:
    """Iterate over `batches()`. If it raises `Diverged` or `Interrupted`, it first yields what it has."""

    def __init__(self, setup: Setup, seed: int, monitor: Monitor | None = None) -> None:
        self.setup = setup
        self.monitor = monitor or Monitor()
        self.streams = Streams.spawn(seed)
        self.done = 0  # analysis times
        self.can_go_on = True  # which it cannot from the middle of an analysis
        self._open: _Batch | None = None  # the batch in which it has paused
        experiment = setup.experiment
        schedule = setup.schedule
        self.twin = Twin(setup, self.streams, self.monitor) if setup.truth else None
        self.cycle, state = setup.begin(self.streams, self.monitor)
        self.history = History(
            experiment.filter, schedule, setup.scored, setup.fitted, state, not setup.other_truth
        )
        self.smoother = Smoother() if experiment.smooth else None
        self.forecasts: leads.Forecasts = ()
        self.ended_early: RunWarning | None = None  # of the forecast over the horizon

    def warnings(self, complete: bool = True) -> list[RunWarning]:
        """Every reason to doubt the run so far. A check that fails is one, and costs no result."""
        checks = [self._stated_doubts, self._balancing_doubts, self._solver_doubts]
        if complete and self.setup.experiment.filter.assimilates:
            checks += [self._tracking_doubts, self._error_doubts]
        found: list[RunWarning | None] = []
        for check in checks:
            try:
                found += check()
            except Interrupted:
                break
            except Exception as error:
                found.append(failed_check(error))
        return [each for each in dict.fromkeys([*found, self.ended_early]) if each]

    def _stated_doubts(self) -> list[RunWarning | None]:
        return [*self.setup.schedule.warnings, self.history.method.flaw]

    def _balancing_doubts(self) -> list[RunWarning | None]:
        return [*tracking.balancing(self.history)]

    def _solver_doubts(self) -> list[RunWarning | None]:
        setup = self.setup
        state = self.history.state
        seen = self.history.innovations
        found: list[RunWarning | None] = []
        if not self.history.imbalance:  # or else the members are too wild for any step
            lost = seen.lost > LIMITS.lost * seen.analyses
            propagator = state.model.flow.propagator
            found += step_warnings(
                state.errors, propagator, setup.chooses_step, lost=lost, shared=setup.shares_step
            )
        if self.twin:
            found += self.twin.warnings()
        return [*found, *unconverged(self.monitor.unconverged)]

    def _tracking_doubts(self) -> list[RunWarning | None]:
        return [tracking.gravest(self.history)]

    def _error_doubts(self) -> list[RunWarning | None]:
        setup = self.setup
        if setup.fitted or not self.history.differences:  # a fit has tested its own
            return []
        return [growing_errors(setup.system, setup.schedule, *np.hstack(self.history.differences))]

    def batches(self, pause: Callable[[], bool] = lambda: False) -> Iterator[Series]:
        """Where `pause()` holds after an analysis, it yields an empty one, so that the run can be saved."""
        setup = self.setup
        size = setup.members * max(setup.system.width, len(setup.schedule.index))
        every = setup.experiment.output.every
        if every:
            size *= 1 + int(setup.steps / every)
        np.empty(20 * _BATCH_VALUES)  # once it has freed a block this large, glibc reuses the batches' pages
        # The truth of a batch is computed first, and progress should not stall on it.
        count = max(1, min(_BATCH_VALUES // size, int(1e7 / max(setup.steps, 1))))
        while self.done < len(setup.schedule.times):
            with numerics():
                series, stop = self._batch(slice(self.done, self.done + count), pause)
            self.can_go_on = not stop
            if series or self._open:
                yield series
            if stop:
                raise stop
        with numerics():
            after = smoothed(setup, self.smoother) if self.smoother else {}
            forecast, self.ended_early = horizon(setup, self.cycle, self.history.state, self.streams)
            after |= forecast
        for name in after.keys() & setup.added_variances.keys():
            after[name] = np.sqrt(after[name] ** 2 + setup.added_variances[name][: len(after[name])])
        if after:
            yield after

    def _batch(self, rows: slice, pause: Callable[[], bool]) -> tuple[Series, Exception | None]:
        """The series of these rows or of the open batch, as far as the run gets; and why no further."""
        batch = self._open or self._begun(rows)
        true_start, truth, observed, failure, records = batch
        stop = self._scan(batch, pause)
        self._open = batch if not stop and len(records) < len(observed.times) else None
        if self._open:
            return {}, None
        series: Series = {}
        if records:
            reached = slice(len(records))
            truth = None if truth is None else truth[reached]
            series = self._summarised(records, observed.part(reached), truth, true_start)
        if isinstance(stop, Diverged | np.linalg.LinAlgError):
            own_cause = str(stop) if isinstance(stop, Diverged) else ""
            stop = self._diverged("ensemble", tracking.runaway(self.history) or own_cause)
        elif failure is not None and not stop:
            stop = self._diverged("truth", failure)
        return series, stop

    def _begun(self, rows: slice) -> _Batch:
        if not self.twin:
            return _Batch(None, None, self.setup.schedule.part(rows), None, [])
        true_start = self.twin.state
        return _Batch(true_start, *self.twin.advance(rows), [])

    def _scan(self, batch: _Batch, pause: Callable[[], bool]) -> Exception | None:
        """Add to the batch's records. Returns what has ended the run, if anything has."""
        records = batch.records
        state = records[-1].state if records else self.history.state
        rows = islice(batches(self.setup.system, batch.observed), len(records), None)
        try:
            for record in scan(self.cycle, state, rows, self.streams):
                records.append(record)
                self.done += 1
                if pause():
                    break
        except (Diverged, np.linalg.LinAlgError, Interrupted) as error:
            return error
        return None

    def _summarised(
        self, records: list[Record], observed: Schedule, truth: Array | None, true_start: Array | None
    ) -> Series:
        """The series of the records, which also join the history and the smoother."""
        setup = self.setup
        series = summarise(setup, records, observed, truth, self.streams.ranks)
        if self.smoother:
            for record in records:
                self.smoother.add(record)
        if setup.experiment.output.leads and truth is not None:
            self.forecasts, errors = leads.extended(
                setup, self.cycle, self.forecasts, records, truth, self.streams.leads
            )
            series |= errors
        if self.cycle.every:
            own_truth = truth is not None and not setup.other_truth
            series |= self._trajectory(records, [true_start, *truth] if own_truth else None)  # type: ignore[misc]
        self.history.add(records, series, setup.unscored(observed.times))
        return series

    def _trajectory(self, records: list[Record], truth: list[Any] | None) -> Series:
        """`truth` has the true state before each of the records."""
        state = self.history.state
        parts = []
        for row, record in enumerate(records):
            assert record.state.path
            path = record.state.path.parts
            if not state.progress.forecasts:
                propagator = state.model.flow.propagator
                alpha = np.full(1, propagator.integrator.alpha(propagator.dt))
                path = [(np.full(1, state.time), state.estimate.members[None], alpha), *path]
            if path:
                then = (self.twin.flow, state.time, truth[row]) if self.twin and truth else None
                parts.append(trajectory(self.setup.system, self.setup.schedule, path, then))
            state = record.state
        return {name: np.concatenate([part[name] for part in parts]) for name in (parts[0] if parts else ())}

    def _diverged(self, culprit: str, cause: str) -> Diverged:
        schedule = self.setup.schedule
        time = schedule.times[self.done]
        when = (
            f"{time:.10g} from the start"
            if schedule.dates
            else f"{schedule.clock(time) / schedule.tick:.10g}"
        )
        message = f"the {culprit} stopped being finite by time {when}"
        return Diverged(f"{message}: {cause}" if cause else message)


def failed_check(error: Exception) -> RunWarning:
    """The warning that takes the place of a diagnostic which raised this error."""
    cause = str(error) if isinstance(error, InputError) else blame(error)
    return RunWarning("check-failed", f"The run is whole, but one of its checks could not be made: {cause}")


@contextmanager
def numerics() -> Iterator[None]:
    """BLAS runs on one thread: the matrices are small, and its sums would depend on the thread count."""
    with np.errstate(all="ignore"), _blas().limit(limits=1):
        yield


@cache
def _blas() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
