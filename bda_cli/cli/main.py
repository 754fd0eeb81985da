"""The `bda` command. Each subcommand imports what it needs, so that the others start quickly."""

import atexit
import gc
import os
import shlex
import signal
import sys
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, NoReturn

import typer
from typer import Argument, Exit, Option

from bda_cli import __version__
from bda_cli.cli import analyse
from bda_cli.cli.options import (
    By,
    Command,
    Config,
    ConfigDir,
    ConfigName,
    ConfigPath,
    Folders,
    Format,
    Out,
    Overrides,
    Part,
    Plugins,
    Results,
    Score,
    Workers,
    expanded,
)
from bda_cli.cli.startup import announce_compiling, starting_up
from bda_cli.cli.terminal import BAD_INPUT, FAILED, INTERRUPTED, notify, progress, say
from bda_cli.cli.watchdog import end_at_once, end_soon, watch
from bda_cli.common.errors import InputError, Interrupted

if TYPE_CHECKING:
    from bda_cli.jobs.execute import Execution
    from bda_cli.jobs.plan import Plan

_INFO = ("all", "config", "defaults", "defaults-tree", "plugins", "searchpath")

app = typer.Typer(
    rich_markup_mode=None,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)


@app.callback(invoke_without_command=True)
def bda(version: Annotated[bool, Option("--version", help="Show the version.")] = False) -> None:
    """Data assimilation for systems with fast and slow motion. Start with: bda run"""
    if version:
        say(f"bda {__version__}")
        raise Exit


@app.command(cls=Command)
def run(
    overrides: Overrides = None,
    config: Config = None,
    multirun: Annotated[
        bool, Option("--multirun", "-m", help="Sweep over values such as seed=1,2,3.")
    ] = False,
    out: Out = None,
    workers: Workers = None,
    plugin: Plugins = None,
    config_dir: ConfigDir = None,
    config_name: ConfigName = None,
    config_path: ConfigPath = None,
    info: Annotated[
        bool,
        Option("--info", "-i", help="Print Hydra's information, or a part such as defaults; run nothing."),
    ] = False,
    cfg: Annotated[Part | None, Option("--cfg", "-c", help="Print the config, and run nothing.")] = None,
    resolve: Annotated[bool, Option("--resolve", hidden=True)] = False,  # Hydra's flag; here always so
) -> None:
    """Run an experiment or a sweep. With no overrides: the paper's, with blending."""
    with starting_up():
        from bda_cli.config.request import Request
        from bda_cli.jobs.plan import as_yaml, unchecked_jobs
        from bda_cli.jobs.tuning import carry_out

        parts = [each for each in overrides or () if info and each in _INFO]
        words = [each for each in overrides or () if each not in parts]
        request = Request(words, config, config_dir, multirun, plugin or []).named(config_name, config_path)
        if info:
            from bda_cli.config.session import show_info

            show_info([*parts, "all"][0], unchecked_jobs(request).composition.first.overrides)
            return
        if cfg:
            say(as_yaml(request, cfg))
            return
        announce_compiling()
    with progress("Running") as report:
        execution, plan = carry_out(request, out, workers, report, notify)
    _conclude(execution, plan)


@app.command(cls=Command)
def fit(
    overrides: Overrides = None,
    config: Config = None,
    multirun: Annotated[bool, Option("--multirun", "-m", help="A fit for each setting of a sweep.")] = False,
    out: Out = None,
    workers: Workers = None,
    plugin: Plugins = None,
    config_dir: ConfigDir = None,
    config_name: ConfigName = None,
    config_path: ConfigPath = None,
) -> None:
    """Fit the parameters under `estimate` and the noise levels to the data, with standard errors."""
    with starting_up():
        from bda_cli.config.request import Request
        from bda_cli.jobs.fitting import fit_all, plan_fit

        announce_compiling()
        request = Request(overrides or [], config, config_dir, multirun, plugin or [])
        plan = plan_fit(request.named(config_name, config_path))
    with progress("Fitting") as report:
        execution = fit_all(plan, out, workers, report, notify, announce=notify)
    _conclude(execution, plan)


app.command(cls=Command)(analyse.analyse)
app.command("analyze", cls=Command, hidden=True)(analyse.analyse)


def _conclude(execution: "Execution", plan: "Plan") -> None:
    from bda_cli.cli import summary

    out, results, interrupted = execution
    summary.show(results, out, said=plan.composition.notices)
    statuses = {result.status for result in results}
    if interrupted or "interrupted" in statuses:
        _stop(out)
    alone = len(results) == 1 and not plan.composition.is_sweep
    unconverged = any(result.fit and not result.fit["converged"] for result in results)
    if statuses - {"complete", "diverged"} or (alone and "diverged" in statuses) or unconverged:
        raise Exit(FAILED)


