"""From the command line and the config to what `bda analyse` is to do."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from bda_cli.balance.learned import Learned
from bda_cli.common.errors import InputError, quoted
from bda_cli.config import schema
from bda_cli.config.compose import compose
from bda_cli.config.request import Request
from bda_cli.config.user_file import UserFile
from bda_cli.experiment.defaults import settled
from bda_cli.filters import Letkf
from bda_cli.observations import Points
from bda_cli.offline.problem import Stated, check_methods
from bda_cli.offline.settings import Restart

_GROUPS = ("model", "filter", "balance", "observations", "restart", "seed")
_GIVEN_AS_FILES = ("observations", "observations.path", "filter.members", "filter.initial_ensemble")
_UNITS = {"": 0, "k": 1, "m": 2, "g": 3, "t": 4}


def stated_in(request: Request, observed: Path) -> Stated:
    with request.options_at_hand() as (file, _):
        keys = _keys(request.overrides, file)
        usual = {"observations": "points", "restart": "cf", "filter.inflation": 1, "filter.rotate": "false"}
        if "model" not in keys:
            usual["balance"] = "none"
        first = [f"{key}={value}" for key, value in usual.items() if key not in keys]
        ((_, config),) = compose([*first, *request.overrides], file).jobs
        restart = Restart.from_mapping(config.pop("restart"))
        config["observations"]["path"] = str(observed)
        experiment = settled(schema.experiment(config))
    if "model" not in keys and experiment.balance.acts and not isinstance(experiment.balance, Learned):
        raise InputError(
            f"{experiment.named('balance')} needs the slow manifold of a model. Choose one with model=NAME,"
            " or use balance=learned."
        )
    if isinstance(experiment.filter, Letkf) and not keys & {"model", "filter.half_width"}:
        raise InputError(
            "filter=letkf needs filter.half_width, in the unit of the coordinates, or in km on a sphere."
        )
    check_methods(experiment)
    model = experiment.model.build() if "model" in keys else None
    if model and not model.fields:
        raise InputError(
            f"{experiment.named('model')} has no fields on a grid. Leave it out, or give a Function fields"
            " and grid."
        )
    assert isinstance(experiment.observations, Points)
    source = replace(experiment.observations, path=str(observed))
    return Stated(experiment, source, restart, model, "filter.half_width" not in keys)


def restart_in(request: Request) -> Restart:
    """That group alone, for `bda peek`."""
    with request.options_at_hand() as (file, _):
        first = [] if "restart" in _keys(request.overrides, file) else ["restart=cf"]
        ((_, config),) = compose([*first, *request.overrides], file).jobs
    return Restart.from_mapping(config["restart"])


def _keys(overrides: Sequence[str], file: UserFile | None) -> set[str]:
    """Those that the user has stated. Raises `InputError` for one that would not be used."""
    keys = {each.lstrip("+").partition("=")[0] for each in overrides}
    if file:
        keys |= file.values.keys() | {key for key, option in file.choices.items() if option != "points"}
    for key in keys:
        if key.partition(".")[0] not in _GROUPS or key in _GIVEN_AS_FILES:
            raise InputError(
                f"{key} does not apply to `bda analyse`, whose members and observations are its files."
                " Remove it."
            )
    return keys


def bytes_in(memory: Any) -> float:
    """Of a size such as "2GB" or "512 MiB". A plain number is in bytes."""
    found = re.fullmatch(r"(\d+\.?\d*(?:e\+?\d+)?) ?([kmgt]?)(i?)b?", str(memory).strip().lower())
    size = float(found[1]) * (1024 if found[3] else 1000) ** _UNITS[found[2]] if found else 0
    if size < 1e6:
        raise InputError(f"--memory is {quoted(memory)}. Give a size with its unit, as 2GB.")
    return size
