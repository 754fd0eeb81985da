"""Carrying out `bda analyse`: from restart files to restart files."""

import errno
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager, closing, nullcontext
from pathlib import Path

import numpy as np

from bda_cli.common.errors import Diverged, InputError, Interrupted
from bda_cli.common.machine import available_memory, cores, used_memory
from bda_cli.common.monitor import Monitor
from bda_cli.common.signals import WILL_END
from bda_cli.common.text import log_warning
from bda_cli.config.request import PathLike, Request
from bda_cli.experiment.run import numerics
from bda_cli.jobs import analysis_folder, analysis_summary
from bda_cli.jobs.analysis_settings import bytes_in, stated_in
from bda_cli.jobs.stop import Stop
from bda_cli.offline import analysis, workers, writing
from bda_cli.offline.gathering import Analysed
from bda_cli.offline.means import Means, Progress
from bda_cli.offline.members import Member, Members, matching
from bda_cli.offline.problem import Problem, Stated, problem_of
from bda_cli.offline.settings import Options
from bda_cli.offline.store import Scratch
from bda_cli.results import increment
from bda_cli.results.increment import Analysis

_LEAST_MEMORY = 50e6  # bytes for the work itself, however little is allowed
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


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
    config: PathLike | None = None,
    increments: bool = False,
    memory: str | float | None = None,
    scheduler: str | None = None,
) -> Analysis:
    """`bda analyse`, from Python: one analysis of members in NetCDF files. Bad input raises `InputError`.

    Parameters
    ----------
    overrides : str
        As on the command line, such as "filter=letkf". The inflation is 1 unless it is given.
    members : path or sequence of paths
        The restart files or a folder for each member, or patterns such as "restart_*.nc". They are never
        changed.
    observations : path
        A table with the columns lon and lat, or x and y; perhaps z; field; value; and perhaps std.
    out : path
        The folder that gets an analysed copy of each file.
    fields : sequence of str, optional
        The variables to analyse. By default, all real ones on the grid in which the members differ.
    period : mapping, optional
        Of each axis that goes round, by its name. Longitudes need none.
    mask : str, optional
        A variable that is 0 on land. Missing values need none.
    plugins, workers, config
        As for `run`.
    increments : bool
        Whether the analysed variables are to hold the analysis less the forecast.
    memory : str or float, optional
        About the most that it may use, as "2GB" or in bytes. By default, what is free.
    scheduler : str, optional
        The address of a Dask cluster that shares the file system, and is to do the work.
    """
    request = Request.from_python(overrides, config, plugins)
    limit = None if memory is None else bytes_in(memory)
    options = Options(fields, period or {}, mask, increments, limit, scheduler, workers)
    patterns = [members] if isinstance(members, PathLike) else members
    try:
        result = carry_out(
            request, patterns, Path(observations).expanduser(), Path(out).expanduser(), options
        )
    except Interrupted:
        raise KeyboardInterrupt from None
    for warning in result.warnings:
        log_warning(warning)
    return result


def _silent(title: str) -> AbstractContextManager[Callable[[float, int], None]]:
    return nullcontext(lambda done, total: None)


def carry_out(
    request: Request,
    patterns: Sequence[PathLike],
    observed: Path,
    out: Path,
    options: Options,
    progress: Progress = _silent,
) -> Analysis:
    """Raises `Interrupted` on Ctrl-C. Unless it returns, `out` stays as it was."""
    members = matching(patterns)
    analysis_folder.check_replaceable(out, members)
    stated = stated_in(request, observed)
    if options.scheduler:
        workers.dask_distributed()
    try:
        with Stop().listening() as stop, analysis_folder.staging(out) as staged, numerics():
            monitor = Monitor(options.workers or cores(), stop.poll)
            result = _staged(stated, options, members, staged, monitor, progress)
            stop.poll()
            WILL_END.set()  # to be ended between two of the renamings would mix two analyses
            analysis_folder.publish(staged / "files", out, members)
    except (Diverged, np.linalg.LinAlgError):
        raise InputError(
            "The analysis is not finite, so nothing was written. Check the units of the values and their"
            " errors."
        ) from None
    except OSError as error:
        if error.errno not in _NO_ROOM:
            raise
        raise InputError(
            f"There is no room in {out} ({error.strerror}), so it is left as it was. An analysis needs about"
            " three times the members' size while it runs. Free that, or choose another --out."
        ) from None
    return result._replace(files=[out / each.path for each in analysis_folder.names_of(members)])


def _staged(
    stated: Stated,
    options: Options,
    members: list[Member],
    staged: Path,
    monitor: Monitor,
    progress: Progress,
) -> Analysis:
    """Write the whole analysis into the folder `files` within `staged`."""
    (staged / "scratch").mkdir()
    total = sum(file.stat().st_size for member in members for file in member.files)
    with closing(Members(members, stated.restart)) as opened, progress("Reading") as draw:

        def copied(size: int) -> None:
            monitor.poll()
            draw(min(size / total, 0.99), 1)

        scratch = Scratch(opened, staged / "scratch", copied)
        problem = problem_of(stated, options, scratch)
    memory = available_memory() if options.memory is None else options.memory - used_memory()
    means = Means(scratch, monitor, max(memory, _LEAST_MEMORY), options.scheduler, progress)
    analysed, innovations = analysis.analyse(problem, means)

    files = staged / "files"
    names = _write_members(problem, analysed, members, files, stated.restart.record, means)
    summary = analysis_summary.summary(problem, analysed, innovations)
    increments = analysis_summary.increments(problem, analysed, innovations)
    manifest = analysis_folder.manifest_of(files, names)
    increment.write(files / increment.NAME, summary, increments, manifest, analysed.balance)
    return summary


def _write_members(
    problem: Problem, analysed: Analysed, members: list[Member], folder: Path, record: int, means: Means
) -> list[Path]:
    """Returns the names of the files."""
    names = analysis_folder.names_of(members)
    fields = [(field, analysed.members[name]) for name, field in problem.fields.items()]
    with means.progress("Writing") as draw:
        for number, (member, named) in enumerate(zip(members, names, strict=True)):
            draw(number / len(members), 1)
            for file, (source, name) in enumerate(zip(member.files, named.files, strict=True)):
                (folder / name).parent.mkdir(parents=True, exist_ok=True)
                own = [each for each in fields if each[0].variable.file == file]
                writing.write(
                    source, folder / name, number, own, record, problem.increments, means.monitor.poll
                )
    return [name for each in names for name in each.files]
