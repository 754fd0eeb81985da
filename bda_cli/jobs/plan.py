"""The jobs of one command, all checked before any runs."""

import shutil
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

from bda_cli.common import limits
from bda_cli.common.errors import InputError
from bda_cli.config import schema
from bda_cli.config.compose import Composition, compose
from bda_cli.experiment import Setup, prepare
from bda_cli.results.folder import Planned


@dataclass
class Job:
    """One setting, to be run for each of its seeds."""

    folder: str  # within the output folder
    overrides: dict[str, Any]
    config: dict[str, Any]
    alone: bool  # whether it is the command's only job

    @cached_property
    def setup(self) -> Setup:
        return prepare(schema.experiment(self.config), alone=self.alone)

    def __getstate__(self) -> dict[str, Any]:
        """A set-up holds addresses of compiled code, so another process makes its own."""
        return {name: value for name, value in vars(self).items() if name != "setup"}

    def planned(self) -> Planned:
        return Planned(
            folder=self.folder,
            seeds=list(self.setup.experiment.seeds),
            overrides=self.overrides,
            config=self.config,
            checksum=self.setup.schedule.checksum,
        )


class Task(NamedTuple):
    """One seed of a job, and its result file."""

    job: Job
    seed: int
    path: Path


@dataclass
class Plan:
    jobs: list[Job]
    composition: Composition


def make_plan(
    overrides: Sequence[str],
    config: Path | None = None,
    config_dir: Path | None = None,
    multirun: bool = False,
) -> Plan:
    composition = compose(overrides, config, config_dir, multirun)
    if composition.launcher != "basic" and not composition.is_sweep:
        raise InputError(f"hydra/launcher={composition.launcher} runs sweeps. Add -m.")
    if composition.launcher == "submitit_slurm" and not shutil.which("srun"):
        raise InputError("hydra/launcher=submitit_slurm finds no Slurm here. Use hydra/launcher=joblib.")
    jobs = [
        Job(
            str(i) if composition.is_sweep else ".",
            chosen,
            schema.explicit(resolved),
            alone=len(composition.jobs) == 1,
        )
        for i, (chosen, resolved) in enumerate(composition.jobs)
    ]
    if (runs := sum(job.config["repeats"] for job in jobs)) > limits.RUNS:
        raise InputError(f"repeats makes {runs:,} runs, above the limit of {limits.RUNS:,}. Lower it.")
    checksums = {job.setup.schedule.checksum for job in jobs}
    if composition.checksum and checksums != {composition.checksum}:
        composition.notices.append("The observations differ from those that the result file was made with.")
    return Plan(jobs, composition)
