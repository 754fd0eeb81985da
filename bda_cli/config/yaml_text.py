"""YAML as data: numbers by the rules of YAML 1.2, no duplicate keys, no tags, and bounded size."""

import re
from typing import Any

import yaml

from bda_cli.common import limits
from bda_cli.common.errors import InputError, quoted

_CORE = "tag:yaml.org,2002:"
_DIGITS = r"[0-9]+(?:_[0-9]+)*"
_SCALARS = {
    "null": r"~|null|Null|NULL|",
    "bool": r"true|True|TRUE|false|False|FALSE",
    "int": rf"[-+]?{_DIGITS}",
    "float": rf"[-+]?(?:(?:{_DIGITS}\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?|\.(?:inf|Inf|INF|nan|NaN|NAN))",
    "merge": "<<",
}


class _Loader(yaml.SafeLoader):
    yaml_implicit_resolvers: dict[Any, Any] = {}  # noqa: RUF012 (PyYAML's table, here started afresh)

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        lines: dict[str, int] = {}
        for key, _ in node.value:
            if not isinstance(key, yaml.ScalarNode):
                raise _fault(key, "a key must be a plain name")
            if key.value in lines:
                raise _fault(key, f"the key {quoted(key.value)} is already on line {lines[key.value] + 1}")
            lines[key.value] = key.start_mark.line
            if key.tag != _CORE + "merge":
                key.tag = _CORE + "str"
        return super().construct_mapping(node, deep)


for _name, _pattern in _SCALARS.items():
    _Loader.add_implicit_resolver(_CORE + _name, re.compile(rf"(?:{_pattern})\Z"), None)
# Through float when long, so that an absurd number is refused by the schema and not by int().
_Loader.add_constructor(_CORE + "int", lambda _, node: (int if len(node.value) < 100 else float)(node.value))


def parse(text: str, source: object) -> Any:
    """`source` names the text in messages."""
    try:
        _check_size(text)
        return yaml.load(text, _Loader)
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line if error.problem_mark else 0
        if "\t" in text.split("\n")[min(line, text.count("\n"))]:
            raise InputError(f"{source}, line {line + 1}: YAML allows no tab here. Use spaces.") from None
        problem = ", ".join(filter(None, [error.context, error.problem]))[:300]
        raise InputError(f"{source}, line {line + 1}: {problem}. Mend the YAML there.") from None
    except yaml.reader.ReaderError as error:
        line = text.count("\n", 0, error.position)
        raise InputError(f"{source}, line {line + 1}: it holds a control character. Remove that.") from None
    except (ValueError, OverflowError) as error:
        raise InputError(f"{source}: {str(error)[:200]}. Mend the YAML.") from None


def dump(config: Any) -> str:
    return str(yaml.dump(config, Dumper=_Dumper, sort_keys=False, allow_unicode=True))


class _Dumper(yaml.SafeDumper):
    """Quotes text that `parse` would take for a number, and keeps lists on a line."""


_Dumper.add_implicit_resolver(_CORE + "float", re.compile(rf"(?:{_SCALARS['float']})\Z"), None)
_Dumper.add_representer(list, lambda dumper, items: dumper.represent_sequence(_CORE + "seq", items, True))


def _fault(place: Any, problem: str) -> yaml.MarkedYAMLError:
    return yaml.MarkedYAMLError(problem=problem, problem_mark=place.start_mark)


def _check_size(text: str) -> None:
    """Walk the events, counting each alias at the size and depth of what it stands for."""
    anchors: dict[str | None, tuple[int, int]] = {}
    unfinished: list[list[Any]] = []  # for each open collection: its anchor, the count before it, its height
    total = 0
    for event in yaml.parse(text, _Loader):
        if getattr(event, "tag", None) not in (None, _CORE + "str", _CORE + "float"):
            raise _fault(event, "a config holds plain values, without tags such as !!python")
        height = 0
        if isinstance(event, yaml.CollectionStartEvent):
            unfinished.append([event.anchor, total, 0])
            total += 1
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, before, height = unfinished.pop()
            height += 1
            anchors[anchor] = total - before, height
        elif isinstance(event, yaml.AliasEvent):
            if any(event.anchor == each[0] for each in unfinished):
                raise _fault(event, "an alias must not stand inside its own anchor")
            size, height = anchors.get(event.anchor, (1, 0))
            total += size
        elif isinstance(event, yaml.ScalarEvent):
            anchors[event.anchor] = 1 + len(event.value) // 100, 0
            total += anchors[event.anchor][0]
        if unfinished:
            unfinished[-1][2] = max(unfinished[-1][2], height)
        if len(unfinished) + height > limits.CONFIG_DEPTH:
            raise _fault(event, f"it nests deeper than the limit of {limits.CONFIG_DEPTH} levels")
        if total > limits.CONFIG_VALUES:
            raise _fault(event, f"with its aliases it exceeds the limit of {limits.CONFIG_VALUES:,} values")
