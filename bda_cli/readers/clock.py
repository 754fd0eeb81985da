"""Which columns of a table tell the time, and what time they tell."""

import math
import re
from collections.abc import Sequence
from decimal import Decimal
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from bda_cli.common.errors import InputError
from bda_cli.readers import cells, dates
from bda_cli.readers.durations import SECONDS, Times, named_unit, seconds_in
from bda_cli.readers.table import Table

TIMES = ("t", "time", "timestamp", "datetime", "seconds", "date")
FRAMES = ("frame", "frames", "frame_number", "frame number", "frame#", "frame no")
_OTHERS = re.compile(
    r"(elapsed|relative|rel|valid|unix|epoch)?[ _]?(date[ /_]?time|time[ _]?stamp|time|t"
    r"|date)[ _]?(utc|gmt|local)?"
    r"|x[_ -](value|axis)|elapsed|epoch|zeit|datum|uhrzeit|temps|tiempo|fecha|时间|時間|時刻|日期|日付|日時"
    r"|(field\.)?(header\.)?stamp(\.secs?)?"
)
_DATES = re.compile(r"date.*|datum|fecha|日期|日付|日時")
_YEAR = "yy|yyyy|yr|year"
_DAY_OF_YEAR = r"doy|j?day|yday|(julian|year)[ _]?day|day[ _]?of[ _]?year"
_MONTH = "mm|mo|mon|month"
_HHMM = "hh[ _]?mm|hour[ _/]?min(ute)?|hrmn"
_CLOCK_PARTS = "hh|hr|hour", "mm|mn|min|minute", "ss|sec|second"
_PARTS = (  # the ways to write a date in several columns
    (_YEAR, _MONTH, "dd|dy|day", *_CLOCK_PARTS),
    (_YEAR, _MONTH, "dd|dy|day", _HHMM, _CLOCK_PARTS[2]),
    (_YEAR, _DAY_OF_YEAR, *_CLOCK_PARTS),
    (_YEAR, _DAY_OF_YEAR, _HHMM, _CLOCK_PARTS[2]),
)
_MORE_NAMES = ("x_value", "x-axis", "yy", "yyyy", "year", "month", "day", "zeit", "时间", "時間", "時刻")
NAMES = (*TIMES, *FRAMES, *_MORE_NAMES)
_MICROSECOND = Decimal("1e-6")
_USUAL_SPACINGS = (1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200)  # of loggers, in seconds
_COMPACT = (12, 14)  # digits of a date to the minute or the second, which no other stamp has
_SERIAL_1970 = 25569  # in a spreadsheet's days
_EPOCHS = {"ns": (1e17, 5e18), "us": (1e14, 5e15), "ms": (5e11, 5e12)}  # stamps from 1970, by their size
_KINDS = {"clock": "time of day", "datetime": "timestamp", "utc": "timestamp with a zone", "": "number"}


class Clock(NamedTuple):
    """Columns that together tell a time."""

    columns: tuple[int, ...]
    kind: str = "time"  # or "frames", "date and time", "parts" or "seconds and nanoseconds"


class Hints(NamedTuple):
    unit: str | None  # of the clock's numbers
    order: str | None  # of a date's parts
    by_name: bool  # whether a name such as `hours` gives the unit


def find(table: Table, chosen: int | str | Sequence[int | str] | None, rated: bool) -> list[Clock]:
    """The table's clock, or one for each run that stands beside the others; or none."""
    if chosen is not None:
        given = [chosen] if isinstance(chosen, int | str) else chosen
        at = tuple(table.locate(each, "observations.time_column") for each in given)
        if len(at) > 1:
            return [Clock(at, "parts" if table.is_numeric(at[0]) else "date and time")]
        return [Clock(at, "frames") if rated else _with_partner(table, at[0])]
    names = [each.name.casefold() for each in table.headings]
    timed = _time_columns(table, names)
    frames = [i for i, name in enumerate(names) if name in FRAMES]
    if rated and frames:
        return [Clock((frames[0],), "frames")]
    parts = _parts(table, names)
    if parts and (not timed or not table.is_numeric(timed[0])):
        whole_days = len(parts) == 3 - bool(re.fullmatch(_DAY_OF_YEAR, names[parts[1]]))
        dated = not timed or whole_days
        return [Clock((*parts, *timed[:1]), "parts") if dated else _with_partner(table, timed[0])]
    if timed:
        return [_with_partner(table, at) for at in timed]
    if frames or (table.indexed and _counts(table)):
        return [Clock((frames[0] if frames else 0,), "frames")]
    return [] if rated else [_with_partner(table, at) for at in _by_content(table)]


