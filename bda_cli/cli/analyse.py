"""The `bda analyse` command."""

import math
import os
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Exit, Option

from bda_cli.cli.options import Config, Overrides, Plugins, Workers, expanded
from bda_cli.cli.startup import announce_compiling, starting_up
from bda_cli.cli.terminal import INTERRUPTED, notify, progress, say, table
from bda_cli.common.errors import InputError, Interrupted, quoted

if TYPE_CHECKING:
    from bda_cli.results.increment import Analysis


def analyse(
    members: Annotated[
        list[str],
        Option(
            metavar="PATTERN",
            help="The NetCDF restart files, as 'restart_*.nc', or a folder for each member.",
        ),
    ],
    observations: Annotated[
        Path,
        Option(
            parser=expanded,
            metavar="FILE",
            help="A table of lon and lat or x and y, z, field, value and std.",
        ),
    ],
    out: Annotated[Path, Option(parser=expanded, metavar="DIR", help="Where the analysed copies go.")],
    overrides: Overrides = None,
    fields: Annotated[
        str | None,
        Option(metavar="A,B", help="The variables to analyse; by default all in which the members differ."),
    ] = None,
    period: Annotated[
        list[str] | None, Option(metavar="AXIS=LENGTH", help="An axis that goes round, as x=32.")
    ] = None,
    mask: Annotated[str | None, Option(metavar="NAME", help="A variable that is 0 on land.")] = None,
    increments: Annotated[
        bool, Option("--increments", help="Write the analysis less the forecast into the analysed variables.")
    ] = False,
    memory: Annotated[
        str | None, Option(metavar="SIZE", help="About the most to use, as 2GB; by default what is free.")
    ] = None,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Work on this Dask cluster, which shares the files.")
    ] = None,
    config: Config = None,
    plugin: Plugins = None,
    workers: Workers = None,
) -> None:
    """Analyse members that your own model has written to disk, once."""
    with starting_up():
        from bda_cli.config.request import Request
        from bda_cli.jobs.analyse import carry_out
        from bda_cli.jobs.analysis_settings import bytes_in
        from bda_cli.offline.settings import Options

    # The shell has expanded a pattern without quotes.
    files = [each for each in overrides or () if os.access(each, os.F_OK)]
    request = Request([each for each in overrides or () if each not in files], config, plugins=plugin or [])
    options = Options(
        fields=[name.strip() for name in fields.split(",")] if fields else (),
        periods=dict(map(_period, period or ())),
        mask=mask,
        increments=increments,
        memory=None if memory is None else bytes_in(memory),
        scheduler=scheduler,
        workers=workers,
    )
    announce_compiling()
    try:
        analysis = carry_out(request, [*members, *files], observations, out, options, progress)
    except Interrupted:
        notify(f"Interrupted. {out} is left as it was.")
        raise Exit(INTERRUPTED) from None
    show(analysis, out)


def _period(text: str) -> tuple[str, float]:
    name, _, length = text.partition("=")
    try:
        if 0 < float(length) < math.inf:
            return name, float(length)
    except ValueError:
        pass
    raise InputError(f"--period is {quoted(text)}. Give an axis and its length, as x=32.")


def show(analysis: "Analysis", out: Path) -> None:
    say("\n  ".join(analysis.notes) + "\n")
    rows = [
        [
            name,
            f"{each['used']:,}",
            f"{each['rejected']:,}",
            *(f"{each[key]:.4g}" if key in each else "–" for key in ("expected", "before", "after")),
        ]
        for name, each in analysis.innovations.items()
    ]
    table(["field", "used", "rejected", "expected innovation (rms)", "before", "after"], rows)
    say(f"\nResults: {out}")
    for warning, code in zip(analysis.warnings, analysis.warning_codes, strict=True):
        notify(f"Warning: {warning} [{code}]")
