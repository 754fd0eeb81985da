"""The critical schedule against the best linear ramp."""

from bda_cli.balance import Blend
from bda_cli.integrators import Propagator, Verlet
from bda_cli.models import PendulumChain
from bda_cli.reproduce.findings import Finding, claim
from bda_cli.reproduce.lab import Lab, cell, median

SYSTEMS = {
    "paper": ("The paper's pendulum", (1.0, 0.04), 0.001),
    "softer": ("ε = 0.002", (1.0, 0.04), 0.002),
    "three": ("Three masses, K = I", (1.0, 1.0, 1.0), 0.001),
}
WINDOWS = "balance.window=0.25,0.375,0.5,0.625,0.75,1"


def study(lab: Lab) -> Finding:
    claims = []
    for name, (title, stiffness, epsilon) in SYSTEMS.items():
        size = len(stiffness)
        model = [f"model.stiffness={list(stiffness)}", f"model.epsilon={epsilon}", f"model.size={size}"]
        model += ["model.lengths=1", "model.masses=1"]
        (row,) = lab.sweep(f"critical_{name}", *model, "balance.schedule=critical")
        system = PendulumChain(stiffness=stiffness, epsilon=epsilon).build()
        steps = len(Blend(schedule="critical").bind(Propagator(system, Verlet()), system, 0.1).ramp)
        ours = f"{cell(row)} in {steps} steps"
        if name == "paper":
            claims.append(claim(title, "at most 0.29 in 20 steps", ours, median(row) <= 0.29 and steps <= 20))
            continue
        best = min(lab.sweep(f"linear_{name}", *model, WINDOWS), key=median)
        linear = round(100 * best.values["balance.window"])
        rule = f"within 25% of the best linear ramp, {cell(best)} in {linear} steps, in fewer"
        claims.append(claim(title, rule, ours, median(row) <= 1.25 * median(best) and steps < linear))
    return Finding(
        method="The paper's settings, with no retuning between the systems. The linear ramp is the best"
        " of the windows 0.25, 0.375, 0.5, 0.625, 0.75 and 1. The rules are this project's own.",
        claims=claims,
    )
