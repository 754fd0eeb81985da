"""Measuring the error of the time steps along a run, by taking a forecast again with half the step.

The error is *harmful* once, added up over the time that the filter remembers, it reaches half the spread.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from bda_cli.common.arrays import Array
from bda_cli.common.errors import Diverged, InputError
from bda_cli.common.monitor import Monitor
from bda_cli.dynamics import System
from bda_cli.integrators.flow import Breakdown, Flow, bounded
from bda_cli.integrators.propagator import Propagator
from bda_cli.kernels.jit import compiled
from bda_cli.kernels.lanes import WIDTH

_EVERY = 16  # forecasts between checks, unless the motion outgrows what was checked; more as a run goes on
_MARGIN = 0.2  # a chosen step keeps its error below this share of the harmful one
_NEGLIGIBLE = 1e-6  # of the motion; reached as well while halving the step gains a factor of 8
_GROSS = 3e-3  # of the motion; such an error counts even if it is seen only once
_DENSE = 200  # components, up to which a Jacobian is formed


class Errors(NamedTuple):
    harm: float  # over the harmful error
    relative: float  # to the motion


_BROKEN = Errors(math.inf, math.inf)


@dataclass
class Gauge:
    """Chooses the flow's step where none was given, and otherwise finds whether the given one will do."""

    flow: Flow
    accumulates: bool = True  # false for a published twin, whose step is part of its definition
    shortest: float = 0.0  # the step below which a forecast is given up

    def __post_init__(self) -> None:
        integrator = self.flow.propagator.integrator
        self.chooses = integrator.dt == "auto" and not integrator.adaptive
        self.measures = not integrator.adaptive
        self.motion = np.zeros(self.flow.system.dimension)  # the largest slow one in a checked forecast
        self.watched = self.motion  # the same, with vibration and noise
        self.longest = 0.0  # of those forecasts
        self.forecasts = self.checked = self.checks = 0  # `checked` counts the forecasts up to the last check
        self.due = 0  # the forecast that is to be checked next, at the latest
        self.harm = 0.0  # summed over the forecasts
        self.relative = 0.0  # the largest of the harmful errors of the step in use
        self.needed = math.inf  # the step that would do
        self.memory = 1.0  # over how many forecasts an error adds up
        self.mended = False  # whether the last check found a step that would do
        self.stiff = False  # whether decay, and not accuracy, holds the step back

    def start(self, interval: float) -> None:
        """Take a round fraction of the interval that resolves the fastest vibration, if there is one."""
        system, propagator = self.flow.system, self.flow.propagator
        if propagator.integrator.mechanical:  # whose slow motion the observations are taken to resolve
            self.flow.pace = 0.15 / interval
        limit = self._stable(system.complete(system.start[None])[0]) if self.chooses else math.inf
        if limit < math.inf:
            steps = max(interval / limit, 1)
            decade = 10.0 ** math.floor(math.log10(steps))
            self.needed = interval / (decade * next(n for n in (1, 2, 4, 5, 10) if n * decade >= steps))
            self.flow.propagator = propagator.with_step(self.needed)

    def remember(self, forecasts: float) -> None:
        self.memory = forecasts if self.accumulates else 1.0

    def supervise(
        self, forecast: Callable[[float, float], Array], before: Array, start: float, end: float
    ) -> Array:
        """What `forecast` makes of `before`, made again for as long as a check changes the flow."""
        self.forecasts += 1
        if not self.checks and end > start:
            self.check(before, start, end)
        while True:
            try:
                after = forecast(start, end)
            except Breakdown as breakdown:
                if self.check(breakdown.states, breakdown.start, breakdown.end):
                    continue
                raise
            due = self.forecasts >= self.due or end - start > 1.5 * self.longest
            if not (end > start and (due or _outgrows(before, after, self.watched))):
                return after
            n = len(self.motion)
            if not self.check(before, start, end, after[:, :n].std(axis=0)):
                self.watched = np.maximum(self.watched, np.abs(after - before)[:, :n].max(axis=0))
                return after

    def check(self, states: Array, start: float, end: float, spread: Array | float = 0.0) -> bool:
        """Measure the forecast of these states.

        Returns whether the flow changed, so that it is to be redone.
        """
        flow, self.longest = self.flow, max(self.longest, end - start)
        probes = flow.system.slow_part(states[:: -(-len(states) // WIDTH)])
        dt, pace, fading = flow.propagator.dt, flow.pace, 0.8 ** ((self.forecasts - self.checked) / _EVERY)
        if not (flow.system.compiled or self.checks):
            self.measures = _integrates(flow.propagator, probes, start, min(dt, end - start))
        self.checks, self.mended = self.checks + 1, False
        if self.measures and bounded(probes):
            self._search(probes, start, end, spread)
        self.checked = done = self.forecasts
        self.due = done + (
            min(max(_EVERY, done // 15), 4 * _EVERY) if self.accumulates else max(4 * _EVERY, done // 3)
        )
        if flow.noisy and not flow.propagator.integrator.mechanical and flow.system.compiled:
            rate = float(np.abs(eigenvalues(flow.system, probes, end - start)).max())
            # It fades, or one jump of a dry friction would slow all the rest of a long record.
            flow.pace = rate if pace == math.inf else max(fading * pace, rate)
        return flow.propagator.dt != dt or flow.pace > 2 * pace or flow.pace < pace == math.inf

    def _search(self, probes: Array, start: float, end: float, spread: Array | float) -> None:
        """Halve the step until it will do, or until the work gets out of hand."""
        propagator, duration = self.flow.propagator, end - start
        most = 3e6 / len(self.motion) if propagator.system.compiled else 1000
        most = min(most, duration / self.shortest) if self.shortest else most
        h = min(self.needed, self.longest / 4) if self.chooses else propagator.dt
        while self.chooses and h > 1.3 * self._stable(probes[0]) and duration / h < most:
            self.needed = h = h / 2
        steps = propagator.with_step(h).divide(duration)[0]
        coarse, trials = self._run(probes, start, duration, steps), []
        while True:
            fine = self._run(probes, start, duration, 2 * steps)
            trials.append(self._errors(probes, coarse[-1], fine, spread))
            known = not self.chooses and self.needed <= duration / steps
            if self._will_do(trials) or known or steps > most:
                break
            coarse, steps = fine, 2 * steps
        self._conclude(trials, duration / steps, known)
        if steps >= 200 and trials[-1] != _BROKEN and not (self.stiff or propagator.integrator.mechanical):
            self.stiff = (
                -eigenvalues(propagator.system, fine[-1], duration).real.min() * duration / steps > 0.1
            )
        if self.chooses and 1 < trials[-1].harm < math.inf and propagator.system.compiled:
            raise Diverged(
                f"even steps of {duration / steps:.2g} cannot follow it.{self.advice()}".rstrip(".")
            )

    def _will_do(self, trials: list[Errors]) -> bool:
        *earlier, errors = trials
        if errors.harm > (_MARGIN if self.chooses or earlier else 1):
            return False
        pays = not earlier or errors.relative < earlier[-1].relative / 8
        return not (
            self.chooses
            and self.flow.propagator.integrator.order > 2
            and errors.relative > _NEGLIGIBLE
            and pays
        )

    def _conclude(self, trials: list[Errors], h: float, known: bool) -> None:
        """`h` is the step of the last trial."""
        if trials[0].harm > 1 and not self.chooses:
            self.relative = max(self.relative, trials[0].relative)
        self.mended = len(trials) > 1 and trials[-1] != _BROKEN
        if self.mended and not known:
            self.needed = min(self.needed, h)
        if self.chooses:
            self.flow.propagator = self.flow.propagator.with_step(min(self.needed, self.longest / 4))
        if trials[-1] != _BROKEN:
            self.harm += min(trials[-1 if self.chooses else 0].harm, 1e6) * (self.forecasts - self.checked)

    def _stable(self, state: Array) -> float:
        """A step that is well within Verlet's limit."""
        frequency = self.flow.system.fastest(state)
        integrator = self.flow.propagator.integrator
        return 0.55 * 2 / frequency if frequency and integrator.largest_step(1e150) < math.inf else math.inf

    def _run(self, probes: Array, start: float, duration: float, steps: int) -> Array:
        """The probes at a few times on the way, and last their slow part at the end."""
        propagator = self.flow.propagator
        uncounted = Propagator(
            propagator.system, propagator.integrator, Monitor(poll=propagator.monitor.poll)
        )
        try:
            path, ended = uncounted.path(
                probes, steps, duration / steps, every=int(0.3 * steps) + 1, start=start
            )
        except InputError:  # a user's function may fail on a step that is too long
            return np.full((1, *probes.shape), np.nan)
        return np.concatenate([path, [propagator.system.slow_part(ended) if bounded(ended) else ended]])

    def _errors(self, probes: Array, coarse: Array, path: Array, spread: Array | float) -> Errors:
        if not (bounded(coarse) and bounded(path[-1])):
            return _BROKEN
        probes, coarse, fine, path = (
            each[..., : len(self.motion)] for each in (probes, coarse, path[-1], path)
        )
        error = np.sqrt(np.square(coarse - fine).mean(axis=0)) / (
            1 - 0.5**self.flow.propagator.integrator.order
        )
        motion = np.maximum(self.motion, np.abs(path - probes).max(axis=(0, 1)))
        if self.flow.propagator.integrator.mechanical:  # whose positions are alike, and so are its momenta
            motion = motion.reshape(2, -1).max(axis=1).repeat(len(motion) // 2)
        # Rounding, which also stirs a component that symmetry should keep at 0.
        floor = 1e-13 * np.abs(fine).max(axis=0) + 1e-15 * np.abs(fine).max() + 1e-150
        spread = np.maximum(spread, fine.std(axis=0))
        # Without a spread, as for a truth, only the motion gives a scale.
        harmful = np.where(spread > 1e-9 * motion + floor, 0.5 * spread / self.memory, 1e-3 * motion)
        harm = _rms(error / (np.maximum(harmful, 0.1 * _NEGLIGIBLE * motion) + floor))
        if harm <= 1:
            self.motion = motion
        return Errors(harm, _rms(error / (motion + floor / _NEGLIGIBLE)))

    def doubts(self, key: str = "integrator.dt", lost: bool = False) -> list[str]:
        """A filter that is `lost` has too small a spread for any step, so only a gross error counts."""
        dt = self.flow.propagator.dt
        harmful = _GROSS < self.relative < math.inf or (
            self.harm > max(self.checked, 1) and (self.chooses or not lost)
        )
        if harmful and self.chooses:
            return [f"Even steps of {dt:.2g} are too coarse for the model, so its results are not reliable."]
        if harmful:
            return [
                f"{key}={dt:g} is too coarse: the error of the steps outgrows the spread, and so biases the"
                f" result. Set {key}={rounded_down(self.needed):g}, or auto.{self.advice()}"
            ]
        return [f"The explicit steps are held down to {dt:.2g}.{self.advice()}"] * bool(
            self.advice() and self.chooses
        )

    def advice(self) -> str:
        stiff = self.stiff and self.flow.system.differentiate is not None
        return " The equations are stiff: use integrator=stiff." if stiff else ""


def rounded_down(step: float) -> float:
    unit = 10.0 ** (math.floor(math.log10(step)) - 1)
    return float(f"{math.floor(step / unit + 1e-9) * unit:.2g}")


def jacobian(system: System, state: Array, scale: Array, h: float) -> Array:
    """Of the rates in the components, by differences of a small share of `scale`."""
    n, change = system.dimension, 1e-5 * scale + 1e-8 * np.abs(state[: system.dimension])
    change[change == 0] = 1e-8
    states = np.tile(state, (n + 1, 1))
    states[1:, :n] += np.diag(change)
    rates = system.rates(states, h)
    return np.asarray(np.nan_to_num((rates[1:] - rates[0]).T / change, posinf=0, neginf=0))


def eigenvalues(system: System, states: Array, h: float) -> Any:
    """Of the Jacobian at the first of the states; or infinity, for a large system."""
    if system.dimension > _DENSE:
        return np.full(1, np.inf)
    return np.linalg.eigvals(jacobian(system, states[0], states[:, : system.dimension].std(axis=0), 1e-3 * h))


def _integrates(propagator: Propagator, probes: Array, start: float, h: float) -> bool:
    """Whether a user's step repeats itself and shrinks with dt, unlike a random one or a discrete map."""
    try:
        short, again, shorter = (
            propagator.step(probes, 1, h / n, start=start) for n in (2**10, 2**10, 2**20)
        )
    except InputError:
        return False
    return (
        np.array_equal(short, again) and np.abs(shorter - probes).max() <= 0.1 * np.abs(short - probes).max()
    )


def _rms(values: Array) -> float:
    return math.sqrt(float(values @ values) / len(values))


@compiled
def _outgrows(before: Array, after: Array, motion: Array) -> bool:
    """Of very many components, a few always do by chance."""
    count = 0
    for j in range(len(after)):
        for i in range(len(motion)):
            count += abs(after[j, i] - before[j, i]) > 1.5 * motion[i]
    return count > len(motion) // 100 * 10 * len(after)
