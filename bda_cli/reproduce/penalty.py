"""The paper's maps over the penalty's γ and ℓ."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from bda_cli.plots.style import drawing
from bda_cli.plots.sweep import heat_map
from bda_cli.reproduce.findings import Finding, claim, disputed
from bda_cli.reproduce.lab import ERROR, MOMENTUM_ERROR, Lab, listed, median
from bda_cli.results.tables import Setting


def study(lab: Lab) -> Finding:
    rows = lab.sweep("penalty", "sweep=penalty")
    plain = median(lab.sweep("plain", "balance=none")[0])
    inflate_first = "balance=penalty", "balance.gamma=1", "filter.inflate_before_balance=true"
    early = median(lab.sweep("inflate_first", *inflate_first)[0])
    averaged = lab.sweep("mean_target", "balance=penalty", "balance.target=mean", "balance.gamma=0.5,0.9,1")
    errors = np.reshape([median(row) for row in rows], (4, 4))  # γ down, ℓ across
    best = errors.min(axis=1)
    levelling = errors[:3, 3] / errors[:3, 2]
    return Finding(
        method="The paper's experiment at duration 500, balanced by the adaptive flow.",
        claims=[
            claim(
                "The penalty is far better than the plain filter",
                "under 1/5",
                f"{best.min():.3g} against {plain:.3g}",
                best.min() < plain / 5,
            ),
            claim(
                "It levels off: ℓ = 10⁶ against 10⁴, for γ = 0, 0.5, 0.9",
                "within 25%",
                listed(levelling),
                all(abs(levelling - 1) <= 0.25),
            ),
            disputed(
                "γ = 1 is best (least error for γ = 0, 0.5, 0.9, 1)",
                "γ = 1",
                f"{listed(best)}; γ = 1 with inflation first, {early:.3g}; γ = 0.5, 0.9, 1 with the"
                f" members' mean as the target, {listed(map(median, averaged))}",
                holds=best[-1] <= best.min(),
                as_known=best[-1] > best[0],
            ),
        ],
        figures=[maps({"flow": rows}, lab.out / "penalty.png")],
    )


def maps(solvers: Mapping[str, Sequence[Setting]], path: Path) -> Path:
    with drawing(path, 11, 3.6 * len(solvers)) as figure:
        for pair, (solver, rows) in zip(
            figure.subplots(len(solvers), 2, squeeze=False), solvers.items(), strict=True
        ):
            for axes, score, name in zip(pair, (ERROR, MOMENTUM_ERROR), ("q", "tangential p"), strict=True):
                heat_map(axes, rows, score).set(title=f"{name}, by {solver}", xlabel="weight ℓ", ylabel="γ")
    return path
