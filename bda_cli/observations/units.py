"""Telling like quantities in unlike units, such as m and mm, from unlike ones, such as m and m/s."""

import math
import re
import unicodedata

from bda_cli.readers.durations import SECONDS

_PREFIXES = {
    "": 1,
    "G": 1e9,
    "M": 1e6,
    "k": 1e3,
    "h": 1e2,
    "d": 0.1,
    "c": 1e-2,
    "m": 1e-3,
    "u": 1e-6,
    "μ": 1e-6,
}
_PREFIXES |= {"n": 1e-9, "p": 1e-12, "kilo": 1e3, "centi": 1e-2, "milli": 1e-3, "micro": 1e-6, "nano": 1e-9}
_METRIC = {
    "m": "m meter metre",
    "rad": "rad radian",
    "g": "g gram",
    "N": "N newton",
    "Nm": "Nm",
    "V": "V volt",
}
_METRIC |= {
    "A": "A amp ampere",
    "Pa": "Pa pascal",
    "W": "W watt",
    "J": "J",
    "l": "l L liter litre",
    "mol": "mol",
}
_METRIC |= {"M": "M", "Hz": "Hz", "T": "T", "Ω": "Ω ohm"}
_OTHERS: dict[str, dict[str, float]] = {
    "m": {"in": 0.0254, "inch": 0.0254, "inches": 0.0254, "ft": 0.3048, "feet": 0.3048, "Å": 1e-10},
    "rad": {"deg": math.pi / 180, "degree": math.pi / 180, "°": math.pi / 180, "rev": 2 * math.pi},
    "rad/s": {"rpm": math.pi / 30},
    "m/s": {"mph": 0.44704, "knot": 1852 / 3600, "kn": 1852 / 3600},
    "Pa": {"bar": 1e5, "mbar": 1e2, "psi": 6894.757, "atm": 101325},
    "K": {"K": 1, "°C": 2, "degC": 2, "°F": 3, "degF": 3},  # no sizes: these only have to differ
    "s": {name: float(size) for name, size in SECONDS.items() if name not in ("m", "d", "a", "y")},
}
_UNITS = {
    prefix + name: (kind, size)
    for prefix, size in _PREFIXES.items()
    for kind, names in _METRIC.items()
    for name in names.split()
} | {name: (kind, size) for kind, sizes in _OTHERS.items() for name, size in sizes.items()}


def measure(unit: str) -> tuple[str, float]:
    """The kind of quantity, and the unit's size in that kind's base unit. An unknown unit is its own kind."""
    text = unicodedata.normalize("NFKC", unit).replace("^", "")
    size = 1.0

    def base(part: re.Match[str]) -> str:
        nonlocal size
        slash, name, power = part.groups()
        spellings = (name, name.removesuffix("s"), name.lower(), name.lower().removesuffix("s"))
        kind, factor = next((_UNITS[each] for each in spellings if each in _UNITS), (name.casefold(), 1))
        size *= factor ** (int(power or 1) * (-1 if slash else 1))
        return f"{slash}{kind}{power}"

    return re.sub(r"(/?)\s*([^\W\d]+|°\w?)(-?\d?)", base, text), size
