"""What a command, or a call from Python, asks for."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

from bda_cli.common.errors import InputError, quoted
from bda_cli.common.settings import Default
from bda_cli.config import plugins, schema, user_file
from bda_cli.config.catalogue import catalogue
from bda_cli.config.overrides import uninterpolated
from bda_cli.config.user_file import UserFile
from bda_cli.experiment.settings import GROUPS, Experiment
from bda_cli.models import Model

PathLike = str | Path


@dataclass(frozen=True)
class Request:
    overrides: Sequence[str] = ()
    config: Path | Experiment | None = None
    config_dir: Path | None = None
    multirun: bool = False
    plugins: Sequence[Path] = ()
    data: Any = None  # in place of the observations' file
    tuned: Sequence[str] = ()  # keys whose values a sweeper chooses, so that this is one of its trials
    trusted: bool = False  # whether the config comes by --config-name, and so may set Hydra's own keys

    def named(self, name: str | None, folder: Path | None) -> "Request":
        """With Hydra's --config-name and --config-path."""
        if not (name or folder):
            return self
        if self.config or (folder and self.config_dir):
            raise InputError(
                "--config-name stands for --config, and --config-path for --config-dir. Give one of each."
            )
        folder = folder or self.config_dir
        name = (name or "config").removesuffix(".yaml")
        path = (folder or Path()) / f"{name}.yaml"
        if name == "config" and not path.exists():  # bda's own
            return replace(self, config_dir=folder)
        return replace(self, config=path, config_dir=folder, trusted=True)

    @classmethod
    def from_python(
        cls,
        arguments: Sequence[str | Experiment],
        config: PathLike | None,
        plugins: PathLike | Sequence[PathLike],
        data: Any = None,
        multirun: bool = False,
    ) -> "Request":
        experiments = [each for each in arguments if isinstance(each, Experiment)]
        overrides = [each for each in arguments if not isinstance(each, Experiment)]
        for each in overrides:
            if not isinstance(each, str):
                raise InputError(
                    f"{quoted(each)} is no override. Give text such as 'filter=enkf', or an Experiment."
                )
        bases: list[Path | Experiment] = [*experiments]
        if config is not None:
            bases.append(Path(config).expanduser())
        if len(bases) > 1:
            raise InputError("Give one Experiment or one config, and any overrides on it.")
        files = [plugins] if isinstance(plugins, PathLike) else plugins
        base = bases[0] if bases else None
        if data is not None:
            overrides = ["observations=file", *overrides]
        return cls(overrides, base, None, multirun, [Path(each).expanduser() for each in files], data)

    @contextmanager
    def options_at_hand(self) -> Iterator[tuple[UserFile | None, dict[Path, str]]]:
        """The config, and each plug-in's digest, while every option that they bring has a name."""
        digests = {path.resolve(): plugins.load(path) for path in self.plugins}
        if not isinstance(self.config, Experiment):
            groups = catalogue(self.config_dir)
            file = user_file.read(self.config, groups, self.trusted) if self.config else None
            if file and self.tuned:
                file.hydra = [each for each in file.hydra if "sweeper" not in each.partition("=")[0]]
            yield file, digests
            return
        other = {"model": self.config.truth.model} if isinstance(self.config.truth.model, Model) else {}
        with (
            plugins.borrowed({group: getattr(self.config, group) for group in GROUPS}) as names,
            plugins.borrowed(other, "True") as true_names,
        ):
            file = _as_file(self.config, names)
            if any(each.lstrip("+").startswith("model=") for each in self.overrides):
                _leave_to_the_model(file, self.config)
            if other:
                file.values["truth"]["model"]["name"] = true_names["model"]
            yield file, digests


def _as_file(experiment: Experiment, names: dict[str, str]) -> UserFile:
    """What nobody chose stays marked so.

    A group's untouched keys give way if an override picks another option.
    """
    file = UserFile(choices=dict(names), quiet=True, implied=set(filter(experiment.is_implied, GROUPS)))
    for key, value in schema.plain(experiment).items():
        if key not in GROUPS:
            file.values[key] = _marked(value, getattr(experiment, key))
            continue
        settings = getattr(experiment, key)
        usual = {each.name: each.default for each in fields(settings)}
        for name, each in value.items():
            file.values[f"{key}.{name}"] = _marked(each, getattr(settings, name))
            if getattr(settings, name) == usual[name]:
                file.untouched.add(f"{key}.{name}")
    return file


def _leave_to_the_model(file: UserFile, experiment: Experiment) -> None:
    """Take out the options that nobody chose, so that the model of an override brings its own."""
    for group in filter(experiment.is_implied, GROUPS):
        del file.choices[group]
        for key in [key for key in file.values if key.startswith(f"{group}.")]:
            del file.values[key]


def _marked(value: Any, original: Any) -> Any:
    if isinstance(original, Default):
        return f"${{bda.default:{value!r}}}"
    return uninterpolated(value) if isinstance(value, str) else value