def _time_columns(table: Table, names: list[str]) -> list[int]:
    """Those of the most telling name. T, a temperature, gives way to a column that is spelled out."""
    plain = [re.sub(r"[ _]\w+$", "", name) if named_unit(name) else name for name in names]
    for wanted in (*([name] for name in TIMES), [name for name in plain if _OTHERS.fullmatch(name)]):
        found = [i for i, name in enumerate(names) if name in wanted]
        found = found or [i for i, name in enumerate(plain) if name in wanted]
        found = [i for i in found if _may_be_time(table, i, names) and table.filled(i).any()]
        exact = [i for i in found if table.headings[i].name == table.headings[found[0]].name]
        if found:
            return [i for i in found if table.headings[i].name in wanted] or exact
    return []


def _may_be_time(table: Table, at: int, names: list[str]) -> bool:
    name = table.headings[at].name
    unit = table.headings[at].unit
    return name != "T" or bool(seconds_in(unit)) or not (unit or set(names) & set(TIMES[1:]))


def _by_content(table: Table) -> list[int]:
    """The first column, if it is in a unit of time or named after one; or else the first that holds dates."""
    heading = table.headings[0] if table.headings else cells.heading("")
    if seconds_in(heading.unit) or named_unit(heading.name) or " since " in heading.unit:
        return [0]
    if table.is_numeric(0) and _compact_dates(table.numbers(0, slice(99)), _COMPACT):
        return [0]
    for at in range(1 if table.interval else table.width):
        content = table.column(at)
        if isinstance(content, list):
            if any(dates.is_moment(cell) for cell in content[:3] if cell):
                return [at]
        elif content.dtype.kind in "mM":
            return [at]
    return []


def _with_partner(table: Table, at: int) -> Clock:
    """A date goes with a time of day beside it, and whole seconds with their nanoseconds."""
    following = "".join(each.name.casefold() for each in table.headings[at + 1 : at + 2])
    if re.fullmatch(r"(.*[._])?(nanosec|nsec)s?", following):
        return Clock((at, at + 1), "seconds and nanoseconds")
    names = [each.name.casefold() for each in table.headings]
    named = [i for i, name in enumerate(names) if name in TIMES or _OTHERS.fullmatch(name)]
    own = _sort_of(table, at)
    for other in (*named, at - 1, at + 1) if own else ():
        if 0 <= other < table.width and {own, _sort_of(table, other)} == {"day", "clock"}:
            return Clock((at, other) if own == "day" else (other, at), "date and time")
    return Clock((at,))


def _sort_of(table: Table, at: int) -> str | None:
    """Whether the column starts with whole days, or with times of day."""
    content = table.column(at)
    if not isinstance(content, list):
        if content.dtype.kind == "M":
            return "day" if (content[:99] == content[:99].astype("M8[D]")).all() else None
        if content.dtype.kind == "m":
            return "clock"
        content = [repr(value) for value in content[:99].tolist()]
    sample = [cell for cell in content[:99] if cell]
    if sample and all(map(dates.is_moment, sample)):
        if all(re.match(r"\d+:", cell) for cell in sample):
            return "clock"
        clocks = (cell[cell.index(":") - 2 :] for cell in sample if ":" in cell)
        return None if any(re.search("[1-9]", each) for each in clocks) else "day"
    dated = table.headings and _DATES.fullmatch(table.headings[at].name.casefold())
    numbered = sample and all(re.fullmatch(r"(\d{5}|\d{8})(\.0)?", cell) for cell in sample)
    return "day" if dated and numbered else None


def _parts(table: Table, names: list[str]) -> list[int]:
    def columns(patterns: Sequence[str]) -> list[int]:
        found: list[int] = []
        for pattern in patterns:
            free = [i for i, name in enumerate(names) if re.fullmatch(pattern, name) and i not in found]
            if not free:
                break
            found.append(free[0])
        return found if len(found) > 1 and table.is_numeric(found[1]) else []

    by_month, by_day = (max(map(columns, forms), key=len) for forms in (_PARTS[:2], _PARTS[2:]))
    return by_month if len(by_month) > len(by_day) else by_day


def _counts(table: Table) -> bool:
    if not table.is_numeric(0):
        return False
    numbers = table.numbers(0)
    return bool((numbers == np.rint(numbers)).all() and (np.diff(numbers) > 0).all())


