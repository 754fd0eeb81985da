"""Scattered observations: where they lie, and their innovations."""

import numpy as np

from bda_cli.plots.style import BLACK, BLUE, PURPLE, SKY, Sheet, date_ticks, legend_below, text
from bda_cli.plots.tracks import Stored, on_axis, time_label

_POINTS = 5000  # in a panel, beyond which they are thinned
_FIELDS = 6


def network(run: Stored) -> Sheet:
    """For each field: where it was observed, and the innovations over time."""
    fields = run["observations/field"]
    z = run["forecast/standardised_innovation"]
    wild = run["observations/rejected"] > 0
    axes = [name for name in "xyz" if f"observations/{name}" in run][:2]
    time = np.broadcast_to(on_axis(run)[:, None], z.shape)
    shown = np.unique(fields)[:_FIELDS].tolist()
    figure = Sheet(11, 1.3 + 3.2 * len(shown))
    for (chart, course), number in zip(
        figure.subplots(len(shown), 2, squeeze=False, width_ratios=[2, 3]), shown, strict=True
    ):
        name = text(run.legend.get("fields", ["x"])[number])
        own = (fields == number) & ~np.isnan(z)
        thinned = np.s_[:: int(own.sum()) // _POINTS + 1]
        across, up = [*(run[f"observations/{axis}"] for axis in axes), time][:2]
        last = own & (time == time[own][-1])
        chart.plot(
            across[own][thinned], up[own][thinned], ".", color=SKY, markersize=1.5, label="at any time"
        )
        chart.plot(across[last], up[last], ".", color=BLACK, markersize=4, label="at the last time")
        chart.set(
            title=f"Where {name} is observed",
            xlabel="x (cells)",
            ylabel=f"{axes[1]} (cells)" if axes[1:] else "time",
        )
        course.axhspan(-2, 2, color=SKY, alpha=0.3, linewidth=0, label="where 95% should lie")
        course.plot(time[own & ~wild][thinned], z[own & ~wild][thinned], ".", color=BLUE, markersize=2)
        if (own & wild).any():
            course.plot(
                time[own & wild],
                z[own & wild].clip(-6, 6),
                "x",
                color=PURPLE,
                label="rejected, drawn at ±6 at most",
            )
        course.set(title="Measured less forecast, in standard deviations", xlabel=time_label(run))
        date_ticks(course, time)
    legend_below(figure)
    return figure
