"""Numbers, timestamps and headings, as people write them in a cell."""

import math
import re
from collections.abc import Iterable
from datetime import UTC, datetime
from decimal import Decimal
from typing import NamedTuple

MISSING = frozenset(
    ["", "nan", "-nan", "na", "n/a", "#n/a", "<na>", "null", "none", "nat", "-", "--", "–", "—", "?"]
)

_SIGNS = str.maketrans({"−": "-", "–": "-", "\u00a0": " ", "\u202f": " ", "\u2009": " ", "’": "'"})
_NUMERIC = re.compile(r"[+\-−–]?[.,]?[0-9][0-9.,'’ \u00a0\u202f\u2009]{0,60}(?:[eEdD][+\-−]?[0-9]{1,3})?")
_PLAIN = re.compile(r"[+-]?(?:[0-9]{1,60}\.?[0-9]{0,60}|\.[0-9]{1,60})(?:[eE][+-]?[0-9]{1,3})?")
_GROUPED = re.compile(r"([+-]?[1-9][0-9]{0,2}(?:[ ',.][0-9]{3})+)(.*)")
_DATE = re.compile(r"[0-9]{4}[-/][0-9]{2}[-/][0-9]{2}")
_CLOCK = re.compile(r"([0-9]{1,4}):([0-5][0-9]):([0-5][0-9](?:[.,][0-9]{1,12})?)")
_HEADING = re.compile(r"(.*?\S)\s*(?:\((.*)\)|\[(.*)\]|(?:/|\bin\s)\s*(\S+))")
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


class Heading(NamedTuple):
    text: str
    name: str
    unit: str


def heading(cell: str) -> Heading:
    """`x1 (m)`, `x1 [m]` and `x1 / m` all name x1, in metres."""
    match = _HEADING.fullmatch(cell[:200])
    if not match:
        return Heading(cell, cell, "")
    return Heading(cell, match[1], (match[2] or match[3] or match[4] or "").strip())


def is_value(cell: str) -> bool:
    """Whether the cell looks like a number or a time, in any convention."""
    return bool(_NUMERIC.fullmatch(cell) or _DATE.match(cell) or _CLOCK.fullmatch(cell))


def decimal_marks(cells: Iterable[str]) -> tuple[set[str], set[str]]:
    """The marks that must be decimal somewhere, and those that could be either that or a thousands mark."""
    certain, possible = set(), set()
    for cell in cells:
        mark = cell[max(cell.rfind("."), cell.rfind(",")) :][:1]
        if mark in (".", ",") and mark not in certain and _NUMERIC.fullmatch(cell):
            if cell.count(mark) > 1:
                certain.add("," if mark == "." else ".")
            elif re.fullmatch(r"[+\-−–]?[1-9][0-9]{0,2}[.,][0-9]{3}", cell):
                possible.add(mark)
            else:
                certain.add(mark)
    return certain, possible


def plain(cell: str, mark: str) -> str:
    """The number as Python spells it. Raises ValueError for anything else."""
    if mark == "." and _PLAIN.fullmatch(cell):
        return cell
    text = cell.translate(_SIGNS).lower().replace("d", "e")
    whole, point, fraction = text.partition(mark)
    if (grouped := _GROUPED.fullmatch(whole)) and not grouped[2]:
        whole = re.sub("[ ',.]", "", whole)
    text = f"{whole}.{fraction}" if point else whole
    if "." in whole or not _PLAIN.fullmatch(text):
        raise ValueError(cell)
    return text


def number(cell: str, mark: str) -> float:
    if cell.lower() in MISSING:
        return math.nan
    value = float(plain(cell, mark))
    if abs(value) > 1e100:
        raise ValueError(cell)
    return value


def time(cell: str, mark: str) -> tuple[Decimal, str]:
    """The time and how it is written. It is exact, so a clock far from zero keeps its short intervals."""
    if clock := _CLOCK.fullmatch(cell):
        return 3600 * int(clock[1]) + 60 * int(clock[2]) + Decimal(clock[3].replace(",", ".")), "time of day"
    if not _DATE.match(cell):
        number(cell, mark)
        return Decimal(plain(cell, mark)), "number"
    moment = datetime.fromisoformat(re.sub(r" ?(UTC|z)$", "Z", cell.replace("/", "-")))
    elapsed = moment.replace(tzinfo=moment.tzinfo or UTC) - _EPOCH
    seconds = 86400 * elapsed.days + elapsed.seconds + Decimal(elapsed.microseconds).scaleb(-6)
    return seconds, "timestamp with a zone" if moment.tzinfo else "timestamp"
