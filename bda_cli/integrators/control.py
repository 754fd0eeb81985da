"""Step-size control. These are its rules.

1. A forecast is checked if it is the first, if it breaks down, if it is due, or if it is longer or moves
   further than any that was checked.
2. A check runs a few of the members with half the step, and halves again until the error is harmless; see
   `step_error`. It gives up where the work gets out of hand.
3. A step that the user gave stays. Its errors are added up, for a warning.
4. A step that is ours starts as a round fraction of the interval which resolves the fastest vibration. It
   shrinks to what a check finds, and the forecast is then made again. It never grows.
5. With process noise, a check also finds the fastest slow rate, which sizes the substeps of the noise.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol, TypeVar

import numpy as np

from bda_cli.common.arrays import Array
from bda_cli.common.errors import Diverged
from bda_cli.integrators.flow import Breakdown, Flow, bounded
from bda_cli.integrators.step_error import BROKEN, Scales, StepError, richardson, slow_path
from bda_cli.kernels.jit import compiled
from bda_cli.kernels.lanes import WIDTH

STIFF = "The equations are stiff: use integrator=stiff."

_FEWEST_STEPS = 4  # of a chosen size in the longest forecast, so that halving shows the order
_MOST_WORK = 3e6  # steps times components in one check of compiled equations: about a second
_MOST_OWN_STEPS = 1000  # in one check of a model that takes its own
_BELOW_SHORTEST = 256  # the factor by which a breakdown may take the step below `StepControl.shortest`
_STRETCHED = 1.3  # a step this far above the stable share of the members' limit is halved without a trial
_CONVERGING = 8  # the factor by which a halving lowers a smooth error of order 3 or more
_STIFF_STEPS = 200  # in one forecast. Beyond them, a step that is a tenth of the fastest decay is stiff
_STIFF_DECAY = 0.1
_FADING = 0.8  # of an old rate at each check, or one jump of a dry friction would slow all that follows
_RECENT = 0.1  # the weight of each analysis in the running gain


class HasMembers(Protocol):
    @property
    def members(self) -> Array: ...


Result = TypeVar("Result", bound=HasMembers)


class Progress(NamedTuple):
    """How far a run has come, and for how long it remembers an error."""

    forecasts: int = 0
    analyses: int = 0
    gain: float = 1.0  # of the recent analyses

    def after(self, gain: float | None) -> "Progress":
        """After a forecast and an analysis with that gain. None stands for nothing observed."""
        if gain is None:
            return Progress(self.forecasts + 1, self.analyses, self.gain)
        return Progress(self.forecasts + 1, self.analyses + 1, self.gain + _RECENT * (gain - self.gain))

    @property
    def memory(self) -> float:
        """For how many analyses an error of the state lasts."""
        return 1 / self.gain if self.gain * self.analyses > 1 else max(self.analyses, 1)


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
    progress: Progress  # before it


class Uncontrolled(Diverged):
    """A breakdown that no change of the step has prevented."""

    def __init__(self, breakdown: Breakdown, flow: Flow, errors: StepErrors) -> None:
        super().__init__()
        self.breakdown = breakdown
        self.flow = flow
        self.errors = errors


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
        """The flow with its first step, for observations that far apart; and no errors yet."""
        system = flow.system
        errors = StepErrors(np.zeros(system.dimension), np.zeros(system.dimension))
        if not self.chooses:
            return flow, errors
        step = flow.propagator.dt
        limit = self._stable(flow, system.complete(system.start[None])[0], 0.0)
        if limit < math.inf:
            step = min(step, interval / _round_number(interval / limit))
        return flow.with_step(step), errors._replace(needed=step)

    def forecast(
        self, attempt: Callable[[Flow], Result], flow: Flow, errors: StepErrors, interval: Interval
    ) -> tuple[Result, Flow, StepErrors]:
        """The result of `attempt`, which is repeated for as long as a check changes the flow.

        Raises `Uncontrolled` if it does not stay finite.
        """
        before, start, end, progress = interval
        if not errors.checked and end > start:
            flow, errors = self.check(flow, errors, interval)
        while True:
            try:
                result = attempt(flow)
            except Breakdown as breakdown:
                flow, errors = self._mended(breakdown, flow, errors, progress)
                continue
            after = result.members
            due = progress.forecasts + 1 >= errors.due or end - start > self.growth * errors.longest
            if end <= start or not (due or _outgrows(before, after, errors.watched, self.growth)):
                return result, flow, errors
            n = flow.system.dimension
            checked, errors = self.check(flow, errors, interval, after[:, :n].std(axis=0))
            if not _differs(checked, flow):
                watched = np.maximum(errors.watched, np.abs(after - before)[:, :n].max(axis=0))
                return result, checked, errors._replace(watched=watched)
            flow = checked

    def check(
        self, flow: Flow, errors: StepErrors, interval: Interval, spread: Array | float = 0.0
    ) -> tuple[Flow, StepErrors]:
        """Measure the forecast of a few of the members, and adapt the flow to it."""
        members, start, end, progress = interval
        system = flow.system.at(start)
        number = progress.forecasts + 1
        stride = math.ceil(len(members) / WIDTH)
        probes = system.slow_part(members[::stride])
        errors = errors._replace(longest=max(errors.longest, end - start), mended=False)
        if system.stepper.divisible and not flow.propagator.integrator.adaptive and bounded(probes):
            errors = self._measured(flow, errors, interval._replace(members=probes), spread)
            if self.chooses:
                flow = flow.with_step(min(errors.needed, errors.longest / _FEWEST_STEPS))
        if flow.noisy and system.stepper.compiled:
            rate = float(np.abs(system.slow_eigenvalues(probes, end - start)).max())
            if flow.rate < math.inf:
                rate = max(_FADING ** ((number - errors.checked) / self.every) * flow.rate, rate)
            flow = replace(flow, rate=max(0.0, rate))
        return flow, errors._replace(checked=number, due=number + self._pause(number))

    def _pause(self, number: int) -> int:
        """Forecasts until the next check. The longer a run has been sound, the fewer it needs."""
        if self.accumulates:
            return min(max(self.every, number // 15), 4 * self.every)
        return max(4 * self.every, number // 3)

    def _mended(
        self, breakdown: Breakdown, flow: Flow, errors: StepErrors, progress: Progress
    ) -> tuple[Flow, StepErrors]:
        part = Interval(breakdown.states, breakdown.start, breakdown.end, progress)
        checked, errors = self.check(flow, errors, part)
        if not _differs(checked, flow):
            raise Uncontrolled(breakdown, flow, errors) from None
        return checked, errors

    def _measured(
        self, flow: Flow, errors: StepErrors, interval: Interval, spread: Array | float
    ) -> StepErrors:
        """The errors with those of this forecast, and with the step that would do for it."""
        propagator = flow.propagator
        members, start, end, progress = interval
        most = self._most_steps(flow, end - start)
        h = propagator.dt
        if self.chooses:
            errors = self._stabilised(flow, errors, interval, most)
            h = min(errors.needed, errors.longest / _FEWEST_STEPS)
        steps = propagator.with_step(h).divide(end - start)[0]
        memory = self._memory(flow, progress)
        fine = slow_path(propagator, members, start, end, steps)
        held_back = _free_change(flow, interval) if flow.system.stepper.events else 0.0
        trials: list[StepError] = []
        while True:
            coarse = fine[-1]
            fine = slow_path(propagator, members, start, end, 2 * steps)
            scales = Scales(errors.motion, spread, memory, self.negligible, held_back)
            error, motion = richardson(propagator, members, coarse, fine, scales)
            trials.append(error)
            if error.scaled <= 1:
                errors = errors._replace(motion=motion)
            short_enough = (end - start) / steps <= self.shortest and error != BROKEN
            if self._will_do(trials, propagator.integrator.order) or short_enough or steps > most:
                break
            steps *= 2
        if error == BROKEN:
            return errors
        errors = errors._replace(stiff=errors.stiff or _is_stiff(flow, fine[-1], interval, steps))
        return self._concluded(flow, errors, trials, (end - start) / steps, progress)

    def _concluded(
        self, flow: Flow, errors: StepErrors, trials: list[StepError], h: float, progress: Progress
    ) -> StepErrors:
        """The last of the trials had the step h. Raises `Diverged` if even that is of no use."""
        used = trials[-1] if self.chooses else trials[0]
        if used.scaled > 1 and not self.chooses:
            errors = errors._replace(relative=max(errors.relative, used.relative))
        elif used.scaled > 1 and flow.system.stepper.compiled and h > self.shortest:
            advice = f". {STIFF.rstrip('.')}" if errors.stiff else ""
            raise Diverged(f"even steps of {h:.2g} cannot follow it{advice}")
        if len(trials) > 1:
            errors = errors._replace(needed=min(errors.needed, h), mended=True)
        unchecked = progress.forecasts + 1 - errors.checked
        return errors._replace(total=errors.total + min(used.scaled, 1e6) * unchecked)

    def _most_steps(self, flow: Flow, duration: float) -> float:
        system = flow.system
        most = _MOST_WORK / system.dimension if system.stepper.compiled else _MOST_OWN_STEPS
        return min(most, _BELOW_SHORTEST * duration / self.shortest) if self.shortest else most

    def _memory(self, flow: Flow, progress: Progress) -> float:
        """A step's error adds up for as long as the state remembers, and for longer in a parameter."""
        if not self.accumulates:
            return 1.0
        if flow.system.estimated:
            return math.sqrt(progress.memory * max(progress.analyses, 1))
        return progress.memory

    def _stabilised(self, flow: Flow, errors: StepErrors, interval: Interval, most: float) -> StepErrors:
        """With a step that is stable for the members as they are now."""
        limit = _STRETCHED * self._stable(flow, interval.members[0], interval.start)
        h = min(errors.needed, errors.longest / _FEWEST_STEPS)
        while h > limit and (interval.end - interval.start) / h < most:
            h /= 2
            errors = errors._replace(needed=h)
        return errors

    def _will_do(self, trials: list[StepError], order: int) -> bool:
        *earlier, error = trials
        allowed = self.margin if self.chooses or earlier else 1
        if error.scaled > allowed:
            return False
        converges = not earlier or error.relative < earlier[-1].relative / _CONVERGING
        worth_halving = self.chooses and order > 2 and converges and error.relative > self.negligible
        return not worth_halving

    def _stable(self, flow: Flow, state: Array, time: float) -> float:
        """Our share of the stability limit at that state, or infinity if the steps have none."""
        frequency = flow.system.at(time).fastest(state)
        has_limit = flow.propagator.integrator.largest_step(1e150) < math.inf
        return self.stability * 2 / frequency if frequency and has_limit else math.inf


