"""Regular observations of a simulated truth."""

from dataclasses import replace

import numpy as np

from bda_cli.common import limits
from bda_cli.common.errors import InputError
from bda_cli.common.settings import Positive, settings
from bda_cli.dynamics import System
from bda_cli.dynamics.inputs import idle_signals
from bda_cli.dynamics.parts import MEASUREMENTS
from bda_cli.observations.base import Observations, Schedule, indices


@settings
class Synthetic(Observations):
    """Noisy observations of a simulated truth, one `interval` apart."""

    interval: Positive = 0.1

    @property
    def simulated(self) -> bool:
        return True

    def schedule(self, system: System, duration: float | None, t0: float | str | None = None) -> Schedule:
        times = regular_times(system, self.interval, duration, t0)
        names = self.chosen(system) or system.usually_observed or system.components[: system.coordinates]
        errors = self.error_model(system, names)
        variance, correlation = self.variances(names)
        if np.isnan(variance).any():
            raise InputError("observations.variance is auto, which needs a file. Give a number.")
        index = indices(system, names, "observations.components")
        return replace(times, index=index, variance=variance, correlation=correlation, errors=errors)


def regular_times(
    system: System, interval: float, duration: float | None, t0: float | str | None
) -> Schedule:
    """The schedule of a twin, with nothing observed yet."""
    if isinstance(t0, str):
        raise InputError(f"model.t0 is {t0!r}, but a twin has no dates. Give a number.")
    if duration is None:
        raise InputError("duration is null. Give a number: synthetic observations have no end of their own.")
    count = duration / interval * (1 + 1e-12)  # 0.3 / 0.1 falls just short of 3
    if count < 1:
        raise InputError(f"duration is {duration:g}. Give at least observations.interval, {interval:g}.")
    if count > limits.ANALYSES:
        raise InputError(
            f"duration makes {count:.3g} analyses, above the limit of {limits.ANALYSES:,}."
            " Lower it, or raise observations.interval."
        )
    for name in (name for name in system.stepper.data_columns if name != MEASUREMENTS):
        raise InputError(
            f"model.events has the column {name!r}, but a twin has no file. Give its times in at."
        )
    for name in system.stepper.inputs:
        raise InputError(
            f"model.inputs has {name!r}, but a twin has no file to take it from. Give model.define.{name}"
            " as a formula of t."
        )
    times = interval * np.arange(1, int(count) + 1, dtype=np.float64)
    return Schedule(
        times=times,
        event_times={MEASUREMENTS: times},
        index=np.zeros(0, np.int64),
        variance=np.zeros(0),
        signals=idle_signals(t0=t0 or 0.0),
        origin=t0 or 0.0,
    )
