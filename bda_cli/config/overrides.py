"""Command-line overrides, in Hydra's grammar."""

import os
import re
from collections.abc import Collection
from typing import Any

from bda_cli.common.errors import InputError, quoted
from bda_cli.config import yaml_text

DELETE = "???"  # OmegaConf's word for a value that is not there
# The usual values, which need no parser. That would be a tenth of the start-up.
_PLAIN = re.compile(
    r"(?P<int>-?(0|[1-9]\d*))|(?P<float>-?(0|[1-9]\d*)(\.\d+)?(e-?\d+)?)"
    r"|(?!(true|false|null|inf|nan)$)[a-z]\w*",
    re.ASCII | re.IGNORECASE,
)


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


def values(key: str, text: str, options: Collection[str], multirun: bool, as_text: bool = True) -> list[Any]:
    """The value, or those of a sweep. `options` are the group's, if the key is one.

    To Hydra, 007 is text. Unless the key takes it `as_text`, it is the number here.
    """
    if text == DELETE:
        return [DELETE]
    if (
        re.fullmatch(r"observations(\.columns\.[^.]+)?\.path|filter\.initial_ensemble", key)
        and not text.startswith(("'", '"'))
        and not _is_list(text)
    ):
        # A path needs no quotes for Hydra. Its commas sweep only where they are not its own.
        whole = not multirun or os.access(os.path.expanduser(text), os.F_OK)  # noqa: PTH111 (never raises)
        paths = [text] if whole else map(_unquoted, re.findall(r"""(?:'[^']*'|"[^"]*"|[^,])+""", text))
        return [uninterpolated(path) for path in paths]
    if text.count("[") + text.count("{") + text.count("(") > 100:
        return [yaml_text.parse(text, key)]  # which bounds the depth, as Hydra's parser does not
    if not as_text and not re.search("['\"]", text):
        text = re.sub(r"(^|[,\[(]|(?<=[{,])\w+:)([+-]?)0+(?=[0-9]+(?:$|[,\])}]))", r"\1\2", text)
    plain = _PLAIN.fullmatch(text)
    if plain:
        if plain["int"]:
            return [int(text)]
        return [float(text) if plain["float"] else text]
    from bda_cli.config import grammar

    return grammar.values(key, text, options, multirun)


def _unquoted(text: str) -> str:
    return text[1:-1] if len(text) > 1 and text[0] == text[-1] in "'\"" else text


def _is_list(text: str) -> bool:
    return text.startswith("[") and text.endswith("]") and not os.access(text, os.F_OK)


def uninterpolated(text: str) -> str:
    """The text, escaped so that OmegaConf resolves it to itself."""
    return re.sub(r"(\\*)\$\{", r"\1\1\\${", text)


def literal(text: str) -> str:
    """The text as a value in an override, neither parsed nor interpolated."""
    from bda_cli.config import grammar

    return grammar.in_quotes(uninterpolated(text))
