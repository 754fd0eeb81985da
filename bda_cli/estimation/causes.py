"""Why a state stopped being finite, in words for the user."""

import math

import numpy as np

from bda_cli.common.arrays import Array
from bda_cli.dynamics import System
from bda_cli.dynamics.inputs import signals_at
from bda_cli.dynamics.signs import holds_amounts
from bda_cli.integrators.control import Uncontrolled, finer_step

_CALM = 1e6  # a member that has grown by less within one forecast has not blown up
_PIECES = 4096  # of a forecast, to find the last finite states


def cause(failure: Uncontrolled, chosen: bool, key: str = "integrator.dt") -> str:
    """Smaller steps have just been tried. `chosen` says that the step is not the user's, under `key`."""
    breakdown = failure.breakdown
    propagator = failure.flow.propagator
    errors = failure.errors
    system = propagator.system
    states = breakdown.states
    time = breakdown.start
    undefined = _explained(system, states, time)
    if undefined:
        return undefined
    if errors.mended and not chosen:
        remedy = finer_step(key, errors.needed, errors.stiff)
        return f"{key}={propagator.dt:g} is too coarse. {remedy.rstrip('.')}"
    h = min((breakdown.end - time) / (_PIECES if system.stepper.compiled else 100), propagator.dt)
    h = max(h, system.stepper.fixed_step, system.stepper.shortest_step)
    for _ in range(min(math.ceil((breakdown.end - time) / h), 10 * _PIECES)):
        following = propagator.step(states, 1, h, start=time)
        if not (np.abs(following) < 1e100).all():
            lost = ~(np.abs(following) < 1e100).all(axis=1)
            return (
                _within_a_step(system, states[lost], time, h)
                or _endless_events(system, breakdown.states[lost], states[lost], following[lost])
                or _growth(system, breakdown.states[lost], states[lost], following[lost])
            )
        states = following
        time = time + h
    if propagator.integrator.mechanical:
        return "the members were too far off the slow manifold for the steps. Lower integrator.dt"
    return ""


def undefined_output(system: System, states: Array) -> str:
    return _explained(system, states, system.time) or "an output is not finite. Check model.outputs"


def _explained(system: System, states: Array, time: float) -> str | None:
    signals = np.tile(signals_at(system.stepper.signals, time), (len(states), 1))
    theta = np.hstack([system.values(states, list(system.parameters)), signals])
    return system.stepper.explain(states[:, : system.dimension], theta)


def _within_a_step(system: System, states: Array, time: float, h: float) -> str | None:
    """A formula that fails a little further along, where a step's stages evaluate it."""
    motion = np.zeros(states.shape)
    if system.order == 2:
        motion[:, : system.coordinates] = states[:, system.coordinates : system.dimension] / system.inertia(
            states
        )
    else:
        motion[:, : system.dimension] = system.at(time).rates(states, h)
    return next(
        filter(None, (_explained(system, states + n * h * motion, time + n * h) for n in (0, 1, 4))), None
    )


def _endless_events(system: System, first: Array, last: Array, following: Array) -> str | None:
    """Events that never end leave NaN in every component of a member that had not grown."""
    n = system.dimension
    crossings = system.stepper.events.crossings if system.stepper.events else ()
    calm = np.abs(last[0, :n]).max() < _CALM * (1 + np.abs(first[:, :n]).max())
    if not (crossings and calm and np.isnan(following[0, :n]).all()):
        return None
    entries = ", ".join(map(str, crossings))
    return (
        f"the jumps of model.events, among the entries {entries}, set each other off without end. Mend them"
    )


def _growth(system: System, first: Array, last: Array, following: Array) -> str:
    """The members were `first` at the start of the forecast, and `last` one step before they broke down."""
    n = system.dimension
    growth = np.abs(last[0, :n]) / (np.abs(first[:, :n]).max(axis=0) + np.abs(system.start) + 1e-300)
    member = ""
    remedy = "Check the equations"
    if system.estimated:
        values = zip(system.estimated, system.estimates(last)[0], strict=True)
        member = ", with " + ", ".join(f"{name} = {value:.3g}" for name, value in values)
        remedy += ", and narrow the priors in estimate or make them positive"
    if (first[0, :n] < 0).any() and holds_amounts(system):
        names = ",".join(system.components)
        remedy = f"An analysis has made an amount negative. Set model.positive=[{names}]"
    if growth.max() < 10 and np.isnan(following[0]).any():
        i = int(np.isnan(following[0]).argmax())
        name = system.components[i]
        return f"the model gives NaN for {name}, from the value {last[0, i]:.3g}{member}. {remedy}"
    name = system.components[int(growth.argmax())]
    return f"{name} grows without bound at any step{member}. {remedy}"
