"""Ensemble filters."""

from bda_cli.filters.base import Context, Filter, FreeRun
from bda_cli.filters.denkf import Denkf
from bda_cli.filters.enkf import Enkf
from bda_cli.filters.enkf_n import EnkfN
from bda_cli.filters.esrf import Esrf
from bda_cli.filters.ienks import Ienks
from bda_cli.filters.letkf import Letkf
from bda_cli.filters.particle import Particle
from bda_cli.filters.ukf import Ukf

FILTERS: dict[str, type[Filter]] = {
    "esrf": Esrf,
    "enkf": Enkf,
    "denkf": Denkf,
    "enkf_n": EnkfN,
    "letkf": Letkf,
    "ienks": Ienks,
    "particle": Particle,
    "ukf": Ukf,
    "none": FreeRun,
}

__all__ = [
    "FILTERS",
    "Context",
    "Denkf",
    "Enkf",
    "EnkfN",
    "Esrf",
    "Filter",
    "FreeRun",
    "Ienks",
    "Letkf",
    "Particle",
    "Ukf",
]
