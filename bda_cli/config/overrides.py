"""Command-line overrides, in Hydra's grammar."""

import math
import os
import re
from collections.abc import Collection
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Glob, Override, QuotedString, RangeSweep
from hydra.errors import HydraException

from bda_cli.common import limits
from bda_cli.common.errors import InputError, quoted
from bda_cli.config import yaml_text

DELETE = "???"  # OmegaConf's word for a value that is not there


def split(override: str) -> tuple[str, str]:
    """The key and the text of its value. The schema decides what is a key, so `+` makes no difference."""
    key, equals, text = override.partition("=")
    if key.startswith("~"):
        return key[1:], DELETE
    if not equals or not key.lstrip("+"):
        remedy = (
            "Give a file with --config." if key.endswith((".yaml", ".yml", ".h5")) else "Write key=value."
        )
        raise InputError(f"{quoted(override)} is no override. {remedy}")
    return key.lstrip("+").strip(), text


def values(key: str, text: str, options: Collection[str], multirun: bool) -> list[Any]:
    """The value, or those of a sweep. `options` are the group's, if the key is one."""
    if text == DELETE:
        return [DELETE]
    if key == "observations.path" and not text.startswith(("'", '"')) and not _is_list(text):
        # A path needs no quotes for Hydra. Its commas sweep only where they are not its own.
        whole = not multirun or os.access(os.path.expanduser(text), os.F_OK)  # noqa: PTH111 (never raises)
        return [uninterpolated(path) for path in ([text] if whole else text.split(","))]
    if text.count("[") + text.count("{") + text.count("(") > 100:
        return [yaml_text.parse(text, key)]  # which bounds the depth, as Hydra's parser does not
    if not re.search("['\"]", text):  # to Hydra, 007 is text
        text = re.sub(r"(^|[,\[(:])([+-]?)0+(?=[0-9]+(?:$|[,\])}]))", r"\1\2", text)
    try:
        override = OverridesParser.create().parse_overrides([f"key={text}"])[0]
    except HydraException:  # letters beyond ASCII, or a formula's parentheses
        return [yaml_text.parse(text, key)]
    if not override.is_sweep_override():
        return [override.value()]
    if not multirun:
        raise InputError(f"{key}={text} is a sweep. Add -m to run it, or write a list as [a,b].")
    if not (swept := _swept(key, override, options)):
        raise InputError(f"{key}={text} sweeps over nothing. Give at least one value.")
    return swept


def _is_list(text: str) -> bool:
    return text.startswith("[") and text.endswith("]") and not os.access(text, os.F_OK)


def uninterpolated(text: str) -> str:
    """The text, escaped so that OmegaConf resolves it to itself."""
    return re.sub(r"(\\*)\$\{", r"\1\1\\${", text)


def _swept(key: str, override: Override, options: Collection[str]) -> list[Any]:
    sweep = override.value()
    if isinstance(sweep, Glob):
        return sweep.filter(list(options))
    if not override.is_discrete_sweep():
        raise InputError(f"{key}: an interval cannot be enumerated. List the values, or use range().")
    if isinstance(sweep, RangeSweep):
        start = sweep.start or 0
        count = ((sweep.stop or 0) - start) / sweep.step if sweep.step else math.inf
        if not count <= limits.JOBS:
            raise InputError(
                f"{key} sweeps over more than the limit of {limits.JOBS:,} jobs. Take larger steps."
            )
        # Hydra lets rounding carry range(0,0.4,0.1) on to 0.4.
        points = [start + i * sweep.step for i in range(math.ceil(max(count, 0) - 1e-9))]
        return [
            x if isinstance(x, int) else round(x, 12 - math.floor(math.log10(abs(sweep.step))))
            for x in points
        ]
    return [_unquoted(value) for value in override.sweep_iterator()]


def _unquoted(value: Any) -> Any:
    if isinstance(value, list):
        return [_unquoted(each) for each in value]
    if isinstance(value, dict):
        return {key: _unquoted(each) for key, each in value.items()}
    return value.text if isinstance(value, QuotedString) else value
