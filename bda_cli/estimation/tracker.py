"""The one loop. A run, a live tracker and a fit all go through `Tracker.step`."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from bda_cli.common.arrays import Array
from bda_cli.common.errors import Diverged
from bda_cli.estimation.causes import cause, undefined_output
from bda_cli.filters.estimator import Estimator
from bda_cli.integrators.flow import Breakdown
from bda_cli.integrators.gauge import Gauge
from bda_cli.observations.sensor import Cloud, Reading, Sensor


@dataclass(slots=True)
class Record:
    forecast: Cloud
    reading: Reading
    prior: Cloud  # the forecast, widened if it had lost track
    analysis: Cloud
    origins: Array | None  # for each of the prior's members, the state that it came from


@dataclass
class Tracker:
    estimator: Estimator
    sensor: Sensor
    gauge: Gauge
    explaining: Callable[[Cloud, Reading], Array]  # the spread that a forecast lacks to explain a reading
    time: float = 0.0  # since the start
    analyses: int = 0
    gain: float = 1.0  # of the recent ones

    def __post_init__(self) -> None:
        self.latest = self.estimator.current()

    def step(self, time: float, values: Array, variance: Array | None = None) -> Record:
        """Forecast to `time`, and take in the values, of which NaN marks the missing ones."""
        forecast = prior = self.forecast(time)
        reading = used = self.sensor.read(forecast, values, variance)
        if math.isnan(reading.log_likelihood):
            raise Diverged(undefined_output(self.sensor.system, forecast.members))
        if reading.lost:
            prior = self.estimator.widen(self.explaining(forecast, reading))
            used = self.sensor.compare(prior, values, variance)
        origins = self.estimator.origins()
        self.latest, self.time = self.estimator.update(used), time
        if len(used.observation.value):
            self._remember(reading.gain)
        return Record(forecast, reading, prior, self.latest, origins)

    def forecast(self, time: float) -> Cloud:
        """The estimate at `time`, with steps as short as the gauge finds that they must be."""
        now, latest = self.sensor.system.drive.now, self.latest
        now[0] = self.time
        try:
            members = self.gauge.supervise(self.estimator.forecast, latest.members, self.time, time)
        except Breakdown as breakdown:
            raise Diverged(cause(breakdown, self.gauge)) from None
        now[0] = time
        return Cloud(members, latest.weights)

    @property
    def memory(self) -> float:
        """For how many analyses an error of the state lasts."""
        return 1 / self.gain if self.gain * self.analyses > 1 else self.analyses

    def _remember(self, gain: float) -> None:
        """A step's error adds up for as long as the state remembers, and for longer in a parameter."""
        self.analyses, self.gain = self.analyses + 1, self.gain + 0.1 * (gain - self.gain)
        memory = self.memory
        self.gauge.remember(math.sqrt(memory * self.analyses) if self.sensor.system.estimated else memory)
