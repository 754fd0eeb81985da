"""Units of time, and exact times."""

import re
import unicodedata
from collections.abc import Sequence
from decimal import Decimal
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from bda_cli.common.arrays import Array

_NAMES = {
    Fraction(1, 10**12): "ps picosecond",
    Fraction(1, 10**9): "ns nsec nanosec nanosecond 纳秒",
    Fraction(1, 10**6): "us μs usec μsec microsec microsecond 微秒",
    Fraction(1, 1000): "ms msec millis millisec millisecond 毫秒 ミリ秒",
    Fraction(1): "s sec second sek sekunde sekunden seconde 秒",
    Fraction(60): "min minute minuten 分 分钟",
    Fraction(3600): "h hr hour stunde stunden 小时",
    Fraction(86400): "d day tag tage 日 天",
    Fraction(7 * 86400): "wk week",
    Fraction(31557600): "a y yr year 年",  # of 365.25 days
}
SECONDS = {name: size for size, names in _NAMES.items() for name in names.split()}
_FEW = 50_000  # times, up to which each is converted exactly on its own


def seconds_in(unit: str) -> Fraction | None:
    name = unicodedata.normalize("NFKC", unit).strip(" .")
    name = name.lower() if name not in ("A", "H", "S", "mS", "μS", "uS") else ""  # ampere, henry, siemens
    return SECONDS.get(name) or (SECONDS.get(name.removesuffix("s")) if len(name) > 2 else None)


def named_unit(name: str) -> Fraction | None:
    """The unit in a name such as `time_ms` or `hours`."""
    last = re.split(r"[_\s]", name.strip())[-1]
    return seconds_in(last) if last != name or len(last) > 2 else None


class Times(NamedTuple):
    """ticks × size, kept apart so that a clock far from zero keeps its short intervals."""

    ticks: Any  # integers, of any length; or floats, where there are many and they are no decimals
    size: Fraction
    in_seconds: bool = False  # or else the unit is not known
    calendar: str | None = None  # "date", "datetime" or "utc" from 1970, or "clock" from midnight

    @classmethod
    def exact(cls, values: Sequence[Decimal], calendar: str | None = None) -> "Times":
        places = max(0, *(-int(value.as_tuple().exponent) for value in values))
        ticks = [
            numerator * 10**places // denominator
            for numerator, denominator in map(Decimal.as_integer_ratio, values)
        ]
        return cls(np.array(ticks, dtype=object), Fraction(1, 10**places), calendar is not None, calendar)

    @classmethod
    def of(cls, numbers: Any) -> "Times":
        """From binary numbers, each taken for the decimal that was rounded to it."""
        if numbers.dtype.kind in "iu":
            return cls(numbers.astype(np.int64), Fraction(1))
        if len(numbers) <= _FEW:
            return cls.exact([Decimal(repr(value)) for value in numbers.astype(float).tolist()])
        for places in range(10):
            if np.abs(numbers).max() * 10**places < 2**53 and all(
                np.array_equal(np.rint(part * 10**places) / 10**places, part)
                for part in (numbers[:99], numbers)
            ):
                return cls(np.rint(numbers * 10**places).astype(np.int64), Fraction(1, 10**places))
        return cls(numbers.astype(float), Fraction(1))

    def scaled(self, seconds: Fraction, calendar: str | None = None) -> "Times":
        return Times(self.ticks, self.size * seconds, True, calendar)

    def plus(self, other: "Times") -> "Times":
        ours, theirs = aligned([self, other])
        return self._replace(ticks=ours.ticks + theirs.ticks, size=ours.size)

    def since(self, origin: Any = 0, unit: Fraction = Fraction(1)) -> Array:
        """From the tick `origin`, rounded once."""
        ticks = self.ticks - origin
        size = self.size / unit
        if len(ticks) <= _FEW or ticks.dtype == object:
            return np.array(
                [tick * size.numerator / size.denominator for tick in ticks.tolist()], dtype=float
            )
        return np.asarray(ticks.astype(float) * size.numerator / size.denominator)


def aligned(clocks: Sequence[Times]) -> list[Times]:
    """The same times, in ticks of one size."""
    if len(clocks) == 1:
        return list(clocks)
    denominator = int(np.lcm.reduce([clock.size.denominator for clock in clocks], dtype=object))
    return [
        clock._replace(
            ticks=clock.ticks.astype(object) * int(clock.size * denominator), size=Fraction(1, denominator)
        )
        for clock in clocks
    ]
