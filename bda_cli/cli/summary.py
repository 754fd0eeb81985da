"""What a run, a sweep or a reproduction came to."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Collection, Sequence
from dataclasses import replace
from itertools import zip_longest
from pathlib import Path
from typing import TYPE_CHECKING

from bda_cli.cli import parameters
from bda_cli.cli.terminal import notify, say, table
from bda_cli.results import Result, ranking, tables
from bda_cli.results.reader import FINISHED
from bda_cli.results.tables import Setting

if TYPE_CHECKING:
    from bda_cli.reproduce.findings import Finding

_STAGED = ("trmse_q", "trmse_p_tangential", "rmse", "spread", "crps", "residual", "oscillatory_energy")
_MARKS = {"best": "← best", "equal": "← tied", "undecided": "← too few seeds", "worse": ""}
_LISTED = 8  # runs named in a warning


def show(
    results: Sequence[Result],
    path: Path | str,
    score: str | None = None,
    said: Sequence[str] = (),
    by: str | None = None,
) -> None:
    """`said` are the notices that were given before the runs."""
    rows = tables.settings(results)
    score = tables.ranking_score(results, score)
    if len(rows) == 1:
        _one_setting(rows[0])
    elif any(result.fit for result in results):
        _fits(rows)
    elif rows:
        _sweep(rows, score, by)
    say(f"\nResults: {path}")
    _warn(results, said, rows[0].values if rows else ())
    report_unfinished(results)


def _one_setting(row: Setting) -> None:
    first = row.runs[0]
    names = list(dict.fromkeys(name for run in row.runs for name in run.scores))
    _heading(row)
    if not first.fit:
        _observations(first)
        if names:
            _scores(row, names)
    _leads(row, names)
    parameters.show([run for run in row.runs if run.parameters or run.noise])
    if first.fit:
        if "innovation_rms" in names:
            miss = tables.formatted(row, "innovation_rms")
            say(f"The forecasts miss the measurements by {miss} (innovation_rms).")
        _observations(first)


def _heading(row: Setting) -> None:
    first = row.runs[0]
    if first.overrides:
        say(" ".join(f"{key}={tables.label(value)}" for key, value in first.overrides.items()))
    if len(row.runs) > 1:
        counts = ", ".join(f"{n} {status}" for status, n in Counter(run.status for run in row.runs).items())
        say(f"{len(row.runs)} seeds: {counts}. Scores are medians over seeds ± the median's uncertainty.")
        return
    say(f"Seed {first.seed}: {first.status}" + (f" in {first.seconds:.2f} s" if first.scores else ""))
    if first.status == "diverged":
        say(f"No scores: {first.message}.")


def _scores(row: Setting, names: Sequence[str]) -> None:
    staged = [name.removeprefix("forecast_") for name in names if name.startswith("forecast_")]
    staged.sort(key=lambda name: _STAGED.index(name if name in _STAGED else "rmse"))
    lines = [
        [name, tables.formatted(row, f"forecast_{name}"), tables.formatted(row, f"analysis_{name}")]
        for name in staged
    ]
    unstaged = ["innovation_rms", "log_likelihood", "lost_fraction"]
    if any(row.sample("outliers")):
        unstaged.append("outliers")
    lines += [[name, tables.formatted(row, name), ""] for name in unstaged if name in names]
    say()
    table(["score", "forecast", "analysis"], lines)


def _leads(row: Setting, names: Sequence[str]) -> None:
    leads = tables.leads(names)
    if not leads:
        return
    lines = [
        [str(k), *(tables.formatted(row, f"lead_{k}_{name}") for name in leads)] for k in max(leads.values())
    ]
    say()
    table(["lead (intervals)", *leads], lines)


def _fits(rows: Sequence[Setting]) -> None:
    """The recordings of one fit differ in their path alone, and share its parameters."""
    fits: dict[str, list[Setting]] = {}
    for row in rows:
        first = row.runs[0]
        fits.setdefault(
            repr((first.overrides | {"observations.path": "", "observations.group": ""}, first.parameters)),
            [],
        ).append(row)
    for number, recordings in enumerate(fits.values()):
        if number:
            say()
        if len(recordings) > 1:
            _recordings(recordings)
        else:
            _one_setting(recordings[0])


def _recordings(rows: Sequence[Setting]) -> None:
    """Of one fit."""
    names = ("innovation_rms", "outliers")
    lines = [[_recording(row.runs[0], rows), *(tables.formatted(row, n) for n in names)] for row in rows]
    parameters.show(rows[0].runs)
    say()
    table(["recording", *names], lines)


def _recording(run: Result, rows: Sequence[Setting]) -> str:
    file = Path(run.overrides["observations.path"]).name
    if "observations.group" not in run.overrides:
        return file
    return f"{file}: " * ("observations.path" in rows[0].values) + str(run.overrides["observations.group"])


def _observations(result: Result) -> None:
    read = result.observations
    if result.checksum or read.get("notes"):
        say(f"Observations: {read['used']:,} values used, {read['missing']:,} missing")
        for note in read["notes"]:
            say(f"  {note}")


def _sweep(rows: Sequence[Setting], score: str, by: str | None) -> None:
    verdicts = ranking.verdicts(rows, score, by)
    unfinished = any(row.count(*FINISHED) < len(row.runs) for row in rows)
    warned = any(run.warnings and run.scores for row in rows for run in row.runs)
    header = [
        *rows[0].values,
        score,
        "seeds",
        "diverged",
        *["unfinished"] * unfinished,
        *["warned"] * warned,
        "seconds",
        "",
    ]
    lines = [
        [
            *(
                tables.label(value) if key in row.runs[0].overrides or value else "–"
                for key, value in row.values.items()
            ),
            tables.formatted(row, score),
            str(len(row.runs)),
            str(row.count("diverged")),
            *[str(len(row.runs) - row.count(*FINISHED))] * unfinished,
            *[str(sum(bool(run.warnings and run.scores) for run in row.runs))] * warned,
            "–" if math.isnan(seconds := row.median("seconds").value) else f"{seconds:.2f}",
            _MARKS[verdict],
        ]
        for row, verdict in zip(rows, verdicts, strict=True)
    ]
    clear = [verdict for verdict in verdicts if verdict != "worse"] == ["best"]
    table(header, lines, marked=verdicts.index("best") if clear else None)
    if any(len(row.runs) > 1 for row in rows):
        say("Medians over seeds ± their uncertainty. A diverged run counts as infinitely bad.")
    if "equal" in verdicts:
        say("Tied settings are equal to the best within their noise, and that noise is small.")
    if "undecided" in verdicts:
        say(
            "Some have too few seeds to tell them from the best. Add more, with the same --out and more"
            " repeats."
        )
    if score == "log_likelihood":
        say("A higher log_likelihood is better.")
    first, *others = (row.runs[0].observations for row in rows)
    if all(each | {"notes": []} == first | {"notes": []} for each in others):
        common = [note for note in first.get("notes", ()) if all(note in each["notes"] for each in others)]
        _observations(replace(rows[0].runs[0], observations=first | {"notes": common}))


def report_unfinished(results: Sequence[Result]) -> None:
    for status in ("diverged", "failed", "interrupted", "missing"):
        runs = [run for run in results if run.status == status]
        for run in runs[:_LISTED]:
            if run.message.startswith(str(run.path)):
                notify(run.message)
            else:
                notify(", ".join(filter(None, [f"{run.path}: {status}", run.message])))
        if len(runs) > _LISTED:
            notify(f"… and {len(runs) - _LISTED} more {status}.")


def _warn(results: Sequence[Result], said: Sequence[str], swept: Collection[str]) -> None:
    """Warnings of one kind are given once."""
    kinds = defaultdict(list)
    for run in results:
        for warning, code in zip_longest(run.warnings, run.warning_codes):
            if f"Warning: {warning}" not in said:
                kind = re.sub(r"[-+]?\d[\d,.e+-]*", "", warning) if len(results) > 1 else warning
                kinds[kind].append((run, f"{warning} [{code}]" if code else warning))
    for (run, warning), *others in kinds.values():
        varying = [key for key in run.overrides if key in swept]
        name = " ".join(
            [*(f"{key}={tables.label(run.overrides[key])}" for key in varying), f"seed {run.seed}"]
        )
        where = f" in {len(others) + 1} of {len(results)} runs, as {name}" if len(results) > 1 else ""
        notify(f"Warning{where}: {warning}")


def show_claims(findings: Sequence["Finding"], report: Path) -> None:
    for finding in findings:
        if finding.claims:
            say(f"\n{finding.title}")
            lines = [
                [claim.verdict, claim.statement, claim.published, claim.ours] for claim in finding.claims
            ]
            table(["verdict", "claim", "published", "ours"], lines)
    verdicts = Counter(claim.verdict for finding in findings for claim in finding.claims)
    say(f"\n{verdicts['pass']} pass, {verdicts['differs']} known difference(s), {verdicts['miss']} missed.")
    say(f"Report: {report}")
