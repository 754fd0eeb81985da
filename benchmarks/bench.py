"""bda beside DAPPER, SciPy, its last release, and itself at a larger size. Prints Markdown. Linux only.

Each round runs every contender once, in turn, so that a busy machine slows both sides of a ratio.
"""

import argparse
import math
import os
import sys
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from statistics import median

from measure import Sample, bda, checked_out, script

from bda_cli.reproduce.findings import markdown

RELEASE = "9441426657f8792080172d718af7d5d0e1b0aeb9"  # 1.2.0
RIGS = Path(os.environ.get("BDA_RIGS", "none")).resolve()
SILVERBOX = RIGS.parent / "published/silverbox"
LORENZ96 = "model=lorenz96 filter.members=24 filter.inflation=1.013"
LETKF = "model=lorenz96 filter=letkf filter.members=7 filter.inflation=1.04"
# At the default ε, a chain of 1,000 stretches as slowly as it swings, and so has no slow manifold.
CHAIN = (
    "model=pendulum_chain model.epsilon=1e-4 integrator.dt=5e-5 filter=letkf balance=project duration=0.5"
    " output.ensemble=false model.size="
)
WATER = "model=shallow_water duration=15 output.ensemble=false"
SWEEP = "-m sweep=blend_window"
MEMBERS = "duration=50 output.ensemble=false filter.members="

Contenders = dict[str, Callable[[], Sample]]
Ratio = tuple[str, str, str, str]  # the numerator's name, the denominator's, what is compared, and the target


def against_dapper(peer: str) -> tuple[Contenders, list[Ratio]]:
    seeds = {}

    def seeded(name: str, measure: Callable[[str], Sample], words: str) -> Sample:
        seeds[name] = seeds.get(name, -1) + 1
        return measure(f"{words}{seeds[name]}")

    dapper = partial(script, peer)
    runs = {
        "DAPPER, NumPy step": (dapper, "peer.py pendulum_numpy "),
        "bda, plain": (bda, "balance=none seed="),
        "bda, blend": (bda, "balance=blend seed="),
        "bda, penalty": (bda, "balance=penalty seed="),
        "DAPPER, Numba step": (dapper, "peer.py pendulum_numba "),
        "bda, blend, from formulas": (bda, "--config formula_pendulum.yaml seed="),
        "DAPPER, Lorenz-63 ESRF": (dapper, "peer.py lorenz63 "),
        "bda, Lorenz-63 ESRF": (bda, "model=lorenz63 seed="),
        "DAPPER, Lorenz-96 ESRF": (dapper, "peer.py lorenz96 "),
        "bda, Lorenz-96 ESRF": (bda, f"{LORENZ96} seed="),
        "DAPPER, Lorenz-96 LETKF": (dapper, "peer.py lorenz96_letkf "),
        "bda, Lorenz-96 LETKF": (bda, f"{LETKF} seed="),
    }
    contenders = {name: partial(seeded, name, *run) for name, run in runs.items()} | {
        "NumPy, the steps alone": partial(script, sys.executable, "numpy_pendulum.py"),
        "bda, the steps alone": partial(script, sys.executable, "kernel.py"),
    }
    return contenders, [
        ("DAPPER, NumPy step", "bda, plain", "seconds", "≥ 80"),
        ("DAPPER, NumPy step", "bda, blend", "seconds", "≥ 50"),
        ("DAPPER, NumPy step", "bda, penalty", "seconds", "≥ 15"),
        ("DAPPER, Numba step", "bda, plain", "seconds", "≥ 3"),
        ("DAPPER, Numba step", "bda, blend", "seconds", "≥ 6.5"),
        ("DAPPER, NumPy step", "bda, blend", "process", "≥ 5"),
        ("NumPy, the steps alone", "bda, blend", "process", "≥ 3"),
        ("bda, blend, from formulas", "bda, blend", "seconds", "≤ 1.5"),
        ("bda, blend, from formulas", "bda, blend", "process", "≤ 1.5"),
        *(
            (f"DAPPER, Lorenz-{case}", f"bda, Lorenz-{case}", "seconds", f"≥ {target}")
            for case, target in (("63 ESRF", 4), ("96 ESRF", 12), ("96 LETKF", 4))
        ),
    ]


def scaling() -> tuple[Contenders, list[Ratio]]:
    runs = {
        "duration 500": ("output.ensemble=false", 1),
        "duration 5,000": ("output.ensemble=false duration=5000", 1),
        "200 members": (f"{MEMBERS}200", 1),
        "2,000 members": (f"{MEMBERS}2000", 1),
        "2,000 members, two cores": (f"{MEMBERS}2000", 2),
        "100 masses": (f"{CHAIN}100", 1),
        "1,000 masses": (f"{CHAIN}1000", 1),
        "sweep, one core": (SWEEP, 1),
        "sweep, two cores": (SWEEP, 2),
    }
    return {name: partial(bda, *run) for name, run in runs.items()}, [
        ("duration 5,000", "duration 500", "seconds", "≤ 12"),
        ("duration 5,000", "duration 500", "megabytes", "≤ 1.2"),
        ("2,000 members", "200 members", "seconds", "≤ 12"),
        ("1,000 masses", "100 masses", "seconds", "≤ 12"),
        ("2,000 members", "2,000 members, two cores", "seconds", "≥ 0.95"),
        ("sweep, one core", "sweep, two cores", "process", "≥ 1.6"),
    ]


