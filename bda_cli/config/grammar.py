"""The values of an override, by Hydra's parser."""

import math
import re
from collections.abc import Collection
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Glob, Override, Quote, QuotedString, RangeSweep
from hydra.errors import HydraException

from bda_cli.common import limits
from bda_cli.common.errors import InputError
from bda_cli.config import yaml_text
from bda_cli.config.interpolation import reworded


@reworded(HydraException)
def values(key: str, text: str, options: Collection[str], multirun: bool) -> list[Any]:
    # Hydra's lexer knows no Greek letter and no ^, so it gets their numbers.
    spelled = re.sub(r"[^\x00-\x7f]|\^", lambda letter: f"_U{ord(letter[0])}_", text) if multirun else text
    try:
        override = OverridesParser.create().parse_overrides([f"key={spelled}"])[0]
    except HydraException:  # those letters, or a formula's parentheses
        return [yaml_text.parse(text, key)]
    if spelled != text:
        swept = _swept(key, override, options) if override.is_sweep_override() else None
        return [_restored(each) for each in swept] if swept else values(key, text, options, False)
    if not override.is_sweep_override():
        return [override.value()]
    if not multirun:
        raise InputError(f"{key}={text} is a sweep. Add -m to run it, or write a list as [a,b].")
    swept = _swept(key, override, options)
    if not swept:
        raise InputError(f"{key}={text} sweeps over nothing. Give at least one value.")
    return swept


def in_quotes(text: str) -> str:
    return QuotedString(text, Quote.single).with_quotes()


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


def _restored(value: Any) -> Any:
    if isinstance(value, list):
        return [_restored(each) for each in value]
    if isinstance(value, dict):
        return {_restored(key): _restored(each) for key, each in value.items()}
    return re.sub(r"_U(\d+)_", lambda number: chr(int(number[1])), value) if isinstance(value, str) else value
