"""The filters on the field's standard benchmarks."""

from bda_cli.reproduce.findings import Finding, claim
from bda_cli.reproduce.lab import Lab, cell, median

# Model, filter, members, inflation, rotation and the published RMSE.
BENCHMARKS = (
    ("lorenz63", "esrf", 10, 1.02, True, 0.60),
    ("lorenz63", "enkf", 100, 1.01, False, 0.56),
    ("lorenz63", "enkf_n", 10, 1.0, True, 0.54),
    ("lorenz63", "ienks", 10, 1.02, True, 0.31),
    ("lorenz63", "particle", 800, 1.0, False, 0.28),
    ("lorenz96", "enkf", 40, 1.06, False, 0.22),
    ("lorenz96", "denkf", 40, 1.01, False, 0.18),
    ("lorenz96", "esrf", 24, 1.013, True, 0.18),
    ("lorenz96", "letkf", 7, 1.04, True, 0.22),
)


def study(lab: Lab) -> Finding:
    claims = []
    for model, method, members, inflation, rotate, published in BENCHMARKS:
        settings = f"filter.members={members}", f"filter.inflation={inflation}", f"filter.rotate={rotate}"
        (row,) = lab.sweep(f"{model}_{method}", f"model={model}", f"filter={method}", *settings)
        statement = f"{model}, {method}, {members} members, inflation {inflation:g}"
        if rotate:
            statement += ", rotated"
        holds = median(row, "analysis_rmse") <= 1.1 * published
        claims.append(claim(statement, f"{published:.2f}", cell(row, "analysis_rmse"), holds))
    return Finding(
        method="The analysis RMSE over 1,001 analyses, after the burn-in. The published values are those"
        " that DAPPER 1.8.1 lists, after Sakov and Oke (2008) and Sakov, Oliver and Bertino (2012)."
        " A row passes within 10% or better.",
        claims=claims,
    )
