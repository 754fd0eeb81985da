"""The profile likelihoods of a fit."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bda_cli.plots.style import BLACK, BLUE, SKY, Sheet, legend_below, text


def profiles(found: Mapping[str, Mapping[str, Any]], parameters: Mapping[str, Mapping[str, float]]) -> Sheet:
    """Each beside the parabola that its standard error stands for."""
    across = min(len(found), 3)
    down = -(-len(found) // across)
    figure = Sheet(max(0.8 + 3.8 * across, 6), 1 + 3 * down)
    for number, (name, profile) in enumerate(found.items(), 1):
        axes = figure.add_subplot(down, across, number)
        values = profile["values"]
        ends = [
            values[side] if end is None else end
            for side, end in ((0, profile["lower"]), (-1, profile["upper"]))
        ]
        fine = np.linspace(values[0], values[-1], 200)
        parabola = ((fine - parameters[name]["value"]) / parameters[name]["std"]) ** 2
        axes.axvspan(*ends, color=SKY, alpha=0.25, linewidth=0, label="95% interval")
        axes.axhline(profile["threshold"], color=SKY)
        axes.plot(values, profile["deviances"], "o-", color=BLUE, markersize=3, label="profile")
        axes.plot(fine, parabola, ":", color=BLACK, label="by the standard error")
        axes.set(
            xlabel=text(name), ylabel="twice the log-likelihood lost", ylim=(0, 2 * profile["threshold"])
        )
    legend_below(figure)
    return figure
