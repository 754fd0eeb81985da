"""Dates and times of day, as people and instruments write them."""

import re
from collections.abc import Iterable
from datetime import UTC, date, datetime
from decimal import Decimal
from functools import cache
from itertools import takewhile

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MONTH_NAMES = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTHS = {name: i for i, name in enumerate(_MONTH_NAMES, 1)}
_NAME = rf"(?:{'|'.join(_MONTHS)})[a-z]{{0,6}}\.?"
_CLOCK = r"(?P<h>\d{1,4}):(?P<m>[0-5]\d)(?::(?P<s>[0-5]\d))?(?P<f>[.,:]\d{1,12})? ?(?P<half>[ap]\.?m\.?)?"
_ZONE = r" ?(?P<zone>z|(?:utc|gmt)?(?:[+-]\d\d?(?::?\d\d)?)?)"
_DAYS = (
    r"(?P<year>\d{4})(?P<mark>[-/.年])(?P<a>\d\d?)(?:(?:(?P=mark)|月)(?P<b>\d\d?)日?|(?<=[-/]\d\d)|月)",
    r"(?P<a>\d\d?)(?P<mark>[-/.])(?P<b>\d\d?)(?P=mark)(?P<late>\d{4}|\d\d)",
    rf"(?:(?P<b>\d\d?)\.?[- /]?)?(?P<name>{_NAME})[- /]?(?P<late>\d{{4}}|\d\d)",
    rf"(?P<name>{_NAME}) (?P<b>\d\d?),? (?P<late>\d{{4}})",
    r"(?P<year>\d{4})(?P<a>\d\d)(?P<b>\d\d)(?=[t _])",
)
_ISO = re.compile(r"\d{4}-\d\d-\d\d", re.A)


@cache
def _forms() -> list[re.Pattern[str]]:
    dated = (rf"(?:[a-z]{{3,9}},? )??{day}(?:(?:[t_-]|,? +){_CLOCK}{_ZONE})?" for day in _DAYS)
    return [re.compile(form, re.I | re.A) for form in (*dated, _CLOCK)]


def _match(cell: str) -> dict[str, str] | None:
    for form in _forms() if len(cell) < 60 else ():
        match = form.fullmatch(cell)
        if match:
            return {name: text for name, text in match.groupdict().items() if text}
    return None


def is_moment(cell: str, strictly: bool = False) -> bool:
    """Whether it is a date or a time of day; unless `strictly`, also if it merely starts as an ISO date."""
    return bool(
        _match(cell) or (_ISO.match(cell) and (not strictly or re.fullmatch(r"[\d:T+Z-]+(\.\d+Z?)?", cell)))
    )


def possible_orders(cells: Iterable[str]) -> list[str]:
    """Those of `dmy`, `mdy` and `ymd` that fit, the usual one first. Dots put the day before the month."""
    found = takewhile(lambda parts: "late" in parts and "a" in parts, filter(None, map(_match, cells)))
    dotted = False
    days = list[tuple[int, int, int]]()
    for parts in found:
        dotted = parts["mark"] == "."
        days.append((int(parts["a"]), int(parts["b"]), int(parts["late"])))
    if not days:
        return ["dmy"]
    a, b, c = zip(*days, strict=True)
    orders = ["dmy", "mdy"]
    if max(b) > 12:
        orders = ["mdy"]
    elif max(a) > 12 or dotted or a == b:
        orders = ["dmy"]
    # The year comes first only where that puts the rows in order, and into fewer years.
    in_order = sorted(days) in (days, days[::-1]) and max(b) <= 12 and min(c) >= 1 and max(c) <= 31
    if in_order and max(a) - min(a) < max(c) - min(c):
        orders.append("ymd")
    return orders


def moment(cell: str, order: str) -> tuple[Decimal, str]:
    """Seconds from 1970 or from midnight, and the kind of calendar. Raises ValueError for anything else."""
    parts = _match(cell)
    if not parts:
        stamp = datetime.fromisoformat(cell if _ISO.match(cell) else "")  # its rarer forms
        elapsed = stamp.replace(tzinfo=stamp.tzinfo or UTC) - _EPOCH
        return Decimal(elapsed // elapsed.resolution).scaleb(-6), "utc" if stamp.tzinfo else "datetime"
    seconds = _time_of_day(parts) if "h" in parts else Decimal(0)
    if not parts.keys() & {"year", "late"}:
        return seconds, "clock"
    zone = re.search(r"([+-])(\d\d?):?(\d\d)?$", parts.get("zone", ""))
    if zone:
        seconds -= int(zone[1] + "1") * (3600 * int(zone[2]) + 60 * int(zone[3] or 0))
    return 86400 * _day(parts, order) + seconds, "utc" if "zone" in parts else "datetime"


def day_number(year: int, month: int, day: int) -> int:
    """From 1970. A year of two digits lies between 1969 and 2068."""
    if year < 100:  # as POSIX reads two digits
        year += 1900 if year > 68 else 2000
    return (date(year, month, day) - _EPOCH.date()).days


def _day(parts: dict[str, str], order: str) -> int:
    month = int(parts.get("a", 0)) or _MONTHS.get(parts.get("name", "")[:3].lower(), 0)
    day = int(parts.get("b", 1))
    if "late" in parts and "a" in parts and order == "ymd":
        return day_number(month, day, int(parts["late"]))
    if "late" in parts and "a" in parts and order == "dmy":
        month, day = day, month
    return day_number(int(parts.get("year") or parts["late"]), month, day)


def _time_of_day(parts: dict[str, str]) -> Decimal:
    hours = int(parts["h"])
    minutes = int(parts["m"])
    fraction = Decimal("0." + parts["f"][1:]) if "f" in parts else Decimal(0)
    if "f" in parts and "s" not in parts:  # a stopwatch's minutes and seconds
        return 60 * hours + minutes + fraction
    if "half" in parts:
        hours = hours % 12 + (12 if parts["half"][0] in "pP" else 0)
    return 3600 * hours + 60 * minutes + int(parts.get("s", 0)) + fraction
