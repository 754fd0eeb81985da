"""Frozen dataclasses that check their fields against their annotations: the config's typed schema."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import MISSING, Field, dataclass, field, fields
from functools import cache
from inspect import Parameter, Signature
from pathlib import PurePath
from types import NoneType, UnionType
from typing import (
    Annotated,
    Any,
    ClassVar,
    Literal,
    Self,
    TypeVar,
    Union,
    dataclass_transform,
    get_args,
    get_origin,
    get_type_hints,
)

from bda_cli.common.errors import InputError, quoted, suggest


@dataclass(frozen=True)
class Range:
    low: float
    high: float = math.inf
    open_below: bool = False

    def holds(self, value: float) -> bool:
        return (value > self.low if self.open_below else value >= self.low) and value <= self.high

    def __str__(self) -> str:
        lower = f"above {self.low:,}" if self.open_below else f"of at least {self.low:,}"
        return lower if self.high == math.inf else f"{lower} and at most {self.high:,}"


class Default(float):
    """A number that nobody chose. It serves the published set-ups, and elsewhere gives way to `auto`.

    Settings that hold one differ from those in which somebody stated the same number.
    """


T = TypeVar("T")
Auto = Literal["auto"]
Positive = Annotated[float, Range(0, open_below=True)]
NonNegative = Annotated[float, Range(0)]
Share = Annotated[float, Range(0, 1)]
Count = Annotated[int, Range(1, 10**9)]

_TRUTH_VALUES = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}
_NOUNS = {
    float: "a finite number",
    int: "a whole number",
    bool: "true or false",
    str: "text",
    NoneType: "null",
}


@dataclass_transform(kw_only_default=True, frozen_default=True, field_specifiers=(field,))
def settings(cls: type[T]) -> type[T]:
    """A frozen dataclass that inherits its methods from `Settings`. Generating them slows the start."""
    return dataclass(frozen=True, kw_only=True, init=False, eq=False, repr=False)(cls)


class _Signature:
    """The keys and their defaults, for `help` and editors."""

    def __get__(self, instance: object, owner: Any) -> Signature | None:
        keys = [
            each
            for each in getattr(owner, "__dataclass_fields__", {}).values()
            if each in fields(owner) and each.init
        ]
        return Signature([_parameter(key) for key in keys])


def _parameter(key: Field[Any]) -> Parameter:
    default = _default(key)
    return Parameter(
        key.name, Parameter.KEYWORD_ONLY, default=Parameter.empty if default is MISSING else default
    )


def _default(key: Field[Any]) -> Any:
    return key.default if key.default_factory is MISSING else key.default_factory()


@settings
class Settings:
    """Subclasses declare fields, and put what types cannot say into `check`."""

    prefix: ClassVar[str] = ""  # where the fields stand in a config
    other_names: ClassVar[Mapping[str, str]] = {}  # what the literature calls a key, for the remedy
    # The keys that hold a `Default`. It takes part in comparisons, so equal settings give equal results.
    unstated: tuple[str, ...] = field(init=False, repr=False, metadata={"config": False})

    __signature__ = _Signature()

    def __init__(self, **values: Any) -> None:
        for each in fields(self):
            value = values.pop(each.name) if each.init and each.name in values else _default(each)
            if value is not MISSING:
                object.__setattr__(self, each.name, value)
            elif each.init:
                raise TypeError(f"{type(self).__name__}() is missing the keyword argument {each.name!r}")
        for name in values:
            raise TypeError(f"{type(self).__name__}() got an unexpected keyword argument {name!r}")
        self.__post_init__()

    def __post_init__(self) -> None:
        keys = hints(type(self))
        for name, hint in keys.items():
            object.__setattr__(self, name, _convert(getattr(self, name), hint, self.prefix + name))
        object.__setattr__(self, "unstated", tuple(k for k in keys if isinstance(getattr(self, k), Default)))
        self.check()

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and self._compared() == other._compared()

    def __hash__(self) -> int:
        return hash(self._compared())

    def __repr__(self) -> str:
        shown = (f"{each.name}={getattr(self, each.name)!r}" for each in fields(self) if each.repr)
        return f"{type(self).__qualname__}({', '.join(shown)})"

    def _compared(self) -> tuple[Any, ...]:
        return tuple(getattr(self, each.name) for each in fields(self) if each.compare)

    def check(self) -> None:
        """Raise `InputError` for values that do not fit together."""

    @classmethod
    def from_mapping(cls, values: Mapping[str, Any]) -> Self:
        known = hints(cls)
        for name in values:
            if name not in known:
                remedy = suggest(cls.prefix + str(name), [cls.prefix + key for key in known])
                raise InputError(f"{cls.prefix}{name} is not a key. {remedy}")
        for each in fields(cls):
            if each.init and each.name not in values and each.default is each.default_factory is MISSING:
                raise InputError(f"{cls.prefix}{each.name} is missing. Give {_describe(known[each.name])}.")
        return cls(**values)


def hints(cls: type) -> dict[str, Any]:
    """The fields of a settings class, with their annotations."""
    return _hints(cls)


@cache
def _hints(cls: type) -> dict[str, Any]:
    annotations = get_type_hints(cls, include_extras=True)
    return {each.name: annotations[each.name] for each in fields(cls) if each.init}


def takes_text(hint: Any, path: Sequence[str]) -> bool:
    """Whether what lies at that path under the hint takes 01 for a name. So does what is not known."""
    for option in _options(hint):
        origin = get_origin(option)
        arguments = get_args(option)
        if origin in (Mapping, Sequence):
            return takes_text(arguments[-1], path[1:] if origin is Mapping else path)
        if path and isinstance(option, type) and issubclass(option, Settings):
            return path[0] not in hints(option) or takes_text(hints(option)[path[0]], path[1:])
        plain = arguments[0] if origin is Annotated else option
        if not path and plain in (str, float):
            return plain is str
    return False


def _convert(value: Any, hint: Any, key: str) -> Any:
    if hasattr(value, "tolist") and not any(_is_array(option) for option in _options(hint)):
        value = value.tolist()
    if isinstance(value, PurePath):
        value = str(value) if str in _options(hint) else value
    faults = []
    for option in _options(hint):
        try:
            converted = _attempt(value, option, key)
            if converted is not MISSING:
                return converted
        except InputError as fault:  # inside a container, of which a later option may be another kind
            faults.append(fault)
    if faults:
        raise max(faults, key=lambda fault: str(fault).count(" entry "))
    unquote = isinstance(value, str) and re.fullmatch(r"[-+.0-9][-+.0-9eE]*", value)
    raise InputError(
        f"{key} is {quoted(value)}. Give {_describe(hint)}{', without quotes' if unquote else ''}."
    )


def _attempt(value: Any, hint: Any, key: str) -> Any:
    """The value as the hinted type, or MISSING. Faults inside a container are raised under their own key."""
    origin = get_origin(hint)
    arguments = get_args(hint)
    if hint is Any:
        return value
    if origin is None:
        return _as_class(value, hint, key)
    if origin is Annotated:
        number = _attempt(value, arguments[0], key)
        return number if number is not MISSING and arguments[1].holds(number) else MISSING
    if origin is Literal:
        return value if isinstance(value, str) and value in arguments else MISSING
    return _as_container(value, origin, arguments, key)


def _as_container(value: Any, origin: Any, arguments: tuple[Any, ...], key: str) -> Any:
    if origin is Sequence:
        if not isinstance(value, list | tuple | range):
            return MISSING
        return tuple(_convert(item, arguments[0], f"{key} entry {i}") for i, item in enumerate(value, 1))
    if not isinstance(value, origin):
        return MISSING
    if origin is Mapping:
        return {str(name): _convert(item, arguments[1], f"{key}.{name}") for name, item in value.items()}
    return value  # a function, or any other container, as a plug-in may declare


def _as_class(value: Any, kind: type, key: str) -> Any:
    if issubclass(kind, Settings) and isinstance(value, Mapping):
        try:
            return kind.from_mapping(value)
        except InputError as error:
            raise InputError(str(error) if kind.prefix else f"{key}.{error}") from None
    if kind in (int, float):
        return _as_number(value, kind)
    if kind is bool and isinstance(value, str):
        return _TRUTH_VALUES.get(value.lower(), MISSING)
    return value if isinstance(value, kind) else MISSING


def _as_number(value: Any, kind: type) -> Any:
    # The comparison also turns away NaN, and integers too large for a float.
    if isinstance(value, bool) or not isinstance(value, int | float) or not abs(value) < 1e300:
        return MISSING
    if isinstance(value, Default):
        return value
    return kind(value) if kind is float or kind(value) == value else MISSING


def _is_array(hint: Any) -> bool:
    return hint is Any or hasattr(get_origin(hint) or hint, "tolist")


def _options(hint: Any) -> tuple[Any, ...]:
    return get_args(hint) if get_origin(hint) in (Union, UnionType) else (hint,)


def _describe(hint: Any) -> str:
    origin = get_origin(hint)
    arguments = get_args(hint)
    if origin in (Union, UnionType):
        return ", or ".join(map(_describe, arguments))
    if origin is Annotated:
        return f"{_describe(arguments[0])} {arguments[1]}"
    if origin is Literal:
        return " or ".join(arguments)
    if origin is Sequence:
        return "a list such as [a,b]"
    if origin is Mapping:
        return "a mapping by name"
    if origin is Callable:
        return "a Python function"
    if isinstance(hint, type) and issubclass(hint, Settings):
        return f"a mapping with the keys {', '.join(hints(hint))}"
    return _NOUNS.get(hint) or f"a {getattr(hint, '__name__', hint)}"
