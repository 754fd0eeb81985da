"""What can go wrong, by what the caller should do about it."""

from collections.abc import Iterable, Sequence
from difflib import get_close_matches
from typing import NamedTuple


class InputError(ValueError):
    """Bad input. The message names the key, or the file and line, and the remedy."""


class Diverged(ArithmeticError):
    """The state stopped being finite."""


class Interrupted(Exception):
    """The run was asked to stop."""


def suggest(name: str, known: Iterable[str]) -> str:
    """The remedy for an unknown name: the nearest known one, or else the choices."""
    choices = list(known)
    folded = {choice.casefold(): choice for choice in choices}
    if "." not in name:  # it may be a key without its group
        folded = {short.rpartition(".")[2]: choice for short, choice in folded.items()} | folded
    nearest = get_close_matches(name.casefold()[:100], folded, n=1)
    if nearest:
        return f"Did you mean '{folded[nearest[0]]}'?"
    if not choices:
        return "Remove it."
    return f"Choose from: {', '.join(choices[:16])}{', …' if len(choices) > 16 else '.'}"


def quoted(value: object, length: int = 80) -> str:
    """A user's value as it appears in a message: quoted if text, and never long."""
    text = "null" if value is None else repr(value)
    return text if len(text) <= length else text[: length - 1] + "…"


def listing(items: Sequence[object], most: int) -> str:
    """The first of the items, between commas, with an ellipsis if there are more."""
    shown = [str(each) for each in items[:most]]
    return ", ".join([*shown, "…"] if len(items) > most else shown)


class RunWarning(NamedTuple):
    """A reason to doubt a result. The code stays the same in every release, and the wording may change."""

    code: str
    message: str
