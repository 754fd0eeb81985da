"""What is to be analysed: the members' fields and the observations, each value with its place."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

from bda_cli.balance import Balance
from bda_cli.balance.learned import Learned
from bda_cli.common.errors import InputError, RunWarning
from bda_cli.dynamics import System
from bda_cli.experiment import Experiment
from bda_cli.filters import FILTERS, Filter, Letkf
from bda_cli.observations.points import COLUMNS, Points
from bda_cli.offline import balancing, observed
from bda_cli.offline.axes import axes_of
from bda_cli.offline.fields import Field, Fields
from bda_cli.offline.model_grid import ModelGrid, model_grid
from bda_cli.offline.observed import Observed
from bda_cli.offline.places import Places
from bda_cli.offline.settings import Options, Restart
from bda_cli.offline.space import Space, space_of
from bda_cli.offline.store import Scratch


class Stated(NamedTuple):
    """What the command line and the config say."""

    experiment: Experiment
    source: Points
    restart: Restart
    model: System | None  # if one is chosen
    in_cells: bool  # whether the half-width is the model's suggestion, which counts cells


@dataclass(frozen=True, eq=False)
class Problem:
    fields: dict[str, Field]
    source: Points
    observed: Observed
    space: Space
    method: Filter
    balance: Balance
    on_model: ModelGrid | None
    seed: int
    increments: bool
    columns: dict[str, str]  # of the table, by axis
    notes: list[str]
    warnings: list[RunWarning]

    @property
    def size(self) -> int:
        """The values of a member, with those on land."""
        return sum(math.prod(each.values.store.shape[1:]) for each in self.fields.values())


def check_methods(experiment: Experiment) -> None:
    method = experiment.filter
    if method.weighted or method.repeats_forecasts or not method.has_ensemble:
        raise InputError(
            f"{experiment.named('filter')} needs more than the members of one time. Use filter=letkf or esrf."
        )
    if experiment.balance.needs_forecast:
        raise InputError(
            f"{experiment.named('balance')} runs the model, which `bda analyse` does not. Use"
            " balance=learned, project or penalty."
        )


def problem_of(stated: Stated, options: Options, scratch: Scratch) -> Problem:
    """Reads the table, and copies the members' values to the scratch files."""
    experiment, source, restart, model, in_cells = stated
    members = scratch.members
    members.check_times()
    table = source.headed(COLUMNS)
    axes = axes_of(members, lambda name: source.find(table, name) is not None)
    described = Fields(scratch, Places(members, axes, options.periods), restart, options)
    fields = described.analysed(model.fields if model else options.fields)
    own_points = fields
    method = replace(experiment.filter, members=len(members))
    on_model = model_grid(model, fields) if model else None
    if on_model:
        own_points = on_model.placed(fields, staggered=True)
        fields = on_model.placed(fields, staggered=False)
        if isinstance(method, Letkf) and in_cells:
            method = replace(method, half_width=method.half_width * on_model.cell)
        if not on_model.is_even:
            described.notes.append(
                "the grid is stretched: places and distances follow the files' coordinates"
            )
    if isinstance(experiment.balance, Learned):
        balancing.maps_of(experiment.balance, fields)  # which refuses before the work begins

    usable = observed.read(source, table, axes, described, own_points)
    tapered = isinstance(method, Letkf) and bool(method.vertical_half_width)
    is_local = method.localises or type(method) not in FILTERS.values()
    space, unplaced = space_of(fields.values(), is_local and "z" in axes.columns, tapered)
    return Problem(
        fields=fields,
        source=source,
        observed=usable,
        space=space,
        method=method,
        balance=experiment.balance,
        on_model=on_model,
        seed=experiment.seed,
        increments=options.increments,
        columns=axes.columns,
        notes=[*described.notes, *usable.notes],
        warnings=[*described.warnings, *unplaced, *usable.warnings],
    )
