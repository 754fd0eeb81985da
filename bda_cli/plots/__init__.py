"""Figures, made from stored or returned series alone."""

import os
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from bda_cli.common.errors import InputError
from bda_cli.plots import fields, increments, overview, points, series
from bda_cli.plots.animation import animation
from bda_cli.plots.curves import curves
from bda_cli.plots.leads import leads
from bda_cli.plots.profiles import profiles
from bda_cli.plots.style import Sheet, styled
from bda_cli.plots.sweep import sweep
from bda_cli.plots.tracks import InMemory, Stored, chosen
from bda_cli.plots.words import of_key
from bda_cli.results import Result, increment, tables
from bda_cli.results.folder import latest, load_all


def plot(
    path: Any = None,
    *,
    format: str = "png",
    animate: bool = False,
    score: str | None = None,
    components: Sequence[str] | None = None,
    span: Sequence[Any] | None = None,
    x: str | None = None,
    by: str | None = None,
    log: str | None = None,
    save: bool = True,
) -> list[Any]:
    """`bda plot`, from Python. Of several seeds, it draws the first. In Jupyter the figures show inline.

    Parameters
    ----------
    path : path, `Result`, a list of either, or an outcome
        By default the latest folder. Several count as one sweep.
    format, animate, score, components, span, x, by, log
        As the flags of `bda plot`, with log="x,y" for both axes.
    save : bool
        Whether to save the figures beside the results, and return their paths. Otherwise, and for an outcome,
        it returns the Matplotlib figures.
    """
    components = [components] if isinstance(components, str) else components
    with styled():
        if hasattr(path, "series"):
            return [draw().shown() for draw in _figures(InMemory(path), components, span).values()]
        given: list[Any] = list(path) if isinstance(path, list | tuple) and path else [path or latest()]
        file = increment.found(given[0])
        animated = []
        if file:
            maps = increments.figures(increment.read(file)[1])
            figures = {file.with_name(name): each for name, each in maps.items()}
        else:
            results = given if isinstance(given[0], Result) else load_all(given)
            rows = tables.settings(results)
            if x or by or log or (len(rows) > 1 and not results[0].fit):
                if animate:
                    raise InputError(f"--animate needs one run. Name a file, such as {results[0].path}.")
                figures = _of_a_sweep(rows, tables.ranking_score(results, score), x, by, log)
            else:
                drawn = _with_series(results)[: len(rows)]
                animated = [_animated(run) for run in drawn if animate]
                figures = {
                    run.path.with_name(f"{run.path.stem}_{name}"): draw()
                    for run in drawn
                    for name, draw in _figures(run, components, span).items()
                }
        if not save:
            return [each.shown() for each in figures.values()]
        return [*(each.shown().save(Path(f"{name}.{format}")) for name, each in figures.items()), *animated]


def _of_a_sweep(
    rows: Sequence[tables.Setting], score: str, x: str | None, by: str | None, log: str | None
) -> dict[Path, Sheet]:
    """By their paths without an ending, in the folder that holds all the runs."""
    folder = Path(os.path.commonpath([run.path.absolute() for row in rows for run in row.runs]))
    if not rows[0].runs[0].path.is_absolute():
        folder = Path(os.path.relpath(folder))
    if x or by or log:
        return {folder / f"curves_{score}": curves(rows, score, x, by, log.split(",") if log else ())}
    figures = {f"sweep_{score}": sweep(rows, score)}
    if any(tables.leads(run.scores) for row in rows for run in row.runs):
        figures["sweep_leads"] = leads({_setting(row): _medians(row) for row in rows})
    beside = _side_by_side(rows)
    if beside:
        figures["sweep_fields"] = fields.fields(beside)
    return {folder / name: each for name, each in figures.items()}


def _with_series(results: Sequence[Result]) -> list[Result]:
    drawn = [run for run in results if run.config and "forecast" in run]
    if not drawn:
        reason = results[0].message or "it was made with output.series=false"
        raise InputError(f"{results[0].path} has no series to draw: {reason}. Run it again.")
    return drawn


def _setting(row: tables.Setting) -> str:
    words = []
    for key, value in row.values.items():
        if "." not in key and isinstance(value, str):  # a method's name speaks for itself
            words.append(value)
        elif value is not None:
            words.append(f"{of_key(key)} {tables.label(value)}")
    return ", ".join(words)


def _medians(row: tables.Setting) -> dict[str, float]:
    return {name: row.median(name).value for run in row.runs for name in run.scores}


def _side_by_side(rows: Sequence[tables.Setting]) -> dict[str, Stored]:
    """The first seed of each of a few settings, where all have fields on one grid."""
    runs = {
        _setting(row): row.runs[0]
        for row in rows
        if row.runs[0].config and "forecast" in row.runs[0] and "grid" in row.runs[0].legend
    }
    grids = {repr(run.legend["grid"]) for run in runs.values()}
    return dict(runs) if len(grids) == 1 and len(rows) <= 6 else {}


def _figures(
    run: Stored, names: Sequence[str] | None, span: Sequence[Any] | None
) -> dict[str, Callable[[], Sheet]]:
    wanted = {
        "paths": partial(overview.paths, run, names, span),
        "phase": len(chosen(run, names)) > 1 and partial(overview.phase, run, names),
        "innovations": "forecast/standardised_innovation" in run and partial(series.innovations, run, names),
        **({"innovations": partial(points.network, run)} if "observations/field" in run else {}),
        "fields": "grid" in run.legend and partial(fields.fields, {"": run}),
        "errors": partial(series.errors, run),
        "leads": bool(tables.leads(run.scores)) and partial(leads, {"": run.scores}),
        "ranks": partial(series.ranks, run),
        "estimates": "estimate" in run and partial(series.estimates, run),
        "profiles": isinstance(run, Result)
        and run.fit.get("profiles")
        and partial(profiles, run.fit["profiles"], run.parameters),
    }
    return {name: draw for name, draw in wanted.items() if draw}


def _animated(result: Result) -> Path:
    stem = result.path.with_suffix("")
    if len(result.legend.get("grid", ())) >= 2:
        return fields.animation(result, Path(f"{stem}_fields.gif"))
    if "forecast/ensemble" not in result and "trajectory" not in result:
        raise InputError(f"--animate needs the members, which {result.path} lacks. Set output.ensemble=true.")
    return animation(result, Path(f"{stem}_ensemble.gif"))
