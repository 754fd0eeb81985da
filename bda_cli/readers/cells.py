"""Numbers and headings, as people write them in a cell."""

import math
import re
import unicodedata
from collections.abc import Iterable
from contextlib import suppress
from datetime import timedelta
from typing import NamedTuple

from bda_cli.readers.dates import is_moment

MISSING = frozenset(
    ["", "nan", "-nan", "na", "n/a", "#n/a", "<na>", "null", "none", "nat", "-", "--", "–", "—", "?"]
)

_SIGNS = str.maketrans("−–\u00a0\u202f\u2009’０１２３４５６７８９．－＋", "--   '0123456789.-+")
_LEDGER = re.compile(r"\(([0-9][0-9.,' ]*)\)|([0-9][0-9.,' ]*)-")  # two ways to write a negative number
_NUMERIC = re.compile(r"[+\-−–]?[.,]?[0-9][0-9.,'’ \u00a0\u202f\u2009]{0,60}(?:[eEdD][+\-−]?[0-9]{1,3})?")
_PLAIN = re.compile(r"[+-]?(?:[0-9]{1,60}\.?[0-9]{0,60}|\.[0-9]{1,60})(?:[eE][+-]?[0-9]{1,3})?")
_GROUPED = re.compile(r"([+-]?[1-9][0-9]{0,2}(?:[ ',.][0-9]{3})+)(.*)")
_HEADING = re.compile(r"(.*?\S)\s*(?:\((.*)\)|\[(.*)\]|(?:/|\bin\s)\s*(\S+))")
_INNER_UNIT = re.compile(r"(.*?\S)\s*(?:\(([^()]*)\)|\[([^\[\]]*)\])\s*(\S.*)")
_BRACKETS = str.maketrans("（）［］【】〔〕／\u3000", "()[][][]/ ")
# What a cell holds in place of a number that went wrong.
_DAMAGED = re.compile(
    r"[+\-−–.,(<>~$]*[0-9].*|[+-]?(?:inf|infinity)|#[A-ZÜ/0]+[!?]|#+|[oil][0-9]*[.,][0-9]+", re.I | re.S
)


class Heading(NamedTuple):
    text: str
    name: str
    unit: str
    group: str = ""  # from a header row above
    suffix: str = ""  # after the unit
    calendar: str = ""  # as the CF conventions name it

    @property
    def label(self) -> str:
        return " ".join(filter(None, [self.group, self.name, self.suffix]))

    @property
    def spellings(self) -> tuple[str, ...]:
        return self.text, self.name, self.label


def heading(cell: str) -> Heading:
    """`x1 (m)`, `x1 [m]` and `x1 / m` all name x1, in metres."""
    text = cell[:200].translate(_BRACKETS).strip()
    match = _INNER_UNIT.fullmatch(text)
    if match and not text.endswith((")", "]")) and "/" not in match[4]:
        return Heading(cell, match[1], (match[2] or match[3] or "").strip(), suffix=match[4].lstrip("-_: "))
    match = _HEADING.fullmatch(text)
    if not match or text.casefold() == "date/time":
        return Heading(cell, cell, "")
    return Heading(cell, match[1], (match[2] or match[3] or match[4] or "").strip())


def bare(unit: str) -> str:
    """A cell in a row of units, without its brackets. A dash is the unit of a pure number."""
    return unit.translate(_BRACKETS).strip("()[]- ")


def loosely(name: str) -> str:
    return re.sub(r"[\s_.]+", "_", unicodedata.normalize("NFKC", name).casefold())


def spelled(value: object) -> str:
    """A typed value as the text that reads back to it."""
    if isinstance(value, timedelta):
        minutes, rest = divmod(value, timedelta(minutes=1))
        return f"{minutes // 60}:{minutes % 60:02}:{rest.seconds:02}.{rest.microseconds:06}"
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        return str(int(value))
    if isinstance(value, bool):
        value = int(value)
    text = "" if value is None else str(value).strip()
    # A trailing zero shows that 1.250 is no 1250.
    return text + "0" if isinstance(value, float) and re.fullmatch(r"-?\d{1,3}\.\d{3}", text) else text


def _signed(cell: str) -> str:
    text = cell.translate(_SIGNS)
    match = _LEDGER.fullmatch(text)
    return f"-{match[1] or match[2]}" if match else text


def is_number(cell: str) -> bool:
    """Whether the cell looks like a number, in any convention."""
    return bool(_NUMERIC.fullmatch(cell) or _NUMERIC.fullmatch(_signed(cell))) and not (
        cell.count(".") == 2 and is_moment(cell)
    )


_SIDES = dict.fromkeys(">≥＞", 1) | dict.fromkeys("<≤＜", -1)


def bound(cell: str) -> tuple[str, int]:
    """The number in a cell such as "<0.05", and its side: −1 for below, +1 for above, and else 0."""
    side = _SIDES.get(cell[:1], 0)
    number = cell[1:].lstrip("= ")
    return (number, side) if side and is_number(number) else (cell, 0)


def is_value(cell: str) -> bool:
    """Whether it looks like a number or a time."""
    return bool(_NUMERIC.fullmatch(bound(cell)[0].translate(_SIGNS))) or is_moment(cell)


def is_one_value(cell: str) -> bool:
    """Whether it can be read as one. "1 234" is one number, but "1.5 2.5" and "1,2,3" are not."""
    for mark in ".,":
        with suppress(ValueError):
            return bool(plain(bound(cell)[0], mark)) and not cell.endswith(",")
    return is_moment(cell, strictly=True)


def is_word(cell: str) -> bool:
    """Whether it is text that was never meant for a value."""
    return not (_DAMAGED.fullmatch(cell.translate(_SIGNS)) or cell.lower() in MISSING or is_moment(cell))


def decimal_marks(cells: Iterable[str]) -> tuple[set[str], set[str]]:
    """The marks that must be decimal somewhere, and those that could be either that or a thousands mark."""
    certain = set()
    possible = set()
    for cell in cells:
        cell = bound(cell)[0]
        cell = cell if cell[-1:] in "0123456789" else _signed(cell)
        mark = cell[max(cell.rfind("."), cell.rfind(",")) :][:1]
        if mark in (".", ",") and mark not in certain and is_number(cell):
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
    text = _signed(cell).lower().replace("d", "e")
    whole, point, fraction = text.partition(mark)
    grouped = _GROUPED.fullmatch(whole)
    if grouped and not grouped[2]:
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


def equals(cell: str, value: str | bool | float, mark: str) -> bool:
    """Text is compared as text, and a number as a number."""
    with suppress(ValueError):
        return cell == value if isinstance(value, str) else number(cell, mark) == value
    return isinstance(value, bool) and cell.casefold() == str(value).casefold()
