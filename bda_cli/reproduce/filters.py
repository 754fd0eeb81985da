"""Every filter with every balancing method, on the paper's experiment."""

from bda_cli.balance import BALANCES
from bda_cli.common.errors import InputError
from bda_cli.config.request import Request
from bda_cli.filters import FILTERS
from bda_cli.jobs import make_plan
from bda_cli.reproduce.findings import Finding
from bda_cli.reproduce.lab import Lab, cell, median


def _suits(method: str, balance: str) -> bool:
    try:
        make_plan(Request([f"filter={method}", f"balance={balance}"]))
    except InputError:
        return False
    return True


def study(lab: Lab) -> Finding:
    names = [name for name in BALANCES if _suits("esrf", name)]
    errors = [["Error", *names]]
    costs = [["Seconds", *names]]
    for method in (name for name in FILTERS if name != "none"):
        suited = [name for name in names if _suits(method, name)]
        swept = lab.sweep(f"filters_{method}", f"filter={method}", f"balance={','.join(suited)}", "repeats=3")
        rows = dict(zip(suited, swept, strict=True))
        seconds = {name: f"{median(row, 'seconds'):.1f}".replace("nan", "–") for name, row in rows.items()}
        errors.append([method, *(cell(rows[name]) if name in rows else "refused" for name in names)])
        costs.append([method, *(seconds.get(name, "refused") for name in names)])
    return Finding(
        method="The paper's experiment with each method's defaults: 20 members, or 800 particles."
        " The tables give the median of seeds 0 to 2, and the cost of a seed that ran to its end.",
        tables=[errors, costs],
    )
