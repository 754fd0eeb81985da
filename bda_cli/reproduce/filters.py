"""Every filter with every balancing method, on the paper's experiment."""

from bda_cli.balance import BALANCES
from bda_cli.filters import FILTERS
from bda_cli.reproduce.findings import Finding
from bda_cli.reproduce.lab import Lab, cell, median


def study(lab: Lab) -> Finding:
    errors, costs = [["Error", *BALANCES]], [["Seconds", *BALANCES]]
    for method in (name for name in FILTERS if name != "none"):
        suited = [
            name
            for name, balance in BALANCES.items()
            if not (balance.needs_increments and not FILTERS[method].has_increments)
        ]
        rows = lab.sweep(f"filters_{method}", f"filter={method}", f"balance={','.join(suited)}", "repeats=3")
        refused = ["refused"] * (len(BALANCES) - len(suited))
        errors.append([method, *map(cell, rows), *refused])
        costs.append(
            [method, *(f"{median(row, 'seconds'):.1f}".replace("nan", "–") for row in rows), *refused]
        )
    return Finding(
        method="The paper's experiment with each method's defaults: 20 members, or 800 particles."
        " The tables give the median of seeds 0 to 2, and the cost of a seed that ran to its end.",
        tables=[errors, costs],
    )
