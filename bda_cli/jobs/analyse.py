"""Carrying out `bda analyse`: from restart files to restart files."""

import glob
import os
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import numpy as np

from bda_cli.common.errors import Diverged, InputError
from bda_cli.common.files import atomically
from bda_cli.common.machine import cores
from bda_cli.common.text import log_warning
from bda_cli.config import schema
from bda_cli.config.compose import compose
from bda_cli.config.request import PathLike, Request
from bda_cli.dynamics import System
from bda_cli.experiment import Experiment
from bda_cli.experiment.defaults import settled
from bda_cli.experiment.run import numerics
from bda_cli.filters import Letkf
from bda_cli.observations import Points
from bda_cli.observations.points import COLUMNS
from bda_cli.offline import restarts
from bda_cli.offline.analysis import Analysed, Rows, analysed, check_methods, usable
from bda_cli.offline.layout import Layout, Options, layout_of
from bda_cli.results import folder, increment
from bda_cli.results.increment import Analysis, Increment

_GROUPS = ("model", "filter", "balance", "observations", "seed")


def analyse(
    *overrides: str,
    members: PathLike | Sequence[PathLike],
    observations: PathLike,
    out: PathLike,
    fields: Sequence[str] = (),
    period: Mapping[str, float] | None = None,
    mask: str | None = None,
    plugins: PathLike | Sequence[PathLike] = (),
    workers: int | None = None,
) -> Analysis:
    """`bda analyse`, from Python: one analysis of members in NetCDF files. Bad input raises `InputError`.

    Parameters
    ----------
    overrides : str
        As on the command line, such as "filter=letkf". The inflation is 1 unless it is given.
    members : path or sequence of paths
        The restart files, or patterns such as "restart_*.nc". They are never changed.
    observations : path
        A table with a column for each axis of the grid, and the columns field, value and perhaps std.
    out : path
        The folder that gets an analysed copy of each file.
    fields : sequence of str, optional
        The variables to analyse. By default, all real ones on the grid in which the members differ.
    period : mapping, optional
        Of each axis that goes round, by its name. Longitudes need none.
    mask : str, optional
        A variable that is 0 on land. Missing values need none.
    plugins, workers
        As for `run`.
    """
    request = Request.from_python(overrides, None, plugins)
    options = Options(fields, period or {}, mask)
    patterns = [members] if isinstance(members, PathLike) else members
    analysis = carry_out(
        request, patterns, Path(observations).expanduser(), Path(out).expanduser(), options, workers
    )
    for warning in analysis.warnings:
        log_warning(warning)
    return analysis


def carry_out(
    request: Request,
    patterns: Sequence[PathLike],
    observed: Path,
    out: Path,
    options: Options,
    workers: int | None,
) -> Analysis:
    paths = _members(patterns)
    targets = _targets(paths, out)
    experiment, observations, model = _settings(request, observed)
    table = observations.table(COLUMNS)
    with numerics():
        layout = layout_of(paths, observations, table, model, options)
        if not any(each.lstrip("+").startswith("filter.half_width=") for each in request.overrides):
            layout = layout._replace(cell=1.0)  # a model suggests its own in cells
        rows = usable(observations, table, layout.grids, layout.places)
        try:
            result = analysed(experiment, layout, table, rows, workers or cores())
        except (Diverged, np.linalg.LinAlgError):
            raise InputError(
                "The analysis is not finite, so nothing was written. Check the units of the values"
                " and their errors."
            ) from None
    warnings = [*rows.warnings, *result.warnings]
    notes = list(table.notes)
    at = table.find("t")
    if at is not None and len(times := set(table.column(at))) > 1:
        notes.append(f"the observations are of {len(times):,} times, and all count as of the members' time")
    analysis = Analysis(
        targets,
        _innovations(list(layout.grids), rows, result),
        [
            f"{len(paths)} members, each with {layout.ensemble.shape[1]:,} values of"
            f" {', '.join(layout.fields)}",
            *notes,
        ],
        [each.message for each in warnings],
        [each.code for each in warnings],
    )
    places = layout.geometry.places(lambda name: observations.column(table, name))[rows.rows]
    with ExitStack() as stack:  # no file takes its name before all are written
        for source, target, member in zip(paths, targets, result.members, strict=True):
            folder.make(target.parent)
            restarts.write(source, stack.enter_context(atomically(target)), layout.fields, member)
        summary = stack.enter_context(atomically(out / increment.NAME))
        increment.write(summary, analysis, _increments(layout, rows._replace(places=places), result))
    return analysis


