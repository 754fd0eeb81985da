"""JSON and JSON Lines: records, or a list for each column."""

import json
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from bda_cli.common.errors import InputError
from bda_cli.readers.cells import is_value, spelled
from bda_cli.readers.clock import TIMES
from bda_cli.readers.formats.sizes import check_values
from bda_cli.readers.formats.variables import Node, Variable, table_of
from bda_cli.readers.table import Request, Table

_STAMP = 9  # digits, from which a whole number is a time since 1970


def read(text: str, request: Request) -> Table:
    decoder = json.JSONDecoder()
    documents = []
    end = 0
    try:
        while following := re.compile(r"\S").search(text, end):
            document, end = decoder.raw_decode(text, following.start())
            documents.append(document)
        return table_of(_node(documents if documents[1:] else documents[0], request), request, "JSON", False)
    except (json.JSONDecodeError, RecursionError) as error:
        raise InputError(f"{request.path} is no valid JSON ({error}). Mend it there.") from None


def _node(value: Any, request: Request) -> Node:
    value = _as_records(value)
    if isinstance(value, dict) and not all(map(str.isdecimal, value)):  # or else the keys number rows
        nodes = {name: _node(each, request) for name, each in value.items()}
        return {name: each for name, each in nodes.items() if each}
    items = list(value.values()) if isinstance(value, dict) else value
    if not isinstance(items, list) or not items:
        return {}
    if not any(isinstance(each, dict | list) for each in items):
        return _column(items)
    rows = [dict(_flat(each)) for each in items]
    names = dict.fromkeys(name for row in rows for name in row)
    check_values(request.path, len(names) * len(rows))
    return {name: _column([row.get(name) for row in rows]) for name in names}


def _as_records(value: Any) -> Any:
    """The rows of a table that pandas wrote with its index: split, by index or by column."""
    if not isinstance(value, dict) or not value:
        return value
    if value.keys() >= {"columns", "data"}:
        rows = [dict(zip(map(str, value["columns"]), row, strict=False)) for row in value["data"]]
        return _with_index(rows, [spelled(each) for each in value.get("index", ())])
    if not all(isinstance(each, dict) and each for each in value.values()):
        return value
    index = list(dict.fromkeys(key for each in value.values() for key in each))
    if all(map(is_value, value)) and (not all(map(is_value, index)) or len(value) > len(index)):
        return _with_index(list(value.values()), list(value))
    if all(map(is_value, index)):
        return _with_index([{name: each.get(key) for name, each in value.items()} for key in index], index)
    return value


def _with_index(rows: list[dict[str, Any]], index: list[str]) -> list[dict[str, Any]]:
    """Small whole numbers may just number the rows. Anything else is their time, unless they have one."""
    if len(index) != len(rows) or index == [str(i) for i in range(len(rows))]:
        return rows
    numbered = all(each.isdecimal() and len(each) < _STAMP for each in index)
    timed = any(name.casefold() in TIMES for name in rows[0])
    name = "index" if numbered or timed else "time"
    return [{name: key, **row} for key, row in zip(index, rows, strict=True)]


def _flat(value: Any, name: str = "") -> Iterator[tuple[str, Any]]:
    if not isinstance(value, dict | list):
        yield name, value
        return
    for key, each in value.items() if isinstance(value, dict) else enumerate(value, 1):
        yield from _flat(each, f"{name}.{key}" if name else str(key))


def _column(values: list[Any]) -> Variable:
    if all(isinstance(each, int | float) for each in values) and np.array(values).dtype != object:
        return Variable((len(values),), lambda: np.array(values))
    return Variable((len(values),), lambda: np.array([*map(spelled, values)], dtype=object), textual=True)
