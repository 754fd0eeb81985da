"""Running studies, and writing their report."""

from collections.abc import Sequence
from dataclasses import replace
from importlib import import_module
from pathlib import Path

from bda_cli.common.errors import InputError, quoted, suggest
from bda_cli.reproduce.findings import Finding, write_report
from bda_cli.reproduce.lab import Lab
from bda_cli.reproduce.studies import STUDIES


def chosen(names: Sequence[str]) -> list[str]:
    for name in names:
        if name not in (*STUDIES, "paper"):
            raise InputError(f"There is no study {quoted(name)}. {suggest(name, ['paper', *STUDIES])}")
    return [
        name
        for name, study in STUDIES.items()
        if not names or name in names or (study.of_paper and "paper" in names)
    ]


def reproduce(names: Sequence[str], lab: Lab) -> tuple[Path, list[Finding]]:
    """The report's path, and what is in it. No names means all."""
    as_in_the_paper = replace(lab, common=["filter.inflate_before_balance=false"])
    findings = []
    for name in chosen(names):
        title, of_paper = STUDIES[name]
        finding = import_module(f"{__package__}.{name}").study(as_in_the_paper if of_paper else lab)
        findings.append(replace(finding, title=title))
    report = lab.out / "report.md"
    write_report(findings, " ".join(["bda reproduce", *names]), report)
    return report, findings
