"""JSON and JSON Lines: records, or a list for each column."""

import json
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from bda_cli.common.errors import InputError
from bda_cli.readers.cells import spelled
from bda_cli.readers.formats.sizes import check_values
from bda_cli.readers.formats.variables import Node, Variable, table_of
from bda_cli.readers.table import Request, Table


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
    if isinstance(value, dict) and value.keys() >= {"columns", "data"}:  # as pandas can write a table
        value = [dict(zip(map(str, value["columns"]), row, strict=False)) for row in value["data"]]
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
