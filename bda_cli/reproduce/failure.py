"""The paper's opening figure."""

from typing import Any

import numpy as np

from bda_cli.plots.style import BLACK, BLUE, SKY, VERMILION, drawing, legend_below
from bda_cli.reproduce.findings import Finding, claim
from bda_cli.reproduce.lab import ERROR, Lab, listed, median
from bda_cli.results import Result


def study(lab: Lab) -> Finding:
    settings = ("filter.initial_variance=0.1", "duration=20", "output.series=true", "output.every=20")
    rows = plain, blended = lab.sweep("failure", "balance=none,blend", *settings)
    figure_path = lab.out / "failure.png"
    with drawing(figure_path, 10.5, 5.2) as figure:
        grid = figure.subplots(2, 3, width_ratios=[1, 2, 1.3], sharex="col", sharey="col")
        for (plane, track, residual), row, name in zip(
            grid, rows, ("Plain filter", "With blending"), strict=True
        ):
            run = row.runs[0]
            if run.status != "complete":
                continue
            time = run["trajectory_time"][1:]
            _second_mass(run, plane, track)
            residual.semilogy(
                time, np.median(run["trajectory/residual"][1:], axis=1), color=BLUE, linewidth=0.6
            )
            residual.semilogy(time, run["trajectory/truth_residual"][1:], color=BLACK, linewidth=0.4)
            plane.set_title("path of the second mass")
            track.set_title(f"{name}: error {run.scores[ERROR]:.2f}", fontweight="bold")
            residual.set(title="imbalance of members and truth", ylabel="residual ‖g‖", ylim=(1e-6, 10))
        for axes in grid[-1, 1:]:
            axes.set_xlabel("time")
        legend_below(figure)

    errors, residuals = (
        [median(row, score) for row in (plain, blended)] for score in (ERROR, "forecast_residual")
    )
    return Finding(
        method="The ESRF with initial variance 0.1 and duration 20, plain and with blending."
        " The figure shows seed 0.",
        claims=[
            claim(
                "Blending keeps the truth (plain, blended)",
                "under 1/5 of the error",
                listed(errors),
                errors[1] < errors[0] / 5,
            ),
            claim(
                "Blending keeps the balance (plain, blended)",
                "under 1/100 of the median ‖g‖",
                listed(residuals),
                residuals[1] < residuals[0] / 100,
            ),
        ],
        figures=[figure_path],
    )


def _second_mass(run: Result, plane: Any, track: Any) -> None:
    """Its path, and its x over time."""
    for name, times, style in (
        (
            "trajectory/ensemble",
            "trajectory_time",
            {"color": SKY, "linewidth": 0.4, "alpha": 0.45, "label": "members"},
        ),
        ("forecast/mean", "time", {"color": BLUE, "label": "forecast mean"}),
        (
            "trajectory/truth",
            "trajectory_time",
            {"color": BLACK, "linestyle": "--", "linewidth": 1, "label": "truth"},
        ),
        (
            "observations/value",
            "time",
            {"color": VERMILION, "linestyle": "", "marker": ".", "markersize": 4, "label": "observations"},
        ),
    ):
        x = run[name][..., 2]
        y = run[name][..., 3]
        plane.plot(x, y, **style)
        track.plot(run[times], x, **style)
    plane.set(xlabel="x2", ylabel="y2", aspect="equal")
    track.set_ylabel("x2")