@app.command(cls=Command)
def show(
    paths: Folders = None,
    json: Annotated[bool, Option("--json", help="Every run, as JSON.")] = False,
    csv: Annotated[bool, Option("--csv", help="Every run, as CSV.")] = False,
    score: Score = None,
    by_setting: Annotated[bool, Option("--summary", help="A row for each setting, not each run.")] = False,
    latex: Annotated[bool, Option("--latex", help="The summary, as a LaTeX table.")] = False,
    by: By = None,
) -> None:
    """Show the scores of a run or a sweep. With --by, the best is chosen within each value of a key."""
    from bda_cli.cli import summary
    from bda_cli.results import folder, increment, ranking, tables
    from bda_cli.results.latex import as_latex

    chosen = [flag for flag, on in (("--json", json), ("--csv", csv), ("--latex", latex)) if on]
    if chosen[1:]:
        raise InputError(f"{' and '.join(chosen)} exclude each other. Choose one.")
    paths = paths or [folder.latest()]
    file = increment.found(paths[0])
    if file and not chosen and len(paths) == 1:
        analyse.show(increment.summary(file), paths[0])
        return
    results = folder.load_all(paths)
    rows = tables.settings(results)
    by = by and tables.swept_key(rows, by, "--by")
    if not chosen:
        summary.show(results, " ".join(map(str, paths)), score, by=by)
        return
    if not (latex or by_setting or by):
        existing = [result for result in results if result.status != "missing"]
        print((tables.as_json if json else tables.as_csv)(existing).rstrip("\n"))
    elif rows:
        write = ranking.as_json if json else ranking.as_csv if csv else as_latex
        print(write(rows, tables.ranking_score(results, score), by).rstrip("\n"))
    summary.report_unfinished(results)


@app.command(cls=Command)
def plot(
    paths: Folders = None,
    format: Annotated[Format, Option(help="The figures' file type.")] = Format.png,
    animate: Annotated[bool, Option("--animate", help="Also a GIF of a run's ensemble.")] = False,
    score: Score = None,
    components: Annotated[
        str | None, Option(metavar="A,B", help="The components and outputs to draw.")
    ] = None,
    span: Annotated[str | None, Option(metavar="FROM,TO", help="The times, or dates, of the detail.")] = None,
    x: Annotated[
        str | None, Option("--x", metavar="KEY", help="Draw the score against this swept key.")
    ] = None,
    by: Annotated[str | None, Option(metavar="KEY", help="With a curve for each value of this one.")] = None,
    log: Annotated[str | None, Option(metavar="x,y", help="The axes that are logarithmic.")] = None,
) -> None:
    """Draw the figures of a run or a sweep, and save them beside it."""
    from bda_cli import plots

    names, times = (None if text is None else text.split(",") for text in (components, span))
    figures = plots.plot(
        paths,
        format=format.value,
        animate=animate,
        score=score,
        components=names,
        span=times,
        x=x,
        by=by,
        log=log,
    )
    for figure in figures:
        say(str(figure))


@app.command(cls=Command)
def export(
    path: Results = None,
    out: Annotated[
        Path | None, Option(parser=expanded, metavar="FILE", help="Standard output by default.")
    ] = None,
) -> None:
    """Write a run's best estimate, and its forecast, as CSV."""
    from bda_cli.common.files import atomically
    from bda_cli.results import folder
    from bda_cli.results.export import write_csv

    result, *others = folder.load(path)
    if not (result.config and "analysis" in result):
        raise InputError(
            f"{result.path} has no series: {result.message or 'output.series was false'}. Run it again."
        )
    if others:
        notify(f"This is {result.path}, the first of {1 + len(others)} runs. Name a file for another.")
    for warning in [*filter(None, [result.message]), *result.warnings]:
        notify(f"Warning: {warning}")
    if out is None:
        write_csv(result, sys.stdout)
        return
    if not out.parent.is_dir() or out.is_dir() or folder.is_precious(out, [result, *others]):
        raise InputError(
            f"--out {out} is in no folder, is a folder, or is a result or the run's own data or config. Name"
            " a new file."
        )
    with atomically(out) as partial, partial.open("w", encoding="utf-8", newline="") as stream:
        write_csv(result, stream)