def finer_step(key: str, step: float, stiff: bool) -> str:
    """The advice to take that step, rounded down to two digits."""
    unit = 10.0 ** (math.floor(math.log10(step)) - 1)
    rounded = math.floor(step / unit + 1e-9) * unit
    advice = f"Set {key}={float(f'{rounded:.2g}'):g}, or auto."
    return f"{advice} {STIFF}" if stiff else advice


def _round_number(steps: float) -> float:
    """The least of 1, 2, 4, 5, 10, 20, … that is no smaller."""
    steps = max(steps, 1)
    decade = 10.0 ** math.floor(math.log10(steps))
    return decade * next(n for n in (1, 2, 4, 5, 10) if n * decade >= steps)


def _free_change(flow: Flow, interval: Interval) -> float:
    """The largest that the first rates would make of the interval."""
    duration = interval.end - interval.start
    rates = flow.system.at(interval.start).rates(interval.members, h=1e-3 * duration)
    return float(np.abs(rates).max(initial=0, where=np.isfinite(rates))) * duration


def _is_stiff(flow: Flow, members: Array, interval: Interval, steps: int) -> bool:
    """Whether decay holds back these steps, and the stiff integrator could take over."""
    if steps < _STIFF_STEPS or flow.system.stepper.differentiate is None:
        return False
    duration = interval.end - interval.start
    decay = -flow.system.at(interval.end).slow_eigenvalues(members, duration).real.min()
    return bool(decay * duration / steps > _STIFF_DECAY)


def _differs(new: Flow, old: Flow) -> bool:
    """Whether a forecast with the old flow is to be made again."""
    first_rate = new.rate < old.rate == math.inf
    return new.propagator.dt != old.propagator.dt or new.rate > 2 * old.rate or first_rate


@compiled
def _outgrows(before: Array, after: Array, motion: Array, factor: float) -> bool:
    """Of very many components, a few always do by chance, so there a tenth of them must."""
    count = 0
    for j in range(len(after)):
        for i in range(len(motion)):
            if abs(after[j, i] - before[j, i]) > factor * motion[i]:
                count += 1
    by_chance = len(motion) // 100 * 10 * len(after)
    return count > by_chance
