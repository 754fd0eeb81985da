"""The steps of the members and of the truth, checked before the run."""

import math
from dataclasses import replace

from bda_cli.common import limits
from bda_cli.common.errors import InputError, quoted
from bda_cli.dynamics import MechanicalSystem, System
from bda_cli.dynamics.own_step import examined
from bda_cli.experiment.settings import Experiment
from bda_cli.formulas.parser import names_in
from bda_cli.integrators import Integrator, Propagator, Rk4, Verlet
from bda_cli.models import Model
from bda_cli.models.extras import Observable
from bda_cli.observations import Schedule
from bda_cli.observations.base import indices


def truth_of(experiment: Experiment, model: System, schedule: Schedule) -> tuple[Propagator, System | None]:
    """How the truth moves. If it has another model, also the members' model with its parameters and start."""
    settings = experiment.truth
    if not isinstance(settings.model, Model):
        return _of_the_same_model(experiment, model, schedule), None
    system = _with_inputs(settings.model, experiment.model, model).build()
    system = system.with_parameters(settings.parameters, "truth.parameters")
    system = system.with_stepper(signals=model.stepper.signals)
    dt = settings.dt or settings.model.usual_step() or "auto"
    _check_truth(system, model, dt)
    integrator = (Verlet if isinstance(system, MechanicalSystem) else Rk4)(dt=dt)  # type: ignore[arg-type]
    system = examined(system, schedule.interval if integrator.dt == "auto" else integrator.dt)
    check_step(system, integrator, schedule, "truth.dt")
    shared = {name: value for name, value in system.parameters.items() if name in model.parameters}
    start = system.observe(system.start[None], indices(system, model.components, "truth.model"))[0]
    scored = replace(model, parameters={**model.parameters, **shared}, start=start)
    return Propagator(system, integrator), scored


def _with_inputs(truth: Model, model: Model, system: System) -> Model:
    """The true model, driven by the members' formulas for those of its inputs that it gives none for."""
    if not (isinstance(truth, Observable) and isinstance(model, Observable)):
        return truth
    known = {**system.parameters, **model.define}
    own = {*truth.define, *getattr(truth, "parameters", ())}
    borrowed: dict[str, str | float] = {}
    waiting = list(truth.inputs)
    while waiting:
        name = waiting.pop()
        if name in known and name not in own and name not in borrowed:
            borrowed[name] = known[name]
            waiting += names_in(str(known[name]))
    if not borrowed:
        return truth
    return replace(truth, define={**borrowed, **truth.define}, tables={**model.tables, **truth.tables})


def _check_truth(truth: System, model: System, dt: float | str) -> None:
    stepper = truth.stepper
    if stepper.event_columns != model.stepper.event_columns:
        raise InputError("truth.model must have events at the observations just as the model has. Mend that.")
    for name in stepper.inputs:
        raise InputError(
            f"truth.model has the input {name!r}, but a twin has no file to take it from. Give"
            f" model.define.{name} or truth.model.define.{name} as a formula of t."
        )
    if stepper.fixed_step and dt != stepper.fixed_step:
        raise InputError(
            f"truth.dt is {dt}, but the truth's own dt is {stepper.fixed_step:g}. Remove truth.dt."
        )
    known = set(truth.quantities)
    missing = [name for name in model.components if name not in known]
    if missing:
        raise InputError(
            f"truth.model has no {quoted(missing)}, and components are matched by name. Name them alike, or"
            " give the truth outputs of those names."
        )


def _of_the_same_model(experiment: Experiment, model: System, schedule: Schedule) -> Propagator:
    system = model.with_parameters(experiment.truth.parameters, "truth.parameters")
    dt = experiment.truth.dt or experiment.integrator.dt
    integrator = replace(experiment.integrator, dt=dt)
    if integrator.mechanical:
        # Members that follow the rigid limit may take steps that the stiff truth cannot.
        if dt != "auto" and experiment.truth.dt is None and not integrator.blends:
            ratio = dt * system.fastest(system.start)
            dt /= math.ceil(ratio) if ratio >= 2 else 1
        integrator = integrator if integrator.blends else Verlet(dt=dt)
    shared = experiment.truth.dt is None and integrator == experiment.integrator
    check_step(system, integrator, schedule, "integrator.dt" if shared else "truth.dt")
    return Propagator(system, integrator)


def check_step(system: System, integrator: Integrator, schedule: Schedule, key: str) -> None:
    dt = integrator.dt
    end = float(schedule.times[-1])
    frequency = system.fastest(system.complete(system.start[None])[0])
    limit = integrator.largest_step(frequency) if frequency else system.stepper.stable_step
    steps = end / (limit / 2 if dt == "auto" else dt)
    if steps > limits.STEPS:
        raise InputError(
            f"{key} and duration make {steps:.3g} steps, above the limit of {limits.STEPS:.0e}. Take larger"
            " steps or a shorter duration. If a file's times start far from 0, set model.t0 to the"
            " first of them."
        )
    if dt != "auto" and dt >= limit:
        scheme = "Verlet's" if frequency else "its scheme's"
        unit = 10 ** (math.floor(math.log10(limit)) - 2)
        raise InputError(
            f"{key} is {dt:g}, above {scheme} stability limit for this model's fastest"
            f" frequency. The largest stable {key} is {(math.ceil(limit / unit) - 1) * unit:.3g}."
        )
    if (
        system.stepper.fixed_step
    ):  # which refuses times that it cannot reach, and a mistake in the function, at once
        Propagator(system, integrator).stretches(0.0, schedule.times)
        system.rates(system.trial_states(), 0.0)
