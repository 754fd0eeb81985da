"""Figures, made from stored or returned series alone."""

import os
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from bda_cli.common.errors import InputError
from bda_cli.plots import fields, increments, overview, points, series
from bda_cli.plots.animation import animation
from bda_cli.plots.leads import leads
from bda_cli.plots.style import Sheet, styled
from bda_cli.plots.sweep import sweep
from bda_cli.plots.tracks import InMemory, Stored, chosen
from bda_cli.plots.words import of_key
from bda_cli.results import Result, increment, load, tables
from bda_cli.results.folder import latest


def plot(
    path: Any = None,
    *,
    format: str = "png",
    animate: bool = False,
    score: str | None = None,
    components: Sequence[str] | None = None,
    span: Sequence[Any] | None = None,
) -> list[Any]:
    """`bda plot`, from Python. Of several seeds, it draws the first. In Jupyter the figures show inline.

    For a path or results, it saves them and returns their paths. For an outcome, it returns the figures.
    """
    components = [components] if isinstance(components, str) else components
    with styled():
        if hasattr(path, "series"):
            return [draw().shown() for draw in _figures(InMemory(path), components, span).values()]
        path = path or latest()
        file = increment.found(path)
        if file:
            maps = increments.figures(increment.read(file)[1])
            return [each.shown().save(file.with_name(f"{name}.{format}")) for name, each in maps.items()]
        given = [path] if isinstance(path, Result) else path
        results = list(given) if isinstance(given, list | tuple) else load(given)
        rows = tables.settings(results)
        score = tables.ranking_score(results, score)
        if len(rows) > 1 and not results[0].fit:
            if animate:
                raise InputError(f"--animate needs one run. Name a file, such as {results[0].path}.")
            folder = os.path.commonpath([run.path for run in results])
            figures = {f"sweep_{score}": sweep(rows, score)}
            if any(tables.leads(run.scores) for run in results):
                figures["sweep_leads"] = leads({_setting(row): _medians(row) for row in rows})
            beside = _side_by_side(rows)
            if beside:
                figures["sweep_fields"] = fields.fields(beside)
            return [each.shown().save(Path(folder, f"{name}.{format}")) for name, each in figures.items()]
        drawn = [run for run in results if run.config and "forecast" in run]
        if not drawn:
            reason = results[0].message or "it was made with output.series=false"
            raise InputError(f"{results[0].path} has no series to draw: {reason}. Run it again.")
        return [each for run in drawn[: len(rows)] for each in _saved(run, format, animate, components, span)]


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
    }
    return {name: draw for name, draw in wanted.items() if draw}


def _saved(
    result: Result, format: str, animate: bool, names: Sequence[str] | None, span: Sequence[Any] | None
) -> list[Path]:
    def named(ending: str) -> Path:
        return result.path.with_name(f"{result.path.stem}_{ending}")

    maps = len(result.legend.get("grid", ())) >= 2
    if animate and not maps and "forecast/ensemble" not in result and "trajectory" not in result:
        raise InputError(f"--animate needs the members, which {result.path} lacks. Set output.ensemble=true.")
    paths = [
        draw().shown().save(named(f"{name}.{format}")) for name, draw in _figures(result, names, span).items()
    ]
    if animate and maps:
        return [*paths, fields.animation(result, named("fields.gif"))]
    return [*paths, animation(result, named("ensemble.gif"))] if animate else paths
