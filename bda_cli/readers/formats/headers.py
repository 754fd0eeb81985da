"""Headers of several rows: groups above the names, and units below them."""

import re
from itertools import islice, starmap

from bda_cli.readers import cells
from bda_cli.readers.cells import Heading
from bda_cli.readers.durations import seconds_in

_UNIT = re.compile(
    r"[(\[（].*|-+|%|°.?|[kmcμµunMG]?(?:m|g|V|A|N|Nm|Pa|W|Hz|rad|T)(?:/.+)?|deg\w*(?:/.+)?|volts?|amps?|px|pixels?|K|rpm|counts?"
    "|sequence",
)
_MEASURE = re.compile(r"[-+]?[\d.,]*\d(?:[eE][-+]?\d+)? ?((?:[^\W\d]|°)[^\s,;|]*)")
_ROWS = 6  # of a header, at most


def read(
    above: dict[int, list[str]], line: int, comments: set[int], width: int
) -> tuple[list[Heading], set[int]]:
    """The headings, from the header at `line` and its neighbours `above` the rows; and those lines."""
    if not line:
        return [], set()
    earlier = [n for n in reversed(above) if n < line][:_ROWS]
    if earlier and _are_units(above[line]) and _are_names(above[earlier[0]], above[line]):
        line = earlier.pop(0)
    names = [_heading(cell) for cell in above[line]]
    used = {line}
    if max(above) > line and (len(names) == width - 1 or not all(above[line])):
        names += [cells.heading("")] * (width - len(names))
    for n in [n for n in above if n > line][:_ROWS]:
        row = above[n] + [""] * len(names)
        prose = n in comments and len(above[n]) != len(names)
        sparse = sum(map(bool, row)) < min(2, len(names))
        if prose or sparse or (any(map(cells.is_value, above[n])) and not _are_units(above[n])):
            continue
        if _are_ambiguous(names, row) and not _are_units(above[n]):
            below = [cells.heading(cell) for cell in row[: max(len(names), len(above[n]))]]
            names = _grouped(below, [each.label for each in names])
        elif not any(each.unit for each in names) or _are_units(above[n]):
            units = ["" if cells.is_number(cell) and cell != "1" else cells.bare(cell) for cell in row]
            names = [old._replace(unit=old.unit or unit) for old, unit in zip(names, units, strict=False)]
        used.add(n)
    for n in earlier:
        row = above[n]
        spans = len(row) == len(names) and all(row) and len(set(row)) < len(row) and n == earlier[0]
        if not (spans or _are_ambiguous(names, [])) or sum(map(bool, row)) < 2 or len(row) > len(names):
            break
        if not any(map(cells.is_value, row)):
            names = _grouped(names, row)
            used = used | {n}
    return names, used


def _heading(cell: str) -> Heading:
    """A unit may also follow a comma, as in `Depth, m`."""
    heading = cells.heading(cell)
    name, comma, unit = (part.strip() for part in cell.rpartition(","))
    if name and comma and not heading.unit and _are_units([unit]):
        return heading._replace(name=name, unit=unit)
    return heading


def unit_of(cell: str) -> str:
    """Of a cell such as `0.25 s`, and otherwise nothing."""
    match = _MEASURE.fullmatch(cell)
    return match[1] if match and _are_units([match[1]]) else ""


def without_units(
    rows: dict[int, list[str]], comments: set[int]
) -> tuple[dict[int, list[str]], dict[int, str]]:
    """Where a column's last cells all read like `0.25 s`: the rows with the bare numbers, and each unit."""
    last = list(islice((row for n, row in reversed(rows.items()) if n not in comments and any(row)), 3))
    found = [set(map(unit_of, column)) for column in zip(*last, strict=False)]
    units = {at: unit for at, (unit, *others) in enumerate(found) if unit and not others}

    def bare(at: int, cell: str) -> str:
        return cell.removesuffix(units[at]).rstrip() if at in units and unit_of(cell) == units[at] else cell

    return {n: list(starmap(bare, enumerate(row))) for n, row in rows.items()} if units else rows, units


def _are_units(row: list[str]) -> bool:
    words = [cell for cell in row if cell and not cells.is_number(cell)]
    units = [c for c in words if seconds_in(c) or _UNIT.fullmatch(c) or _UNIT.fullmatch(c.lower())]
    return 3 * len(units) > 2 * len(words) and 2 * len(words) >= sum(map(bool, row))


def _are_names(row: list[str], units: list[str]) -> bool:
    """Whether each of the units has a name above it. That of the times may lack one."""
    named, filled = ({i for i, cell in enumerate(each) if cell} | {0} for each in (row, units))
    return named >= filled and max(named) < len(units)


def _are_ambiguous(names: list[Heading], below: list[str]) -> bool:
    """Whether names repeat, or are missing over cells that are filled."""
    labels = [each.label for each in names if each.label]
    unnamed = any(cell and not each.label for each, cell in zip(names[1:], below[1:], strict=False))
    return unnamed or len(set(labels)) < len(labels)


def _grouped(names: list[Heading], groups: list[str]) -> list[Heading]:
    """A group's name stands for the empty cells that follow it, and is the name of a column that has none."""
    own = groups + [""] * len(names)
    spanning: list[str] = []
    for cell in own:
        spanning.append(cell or "".join(spanning[-1:]))
    return [
        each._replace(group=f"{group} {each.group}".strip()) if each.text else cells.heading(cell)
        for each, cell, group in zip(names, own, spanning, strict=False)
    ]
