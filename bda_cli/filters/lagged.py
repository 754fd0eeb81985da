"""The estimator of the iterative smoother."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from bda_cli.common.arrays import Array
from bda_cli.dynamics.steps import NO_RAMP
from bda_cli.filters.anomalies import inflate
from bda_cli.filters.cycle import Treatment
from bda_cli.filters.estimator import Equipment
from bda_cli.integrators.flow import Legs
from bda_cli.observations.sensor import Cloud, Reading

if TYPE_CHECKING:
    from bda_cli.filters.ienks import Ienks


@dataclass
class Stretch:
    """From one observation to the next."""

    legs: Legs
    kicks: dict[int, slice] = field(default_factory=dict)  # the columns of the noise that each kick took


class Lagged:
    """The members stay up to `lag` observations behind, and every iterate is balanced and run forward.

    Their process noise in that window is part of what is estimated: it is drawn once, analysed like further
    components, and replayed. On a linear model the lag then changes nothing.
    """

    def __init__(self, settings: "Ienks", equipment: Equipment) -> None:
        self.filter, self.equipment, self.flow = settings, equipment, equipment.flow
        self.treat = Treatment(settings, equipment)
        self.anchor = self.treat.initial  # the members at the start of the window
        self.window: list[Stretch] = []
        self.noise = np.zeros((settings.members, 0))
        self.analysed = False  # whether any observation has reached the anchor, so that it needs balancing
        # What the last forecast added and found, for `update`.
        self.newest, self.all_noise = Stretch(Legs(0, 0, 0, ())), self.noise
        self.ahead = self.previous = self.anchor

    def current(self) -> Cloud:
        return Cloud(self.anchor)

    def forecast(self, start: float, end: float) -> Array:
        self.newest, self.all_noise = Stretch(self.flow.legs(start, end)), self.noise

        def kick(states: Array, number: int, time: float) -> Array:
            drawn, first = self.flow.draw(states, time, self.previous), self.all_noise.shape[1]
            self.all_noise = np.hstack([self.all_noise, drawn])
            self.newest.kicks[number] = slice(first, self.all_noise.shape[1])
            return self.flow.added(states, drawn)

        self.previous, ramp = self._catch_up(self.equipment.balancer.augment(self.anchor), self.noise)
        self.ahead = self.flow.advance(self.previous, self.newest.legs, ramp, kick, record=True)
        return self.ahead

    def widen(self, spread: Array) -> Cloud:
        """The window starts afresh here, since the past no longer explains the present."""
        widened = self.treat.widening(self.ahead, spread)
        if widened is not self.ahead:
            now = self.flow.system.drive.now[0]
            self.anchor = self.ahead = widened
            self.noise = self.all_noise = self.noise[:, :0]
            self.window, self.newest = [], Stretch(self.flow.legs(now, now))
        return Cloud(self.ahead)

    def update(self, reading: Reading) -> Cloud:
        analysis, self.noise = self.ahead, self.all_noise
        if len(reading.observation.value):
            self.analysed = True
            analysis = self._analyse(reading)
        self.window.append(self.newest)
        if len(self.window) >= self.filter.lag:
            self._drop_oldest()
        return Cloud(analysis)

    def origins(self) -> Array:
        return self.previous

    def _analyse(self, reading: Reading) -> Array:
        augment, treat = self.equipment.balancer.augment, self.treat
        prior, forecast = np.hstack([augment(self.anchor), self.noise]), augment(self.ahead)
        split, width = forecast.shape[1], self.ahead.shape[1]

        def rerun(iterate: Array) -> Array:
            noise = iterate[:, split:]
            members, ramp = self._catch_up(iterate[:, :split], noise)
            members = self.flow.advance(members, self.newest.legs, ramp, self._replay(self.newest, noise))
            return np.hstack([augment(members), reading.predict(members)])

        image = np.hstack([forecast, reading.predicted])
        smoothed, analysis = self.filter.iterate(prior, image, reading.observation, rerun)
        analysis = analysis[:, :split]
        if treat.relaxation:
            share = treat.relaxation.share(reading, analysis[:, :width])
            smoothed = treat.relaxed(prior, smoothed, share)
            analysis = treat.relaxed(forecast, analysis, share)
        analysis, smoothed = treat.balanced(analysis, self.ahead), treat.rotated(smoothed)
        with self.flow.system.drive.back_at(self._opening()):
            self.anchor = treat.settled(np.ascontiguousarray(smoothed[:, :split]), self.anchor)
        self.noise = smoothed[:, split:]
        if self.filter.inflation != "auto" and self.noise.size:
            self.noise = inflate(self.noise.copy(), self.filter.inflation)
        return analysis

    def _catch_up(self, iterate: Array, noise: Array) -> tuple[Array, Array]:
        """The iterate at the last observation, and the ramp that it still needs."""
        members, ramp = self.anchor, self._ramp()
        if self.analysed:
            with self.flow.system.drive.back_at(self._opening()):
                members = self.treat.balanced(np.ascontiguousarray(iterate), self.anchor)
        for stretch in self.window:
            members = self.flow.advance(members, stretch.legs, ramp, self._replay(stretch, noise))
            ramp = NO_RAMP
        return members, ramp

    def _drop_oldest(self) -> None:
        oldest = self.window.pop(0)
        self.anchor = self.flow.advance(
            self.anchor, oldest.legs, self._ramp(), self._replay(oldest, self.noise)
        )
        if used := max((columns.stop for columns in oldest.kicks.values()), default=0):
            self.noise = self.noise[:, used:]
            for stretch in self.window:
                stretch.kicks = {n: slice(c.start - used, c.stop - used) for n, c in stretch.kicks.items()}

    def _replay(self, stretch: Stretch, noise: Array) -> Callable[[Array, int, float], Array]:
        return lambda states, number, time: self.flow.added(states, noise[:, stretch.kicks[number]])

    def _opening(self) -> float:
        return (self.window[0] if self.window else self.newest).legs.start

    def _ramp(self) -> Array:
        return self.equipment.balancer.ramp if self.analysed else NO_RAMP