@app.command(cls=Command)
def peek(
    file: Annotated[Path, Argument(parser=expanded, metavar="FILE", help="A data file, or a restart file.")],
    overrides: Annotated[
        list[str] | None, Argument(metavar="OVERRIDE", help="As observations.rate=30 or restart=wrf.")
    ] = None,
    csv: Annotated[bool, Option("--csv", help="Print the table as it is read.")] = False,
    config: Annotated[
        Path | None, Option(parser=expanded, metavar="FILE", help="Your YAML file with the group restart.")
    ] = None,
) -> None:
    """Show what bda reads in a data file or a restart file."""
    from bda_cli.cli import peek, peek_restart

    if csv or not peek_restart.shown(file, overrides or [], config):
        peek.peek(file, overrides or [], csv)


@app.command(cls=Command)
def example(
    name: Annotated[str | None, Argument(metavar="NAME", help="Without one, they are listed.")] = None,
) -> None:
    """Write an example's config and data into this folder, to run or to adapt."""
    from bda_cli.examples import EXAMPLES, write

    if name is None:
        say("\n".join(f"{name}  {each.shows}" for name, each in EXAMPLES.items()))
        return
    notify(f"Wrote {' and '.join(map(str, write(name, Path())))}. Run this, and then `bda plot`:")
    say(EXAMPLES[name].command)


@app.command(cls=Command)
def reproduce(
    names: Annotated[
        list[str] | None,
        Argument(metavar="NAME", help="paper, or single studies as `bda list` names them; all by default."),
    ] = None,
    out: Out = None,
    workers: Workers = None,
) -> None:
    """Compare published results with ours, and write a report with a verdict for each claim."""
    from bda_cli.cli import summary
    from bda_cli.reproduce.lab import Lab
    from bda_cli.reproduce.run import chosen, reproduce
    from bda_cli.results import folder

    chosen(names or [])  # refuses a wrong name before anything is written
    out = out or folder.fresh("_reproduce")
    folder.make(out)
    announce_compiling()
    try:
        report, findings = reproduce(names or [], Lab(out, workers, progress, notify))
    except Interrupted:
        _stop(out)
    summary.show_claims(findings, report)
    if any(claim.verdict == "miss" for finding in findings for claim in finding.claims):
        raise Exit(FAILED)


@app.command("list")
def list_options(plugin: Plugins = None, config_dir: ConfigDir = None) -> None:
    """List every config group and option, and what can be reproduced."""
    from bda_cli.config.catalogue import catalogue, has_installed_plugins
    from bda_cli.reproduce.studies import STUDIES

    groups = catalogue(config_dir)
    if plugin or has_installed_plugins():
        from bda_cli.config import plugins

        for path in plugin or []:
            plugins.load(path)
        for failure in plugins.load_installed():
            notify(failure)
        for group, options in plugins.REGISTERED.items():
            groups[group] |= {name: plugins.description(option) for name, option in options.items()}
    lines = [(f"{group}={name}", text) for group, each in groups.items() for name, text in each.items()]
    lines += [(f"reproduce {name}", study.title) for name, study in STUDIES.items()]
    width = max(len(name) for name, _ in lines)
    say("\n".join(f"{name:{width}}  {text}" for name, text in lines))


def _stop(out: Path) -> NoReturn:
    notify(f"Interrupted. To compute what is missing, repeat the command with --out {shlex.quote(str(out))}")
    raise Exit(INTERRUPTED)


def main() -> None:
    # Results are saved under handlers of their own. Anywhere else there is nothing to lose, and an
    # exception raised inside the compiler would be swallowed.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda number, frame: end_at_once())
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # runs use no more, and idle threads are slow to start
    gc.set_threshold(50_000)  # imports and the compiler make many objects, and little garbage
    try:
        app(prog_name="bda")
    except InputError as error:
        notify(f"Error: {error}")
        sys.exit(BAD_INPUT)
    except BrokenPipeError:  # as after `| head`
        os._exit(0)
    except OSError as error:
        place = f" ({error.filename})" if error.filename else ""
        remedy = "Finished runs are safe: mend that, and repeat with the same --out."
        notify(f"Error: {error.strerror or error}{place}. {remedy}")
        sys.exit(FAILED)
    finally:
        gc.freeze()  # spares the interpreter a last collection


def command() -> None:
    """`main`, as a process of its own."""
    ending: list[object] = []
    atexit.register(_leave, ending)  # before any library's handler, and so run after them all
    watch()
    try:
        main()
    except SystemExit as ended:
        ending.append(ended.code)
        if ended.code == INTERRUPTED:
            end_soon()
        raise


def _leave(ending: list[object]) -> None:
    """Taking the compiler apart costs a thirtieth of a short run. Only a plug-in could have files open."""
    plugins = sys.modules.get("bda_cli.config.plugins")
    if ending == [0] and plugins and not any(plugins.REGISTERED.values()):
        with suppress(OSError):
            sys.stdout.flush()
            os._exit(0)
