"""Step-size control, by taking a forecast again with half the step.

The error is scaled by half the ensemble's spread, over the number of forecasts in which it adds up. So a
scaled error above 1 biases the estimate.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol, TypeVar

import numpy as np

from bda_cli.common.arrays import Array
from bda_cli.common.errors import Diverged, InputError
from bda_cli.common.monitor import Monitor
from bda_cli.integrators.flow import Breakdown, Flow, bounded
from bda_cli.integrators.propagator import Propagator
from bda_cli.kernels.jit import compiled
from bda_cli.kernels.lanes import WIDTH


class HasMembers(Protocol):
    @property
    def members(self) -> Array: ...


Result = TypeVar("Result", bound=HasMembers)


class StepErrors(NamedTuple):
    """What the checks of a run have found so far."""

    motion: Array  # of each component: the largest slow change in a checked forecast
    watched: Array  # the same, with vibration and noise
    longest: float = 0.0  # of those forecasts
    checked: int = 0  # the number of forecasts up to the last check
    due: int = 0  # the forecast that is to be checked next, at the latest
    total: float = 0.0  # the scaled error, summed over the forecasts
    relative: float = 0.0  # to the motion: the largest error of a given step that was too large
    needed: float = math.inf  # the step that would do
    mended: bool = False  # whether the last check found such a step
    stiff: bool = False  # whether decay, and not accuracy, holds the step back


class Interval(NamedTuple):
    """One forecast of a run."""

    members: Array  # at its start
    start: float
    end: float
    number: int  # from 1
    memory: float = 1.0  # over how many forecasts an error adds up


class _Error(NamedTuple):
    scaled: float
    relative: float


_BROKEN = _Error(math.inf, math.inf)


@dataclass(frozen=True)
class StepControl:
    """Chooses the step where none was given, and otherwise measures the error of the given one."""

    chooses: bool
    # False for a published twin, whose step is part of its definition, and so needs few checks.
    accumulates: bool = True
    # The step below which only a breakdown is a reason to go. A fit sets it, so that no trial takes for ever.
    shortest: float = 0.0
    # A chosen step keeps its scaled error below this, since the checks see only some of the forecasts.
    margin: float = 0.2
    # A chosen step of high order goes on to this share of the motion, since that costs little.
    negligible: float = 1e-6
    # Forecasts between checks, at first. A check costs about four forecasts.
    every: int = 16
    # A forecast is checked at once if it is longer, or moves further, than this times any checked one.
    growth: float = 1.5
    # The share of Verlet's stability limit that a chosen step takes, as stretched members are stiffer.
    stability: float = 0.55

    def begin(self, flow: Flow, interval: float) -> tuple[Flow, StepErrors]:
        """The flow with a round fraction of the interval that resolves the fastest vibration, if any."""
        system = flow.system
        errors = StepErrors(np.zeros(system.dimension), np.zeros(system.dimension))
        limit = self._stable(flow, system.complete(system.start[None])[0]) if self.chooses else math.inf
        if limit == math.inf:
            return flow, errors._replace(needed=flow.propagator.dt if self.chooses else math.inf)
        steps = max(interval / limit, 1)
        decade = 10.0 ** math.floor(math.log10(steps))
        needed = interval / (decade * next(n for n in (1, 2, 4, 5, 10) if n * decade >= steps))
        needed = min(needed, flow.propagator.dt)
        return flow.with_step(needed), errors._replace(needed=needed)

    def forecast(
        self, attempt: Callable[[Flow], Result], flow: Flow, errors: StepErrors, interval: Interval
    ) -> tuple[Result, Flow, StepErrors]:
        """The result of `attempt`, which is repeated for as long as a check changes the flow.

        Raises `Uncontrolled` if it does not stay finite.
        """
        before, start, end, number, _ = interval
        if not errors.checked and end > start:
            flow, errors = self.check(flow, errors, interval)
        while True:
            try:
                result = attempt(flow)
            except Breakdown as breakdown:
                part = Interval(breakdown.states, breakdown.start, breakdown.end, number, interval.memory)
                checked, errors = self.check(flow, errors, part)
                if not _differs(checked, flow):
                    raise Uncontrolled(breakdown, flow, errors) from None
                flow = checked
                continue
            after = result.members
            due = number >= errors.due or end - start > self.growth * errors.longest
            if not (end > start and (due or _outgrows(before, after, errors.watched, self.growth))):
                return result, flow, errors
            n = len(errors.motion)
            checked, errors = self.check(flow, errors, interval, after[:, :n].std(axis=0))
            if not _differs(checked, flow):
                watched = np.maximum(errors.watched, np.abs(after - before)[:, :n].max(axis=0))
                return result, checked, errors._replace(watched=watched)
            flow = checked

    def check(
        self, flow: Flow, errors: StepErrors, interval: Interval, spread: Array | float = 0.0
    ) -> tuple[Flow, StepErrors]:
        """Measure the forecast of a few of the members, and adapt the flow to it."""
        members, start, end, number, _ = interval
        system = flow.system.at(start)
        forecasts = number - errors.checked
        probes = system.slow_part(members[:: -(-len(members) // WIDTH)])
        errors = errors._replace(longest=max(errors.longest, end - start), mended=False)
        divisible = not (system.fixed_step or system.shortest_step or flow.propagator.integrator.adaptive)
        if divisible and bounded(probes):
            errors = self._search(flow, errors, interval._replace(members=probes), spread)
            if self.chooses:
                flow = flow.with_step(min(errors.needed, errors.longest / 4))
        if flow.noisy and system.compiled:
            rate = float(np.abs(system.slow_eigenvalues(probes, end - start)).max())
            # An old rate fades, or one jump of a dry friction would slow all the rest of a long record.
            faded = 0.8 ** (forecasts / self.every) * flow.rate if flow.rate < math.inf else 0
            flow = replace(flow, rate=max(faded, rate))
        pause = min(max(self.every, number // 15), 4 * self.every)
        pause = pause if self.accumulates else max(4 * self.every, number // 3)
        return flow, errors._replace(checked=number, due=number + pause)

    def _search(
        self, flow: Flow, errors: StepErrors, interval: Interval, spread: Array | float
    ) -> StepErrors:
        """Halve the step until it will do, or until the work gets out of hand."""
        propagator = flow.propagator
        system = flow.system
        duration = interval.end - interval.start
        most = 3e6 / system.dimension if system.compiled else 1000
        most = min(most, 256 * duration / self.shortest) if self.shortest else most
        h = min(errors.needed, errors.longest / 4) if self.chooses else propagator.dt
        while (
            self.chooses
            and h > 1.3 * self._stable(flow, interval.members[0], interval.start)
            and duration / h < most
        ):
            h = h / 2
            errors = errors._replace(needed=h)
        steps = propagator.with_step(h).divide(duration)[0]
        coarse = _slow_path(propagator, interval, steps)
        trials = list[_Error]()
        while True:
            fine = _slow_path(propagator, interval, 2 * steps)
            error, motion = self._error(flow, errors.motion, interval, coarse[-1], fine, spread)
            trials.append(error)
            errors = errors._replace(motion=motion) if error.scaled <= 1 else errors
            enough = duration / steps <= self.shortest and error != _BROKEN
            if self._will_do(trials, propagator.integrator.order) or enough or steps > most:
                break
            coarse = fine
            steps = 2 * steps
        if error == _BROKEN:
            return errors
        h = duration / steps
        used = error if self.chooses else trials[0]
        if steps >= 200 and not errors.stiff:
            decay = -system.at(interval.end).slow_eigenvalues(fine[-1], duration).real.min()
            errors = errors._replace(stiff=bool(decay * h > 0.1) and system.differentiate is not None)
        if self.chooses and error.scaled > 1 and system.compiled and not enough:
            raise Diverged(f"even steps of {h:.2g} cannot follow it.{STIFF * errors.stiff}".rstrip("."))
        return errors._replace(
            total=errors.total + min(used.scaled, 1e6) * (interval.number - errors.checked),
            relative=max(errors.relative, used.relative * (used.scaled > 1 and not self.chooses)),
            needed=min(errors.needed, h) if len(trials) > 1 else errors.needed,
            mended=len(trials) > 1,
        )

    def _will_do(self, trials: list[_Error], order: int) -> bool:
        *earlier, error = trials
        if error.scaled > (self.margin if self.chooses or earlier else 1):
            return False
        converges = not earlier or error.relative < earlier[-1].relative / 8
        return not (self.chooses and order > 2 and error.relative > self.negligible and converges)

    def _stable(self, flow: Flow, state: Array, time: float = 0.0) -> float:
        frequency = flow.system.at(time).fastest(state)
        limited = frequency and flow.propagator.integrator.largest_step(1e150) < math.inf
        return self.stability * 2 / frequency if limited else math.inf

    def _error(
        self, flow: Flow, motion: Array, interval: Interval, coarse: Array, path: Array, spread: Array | float
    ) -> tuple[_Error, Array]:
        """Richardson's estimate of the coarse forecast's error, and the motion with that of this forecast."""
        if not (bounded(coarse) and bounded(path[-1])):
            return _BROKEN, motion
        probes, coarse, path = (each[..., : len(motion)] for each in (interval.members, coarse, path))
        fine = path[-1]
        error = np.sqrt(np.square(coarse - fine).mean(axis=0)) / (1 - 0.5**flow.propagator.integrator.order)
        motion = np.maximum(motion, np.abs(path - probes).max(axis=(0, 1)))
        if flow.system.alike:
            motion = motion.reshape(2, -1).max(axis=1).repeat(len(motion) // 2)
        # Rounding, which also stirs a component that symmetry should keep at 0.
        floor = 1e-13 * np.abs(fine).max(axis=0) + 1e-15 * np.abs(fine).max() + 1e-150
        spread = np.maximum(spread, fine.std(axis=0))
        memory = interval.memory if self.accumulates else 1
        # Without a spread, as for a truth, only the motion gives a scale.
        scale = np.where(spread > 1e-9 * motion + floor, 0.5 * spread / memory, 1e-3 * motion)
        scaled = _rms(error / (np.maximum(scale, 0.1 * self.negligible * motion) + floor))
        return _Error(scaled, _rms(error / (motion + floor / self.negligible))), motion


STIFF = " The equations are stiff: use integrator=stiff."


class Uncontrolled(Diverged):
    """A breakdown that no change of the step has prevented."""

    def __init__(self, breakdown: Breakdown, flow: Flow, errors: StepErrors) -> None:
        super().__init__()
        self.breakdown = breakdown
        self.flow = flow
        self.errors = errors


def rounded_down(step: float) -> float:
    unit = 10.0 ** (math.floor(math.log10(step)) - 1)
    return float(f"{math.floor(step / unit + 1e-9) * unit:.2g}")


def _differs(new: Flow, old: Flow) -> bool:
    """Whether a forecast with the old flow is to be made again."""
    return (
        new.propagator.dt != old.propagator.dt or new.rate > 2 * old.rate or new.rate < old.rate == math.inf
    )


def _slow_path(propagator: Propagator, interval: Interval, steps: int) -> Array:
    """The members at a few times on the way, and last their slow part at the end."""
    members, start, end, *_ = interval
    uncounted = replace(propagator, monitor=Monitor(poll=propagator.monitor.poll))
    try:
        path, ended = uncounted.path(
            members, steps, (end - start) / steps, every=int(0.3 * steps) + 1, start=start
        )
    except InputError:  # a user's function may fail on a step that is too long
        return np.full((1, *members.shape), np.nan)
    return np.concatenate([path, [propagator.system.at(end).slow_part(ended) if bounded(ended) else ended]])


def _rms(values: Array) -> float:
    return math.sqrt(float(values @ values) / len(values))


@compiled
def _outgrows(before: Array, after: Array, motion: Array, factor: float) -> bool:
    """Of very many components, a few always do by chance, so there a tenth of them must."""
    count = 0
    for j in range(len(after)):
        for i in range(len(motion)):
            count += abs(after[j, i] - before[j, i]) > factor * motion[i]
    return count > len(motion) // 100 * 10 * len(after)
