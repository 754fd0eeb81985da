"""The numbers in `conf` are those of the published set-ups. Anywhere else they give way to `auto`."""

import math
from dataclasses import replace
from typing import Any, TypeVar

from bda_cli.common.settings import Default, Settings
from bda_cli.experiment.settings import Experiment, Truth
from bda_cli.models import MechanicalModel
from bda_cli.observations import Points

Group = TypeVar("Group", bound=Settings)

_ALIKE = 1000  # variances within this factor are of one scale


def settled(experiment: Experiment, measured: bool = False) -> Experiment:
    """The experiment with no value left that nobody chose. It is `measured` if it has no simulated truth."""
    model = experiment.model
    observations = experiment.observations
    measured = measured or not observations.simulated
    published = model.is_published()
    variance = observations.variance
    initial = experiment.filter.initial_variance
    alike = not isinstance(variance, float) or (
        isinstance(initial, float) and 1 / _ALIKE < initial / variance < _ALIKE
    )
    method = _decided(
        experiment.filter,
        inflation=model.built_in and not (measured or experiment.estimate or experiment.truth.model),
        initial_variance=published and alike,
    )
    if method.rotate is None:  # without it, relaxation leaves all the spread to a few members
        method = replace(method, rotate=method.relaxes and not experiment.balance.needs_increments)
    if method.inflate_before_balance is None:  # so that inflation is spread out with the increment
        method = replace(method, inflate_before_balance=experiment.balance.needs_increments)
    whole = (
        isinstance(observations, Points)
        and not observations.simulated
        and isinstance(experiment.duration, Default)
    )
    integrator = experiment.integrator
    if isinstance(integrator.dt, Default) and (step := model.usual_step()):
        integrator = replace(integrator, dt=step)
    return replace(
        experiment,
        integrator=_decided(integrator, dt=published and _step_suits(experiment)),
        filter=method,
        balance=_decided(
            experiment.balance,
            weight=published and getattr(experiment.balance, "metric", "") == "identity",
            window=isinstance(model, MechanicalModel),
        ),
        observations=_decided(
            observations, variance=observations.simulated and "counts" not in observations.errors.values()
        ),
        truth=_decided(experiment.truth, variance=True) if observations.simulated else Truth(),
        duration=None if whole else experiment.duration,
    )


def _decided(group: Group, **stands: bool) -> Group:
    values: dict[str, Any] = {
        key: float(value) if stands[key] else "auto"
        for key in stands
        if isinstance(value := getattr(group, key, None), Default)
    }
    return replace(group, **values) if values else group


def _step_suits(experiment: Experiment) -> bool:
    model = experiment.model
    integrator = experiment.integrator
    if not isinstance(integrator.dt, Default) or integrator.adaptive:
        return False
    limit = integrator.largest_step(model.fastest()) if isinstance(model, MechanicalModel) else math.inf
    return integrator.dt <= limit * (1 + 1e-9) and (limit == math.inf or integrator.dt > limit / 200)
