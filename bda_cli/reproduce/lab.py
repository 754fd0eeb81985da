"""Where a study runs its sweeps."""

import math
from collections.abc import Callable, Iterable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path

from bda_cli.common.errors import Interrupted
from bda_cli.config.request import Request
from bda_cli.jobs import execute, make_plan
from bda_cli.jobs.fitting import fit_all, plan_fit
from bda_cli.jobs.pool import Progress
from bda_cli.results import Result, tables
from bda_cli.results.reader import FINISHED
from bda_cli.results.tables import Setting

ERROR = "forecast_trmse_q"
MOMENTUM_ERROR = "forecast_trmse_p_tangential"


@dataclass(frozen=True)
class Lab:
    out: Path
    workers: int | None
    progress: Callable[[str], AbstractContextManager[Progress]]
    notify: Callable[[str], None]
    common: Sequence[str] = ()  # overrides of all its sweeps

    def sweep(self, name: str, *overrides: str) -> list[Setting]:
        """As `bda run -m`, by default for 8 seeds and keeping the scores alone."""
        plan = make_plan(
            Request(["repeats=8", "output.series=false", *self.common, *overrides], multirun=True)
        )
        with self.progress(name) as report:
            execution = execute(plan, self.out / "runs" / name, self.workers, report, self.notify)
        if execution.interrupted:
            raise Interrupted
        return tables.settings(execution.results)

    def fits(self, name: str, commands: Sequence[Sequence[str]]) -> list[Result]:
        """As `bda fit` with each of these overrides, keeping the scores alone."""
        results = []
        with self.progress(name) as report:
            for i, overrides in enumerate(commands):
                plan = plan_fit(Request([*overrides, "output.series=false"]))
                shown = report if len(commands) == 1 else lambda done, total: None
                execution = fit_all(plan, self.out / "runs" / name / str(i), self.workers, shown)
                if execution.interrupted:
                    raise Interrupted
                results += execution.results
                report(i + 1, len(commands))
        return results


def median(row: Setting, score: str = ERROR) -> float:
    """NaN if a run failed, so that no claim passes on the others alone."""
    return row.median(score).value if row.count(*FINISHED) == len(row.runs) else math.nan


def cell(row: Setting, score: str = ERROR) -> str:
    diverged = row.count("diverged")
    partly = f" ({diverged} diverged)" if diverged and math.isfinite(median(row, score)) else ""
    return tables.formatted(row, score, digits=3) + partly


def listed(values: Iterable[float]) -> str:
    return ", ".join(f"{value:.3g}" for value in values)
