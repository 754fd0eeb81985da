"""`filter.initial_ensemble`: the first members, as the user gives them."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from bda_cli.common.arrays import Array
from bda_cli.common.errors import InputError
from bda_cli.dynamics import System
from bda_cli.filters.prior import InitialPrior
from bda_cli.readers import formats
from bda_cli.readers.table import Request

_KEY = "filter.initial_ensemble"


def initial_members(
    given: str | Sequence[Sequence[float]], components: Sequence[str], estimated: Sequence[str]
) -> Array:
    """(member, column): the components, and perhaps all the estimated parameters. A header goes by name."""
    names = [*components, *estimated]
    if isinstance(given, str):
        table = formats.read(Path(given).expanduser(), Request(given, names))
        headed = {heading.name: at for at, heading in enumerate(table.headings)}
        if not headed.keys() >= set(components):
            columns = list(range(table.width))
        else:
            columns = [headed[name] for name in (names if headed.keys() >= set(names) else components)]
        given = np.transpose([table.numbers(at) for at in columns]).tolist()
    if len(given) < 2 or {len(row) for row in given} not in ({len(components)}, {len(names)}):
        raise InputError(
            f"{_KEY} has {len(given)} row(s) of {max(map(len, given), default=0)} values. Give a row"
            " for each of"
            f" two or more members, with the model's {len(components):,} components."
        )
    members = np.array(given, float)
    for member, column in np.argwhere(~np.isfinite(members)).tolist():
        raise InputError(f"{_KEY} has no {names[column]} for member {member + 1}. Fill it in.")
    return members


def with_members(stated: InitialPrior, system: System, members: Array) -> InitialPrior:
    """Parameters that the members lack keep their prior."""
    members = members.copy()
    mean = stated.mean.copy()
    spread = stated.spread.copy()
    for column, name in enumerate(system.estimated[: members.shape[1] - system.dimension], system.dimension):
        if name in system.positive:
            if (members[:, column] <= 0).any():
                raise InputError(f"{_KEY} has a {name} that is not above 0. Mend it.")
            members[:, column] = np.log(members[:, column])
    mean[: members.shape[1]] = members.mean(axis=0)
    spread[: members.shape[1]] = members.std(axis=0, ddof=1)
    return replace(stated, mean=mean, spread=spread, members=members)