def against_release(folder: str) -> tuple[Contenders, list[Ratio]]:
    runs = {
        "the paper's run": (partial(bda, "balance=blend"), "seconds", "≥ 1.35"),
        "Lorenz-96": (partial(bda, "model=lorenz96"), "seconds", "≥ 1.3"),
        "an empty cache": (partial(bda, "", 2, cold=True), "process", "≥ 1"),
    }
    if RIGS.exists():
        film = f"experiment=filmed_arms observations.path={RIGS}/ibm_double_pendulum/0.csv"
        silverbox = f"--config {SILVERBOX}.yaml"
        runs["the fit of Silverbox"] = partial(bda, silverbox, 2, verb="fit"), "process", "≥ 1.5"
        runs["the fit of the film"] = partial(bda, film, 2, verb="fit"), "process", "≥ 1"
    contenders = {}
    ratios = []
    for name, (measure, quantity, target) in runs.items():
        contenders[f"1.2, {name}"] = partial(measure, source=folder)
        contenders[f"now, {name}"] = partial(measure, source="")
        ratios.append((f"1.2, {name}", f"now, {name}", quantity, target))
    return contenders, ratios


def against_scipy() -> tuple[Contenders, list[Ratio]]:
    plain = f"--config {SILVERBOX}.yaml observations.start=model fit.fixed=[process_noise]"
    contenders = {
        "SciPy": partial(script, sys.executable, f"least_squares.py {SILVERBOX}.csv"),
        "bda, the plain fit": partial(bda, plain, verb="fit"),
    }
    return contenders, [(*contenders, "seconds", "≥ 20"), (*contenders, "process", "≥ 20")]


def flows() -> tuple[Contenders, list[Ratio]]:
    contenders = {}
    ratios = []

    def piece(model: str, case: str, size: int, cores: int = 1) -> str:
        name = f"{model} {size}, {case}" + ", two cores" * (cores > 1)
        contenders[name] = partial(script, sys.executable, f"flows.py {model} {case} {size}", cores)
        return name

    for model in ("water", "slice"):
        ratios.append((piece(model, "numpy", 32), piece(model, "step", 32), "seconds", "≥ 5"))
        ratios.append((piece(model, "step", 128), piece(model, "step", 32), "seconds", "≤ 20"))
        for case in ("step", "analysis"):
            ratios.append((piece(model, case, 64), piece(model, case, 64, 2), "seconds", "≥ 1.6"))
    ratios.append((piece("water", "analysis", 128), piece("water", "analysis", 32), "seconds", "≤ 20"))
    for method in ("project", "none"):
        contenders[f"water, {method}"] = partial(bda, f"{WATER} balance={method}")
    return contenders, [*ratios, ("water, project", "water, none", "seconds", "≤ 1.3")]


def spread(values: Sequence[float]) -> str:
    return f"{median(values):.3g} ({min(values):.3g} to {max(values):.3g})"


def compare(contenders: Contenders, ratios: list[Ratio], rounds: int, warm: Sequence[str] = ()) -> None:
    """Those in `warm` run once before, to compile."""
    for name in warm:
        contenders[name]()
    samples: dict[str, list[Sample]] = {name: [] for name in contenders}
    for number in range(1, rounds + 1):
        print(f"Round {number} of {rounds}", file=sys.stderr)
        for name, measure in contenders.items():
            samples[name].append(measure())

    def column(name: str, quantity: str) -> list[float]:
        return [getattr(sample, quantity) for sample in samples[name]]

    rows = [["Run", "One seed, s", "Whole process, s", "Peak MB", "Score"]]
    for name in samples:
        score = median(column(name, "score"))
        megabytes = median(column(name, "megabytes"))
        times = [spread(column(name, quantity)) for quantity in ("seconds", "process")]
        rows.append([name, *times, f"{megabytes:.0f}", "" if math.isnan(score) else f"{score:.3g}"])
    print(markdown(rows), end="\n\n")

    titles = {"seconds": "one seed", "process": "whole process", "megabytes": "peak memory"}
    rows = [["This", "over this", "in", "Ratio", "Target"]]
    for top, bottom, quantity, target in ratios:
        each = [a / b for a, b in zip(column(top, quantity), column(bottom, quantity), strict=True)]
        rows.append([top, bottom, titles[quantity], spread(each), target])
    print(markdown(rows), end="\n\n", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "tables", nargs="*", help="of dapper, scipy, scaling, flows and release; all by default"
    )
    parser.add_argument("--peer", help="the Python that has DAPPER")
    parser.add_argument("--rounds", type=int, default=5)
    options = parser.parse_args()
    chosen = options.tables or [
        *["dapper"] * bool(options.peer),
        *["scipy"] * RIGS.exists(),
        "scaling",
        "flows",
        "release",
    ]

    if "dapper" in chosen:
        for warming in ("balance=penalty", "--config formula_pendulum.yaml", "model=lorenz63", LETKF):
            bda(warming)
        script(options.peer, "peer.py pendulum_numba 0")
        compare(*against_dapper(options.peer), options.rounds)
    if "scipy" in chosen:
        compare(*against_scipy(), options.rounds, warm=["bda, the plain fit"])
    if "scaling" in chosen:
        compare(*scaling(), options.rounds)
    if "flows" in chosen:
        compare(*flows(), options.rounds)
    if "release" in chosen:
        with checked_out(RELEASE) as folder:
            contenders, ratios = against_release(folder)
            compare(
                contenders, ratios, options.rounds, warm=[name for name in contenders if "empty" not in name]
            )


if __name__ == "__main__":
    main()
