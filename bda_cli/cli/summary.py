"""What a run, a sweep or a reproduction came to."""

import math
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from bda_cli.cli.terminal import notify, say, table
from bda_cli.results import Result, tables
from bda_cli.results.reader import FINISHED
from bda_cli.results.tables import Setting

if TYPE_CHECKING:
    from bda_cli.reproduce.findings import Finding

_STAGED = ("trmse_q", "trmse_p_tangential", "rmse", "spread", "crps", "residual", "oscillatory_energy")
_LOST = 0.1  # the lost_fraction that earns a warning
_LISTED = 8  # runs named in a warning


def show(results: Sequence[Result], path: Path, score: str | None = None) -> None:
    rows, score = tables.settings(results), tables.ranking_score(results, score)
    if len(rows) == 1:
        _one_setting(rows[0])
    elif rows:
        _sweep(rows, score)
    say(f"\nResults: {path}")
    report_unfinished(results)
    _warn(results)


def _one_setting(row: Setting) -> None:
    first = row.runs[0]
    if first.overrides:
        say(" ".join(f"{key}={tables.label(value)}" for key, value in first.overrides.items()))
    if len(row.runs) == 1:
        say(f"Seed {first.seed}: {first.status}" + (f" in {first.seconds:.2f} s" if first.scores else ""))
        if first.status == "diverged":
            say(f"No scores: {first.message}.")
    else:
        counts = ", ".join(f"{n} {status}" for status, n in Counter(run.status for run in row.runs).items())
        say(f"{len(row.runs)} seeds: {counts}. Scores are medians ± their uncertainty.")
    _observations(first)
    names = dict.fromkeys(name for run in row.runs for name in run.scores)
    if names:
        lines = [
            [name, *(tables.formatted(row, f"{stage}_{name}") for stage in ("forecast", "analysis"))]
            for name in _STAGED
            if f"forecast_{name}" in names
        ]
        lines += [
            [name, tables.formatted(row, name), ""]
            for name in ("innovation_rms", "lost_fraction")
            if name in names
        ]
        say()
        table(["score", "forecast", "analysis"], lines)
    if estimated := [name.removeprefix("estimate_") for name in names if name.startswith("estimate_")]:
        say()
        kinds = ("estimate", "final_estimate")
        lines = [[name, *(tables.formatted(row, f"{kind}_{name}") for kind in kinds)] for name in estimated]
        table(["parameter", "time mean", "final"], lines)


def _observations(result: Result) -> None:
    if result.checksum:
        read = result.observations
        tally = f"Observations: {read['used']:,} values used, {read['missing']:,} missing"
        say("; ".join([tally, *read["notes"]]))


def _sweep(rows: Sequence[Setting], score: str) -> None:
    best = tables.best(rows, score)
    unfinished = any(row.count(*FINISHED) < len(row.runs) for row in rows)
    header = [*rows[0].values, score, "seeds", "diverged", *["unfinished"] * unfinished, "seconds", ""]
    lines = [
        [
            *map(tables.label, row.values.values()),
            tables.formatted(row, score),
            str(len(row.runs)),
            str(row.count("diverged")),
            *[str(len(row.runs) - row.count(*FINISHED))] * unfinished,
            "–" if math.isnan(seconds := row.median("seconds").value) else f"{seconds:.2f}",
            "← best" if row is best else "",
        ]
        for row in rows
    ]
    table(header, lines, marked=rows.index(best) if best else None)
    if any(len(row.runs) > 1 for row in rows):
        say("Medians over seeds ± their uncertainty. A diverged run counts as infinitely bad.")
    if len({repr(row.runs[0].observations) for row in rows}) == 1:
        _observations(rows[0].runs[0])


def report_unfinished(results: Sequence[Result]) -> None:
    for status in ("diverged", "failed", "interrupted", "missing"):
        runs = [run for run in results if run.status == status]
        for run in runs[:_LISTED]:
            named = run.message.startswith(str(run.path))
            notify(run.message if named else f"{run.path}: {status}" + f", {run.message}" * bool(run.message))
        if len(runs) > _LISTED:
            notify(f"… and {len(runs) - _LISTED} more {status}.")
    if len(results) == 1 and results[0].status == "diverged":
        notify("A smaller integrator.dt or filter.inflation, or another balance, may keep it finite.")


def _warn(results: Sequence[Result]) -> None:
    unconverged = sum((Counter(run.unconverged) for run in results), Counter[str]())
    for solver, count in unconverged.items():
        runs = sum(solver in run.unconverged for run in results)
        where = f" in {runs} of {len(results)} runs" * (len(results) > 1)
        notify(f"Warning: {count:,} {solver} solve(s){where} did not converge, and kept their best point.")
    if lost := [share for run in results if (share := run.scores.get("lost_fraction", 0)) > _LOST]:
        where = f" in {len(lost)} of {len(results)} runs" * (len(results) > 1)
        notify(
            f"Warning: the filter lost track{where}: lost_fraction reaches {max(lost):.2f}. Raise"
            " filter.process_noise, filter.inflation or filter.members, and check observations.variance."
        )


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
