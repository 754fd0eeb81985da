"""The arguments and flags that several commands share."""

import os
import re
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option
from typer.core import TyperCommand

from bda_cli.cli import completion


class Command(TyperCommand):
    def get_help(self, ctx: Any) -> str:
        """Without Python's types, such as <list[str]>, behind the arguments."""
        return re.sub(
            r"<(list\[\w+\]|str|\w*Path)>", lambda found: " " * len(found[0]), super().get_help(ctx)
        )


def expanded(text: str) -> Path:
    return Path(os.path.expanduser(text))  # noqa: PTH111 (leaves an unknown ~name as it is)


class Part(StrEnum):
    job = "job"
    hydra = "hydra"
    all = "all"


class Format(StrEnum):
    png = "png"
    pdf = "pdf"
    svg = "svg"


Results = Annotated[
    Path | None,
    Argument(parser=expanded, metavar="PATH", help="A result file or folder; the latest by default."),
]
Out = Annotated[
    Path | None,
    Option(
        parser=expanded,
        metavar="DIR",
        help="Where results go; a new folder in outputs/ by default. Give it again to resume.",
    ),
]
Workers = Annotated[int | None, Option(min=1, max=4096, metavar="N", help="Cores to use; all by default.")]
Score = Annotated[str | None, Option(metavar="NAME", help="The score by which a sweep is compared.")]
ConfigDir = Annotated[
    Path | None,
    Option(
        "--config-dir", "-cd", parser=expanded, metavar="DIR", help="More Hydra groups. Trusted like code."
    ),
]

ConfigName = Annotated[
    str | None,
    Option("--config-name", "-cn", metavar="NAME", help="Your YAML file, as in Hydra. Trusted like code."),
]
ConfigPath = Annotated[
    Path | None,
    Option(
        "--config-path", "-cp", parser=expanded, metavar="DIR", help="The folder of that file, and of groups."
    ),
]
Folders = Annotated[
    list[Path] | None,
    Argument(
        parser=expanded, metavar="PATH", help="Result files or folders, as one sweep; the latest by default."
    ),
]
By = Annotated[str | None, Option(metavar="KEY", help="A swept key, whose values are kept apart.")]
Overrides = Annotated[
    list[str] | None,
    Argument(
        metavar="OVERRIDE", autocompletion=completion.overrides, help="As filter=enkf or balance.window=0.25."
    ),
]
Config = Annotated[
    Path | None,
    Option(parser=expanded, metavar="FILE", help="Your YAML file, or a result file to run again."),
]
Plugins = Annotated[
    list[Path] | None,
    Option(
        "--plugin", parser=expanded, metavar="FILE", help="A Python file that registers options. It is run."
    ),
]
