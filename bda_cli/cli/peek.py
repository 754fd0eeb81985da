"""`bda peek`: what is read in a data file, with no model."""

import csv
import re
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from bda_cli.cli.terminal import notify, say, table
from bda_cli.common.codes import suspected_codes
from bda_cli.common.errors import InputError, quoted
from bda_cli.common.settings import hints, takes_text
from bda_cli.common.text import spreadsheet_safe
from bda_cli.config import overrides as grammar
from bda_cli.config import yaml_text
from bda_cli.readers.series import Series
from bda_cli.readers.source import Source
from bda_cli.readers.table import Table

_LISTED = 40  # columns
_OF_A_RUN = ("variance", "covariance", "components", "outliers", "every", "start", "hold", "errors", "limits")


def peek(path: Path, overrides: Sequence[str], as_csv: bool) -> None:
    """Describe the file, or with `as_csv` print it as it is read."""
    keys = _keys(overrides)
    mapped = keys.pop("columns", {})
    of_the_file = {key: value for key, value in keys.items() if key not in _OF_A_RUN}
    source = Source.from_mapping(of_the_file | {"path": str(path)})
    specs = _specs(mapped)
    content = source.table([str(spec["column"]) for spec in specs.values()])
    clocks = source.clocks(content)
    timing = [at for clock in clocks for at in clock.columns]
    timed = bool(source.rate or content.interval) or any(clock.kind != "frames" for clock in clocks)
    chosen = {
        content.locate(spec["column"], f"observations.columns.{name}"): name for name, spec in specs.items()
    }
    columns = list(chosen) or _numeric(content, timing if timed else [])
    if not as_csv:
        say(f"{path}: {content.format}, {len(content.places):,} rows of {content.width:,} columns\n")
        _columns(source, content, timing)
    series, remarks = _read(source, content, columns, timed)
    if as_csv:
        names = [chosen.get(at) or content.label(at) for at in columns]
        _write(names, _converted(source, content, series, columns, specs), series)
        for remark in remarks:
            notify(remark)
        return
    say(f"\n{_timing(content, timing, series)}")
    for remark in remarks:
        say(f"  {remark}")
    say("\nFor your config. Map a column only if the model has another name for it.\n")
    say(_block(path, keys | {"columns": mapped} if mapped else keys, content, columns, timed))


