"""What a figure or a table needs to know of a run's series."""

from typing import Any

import numpy as np

from bda_cli.dynamics import System, measures
from bda_cli.dynamics.parts import MEASUREMENTS
from bda_cli.dynamics.signs import never_negative
from bda_cli.observations import Schedule
from bda_cli.observations.errors import CONSTANT, KINDS

_EVENTS = 1000  # more could not be told apart in a figure


def driving(system: System) -> list[str]:
    """The inputs, without the columns of events."""
    return [name for name in system.stepper.inputs if name not in system.stepper.event_columns]


def legend(system: System, schedule: Schedule) -> dict[str, Any]:
    """The units, the grid, the kinds of errors and the like, as a result file holds them."""
    stated_units = {name: unit for name, unit in schedule.units.items() if unit or not system.units}
    found: dict[str, Any] = {
        "units": {**system.units, **stated_units},
        "calendar": schedule.dates,
        "tick": schedule.tick,
        "positions": system.coordinates,
        "derived": sorted(system.outputs.derived),
        "angles": sorted(system.angles),
    }
    errors = _errors(system, schedule)
    if system.fields:
        found |= {"fields": system.fields, "grid": system.grid, "axes": system.axes}
    else:
        found["errors"] = errors
    if system.stepper.events:
        found["events"] = _events(system, schedule)
    amounts = [name for name, (kind, _) in errors.items() if kind in ("counts", "lognormal")]
    parameters = [name for name in system.estimated if name in system.positive]
    with np.errstate(all="ignore"):
        found["positive"] = list(dict.fromkeys([*never_negative(system), *amounts, *parameters]))
    return found


def _errors(system: System, schedule: Schedule) -> dict[str, list[Any]]:
    """The kind of error and the variance of each observed quantity."""
    if schedule.network:
        return {}
    kinds = schedule.errors.kinds.tolist() if schedule.errors else [CONSTANT] * len(schedule.index)
    columns = zip(schedule.names(system), kinds, schedule.variance.tolist(), strict=True)
    return {name: [KINDS[kind], variance] for name, kind, variance in columns}


def _events(system: System, schedule: Schedule) -> list[float]:
    """The times of those that are known beforehand, on the clock of the measurements."""
    assert system.stepper.events
    start = system.complete(system.start[None])
    waits = system.launcher.measure(measures.general, measures.TRIGGERS, start, system.stepper.events.size)[
        0, : system.stepper.events.timed
    ]
    known = system.stepper.event_times(system.stepper.signals, schedule.event_times)
    rows = [times for name, times in known.items() if name != MEASUREMENTS]
    times = np.unique(
        np.concatenate([waits[(waits > 0) | (MEASUREMENTS not in system.stepper.event_columns)], *rows])
    )
    return schedule.clock(times[times >= 0][:_EVENTS]).tolist()  # type: ignore[no-any-return]
