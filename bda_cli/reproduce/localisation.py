"""The paper's outlook: localisation unbalances even a linear constraint."""

from bda_cli.reproduce.findings import Finding, Table
from bda_cli.reproduce.lab import ERROR, Lab, cell

CHAINS = {
    "fput": ("FPUT, 30 cells", "model=fput", "model.size=30", "duration=100"),
    "chain": ("Pendulum chain, 20 masses", "model=pendulum_chain", "model.size=20", "duration=20"),
}
SCORES = {
    ERROR: "Error",
    "analysis_oscillatory_energy": "H_osc of the analysis",
    "forecast_oscillatory_energy": "H_osc of the forecast",
    "forecast_residual": "‖g‖ of the forecast",
}


def study(lab: Lab) -> Finding:
    tables: list[Table] = []
    for name, (title, *model) in CHAINS.items():
        free = lab.sweep(f"{name}_free", *model, "repeats=4", "filter=none")
        whole = lab.sweep(f"{name}_esrf", *model, "repeats=4", "balance=none,project")
        local = lab.sweep(f"{name}_letkf", *model, "sweep=methods", "repeats=4", "filter=letkf")
        rows = [("free run", free[0])]
        for method, sweep in (("esrf", whole), ("letkf", local)):
            rows += [(f"{method}, {row.values['balance']}", row) for row in sweep]
        tables.append(
            [[title, *SCORES.values()], *([label, *(cell(row, s) for s in SCORES)] for label, row in rows)]
        )
    return Finding(
        method="Each model's defaults on a long chain, with far fewer members than components, for"
        " seeds 0 to 3. The free run shows the oscillatory energy H_osc that the system has by itself.",
        tables=tables,
    )