def _specs(mapped: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """The mapped columns of this file, each spelled out."""
    specs = {name: spec if isinstance(spec, dict) else {"column": spec} for name, spec in mapped.items()}
    return {name: {"column": name} | spec for name, spec in specs.items() if not spec.get("path")}


def _numeric(content: Table, without: list[int]) -> list[int]:
    return [at for at in range(content.width) if at not in without and content.is_numeric(at)]


def _read(source: Source, content: Table, columns: list[int], timed: bool) -> tuple[Series | None, list[str]]:
    """The columns with their times, if they have any, and all notes and warnings."""
    bounded = [at for at in columns if content.sides(at) is not None]
    content.notes += [f"{content.label(at)} has cells such as <0.05, which count as bounds" for at in bounded]
    if not timed:
        return None, content.notes
    series = source.series(content, columns, bounded)
    return series, [*series.notes, *(each.message for each in series.warnings)]


def _converted(
    source: Source, content: Table, series: Series | None, columns: list[int], specs: dict[str, Any]
) -> Any:
    """The values (row, column), with their offsets and scales applied."""
    if series:
        values = series.values[:, : len(columns)]
    else:
        read = [content.numbers(at, codes=source.codes(content, at), bounds=True) for at in columns]
        values = np.transpose(read)
    for i, spec in enumerate(specs.values()):
        values[:, i] = (values[:, i] - spec.get("offset", 0)) * (spec.get("scale") or 1)
    return values


def _keys(overrides: Sequence[str]) -> dict[str, Any]:
    keys: dict[str, Any] = {}
    for override in overrides:
        key, equals, text = override.lstrip("+").partition("=")
        if not equals:
            raise InputError(f"{quoted(override)} is no override. Write key=value, as observations.rate=30.")
        if override != "observations=file":
            *parents, name = key.removeprefix("observations.").split(".")
            node = keys
            for parent in parents:
                node = node[parent] = node[parent] if isinstance(node.get(parent), dict) else {}
            as_text = takes_text(Source, [*parents, name])
            (node[name],) = grammar.values(key, text, (), False, as_text)
    if not isinstance(keys.get("columns", {}), dict):
        raise InputError("observations.columns is no mapping. Write it as observations.columns.x=2.")
    return keys


def _columns(source: Source, content: Table, timing: list[int]) -> None:
    lines = []
    suspects = []
    for at in range(min(content.width, _LISTED)):
        holds = "time" if at in timing else "text"
        missing = int((~content.filled(at)).sum())
        if missing == len(content.places):
            holds = "nothing"
        elif at not in timing and content.is_numeric(at):
            values = content.numbers(at, np.flatnonzero(content.filled(at)), source.codes(content, at), True)
            missing = missing + int(np.isnan(values).sum())
            values = values[~np.isnan(values)]
            holds = f"{values.min():.6g} to {values.max():.6g}" if len(values) else "nothing"
            suspects += suspected_codes(content.label(at), values)
        unit = content.headings[at].unit if content.headings else ""
        lines.append(
            [str(at + 1), content.headings[at].label if content.headings else "", unit, holds, f"{missing:,}"]
        )
    table(["column", "name", "unit", "holds", "missing"], lines)
    if content.width > _LISTED:
        say(f"… and {content.width - _LISTED:,} more columns")
    for message in suspects:
        say(message)


def _timing(content: Table, timing: list[int], series: Series | None) -> str:
    if series is None:
        return "No time column. Name one in observations.time_column, or give observations.rate."
    times = series.since(None)
    unit = f" {series.unit}" if series.unit else ""
    origin = (
        f"from {', '.join(dict.fromkeys(map(content.label, timing)))}" if timing else "counted from the rows"
    )
    span = f"{times[0]:.10g} to {times[-1]:.10g}{unit}"
    if series.dates not in (None, "clock"):
        span = f"{times[-1]:.10g}{unit} from {np.datetime64(round(series.start(0)[0]), 's')}"
    if len(times) < 2:
        return f"Time, {origin}: {span}"
    steps = np.diff(times)
    even = np.ptp(steps) <= 1e-3 * np.median(steps)
    uneven = "" if even else f" ({steps.min():.6g} to {steps.max():.6g})"
    return f"Time, {origin}: {span}, every {np.median(steps):.6g}{unit}{uneven}"


def _block(path: Path, keys: dict[str, Any], content: Table, columns: list[int], timed: bool) -> str:
    labels = [each.label for each in content.headings]
    mapping = dict[str, Any]()
    for at in columns[:12]:
        name = re.sub(r"\W+", "_", content.label(at)).strip("_")
        name = name if name.isidentifier() and name not in mapping else f"column_{at + 1}"
        spellings = [each for heading in content.headings for each in set(heading.spellings)]
        mapping[name] = labels[at] if labels and labels[at] and spellings.count(labels[at]) == 1 else at + 1
    known = (*hints(Source), *_OF_A_RUN, "columns")
    block = {"name": "file", "path": str(path)} | {key: keys[key] for key in keys if key in known}
    offered = ({} if timed else {"rate": 30}) | ({} if "columns" in keys else {"columns": mapping})
    lines = yaml_text.dump(offered).splitlines() if offered else []
    return yaml_text.dump({"observations": block}) + "".join(f"  # {line}\n" for line in lines)


def _write(names: list[str], values: Any, series: Series | None) -> None:
    writer = csv.writer(sys.stdout, lineterminator="\n")
    writer.writerow(map(spreadsheet_safe, ["t", *names] if series else names))
    rows = np.column_stack([series.since(None), values]) if series else values
    for first in range(0, len(rows), 10_000):
        writer.writerows(
            [value if value == value else "" for value in row]
            for row in rows[first : first + 10_000].tolist()
        )
