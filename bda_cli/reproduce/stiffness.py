"""Away from the paper's numbers: where each method holds, over ε and over the length of a chain."""

from collections.abc import Sequence

from bda_cli.plots.curves import curves
from bda_cli.plots.style import styled
from bda_cli.reproduce.findings import Finding, Table, claim
from bda_cli.reproduce.lab import ERROR, Lab, cell, listed, median
from bda_cli.results.tables import Setting, grouped

_METHODS = "balance=none,project,penalty,blend"
_HOLDS = 0.33  # half as much again as the paper's best error


def study(lab: Lab) -> Finding:
    common = _METHODS, "repeats=4", "duration=100"
    stiff = lab.sweep("epsilon", "model.epsilon=0.1,0.03,0.01,3e-3,1e-3,3e-4,1e-4", *common)
    chains = lab.sweep("chains", "model=pendulum_chain", "model.size=2,3,5,8", *common)
    cured = [row for row in stiff if row.values["model.epsilon"] <= 1e-3 and row.values["balance"] != "none"]
    worst = [max(map(median, rows)) for rows in grouped(cured, ["balance"]).values()]
    with styled():
        figures = [
            curves(stiff, ERROR, "model.epsilon", "balance", "xy").save(lab.out / "epsilon.png"),
            curves(chains, ERROR, "model.size", "balance", "y").save(lab.out / "chains.png"),
        ]
    return Finding(
        method="The default settings to time 100, on four seeds."
        " The truth starts with its springs unstretched, so at a large ε it has vibrations of its own, which"
        " balancing removes from the members. The rule is this project's own.",
        claims=[
            claim(
                "project, penalty and blend hold from ε = 10⁻³ to 10⁻⁴ (largest error of each)",
                f"below {_HOLDS}",
                listed(worst),
                all(median(row) < _HOLDS for row in cured),
            )
        ],
        tables=[_table(stiff, "model.epsilon", "ε"), _table(chains, "model.size", "masses")],
        figures=figures,
    )


def _table(rows: Sequence[Setting], key: str, name: str) -> Table:
    methods = [method for (method,) in grouped(rows, ["balance"])]
    return [[name, *methods], *([value, *map(cell, own)] for (value,), own in grouped(rows, [key]).items())]
