"""Rows of a table that share a time."""

from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np

from bda_cli.common.arrays import Array, Indices
from bda_cli.readers.cells import spelled
from bda_cli.readers.table import Table

SEVERAL = (
    "If a column tells several series apart, choose one with observations.where={column:value}, or fit them"
    " all with observations.group=column."
)


class Repeats(NamedTuple):
    """What becomes of them. The columns count by their position in the series."""

    rule: str | None = None  # as `observations.duplicates`
    errors: Mapping[int, int] = {}  # for a column of values, that of their standard deviations
    counted: Collection[int] = ()  # the columns of events, in which even an equal value happens again


def turns(table: Table, ticks: Any, rows: Any, values: Mapping[int, Array], repeats: Repeats) -> Indices:
    """For each row, which of the measurements at its time it is, from 0. Rows with one turn are merged.

    Unless the user has said what they are, mere copies of rows are merged, and labelled rows are refused.
    """
    turn = np.zeros(len(ticks), np.int64)
    if repeats.rule not in (None, "keep") or not values:
        return turn
    _, moment, counts = np.unique(ticks, return_inverse=True, return_counts=True)
    shared = np.flatnonzero(counts[moment] > 1)
    content = np.transpose([each[shared] for each in values.values()])
    if repeats.rule is None:
        clash = _first_clash(moment[shared], content, [i in repeats.counted for i in values])
        if clash is None:
            return turn
        _check_labels(
            table, rows[moment == moment[shared[clash]]], rows[shared[clash]], len(counts) < len(rows) - 1
        )
    free = np.zeros((len(counts), len(values)), np.int64)  # the next turn of each time and column
    for row, filled in zip(shared.tolist(), ~np.isnan(content), strict=True):
        turn[row] = free[moment[row], filled].max(initial=0)
        free[moment[row], filled] = turn[row] + 1
    return turn


def _first_clash(moment: Indices, content: Array, counted: list[bool]) -> int | None:
    """The first row that has another value than an earlier one of its time, or repeats an event."""
    clashes = []
    for column, is_counted in zip(content.T, counted, strict=True):
        filled = np.flatnonzero(~np.isnan(column))
        _, first, which = np.unique(moment[filled], return_index=True, return_inverse=True)
        earliest = filled[first][which]
        clashes += filled[(filled != earliest) if is_counted else (column[filled] != column[earliest])][
            :1
        ].tolist()
    return min(clashes, default=None)


def _check_labels(table: Table, rows: Any, clashing: int, often: bool) -> None:
    """Refuse rows of one time that a column of text tells apart."""
    for at in range(table.width) if often else ():
        column = table.column(at)
        if table.is_numeric(at) or not isinstance(column, list):
            continue
        if len({spelled(column[row]).strip() for row in rows.tolist()} - {""}) > 1:
            raise table.fault(
                clashing,
                f"time repeats, with another value and another {table.label(at)}. {SEVERAL} If they are"
                " replicates, set observations.duplicates=keep.",
            )


def merge(out: Array, where: Any, values: Mapping[int, Array], repeats: Repeats) -> None:
    """Fill `out` from rows of which each goes `where`. A mean weighs each value by its error."""
    order = slice(None) if repeats.rule == "last" else slice(None, None, -1)
    for i, column in values.items():
        present = ~np.isnan(column)
        targets, chosen = np.unique(where[present][order][::-1], return_index=True)
        out[targets, i] = column[present][order][::-1][chosen]
    if repeats.rule != "mean":
        return
    for i in values.keys() - set(repeats.errors.values()):
        present = ~np.isnan(values[i])
        stds = values[repeats.errors[i]][present] if i in repeats.errors else np.ones(present.sum())
        with np.errstate(divide="ignore", invalid="ignore"):
            weights = np.bincount(where[present], stds**-2.0, len(out))
            sums = np.bincount(where[present], values[i][present] / stds**2, len(out))
        usable = (weights > 0) & np.isfinite(weights)
        out[usable, i] = sums[usable] / (1 if i in repeats.counted else weights[usable])
        if i in repeats.errors:
            out[usable, repeats.errors[i]] = weights[usable] ** -0.5
