"""The paper's sweep over the blending window."""

import numpy as np

from bda_cli.plots.style import VERMILION, drawing, legend_below
from bda_cli.plots.sweep import curve
from bda_cli.reproduce.findings import Finding, claim, disputed
from bda_cli.reproduce.lab import ERROR, MOMENTUM_ERROR, Lab, cell, listed, median

# The values plotted in the paper's figure. Window 0 is the plain filter.
WINDOWS = np.arange(9) / 16
PLAIN = 1.8706
ANALYSES = 5000
PUBLISHED = {
    ERROR: np.array([1.8673, 1.2778, 0.8909, 0.6483, 0.2962, 0.3891, 0.3941, 0.3271, 0.3128]),
    MOMENTUM_ERROR: np.array([0.4664, 0.1239, 0.0857, 0.0618, 0.0160, 0.0156, 0.0160, 0.0152, 0.0147]),
}


def study(lab: Lab) -> Finding:
    rows = lab.sweep("blending", "sweep=blend_window")
    figure_path = lab.out / "blending.png"
    with drawing(figure_path, 9.5, 4) as figure:
        for axes, (score, published) in zip(figure.subplots(1, 2), PUBLISHED.items(), strict=True):
            curve(axes, rows, score, "bda").plot(
                WINDOWS, published, "s--", color=VERMILION, label="the paper"
            )
        legend_below(figure)

    q, p = (np.array([median(row, score) for row in rows]) for score in PUBLISHED)
    early = (q / PUBLISHED[ERROR])[1:5]
    momentum = p / PUBLISHED[MOMENTUM_ERROR]
    return Finding(
        method="The paper's experiment at its full duration of 500, for its nine windows. From window"
        " 0.3125 on, the paper's momentum errors times √5000, the root of the number of analyses, are close"
        " to ours. A likely cause of the difference is that its figure divides by that number outside the"
        " root.",
        claims=[
            claim(
                "The plain filter's error", "1.87, within 10%", f"{q[0]:.3g}", abs(q[0] / PLAIN - 1) <= 0.1
            ),
            claim(
                "The error falls at each window up to 0.3125", "falls", listed(q[:6]), all(np.diff(q[:6]) < 0)
            ),
            claim(
                "It is flat from there on", "0.31 to 0.39; at most 0.43", listed(q[5:]), all(q[5:] <= 0.43)
            ),
            claim(
                "Tangential momenta improve at window 0.5",
                "32-fold; at least 20",
                f"{p[0] / p[-1]:.0f}-fold",
                p[0] >= 20 * p[-1],
            ),
            disputed(
                "Errors at windows 0.0625 to 0.25 are the figure's",
                "within 25%",
                f"{early.min():.1f} to {early.max():.1f} times: ours fall later",
                holds=all(abs(early - 1) <= 0.25),
                as_known=all(early > 0.75),
            ),
            disputed(
                "Momentum errors are the figure's",
                "within 25%",
                f"{momentum.min():.0f} to {momentum.max():.0f} times, falling alike",
                holds=all(abs(momentum - 1) <= 0.25),
                as_known=all(momentum > 1) and p[-1] < p[0],
            ),
        ],
        tables=[
            [
                [
                    "Window",
                    "q, paper",
                    "q, ours",
                    "Tangential p, paper",
                    "Tangential p, ours",
                    "The paper's × √5000",
                ],
                *(
                    [
                        f"{WINDOWS[i]:g}",
                        *(text for s in PUBLISHED for text in (f"{PUBLISHED[s][i]:.3g}", cell(row, s))),
                        f"{PUBLISHED[MOMENTUM_ERROR][i] * ANALYSES**0.5:.3g}",
                    ]
                    for i, row in enumerate(rows)
                ),
            ]
        ],
        figures=[figure_path],
    )
