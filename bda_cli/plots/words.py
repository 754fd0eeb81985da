"""The words for a key or a score, as a label."""

from bda_cli.plots.style import text
from bda_cli.results import words


def of_key(key: str) -> str:
    return text(words.of_key(key))


def of_score(score: str) -> str:
    return text(words.of_score(score))
