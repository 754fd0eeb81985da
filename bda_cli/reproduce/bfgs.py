"""The penalty's maps by BFGS, beside the flow's."""

import numpy as np

from bda_cli.reproduce.findings import Finding, claim
from bda_cli.reproduce.lab import Lab, median
from bda_cli.reproduce.penalty import maps

GRID = ("balance=penalty", "balance.gamma=0,0.5,0.9,1", "balance.weight=1e2,1e4", "duration=10", "repeats=2")


def study(lab: Lab) -> Finding:
    solvers = {
        "flow": lab.sweep("short_flow", *GRID),
        "BFGS": lab.sweep("bfgs", *GRID, "balance.solver=bfgs"),
    }
    flow, bfgs = (
        np.array([median(row) for row in rows if row.values["balance.gamma"] < 1])
        for rows in solvers.values()
    )
    gap = np.abs(bfgs / flow - 1).max()
    return Finding(
        method="BFGS is slow, so this map is coarser and shorter than the one above: two values of ℓ,"
        " duration 10 and seeds 0 and 1. The flow runs on the same grid.",
        claims=[
            claim(
                "BFGS and the flow agree for γ below 1", "within 25%", f"within {100 * gap:.2g}%", gap <= 0.25
            )
        ],
        figures=[maps(solvers, lab.out / "bfgs.png")],
    )
