"""The jobs of one command, all checked before any runs."""

import pickle
import shutil
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

from bda_cli.common import limits
from bda_cli.common.errors import InputError
from bda_cli.common.foreign import fingerprint
from bda_cli.config import plugins, schema, yaml_text
from bda_cli.config.compose import Composition, compose
from bda_cli.config.request import Request
from bda_cli.experiment import Experiment, Setup, prepare
from bda_cli.experiment.defaults import settled
from bda_cli.experiment.settings import GROUPS
from bda_cli.experiment.stated import check_priors
from bda_cli.experiment.stiffness import needs_stiff_steps
from bda_cli.integrators import INTEGRATORS
from bda_cli.readers.formats import checksum
from bda_cli.results.folder import Planned


@dataclass
class Job:
    """One setting, to be run for each of its seeds."""

    folder: str  # within the output folder
    overrides: dict[str, Any]
    config: dict[str, Any]
    experiment: Experiment
    alone: bool  # whether it is the command's only job
    plugins: dict[Path, str] = field(default_factory=dict)  # each file, with its digest
    joint: list["Job"] = field(default_factory=list)  # the further recordings of a fit

    @cached_property
    def setup(self) -> Setup:
        return prepare(self.experiment, alone=self.alone)

    def planned(self) -> Planned:
        chosen = {group: getattr(self.experiment, group) for group in GROUPS}
        outside = [each for group, each in chosen.items() if type(each) not in GROUPS[group].values()]
        other = self.experiment.truth.model
        if other and type(other) not in GROUPS["model"].values():
            outside.append(other)
        first = self.experiment.filter.initial_ensemble
        members = [checksum(Path(first))] if isinstance(first, str) else []
        return Planned(
            folder=self.folder,
            seeds=list(self.experiment.seeds),
            overrides=self.overrides,
            config=self.config,
            checksum=self.setup.schedule.checksum,
            code=" ".join([*self.plugins.values(), *map(fingerprint, outside), *members]),
        )


class Parcel:
    """A job on its way to a process that does not descend from ours, perhaps much later."""

    def __init__(self, job: Job) -> None:
        import cloudpickle

        self.plugins = job.plugins
        self.checksums = _checksums(job)
        self.overrides = job.overrides
        self.config = job.config
        # A set-up holds addresses of compiled code, so another process makes its own.
        self.content = cloudpickle.dumps(replace(job, joint=[replace(each) for each in job.joint]))

    def open(self) -> Job:
        """Raises `InputError` if a file that the job rests on has changed."""
        for path, digest in self.plugins.items():
            if plugins.load(path) != digest:
                raise InputError(
                    f"The plug-in {path} changed while the job waited. Start again, in another --out."
                )
        job: Job = pickle.loads(self.content)
        if _checksums(job) != self.checksums:
            raise InputError(
                "The observation file changed while the job waited. Start again, in another --out."
            )
        return job


def _checksums(job: Job) -> list[str | None]:
    return [each.setup.schedule.checksum for each in (job, *job.joint)]


class Task(NamedTuple):
    """One seed of a job, and its result file."""

    job: Job
    seed: int
    path: Path

    def recordings(self) -> list["Task"]:
        """Itself, and those that are fitted with it. Their folders lie beside its own."""
        above = self.path.parent.parent
        name = self.path.name
        return [self, *(Task(job, self.seed, above / Path(job.folder).name / name) for job in self.job.joint)]


@dataclass
class Plan:
    jobs: list[Job]
    composition: Composition
    command: str = "run"

    def planned(self) -> list[Planned]:
        return [self.planned_as(each) for job in self.jobs for each in (job, *job.joint)]

    def planned_as(self, job: Job) -> Planned:
        command = {} if self.command == "run" else {"command": self.command}
        planned = job.planned()
        planned["config"] = job.config | command
        planned["read"] = [str(each) for each in (*self.composition.read, *job.plugins)]
        return planned


def unchecked_jobs(request: Request) -> Plan:
    """Their settings are sound, but no data file has been read."""
    with request.options_at_hand() as (file, digests):
        composition = compose(request.overrides, file, request.config_dir, request.multirun)
        composition.tuned = request.tuned
        if composition.globbed:
            _leave_out_unsuited(composition, request.data)
        experiments = [settled(schema.experiment(resolved, request.data)) for _, resolved in composition.jobs]
    jobs = [
        Job(
            str(i) if composition.is_sweep else ".",
            chosen,
            schema.described(experiment, resolved),
            experiment,
            alone=len(experiments) == 1,
            plugins=digests,
        )
        for i, ((chosen, resolved), experiment) in enumerate(zip(composition.jobs, experiments, strict=True))
    ]
    runs = sum(job.experiment.repeats for job in jobs)
    if runs > limits.RUNS:
        raise InputError(f"repeats makes {runs:,} runs, above the limit of {limits.RUNS:,}. Lower it.")
    return Plan(jobs, composition)


def _leave_out_unsuited(composition: Composition, data: Any) -> None:
    """A glob stands for the options that suit the rest of the config. If none does, the first says why."""
    suited = []
    for chosen, resolved in composition.jobs:
        try:
            prepare(schema.experiment(resolved, data))
            suited.append((chosen, resolved))
        except InputError as error:
            options = " ".join(f"{key}={chosen[key]}" for key in composition.globbed)
            if (notice := f"{options} is left out: {error}") not in composition.notices:
                composition.notices.append(notice)
    composition.jobs = suited or composition.jobs


def with_suitable_steps(job: Job, composition: Composition) -> Job:
    """With the stiff integrator, if the user has chosen none and the explicit one cannot cope."""
    if "integrator" in composition.chosen or not needs_stiff_steps(job.setup):
        return job
    notice = "The equations are stiff, so this takes integrator=stiff."
    if notice not in composition.notices:
        composition.notices.append(notice)

    def stiff(each: Job) -> Job:
        experiment = replace(each.experiment, integrator=INTEGRATORS["stiff"](dt="auto"))
        config = schema.described(experiment, each.config | {"integrator": {"name": "stiff"}})
        return replace(each, experiment=experiment, config=config, joint=[*map(stiff, each.joint)])

    return stiff(job)


def make_plan(request: Request) -> Plan:
    plan = unchecked_jobs(request)
    composition = plan.composition
    for job in plan.jobs:
        check_priors(job.experiment)
    plan.jobs = [with_suitable_steps(job, composition) for job in plan.jobs]
    if composition.launcher != "basic" and not composition.is_sweep:
        raise InputError(f"hydra/launcher={composition.launcher} runs sweeps. Add -m.")
    if composition.launcher == "submitit_slurm" and not shutil.which("srun"):
        raise InputError("hydra/launcher=submitit_slurm finds no Slurm here. Use hydra/launcher=joblib.")
    checksums = {job.setup.schedule.checksum for job in plan.jobs}
    notices = composition.notices
    if composition.checksum and checksums != {composition.checksum}:
        notices.append("The observations differ from those that the result file was made with.")
    notices += dict.fromkeys(
        f"Warning: {each.message}" for job in plan.jobs for each in job.setup.schedule.warnings
    )
    return plan


def as_yaml(request: Request, part: str) -> str:
    """The `job` configs, `hydra`'s own, or `all`."""
    plan = unchecked_jobs(request)
    jobs = [] if part == "hydra" else [yaml_text.dump(job.config) for job in plan.jobs]
    own = ""
    if part in ("hydra", "all"):
        from bda_cli.config.session import own_config

        own = own_config(plan.composition.first.overrides)
    return (own + "---\n".join(jobs)).rstrip()
