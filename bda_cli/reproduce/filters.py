"""Every filter with every balancing method, on the paper's experiment."""

from bda_cli.balance import BALANCES
from bda_cli.filters import FILTERS
from bda_cli.reproduce.findings import Finding, claim
from bda_cli.reproduce.lab import ERROR, Lab, cell, median


def study(lab: Lab) -> Finding:
    errors, costs = [["Error", *BALANCES]], [["Seconds", *BALANCES]]
    for method in (name for name in FILTERS if name != "none"):
        suited = [
            name
            for name, balance in BALANCES.items()
            if not (balance.needs_increments and FILTERS[method].weighted)
        ]
        rows = lab.sweep(f"filters_{method}", f"filter={method}", f"balance={','.join(suited)}", "repeats=3")
        refused = ["refused"] * (len(BALANCES) - len(suited))
        errors.append([method, *map(cell, rows), *refused])
        costs.append(
            [method, *(f"{median(row, 'seconds'):.1f}".replace("nan", "–") for row in rows), *refused]
        )
    (best,) = lab.sweep("smoother", "filter=ienks", "balance=project")
    worst = max(best.sample(ERROR), default=float("nan"))
    return Finding(
        method="The paper's experiment with each method's defaults: 20 members, or 800 particles."
        " The tables give the median of seeds 0 to 2, and the cost of a seed that ran to its end."
        " The smoother's defaults were tuned on seeds 100 to 263, each with a truth of its own.",
        claims=[
            claim(
                "ienks with project halves the paper's best error, 0.296",
                "at most 0.15",
                cell(best),
                median(best) <= 0.15,
            ),
            claim("Its worst seed", "at most 0.2", f"{worst:.3g}", worst <= 0.2),
        ],
        tables=[errors, costs],
    )
