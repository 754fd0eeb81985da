"""Running what a command asks for: here, or through one of Hydra's launchers."""

import logging
from pathlib import Path

from bda_cli.jobs.execute import execute
from bda_cli.jobs.plan import make_plan
from bda_cli.results import Result

__all__ = ["execute", "make_plan", "run"]


def run(
    *overrides: str,
    config: str | Path | None = None,
    out: str | Path | None = None,
    multirun: bool = False,
    workers: int | None = None,
) -> list[Result]:
    """`bda run`, from Python: a result for each setting and seed. Bad input raises `InputError`."""
    config, out = (None if path is None else Path(path).expanduser() for path in (config, out))
    plan = make_plan(overrides, config, multirun=multirun)
    execution = execute(plan, out, workers, notify=logging.getLogger("bda_cli").warning)
    if execution.interrupted:
        raise KeyboardInterrupt(f"What was computed is in {execution.out}")
    return execution.results
