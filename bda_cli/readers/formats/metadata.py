"""The sampling interval, where an instrument states it above its rows."""

import re
from collections.abc import Sequence
from fractions import Fraction

from bda_cli.readers.durations import seconds_in

_INTERVAL = (
    r"delta[ _]?[xt]|dt|(?:sampl\w*|time|scan|logging|x)[ _]?(?:interval|period|step|increment)"
    r"|sampl\w*[ _]time|increment|interval|xincr|tinc"
)
_RATE = r"(?:sampl\w*|data|frame|scan|acquisition)[ _]?(?:rate|freq\w*)|fs|fps"
_KEY = rf"(?<![a-z])(?:(?P<interval>{_INTERVAL})|{_RATE})(?![a-z])\s*(?:[(\[](?P<unit>[^)\]]*)[)\]])?"
_NUMBER = r"(?P<number>\d{1,20}(?:[.,]\d{0,20})?(?:e[+-]?\d\d?)?)(?![\d:./-])"
_ENTRY = re.compile(rf"{_KEY}[\s:=]*{_NUMBER} ?(?P<after>[^\s\d,;]*)", re.I)
_PREFIXES = {"k": 10**3, "K": 10**3, "M": 10**6, "G": 10**9}


def stated_interval(rows: Sequence[list[str]]) -> Fraction | None:
    """In seconds. Its value stands after its name, or below it."""
    for row, below in zip(rows, [*rows[1:], []], strict=False):
        stacked = (f"{name} {value}" for name, value in zip(row, below, strict=False))
        for text in (" ".join(row)[:1000], *stacked):
            entry = _ENTRY.search(text)
            value = Fraction(entry["number"].replace(",", ".")) if entry else Fraction(0)
            if entry and value:
                unit = entry["unit"] or entry["after"]
                if entry["interval"]:
                    return value * (seconds_in(unit) or 1)
                prefixed = re.fullmatch(r"(?i).(hz|sa?/s|sps)", unit)
                return 1 / (value * (_PREFIXES.get(unit[0], 1) if prefixed else 1))
    return None
