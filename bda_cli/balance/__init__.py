"""Balancing methods: they keep an analysis from leaving the slow manifold."""

from bda_cli.balance.base import Balance, Balancer, Unbalanced
from bda_cli.balance.blend import Blend
from bda_cli.balance.dfi import Dfi
from bda_cli.balance.iau import Iau
from bda_cli.balance.kepert import Kepert
from bda_cli.balance.learned import Learned
from bda_cli.balance.mollified import Mollified
from bda_cli.balance.penalty import Penalty
from bda_cli.balance.project import Project
from bda_cli.balance.vlkf import Vlkf

BALANCES: dict[str, type[Balance]] = {
    "none": Unbalanced,
    "blend": Blend,
    "penalty": Penalty,
    "project": Project,
    "dfi": Dfi,
    "iau": Iau,
    "mollified": Mollified,
    "vlkf": Vlkf,
    "kepert": Kepert,
    "learned": Learned,
}

__all__ = [
    "BALANCES",
    "Balance",
    "Balancer",
    "Blend",
    "Dfi",
    "Iau",
    "Kepert",
    "Learned",
    "Mollified",
    "Penalty",
    "Project",
    "Unbalanced",
    "Vlkf",
]