def read(table: Table, clock: Clock, rows: Any, hints: Hints) -> Times:
    first, *others = clock.columns
    if clock.kind == "parts":
        return _assembled(table, clock.columns, rows, hints)
    times = _written(table, first, rows, hints)
    if clock.kind == "frames":
        return times
    if not times.in_seconds:
        times = _with_unit(table, first, times, hints)
    if clock.kind == "date and time":
        return times.plus(_written(table, others[0], rows, hints))
    if clock.kind == "seconds and nanoseconds":
        return times.scaled(Fraction(1)).plus(_written(table, others[0], rows, hints).scaled(SECONDS["ns"]))
    if times.calendar == "clock":  # a fall by more than half a day is midnight
        day = int(86400 / times.size)
        days = np.append(0, np.cumsum(np.diff(times.ticks) < -day // 2))
        if days[-1]:
            table.notes.append(f"the times of day cross midnight {days[-1]} time(s)")
        return times._replace(ticks=times.ticks + days.astype(times.ticks.dtype) * day)
    return times


def _written(table: Table, column: int, rows: Any, hints: Hints) -> Times:
    content = table.column(column)
    if not isinstance(content, list):
        if content.dtype.kind not in "mM":
            table.numbers(column, rows)  # which refuses an infinity
            return Times.of(content[rows])
        kind = content.dtype.kind
        unit = "ns" if "[ns]" in str(content.dtype) else "us"
        zoned = bool(table.headings) and table.headings[column].unit == "UTC"
        calendar = "clock" if kind == "m" else "utc" if zoned else "datetime"
        return Times(content[rows].astype(f"{kind}8[{unit}]").view(np.int64), SECONDS[unit], True, calendar)
    order, *other = [hints.order] if hints.order else dates.possible_orders(filter(None, content))
    if other:
        first = "year" if "ymd" in other else "month"
        problem = f"the date {next(filter(None, content))!r} could have the day or the {first} first."
        raise table.fault(0, f"{problem} Set observations.date_order to {' or '.join([order, *other])}.")

    def convert(cell: str) -> tuple[Decimal, str]:
        if dates.is_moment(cell):
            return dates.moment(cell, order)
        cells.number(cell, table.mark)
        return Decimal(cells.plain(cell, table.mark)), ""

    wanted = "a time. Give a number, or a timestamp as 2024-12-31T23:59:59.9"
    values = table.converted(column, rows, convert, wanted)
    for row, (_, kind) in zip(np.arange(len(content))[rows].tolist(), values, strict=True):
        if kind != values[0][1]:
            problem = f"this time is a {_KINDS[kind]}, but the first is a {_KINDS[values[0][1]]}."
            raise table.fault(row, f"{problem} Use one form.")
    return Times.exact([value for value, _ in values], values[0][1] or None)


def _with_unit(table: Table, column: int, times: Times, hints: Hints) -> Times:
    """Plain numbers, in the unit that the config, the header or their own size gives them."""
    heading = table.headings[column] if table.headings else cells.heading("")
    numbers = times.since()
    unit = hints.unit or heading.unit
    step, _, start = unit.partition(" since ")
    if start:
        return _counted_from(table, times, step, start.strip(), heading.calendar.lower() or "standard")
    whole = bool((numbers == np.rint(numbers)).all())
    dated = bool(_DATES.fullmatch(heading.name.casefold()))
    parts = [] if unit else _compact_dates(numbers, (8, 10, *_COMPACT) if dated else _COMPACT)
    if parts:
        table.notes += [
            "times read as dates such as 202412312359; observations.clock_unit overrides that"
        ] * (not dated)
        return _from_parts(table, slice(None), parts)
    if unit == "serial" or (not unit and _are_serial(numbers, heading.name.casefold())):
        table.notes.append(
            "times read as a spreadsheet's serial dates; observations.clock_unit overrides that"
        )
        rounding = np.abs(np.rint(numbers * 86400) - numbers * 86400).max()
        digits = 0 if rounding < 0.05 * min(1, _spacing(numbers) * 86400) else 3
        ticks = np.rint((numbers - _SERIAL_1970) * 86400 * 10**digits).astype(np.int64)
        return Times(ticks, Fraction(1, 10**digits), True, "datetime")
    suffixed = hints.by_name or re.search("[ _]", heading.name)
    size = seconds_in(unit) or (named_unit(heading.name) if suffixed and not unit else None)
    for name, (low, high) in _EPOCHS.items():
        if low < numbers.min() < high and (size == SECONDS[name] or (whole and not unit and not size)):
            table.notes.append(f"times read as {name} since 1970; observations.clock_unit overrides that")
            return times.scaled(SECONDS[name], "utc")
    if size and size != 1:
        table.notes.append(f"times converted from {unit or heading.name}")
    return times.scaled(size) if size else times


def _compact_dates(numbers: Any, lengths: Sequence[int]) -> list[list[float]]:
    """The parts of numbers such as 202412312359, if all are dates with one of these numbers of digits."""
    for length in lengths:
        pairs = (length - 4) // 2
        years = numbers // 100**pairs
        if not ((years >= 1000) & (years < 3000) & (numbers == np.rint(numbers))).all():
            continue
        parts = np.column_stack([years, *(numbers // 100**i % 100 for i in reversed(range(pairs)))])
        if length == 8 or ((parts[:, 1:] <= [12, 31, 24, 59, 60][:pairs]).all() and parts[:, 1:3].all()):
            return list(parts.tolist())
    return []


def _are_serial(numbers: Any, name: str) -> bool:
    """Days from 1900: under a date's name, or if they are odd numbers, yet whole seconds apart."""
    if not (numbers.min() > 10_000 and numbers.max() < 80_000):
        return False
    steps = np.diff(numbers)
    odd = np.abs(steps * 1e4 - np.rint(steps * 1e4)).max(initial=0) > 0.01
    even = np.abs(steps * 86400 - np.rint(steps * 86400)).max(initial=0) < 0.1
    usual = np.rint(_spacing(numbers) * 86400) in _USUAL_SPACINGS and 36526 < numbers.min() < 51000
    return bool(_DATES.fullmatch(name) or (odd and even and usual and name not in ("t", "seconds")))


def _spacing(numbers: Any) -> float:
    return float(np.median(np.abs(np.diff(numbers)))) if len(numbers) > 1 else 1.0


def _counted_from(table: Table, times: Times, step: str, start: str, calendar: str) -> Times:
    """CF's `hours since 1970-01-01`. cftime dates the first row, and the others follow at exact intervals."""
    import cftime

    if dates.is_moment(start) and not re.match(r"\d+-\d+-\d\d?(?!\d)", start):
        start = str(np.datetime64(int(dates.moment(start, "dmy")[0] * 10**6), "us"))
    start = re.sub(r" ?(?:UTC|GMT)?([+-])(\d)((?::\d\d)?)$", r" \g<1>0\2\3", start) if ":" in start else start
    try:
        size = seconds_in(step) if calendar == "standard" or seconds_in(step) != SECONDS["year"] else None
        ends = [] if size else cftime.num2date([0, 1], f"{step} since {start}", calendar)
        size = size or Fraction((ends[1] - ends[0]).total_seconds())
        whole = math.floor(times.scaled(size).since()[0])
        first = cftime.num2date(whole, f"seconds since {start}", calendar)
    except (ValueError, TypeError, OverflowError) as error:
        problem = f"{table.path}: the times count {step} since {start}, which gives no dates ({error})."
        raise InputError(f"{problem} Set observations.clock_unit.") from None
    if calendar not in ("standard", "gregorian", "proleptic_gregorian"):
        table.notes.append(f"the calendar is {calendar}; dates after the first are shown in the ordinary one")
    day = int(np.datetime64(f"{first.year:04}-{first.month:02}-01").astype(int)) + first.day - 1
    origin = 86400 * day + 3600 * first.hour + 60 * first.minute + first.second - whole
    return times.scaled(size, "utc").plus(Times.exact([origin + Decimal(first.microsecond) / 10**6]))


def _assembled(table: Table, columns: Sequence[int], rows: Any, hints: Hints) -> Times:
    numeric = [column for column in columns if table.is_numeric(column)]
    parts: list[Any] = []
    for i, column in enumerate(numeric):
        name = table.label(column).casefold()
        values = table.numbers(column, rows)
        if i == 1 and re.fullmatch(_DAY_OF_YEAR, name):
            parts += [0 * values, values]
        else:
            parts += divmod(values, 100) if re.fullmatch(_HHMM, name) else [values]
    times = _from_parts(table, rows, np.transpose(parts).tolist(), by_month=len(parts) < 2 or parts[1].any())
    return times if len(numeric) == len(columns) else times.plus(_written(table, columns[-1], rows, hints))


def _from_parts(table: Table, rows: Any, parts: list[list[float]], by_month: bool = True) -> Times:
    """Each row has a year, a month, and perhaps a day, hours, minutes and seconds.

    Days may count in the year.
    """
    seconds = []
    for row, (year, month, *rest) in zip(np.arange(len(table.places))[rows].tolist(), parts, strict=False):
        day, *clock = rest or [1]
        month, day, days = (month, day, 0) if by_month else (1, 1, day - 1)
        try:
            counts = zip((86400, 3600, 60, 1), (days, *clock), strict=False)
            elapsed = Decimal(sum(size * Decimal(repr(part)) for size, part in counts)).quantize(_MICROSECOND)
            seconds.append(86400 * dates.day_number(int(year), int(month), int(day)) + elapsed.normalize())
        except (ValueError, ArithmeticError):
            problem = "these parts make no date. Mend them, or set observations.time_column."
            raise table.fault(row, problem) from None
    return Times.exact(seconds, "datetime")
