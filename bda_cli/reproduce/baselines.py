"""The sweeps behind the default windows of the two established remedies."""

from bda_cli.reproduce.findings import Finding
from bda_cli.reproduce.lab import Lab, cell

WINDOWS = (0.1, 0.16, 0.2, 0.3, 0.4, 0.5, 0.7, 0.94, 1.0)


def study(lab: Lab) -> Finding:
    rows = lab.sweep(
        "baselines",
        "balance=dfi,iau",
        f"balance.window={','.join(map(str, WINDOWS))}",
        "repeats=4",
        "seed=100",
    )
    count = len(WINDOWS)
    return Finding(
        method="The paper's experiment, on seeds 100 to 103, which no other table uses."
        " The default window is 0.5 for dfi, and 1 for iau.",
        tables=[
            [
                ["Window", *map(str, WINDOWS)],
                ["dfi", *map(cell, rows[:count])],
                ["iau", *map(cell, rows[count:])],
            ]
        ],
    )
