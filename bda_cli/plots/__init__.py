"""Figures, made from result files alone."""

import os
from pathlib import Path

from bda_cli.common.errors import InputError
from bda_cli.plots import paths, series
from bda_cli.plots.sweep import sweep
from bda_cli.results import Result, load, tables


def plot(
    path: str | Path | None = None, *, format: str = "png", animate: bool = False, score: str | None = None
) -> list[Path]:
    """`bda plot`, from Python: returns the figures' paths. Of several seeds, it draws the first."""
    results = load(path)
    rows, score = tables.settings(results), tables.ranking_score(results, score)
    if len(rows) > 1:
        if animate:
            raise InputError(f"--animate needs one run. Name a file, such as {results[0].path}.")
        figure = Path(os.path.commonpath([run.path for run in results]), f"sweep_{score}.{format}")
        sweep(rows, score, figure)
        return [figure]
    result = next((run for run in results if run.config and "forecast" in run), None)
    if result is None:
        reason = results[0].message or "it was made with output.series=false"
        raise InputError(f"{results[0].path} has no series to draw: {reason}. Run it again.")
    return _plot_run(result, format, animate)


def _plot_run(result: Result, format: str, animate: bool) -> list[Path]:
    wanted = {
        f"paths.{format}": paths.paths,
        f"errors.{format}": series.errors,
        f"ranks.{format}": series.ranks,
    }
    if "estimate" in result:
        wanted[f"estimates.{format}"] = series.estimates
    if animate:
        if "forecast/ensemble" not in result and "trajectory" not in result:
            raise InputError(
                f"--animate needs the members, which {result.path} lacks. Set output.ensemble=true."
            )
        wanted["ensemble.gif"] = paths.animation
    figures = {result.path.with_name(f"{result.path.stem}_{name}"): draw for name, draw in wanted.items()}
    for figure, draw in figures.items():
        draw(result, figure)
    return list(figures)
