"""Whether a fit's error bars are honest."""

from collections.abc import Sequence

import numpy as np
from scipy.integrate import solve_ivp

from bda_cli.common.files import atomically
from bda_cli.reproduce.findings import Claim, Finding, claim
from bda_cli.reproduce.lab import Lab
from bda_cli.results import Result

SEEDS = 200
SWING = (
    "model=ode",
    "model.coordinates=[theta,omega]",
    "model.parameters={w2:12.2625,c:0.12}",
    "model.rates=[omega,'-w2*sin(theta)-c*omega']",
    "model.q0=[0.7,0]",
    "estimate={w2:{mean:10,std:3,positive:true},c:{mean:0.1,std:0.1,positive:true}}",
)
CAMERA = "model.outputs={x:'640+500*sin(theta)',y:'100+500*cos(theta)'}", "observations=file"
JOSTLED = (
    "model.parameters.c=0.6",
    "estimate.c={mean:0.3,std:0.4}",
    "truth.process_noise=0.02",
    "observations.components=[theta]",
    "observations.variance=0.004",
    "duration=30",
)
PAPER = (
    "balance=project",
    "duration=30",
    "estimate={gravity:{mean:8,std:2,positive:true},masses_2:{mean:1.6,std:0.8}}",
)


def study(lab: Lab) -> Finding:
    films = [(f"observations.path={_film(lab, seed)}",) for seed in range(SEEDS)]
    filmed = lab.fits("glitches", [(*SWING, *CAMERA, *film) for film in films])
    jostled = lab.fits("jostled", [(*SWING, *JOSTLED, f"repeats={SEEDS}")])
    paper = lab.fits("paper", [(*PAPER, "repeats=20")])
    found = sum(
        _misses(run, "gravity", 9.81) < 4 and _misses(run, "masses_2", 1) < 4 and _is_sharp(run)
        for run in paper
    )
    return Finding(
        method=f"`bda fit` from rough guesses, on seeds 0 to {SEEDS - 1}."
        " The first pendulum is filmed for 200 frames, of which 2% are wild. The second is jostled by"
        " process noise, and its angle is measured 300 times. The paper's pendulum, with 300 observations,"
        " starts from gravity 8 ± 2 and a second mass of 1.6 ± 0.8. It counts as found if both lie within"
        " four standard errors, and those are below 2% and 10%. The rules are this project's own.",
        claims=[
            *(
                _coverage(filmed, "With glitches", name, true)
                for name, true in (("w2", 12.2625), ("c", 0.12))
            ),
            *(
                _coverage(jostled, "With process noise", name, true)
                for name, true in (("w2", 12.2625), ("c", 0.6))
            ),
            claim("The paper's gravity and a mass are found", "in 19 of 20", f"in {found}", found >= 19),
        ],
    )


def _film(lab: Lab, seed: int) -> str:
    rng = np.random.default_rng(seed)
    times = np.arange(200) / 30
    theta = solve_ivp(
        lambda t, z: [z[1], -12.2625 * np.sin(z[0]) - 0.12 * z[1]],
        times[[0, -1]],
        [0.7, 0],
        "DOP853",
        times,
        rtol=1e-10,
    ).y[0]
    pixels = np.array([640 + 500 * np.sin(theta), 100 + 500 * np.cos(theta)]) + rng.normal(0, 1.5, (2, 200))
    pixels[:, rng.choice(200, 4, replace=False)] += rng.normal(0, 150, (2, 4))
    path = lab.out / "films" / f"{seed}.txt"
    path.parent.mkdir(exist_ok=True)
    with atomically(path) as partial:
        np.savetxt(partial, np.column_stack([times, *pixels]), header="t x y")
    return str(path)


def _misses(run: Result, name: str, true: float) -> float:
    """In standard errors; infinity for a fit without a result."""
    found = run.parameters.get(name)
    return abs(found["value"] - true) / found["std"] if found else np.inf


def _is_sharp(run: Result) -> bool:
    return run.parameters["gravity"]["std"] < 0.2 and run.parameters["masses_2"]["std"] < 0.1


def _coverage(runs: Sequence[Result], case: str, name: str, true: float) -> Claim:
    share = float(np.mean([_misses(run, name, true) <= 1.96 for run in runs]))
    return claim(f"{case}, the 95% interval holds {name}", "90% to 99%", f"{share:.1%}", 0.9 <= share <= 0.99)
