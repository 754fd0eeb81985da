"""What a key means that nobody has stated.

Such a key holds a `Default`: a number that was suggested for a published twin. It stands only where the
model or the twin claims it. Anywhere else it gives way to `auto`, and a duration to all of the data.
"""

import math
from dataclasses import replace
from typing import Any, TypeVar

from bda_cli.common.settings import Default, Settings
from bda_cli.experiment.settings import Experiment, Truth
from bda_cli.filters import Filter
from bda_cli.models import MechanicalModel

Group = TypeVar("Group", bound=Settings)
_ALIKE = 1000  # variances within this factor are of one scale
_WASTEFUL = 200  # a step this far below the stability limit was not chosen for that stiffness


def settled(experiment: Experiment, measured: bool = False) -> Experiment:
    """The experiment with no value left that nobody chose. It is `measured` if it has no simulated truth."""
    twin = experiment.observations.simulated
    standing = (experiment.model.tuned_keys() | _twin_keys(experiment)) - _unsuited(experiment, measured)
    integrator = experiment.integrator
    own_step = experiment.model.usual_step()
    if isinstance(integrator.dt, Default) and own_step:
        integrator = replace(integrator, dt=own_step)
    duration = experiment.duration
    if isinstance(duration, Default):
        duration = float(duration) if twin else None
    return replace(
        experiment,
        integrator=_decided(integrator, standing),
        filter=_ordered(_decided(experiment.filter, standing), experiment),
        balance=_decided(experiment.balance, standing),
        observations=_decided(experiment.observations, standing),
        truth=_decided(experiment.truth, standing) if twin else Truth(),
        duration=duration,
    )


def _twin_keys(experiment: Experiment) -> set[str]:
    """A twin has no data to take these from."""
    return {"observations.variance", "truth.variance"} if experiment.observations.simulated else set()


def _unsuited(experiment: Experiment, measured: bool) -> set[str]:
    """The keys whose suggested numbers do not go with what the user has stated."""
    observations = experiment.observations
    imperfect = measured or not observations.simulated or experiment.estimate or experiment.truth.model
    reasons = {
        "integrator.dt": not _step_suits(experiment),
        "filter.inflation": imperfect,
        "filter.initial_variance": not _variances_are_alike(experiment),
        "balance.weight": getattr(experiment.balance, "metric", "identity") != "identity",
        "observations.variance": "counts" in observations.errors.values(),
    }
    return {key for key, reason in reasons.items() if reason}


def _decided(group: Group, standing: set[str]) -> Group:
    values: dict[str, Any] = {
        key: float(getattr(group, key)) if group.prefix + key in standing else "auto"
        for key in group.unstated
    }
    return replace(group, **values) if values else group


def _ordered(method: Filter, experiment: Experiment) -> Filter:
    """With the rotation, and the order of inflation and balancing, that go with the other settings."""
    balance = experiment.balance
    if method.rotate is None:  # without it, relaxation leaves all the spread to a few members
        method = replace(method, rotate=method.relaxes and not balance.needs_increments)
    if method.inflate_before_balance is None:  # inflating last would throw the members off the manifold
        method = replace(method, inflate_before_balance=not balance.needs_localisation)
    return method


def _variances_are_alike(experiment: Experiment) -> bool:
    observed = experiment.observations.variance
    initial = experiment.filter.initial_variance
    if not isinstance(observed, float):
        return True
    return isinstance(initial, float) and 1 / _ALIKE < initial / observed < _ALIKE


def _step_suits(experiment: Experiment) -> bool:
    model = experiment.model
    integrator = experiment.integrator
    if not isinstance(integrator.dt, Default) or integrator.adaptive:
        return False
    if not (isinstance(model, MechanicalModel) and model.is_published()):
        return True
    limit = integrator.largest_step(model.fastest())
    return limit == math.inf or limit / _WASTEFUL < integrator.dt <= limit * (1 + 1e-9)
