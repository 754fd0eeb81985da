"""A single run from a stretched pendulum, with no filter."""

import numpy as np

from bda_cli.balance import Blend
from bda_cli.dynamics import MechanicalSystem
from bda_cli.experiment import Experiment
from bda_cli.integrators import Propagator, Verlet
from bda_cli.plots.style import BLACK, BLUE, VERMILION, drawing, legend_below
from bda_cli.reproduce.findings import Finding, claim
from bda_cli.reproduce.lab import Lab

STEPS = 1000
H = 0.001


def study(lab: Lab) -> Finding:
    system = Experiment().model.build()
    assert isinstance(system, MechanicalSystem)
    propagator = Propagator(system, Verlet(dt=H))
    ramp = Blend(window=1).bind(propagator, system, interval=100 * H).ramp
    stretched = 1.01 * system.start
    time = H * np.arange(1, STEPS + 1)
    typical = {}
    figure_path = lab.out / "start.png"
    with drawing(figure_path, 8, 6.2) as figure:
        energy, residual, alpha = figure.subplots(3, sharex=True, height_ratios=[2, 2, 1])
        for name, start, alphas, colour in (
            ("Verlet", stretched, ramp[:0], VERMILION),
            ("blending", stretched, ramp, BLUE),
            ("balanced start", system.start, ramp[:0], BLACK),
        ):
            measured = system.energetics(propagator.path(start[None], STEPS, H, ramp=alphas)[0][:, 0])
            typical[name] = np.median(measured.residual[time > 0.2])
            energy.plot(time, measured.energy, color=colour, linewidth=0.8, label=name)
            residual.semilogy(time, measured.residual, color=colour, linewidth=0.6)
            alpha.plot(time, np.append(alphas, np.ones(STEPS - len(alphas))), color=colour)
        energy.set_ylabel("energy H")
        residual.set(ylabel="residual ‖g‖", ylim=(1e-7, 0.1))
        alpha.set(xlabel="time", ylabel="α")
        legend_below(figure)

    blended, plain = (typical[name] / typical["balanced start"] for name in ("blending", "Verlet"))
    return Finding(
        method="One run from q = (1.01, 0, 2.02, 0) for time 1, with 100 blended steps and no filter."
        " The ratios are of the median ‖g‖ after time 0.2 to that of the balanced start.",
        claims=[
            claim(
                "Blending brings ‖g‖ down to the balanced run's",
                "within 2×",
                f"{blended:.2f}×",
                0.5 <= blended <= 2,
            ),
            claim("Verlet alone does not", "above 10×", f"{plain:.0f}×", plain > 10),
        ],
        figures=[figure_path],
    )
