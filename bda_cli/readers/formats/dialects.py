"""Text that simulation programs write, put into plain lines. Each line comes with its number."""

import re

Lines = list[tuple[int, str]]

_HEAD = 1000  # lines in which a dialect shows
_GRACE_NAME = re.compile(r'@\s*(?:xaxis\s+label|s(\d+)\s+legend|(yaxis)\s+label)\s+"(.*)"')
_NUMBER = r"[-+]?[\d.]+(?:[eE][-+]?\d+)?"
_VECTOR = re.compile(rf"\(\s*({_NUMBER}(?:\s+{_NUMBER})+)\s*\)")


def plain(lines: Lines) -> Lines:
    if any(_GRACE_NAME.match(line) for _, line in lines[:_HEAD]):
        return _from_grace(lines)
    if lines and re.fullmatch(rf"\s*{_NUMBER}(\s+{_VECTOR.pattern})+\s*", lines[-1][1]):
        return _without_vectors(lines)
    return lines


def _from_grace(lines: Lines) -> Lines:
    """As GROMACS writes it: the names stand in commands that begin with @."""
    commands = [(number, line) for number, line in lines if line.startswith("@")]
    rows = [(number, line) for number, line in lines if not line.startswith(("@", "#", "&"))]
    names = [""] * len(rows[-1][1].split() if rows else ())
    for found in filter(None, (_GRACE_NAME.match(line) for _, line in commands)):
        column = int(found[1]) + 1 if found[1] else int(bool(found[2]))
        if column < len(names) and (len(names) == 2 or not found[2]):
            names[column] = found[3]
    return [(commands[0][0], _quoted(names)), *rows]


def _without_vectors(lines: Lines) -> Lines:
    """As OpenFOAM writes it: the components stand in brackets, and a comment names the first column alone."""
    rows = [
        (number, _VECTOR.sub(r" \1 ", line)) for number, line in lines if not line.lstrip().startswith("#")
    ]
    comments = [(number, line.strip("# \t\r")) for number, line in lines if number < rows[0][0]]
    if not comments or not comments[-1][1].lower().startswith("time"):
        return rows
    number, text = comments[-1]
    return [(number, _quoted([text.split()[0], *[""] * (len(rows[-1][1].split()) - 1)])), *rows]


def _quoted(names: list[str]) -> str:
    return " ".join(f'"{name}"' for name in names)
