"""The balanced smoother against the paper's best error."""

import math

from bda_cli.reproduce.findings import Finding, claim
from bda_cli.reproduce.lab import ERROR, Lab, cell, median


def study(lab: Lab) -> Finding:
    (row,) = lab.sweep("smoother", "filter=ienks", "balance=project")
    worst = max(row.sample(ERROR), default=math.nan)
    return Finding(
        method="The paper's experiment with `filter=ienks balance=project` and 20 members. The defaults"
        " were tuned on seeds 100 to 263, each with a truth of its own. The rules are this project's own.",
        claims=[
            claim("It halves the paper's best error, 0.296", "at most 0.15", cell(row), median(row) <= 0.15),
            claim("Its worst seed", "at most 0.2", f"{worst:.3g}", worst <= 0.2),
        ],
    )
