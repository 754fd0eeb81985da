"""What a study finds, and the report of it."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal, NamedTuple

from bda_cli.common.files import atomically

Table = Sequence[Sequence[str]]  # the header first


class Claim(NamedTuple):
    statement: str
    published: str  # the published value, or the rule
    ours: str
    verdict: Literal["pass", "differs", "miss"]


def claim(statement: str, published: str, ours: str, holds: object) -> Claim:
    """Write `holds` so that NaN, from a run without a result, makes it false."""
    return Claim(statement, published, ours, "pass" if holds else "miss")


def disputed(statement: str, published: str, ours: str, holds: object, as_known: object) -> Claim:
    """A claim that is known not to reproduce. To fail in some other way is still a miss."""
    if holds:
        return Claim(statement, published, ours, "pass")
    return Claim(statement, published, ours, "differs" if as_known else "miss")


@dataclass(kw_only=True)
class Finding:
    title: str = ""
    method: str
    claims: list[Claim] = field(default_factory=list)
    tables: list[Table] = field(default_factory=list)
    figures: list[Path] = field(default_factory=list)


def write_report(findings: Sequence[Finding], command: str, path: Path) -> None:
    blocks = [
        "# Published results beside ours",
        f"Made by `{command}`. The paper is Hastermann, Reinhardt, Klein and Reich, *Balanced data"
        " assimilation for highly oscillatory mechanical systems* (arXiv:1708.03570). Unless a section says"
        " otherwise, a figure is the median over seeds 0 to 7, ± half its 68% interval, and an error is the"
        " forecast TRMSE of q."
        " A verdict is **pass**, **differs** (a known difference from the paper) or **miss**.",
    ]
    for finding in findings:
        blocks += [f"## {finding.title}", finding.method]
        if finding.claims:
            blocks.append(markdown([("Claim", "Published, or rule", "Ours", "Verdict"), *finding.claims]))
        blocks += map(markdown, finding.tables)
        blocks += [f"![{finding.title}]({figure.name})" for figure in finding.figures]
    with atomically(path) as partial:
        partial.write_text("\n\n".join(blocks) + "\n", encoding="utf-8")


def markdown(table: Table) -> str:
    """The cells stay text, whatever they hold."""
    rows = [
        [re.sub(r"[\\`*\[\]<>|&]|(?<!\w)_|_(?!\w)", r"\\\g<0>", " ".join(c.split())) for c in row]
        for row in table
    ]
    return "\n".join(f"| {' | '.join(row)} |" for row in [rows[0], ["---"] * len(rows[0]), *rows[1:]])
