"""Balanced ensemble data assimilation for stiff mechanical systems."""

import sys
from importlib import import_module
from typing import TYPE_CHECKING, Any

from bda_cli.common.errors import Diverged, InputError
from bda_cli.common.moved import Forwarder

if TYPE_CHECKING:
    from bda_cli.config.plugins import register
    from bda_cli.experiment import Experiment, assimilate
    from bda_cli.jobs import fit, run, track
    from bda_cli.jobs.analyse import analyse
    from bda_cli.plots import plot
    from bda_cli.results import Result, load

__version__ = "1.3.0"
__all__ = [
    "Diverged",
    "Experiment",
    "InputError",
    "Result",
    "analyse",
    "assimilate",
    "fit",
    "load",
    "plot",
    "register",
    "run",
    "track",
]

# Imported on first use, so that `bda --help` loads none of the heavy libraries.
_HOMES = {
    "Experiment": "experiment",
    "assimilate": "experiment",
    "run": "jobs",
    "analyse": "jobs.analyse",
    "fit": "jobs",
    "track": "jobs",
    "register": "config.plugins",
    "plot": "plots",
    "Result": "results",
    "load": "results",
}

sys.meta_path.append(Forwarder())


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
