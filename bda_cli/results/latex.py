"""A sweep's table for a paper. It needs no package, and compiles with pdflatex whatever the names hold."""

import unicodedata
from collections.abc import Sequence

from bda_cli.common.text import printable
from bda_cli.results import words
from bda_cli.results.ranking import Verdict, verdicts
from bda_cli.results.tables import Setting, formatted, label

_SPECIAL = {
    "\\": r"\textbackslash{}",
    "^": r"\^{}",
    "~": r"\~{}",
    "<": "$<$",
    ">": "$>$",
    "|": "$|$",
    "±": r"$\pm$",
    "–": "--",
    "−": "$-$",
    "×": r"$\times$",
    "°": r"$^\circ$",
    "‖": r"$\|$",
    "ℓ": r"$\ell$",
    "ε": r"$\varepsilon$",
    "λ": r"$\lambda$",
    "Λ": r"$\Lambda$",
    "µ": r"$\mu$",
    "ß": r"\ss{}",
    "ø": r"\o{}",
}
_ACCENTS = {
    "\u0300": "`",
    "\u0301": "'",
    "\u0302": "^",
    "\u0303": "~",
    "\u0308": '"',
    "\u030a": "r",
    "\u030c": "v",
}
_GREEK = "αβγδζηθικμνξπρστυφχψωΓΔΘΞΠΣΥΦΨΩ"  # those that LaTeX has under their Unicode names
_UNDECIDED = r"$^\dagger$"


def as_latex(rows: Sequence[Setting], score: str, by: str | None = None) -> str:
    """The best score is bold, and so are those equal to it. With `by`, that key's values are the columns."""
    found = verdicts(rows, score, by)
    cells = [_cell(row, score, verdict) for row, verdict in zip(rows, found, strict=True)]
    keys = [key for key in rows[0].values if key != by]
    headings = [escaped(words.of_key(key)) for key in keys]
    if by:
        head, lines = _wide(rows, cells, keys, by)
        title = escaped(f"{words.of_score(score)}, by {words.of_key(by)}")
        above = [[*[""] * len(keys), rf"\multicolumn{{{len(head)}}}{{c}}{{{title}}}"]]
    else:
        head = [escaped(words.of_score(score)), "seeds", "diverged"]
        counts = ([str(len(row.runs)), str(row.count("diverged"))] for row in rows)
        lines = [
            [*_names(row, keys), cell, *more] for row, cell, more in zip(rows, cells, counts, strict=True)
        ]
        above = []
    width = len(keys) + len(head)
    note = rf"\multicolumn{{{width}}}{{l}}{{\footnotesize {_UNDECIDED}Too few seeds to tell from the best.}}"
    return "\n".join(
        [
            rf"\begin{{tabular}}{{{'l' * len(keys)}{'r' * len(head)}}}",
            r"\hline",
            *map(_line, [*above, [*headings, *head]]),
            r"\hline",
            *map(_line, lines),
            r"\hline",
            *[_line([note])] * ("undecided" in found),
            r"\end{tabular}",
        ]
    )


def _wide(
    rows: Sequence[Setting], cells: list[str], keys: list[str], by: str
) -> tuple[list[str], list[list[str]]]:
    """The headings of the columns, and the lines."""
    numeric = all(type(row.values[by]) in (int, float) for row in rows)
    ordered = sorted(rows, key=lambda row: row.values[by]) if numeric else rows
    columns = list(dict.fromkeys(_names(row, [by])[0] for row in ordered))
    lines: dict[tuple[str, ...], dict[str, str]] = {}
    for row, cell in zip(rows, cells, strict=True):
        lines.setdefault(tuple(_names(row, keys)), {})[_names(row, [by])[0]] = cell
    return columns, [[*names, *(own.get(each, "--") for each in columns)] for names, own in lines.items()]


def _names(row: Setting, keys: list[str]) -> list[str]:
    """The braces guard a leading [."""
    return [f"{{{escaped(label(row.values[key]))}}}" for key in keys]


def _cell(row: Setting, score: str, verdict: Verdict) -> str:
    value = escaped(formatted(row, score))
    if verdict in ("best", "equal"):
        return rf"\textbf{{{value}}}"
    return value + _UNDECIDED * (verdict == "undecided")


def _line(cells: Sequence[str]) -> str:
    return " & ".join(cells) + r" \\"


def escaped(text: str) -> str:
    """As plain ASCII. A letter that LaTeX lacks shows as its code."""
    return "".join(map(_letter, unicodedata.normalize("NFC", printable(text))))


def _letter(letter: str) -> str:
    if letter in _SPECIAL:
        return _SPECIAL[letter]
    if letter.isascii():
        return "\\" * (letter in "&%$#_{}") + letter
    if letter in _GREEK:
        name = unicodedata.name(letter).split()[-1]
        return f"$\\{name.lower() if letter.islower() else name.title()}$"
    base, *marks = list(unicodedata.normalize("NFKD", letter))
    position = {"<sub>": "_", "<super>": "^"}.get(unicodedata.decomposition(letter).partition(" ")[0])
    if position and base.isascii():
        return f"${position}{{{base}}}$"
    if base.isascii() and len(marks) == 1 and marks[0] in _ACCENTS:
        return f"\\{_ACCENTS[marks[0]]}{{{base}}}"
    return f"(U+{ord(letter):04X})"
