"""A model's own climate: a run without observations."""

import math
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from bda_cli.common.arrays import Array
from bda_cli.common.errors import Diverged
from bda_cli.integrators.control import Interval, Progress, StepControl
from bda_cli.integrators.flow import Flow


class _States(NamedTuple):
    members: Array


def free_run(flow: Flow, members: Array, start: float, interval: float, count: int) -> Iterator[Array]:
    """The members after each of `count` intervals, for as long as they stay finite."""
    propagator = flow.propagator
    rng = np.random.default_rng(0)
    control = StepControl(propagator.dt == math.inf and not propagator.integrator.adaptive, accumulates=False)
    flow, errors = control.begin(flow, interval)
    with suppress(Diverged):
        for number in range(1, count + 1):
            now = Interval(
                members, start + (number - 1) * interval, start + number * interval, Progress(number - 1)
            )

            def attempt(flow: Flow, now: Interval = now) -> _States:
                noise = flow.random_noise(rng, now.members)
                return _States(flow.advance(now.members, flow.substeps(now.start, now.end), noise))

            (members,), flow, errors = control.forecast(attempt, flow, errors, now)
            yield members
