"""The paper's outlook: balancing in flows whose localised analyses set off gravity waves."""

from bda_cli.plots.fields import fields
from bda_cli.plots.style import styled
from bda_cli.reproduce.findings import Claim, Finding, Table, claim
from bda_cli.reproduce.lab import Lab, cell, median

METHODS = ("none", "project", "penalty", "blend", "iau")
# Each model's title, the field that is scored, its duration, its half-widths, and the inflations to try.
FLOWS = {
    "slow_fast_lorenz96": ("Slow–fast Lorenz-96", "h", 110, "4,6,8", "1.005,1.01,1.015"),
    "shallow_water": ("Shallow water", "p", 50, "5,8,12", "1.0,1.06"),
}


def study(lab: Lab) -> Finding:
    tables: list[Table] = []
    claims: list[Claim] = []
    figures = []
    for model, (title, field, duration, widths, inflations) in FLOWS.items():
        score, base = f"forecast_rmse_{field}", (f"model={model}", f"duration={duration}", "repeats=3")
        rows = lab.sweep(model, *base, f"filter.half_width={widths}", f"balance={','.join(METHODS)}")
        tried = lab.sweep(
            f"{model}_none",
            *base,
            f"filter.half_width={widths}",
            "balance=none",
            f"filter.inflation={inflations}",
        )
        table, tuned, balanced = [[f"{title}: half_width", *METHODS, "none, at its best inflation"]], [], []
        for width in widths.split(","):
            own, others = (
                [r for r in each if r.values["filter.half_width"] == int(width)] for each in (rows, tried)
            )
            best = min([own[0], *others], key=lambda row: median(row, score))
            inflation = best.values.get("filter.inflation", "the default")
            table.append([width, *(cell(row, score) for row in own), f"{cell(best, score)}, at {inflation}"])
            tuned.append(median(best, score))
            balanced.append(median(own[1], score))
        tables.append(table)
        ours = f"{min(balanced):.3g} against {min(tuned):.3g}"
        statement = f"{title}: project beats the best unbalanced filter"
        claims.append(claim(statement, "a lower error", ours, min(balanced) < min(tuned)))
        pair = lab.sweep(
            f"{model}_pair", *base[:2], "repeats=1", "output.series=true", "balance=none,project"
        )
        with styled():
            runs = {f"balance={row.values['balance']}": row.runs[0] for row in pair}
            figures.append(fields(runs).save(lab.out / f"{model}.png"))
    return Finding(
        method="Each model's twin with the LETKF. An error is the forecast rmse of h, or of p up to time 50,"
        " over seeds 0 to 2. The balanced filters keep the default inflation."
        " The rules are this project's own.",
        claims=claims,
        tables=tables,
        figures=figures,
    )