def _members(patterns: Sequence[PathLike]) -> list[Path]:
    paths: dict[Path, Path] = {}
    for pattern in (os.path.expanduser(each) for each in patterns):  # noqa: PTH111 (never raises)
        found = [pattern] if Path(pattern).is_file() else sorted(glob.glob(pattern))  # noqa: PTH207
        if not found:
            raise InputError(f"--members {pattern} matches no file. Check the path.")
        paths |= {Path(each).resolve(): Path(each).absolute() for each in found}
    if len(paths) < 2:
        raise InputError("--members names one file. Give a file for each member, as 'restart_*.nc'.")
    return list(paths.values())


def _targets(paths: Sequence[Path], out: Path) -> list[Path]:
    """Each under its own name. Members of one name keep the folders that tell them apart."""
    above = os.path.commonpath([os.path.normpath(each) for each in paths])
    named = len({each.name for each in paths}) == len(paths)
    targets = [out / (each.name if named else os.path.relpath(each, above)) for each in paths]
    sources = {(each.stat().st_dev, each.stat().st_ino) for each in paths}
    for target in filter(Path.exists, targets):
        if (target.stat().st_dev, target.stat().st_ino) in sources:
            raise InputError(
                f"--out {out} holds the members themselves, which are never changed. Name another folder."
            )
        if not increment.found(out):
            raise InputError(f"{target} exists, and is from no earlier analysis. Choose another --out.")
    return targets


def _settings(request: Request, observed: Path) -> tuple[Experiment, Points, System | None]:
    """The model is None unless one is chosen."""
    keys = {each.lstrip("+").partition("=")[0] for each in request.overrides}
    for key in keys:
        if key.partition(".")[0] not in _GROUPS or key in (
            "observations",
            "filter.members",
            "filter.initial_ensemble",
        ):
            raise InputError(
                f"{key} does not apply to `bda analyse`, whose members and observations are its"
                " files. Remove it."
            )
    first = ["observations=points", "filter.inflation=1", *["balance=none"] * ("model" not in keys)]
    with request.options_at_hand():
        ((_, config),) = compose([*first, *request.overrides]).jobs
        config["observations"]["path"] = str(observed)
        experiment = settled(schema.experiment(config))
    if "model" not in keys and experiment.balance.acts:
        raise InputError(
            f"{experiment.named('balance')} needs the slow manifold of a model. Choose one with model=NAME."
        )
    if isinstance(experiment.filter, Letkf) and not keys & {"model", "filter.half_width"}:
        raise InputError(
            "filter=letkf needs filter.half_width, in the unit of the coordinates, or in km on a sphere."
        )
    check_methods(experiment)
    model = experiment.model.build() if "model" in keys else None
    if model and not model.fields:
        raise InputError(
            f"{experiment.named('model')} has no fields on a grid. Leave it out, or give a Function"
            " fields and grid."
        )
    assert isinstance(experiment.observations, Points)
    return experiment, replace(experiment.observations, path=str(observed)), model


def _innovations(names: Sequence[str], rows: Rows, result: Analysed) -> dict[str, dict[str, float]]:
    found = {}
    for number in np.unique(rows.fields).tolist():
        own = rows.fields == number
        used = own & ~np.isnan(result.before)
        sizes = {key: getattr(result, key)[used] for key in ("before", "after", "expected")}
        found[names[number]] = {"used": int(used.sum()), "rejected": int((own & ~used).sum())} | {
            key: float(np.sqrt(np.mean(each**2))) for key, each in sizes.items() if used.any()
        }
    return found


def _increments(layout: Layout, rows: Rows, result: Analysed) -> dict[str, Increment]:
    found = {}
    coordinates = layout.geometry.coordinates
    for number, (name, field) in enumerate(layout.fields.items()):
        values = np.full(field.shape, np.nan)
        own = rows.fields == number
        values[field.wet] = result.members[:, field.columns].mean(axis=0) - layout.ensemble[
            :, field.columns
        ].mean(axis=0)
        axes = {each: coordinates[each] for each in field.dimensions if each in coordinates}
        found[name] = Increment(
            values, axes, rows.places[own][:, -len(axes) :], result.before[own], result.after[own]
        )
    return found
