"""bda beside DAPPER, its first release, and itself at a larger size. Prints Markdown tables. Linux only.

Each round runs every contender once, in turn, so that a busy machine slows both sides of a ratio.
"""

import argparse
import math
import sys
import time
from collections.abc import Callable, Sequence
from functools import partial
from itertools import count, product
from statistics import median

from measure import Sample, bda, checked_out, script

from bda_cli.reproduce.findings import markdown

RELEASE = "bedccb9b838def5849190ab931adcde8bbfe88c0"  # 1.0.0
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
        ("DAPPER, NumPy step", "bda, blend", "seconds", "≥ 45"),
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
    edits = count(time.time_ns() % 10**6)

    def edited(source: str) -> Sample:
        """With a formula that no cache has seen."""
        potential = f"model.potential=9.81{next(edits)}*(y1+y2)"
        return bda(f"--config formula_pendulum.yaml duration=1 {potential}", source=source)

    runs = {
        "blend": (partial(bda, "balance=blend"), "seconds", ""),
        "plain": (partial(bda, "balance=none"), "seconds", ""),
        "an empty cache": (partial(bda, "", cold=True), "process", "≥ 2"),
        "duration=1": (partial(bda, "duration=1"), "process", "≥ 1.3"),
        "a CSV file": (partial(bda, "--config swing.yaml"), "process", "≥ 1"),
        "an edited formula": (edited, "process", "≥ 1"),
        "the sweep on two cores": (partial(bda, SWEEP, 2), "process", "≥ 1.8"),
    }
    contenders = {}
    for name, (measure, *_) in runs.items():
        contenders[f"1.0, {name}"] = partial(measure, source=folder)
        contenders[f"now, {name}"] = partial(measure, source="")
    return contenders, [(f"1.0, {name}", f"now, {name}", *run[1:]) for name, run in runs.items()]


def flows() -> tuple[Contenders, list[Ratio]]:
    parts = {"step": "a step", "analysis": "an analysis"}
    contenders = {
        f"shallow water {size}², {title}": partial(script, sys.executable, f"shallow_water.py {part} {size}")
        for part, title in parts.items()
        for size in (32, 128)
    }
    contenders["the same step in NumPy"] = partial(script, sys.executable, "shallow_water.py numpy 32")
    for method in ("project", "none"):
        contenders[f"shallow water, {method}"] = partial(bda, f"{WATER} balance={method}")
    return contenders, [
        ("shallow water, project", "shallow water, none", "seconds", "≤ 1.3"),
        ("the same step in NumPy", "shallow water 32², a step", "seconds", "≥ 5"),
        *(
            (f"shallow water 128², {title}", f"shallow water 32², {title}", quantity, "≤ 20")
            for title in parts.values()
            for quantity in ("seconds", "megabytes")
        ),
    ]


def spread(values: Sequence[float]) -> str:
    return f"{median(values):.3g} ({min(values):.3g} to {max(values):.3g})"


def compare(contenders: Contenders, ratios: list[Ratio], rounds: int) -> None:
    samples: dict[str, list[Sample]] = {name: [] for name in contenders}
    for number in range(1, rounds + 1):
        print(f"Round {number} of {rounds}", file=sys.stderr)
        for name, measure in contenders.items():
            samples[name].append(measure())

    def column(name: str, quantity: str) -> list[float]:
        return [getattr(sample, quantity) for sample in samples[name]]

    rows = [["Run", "One seed, s", "Whole process, s", "Peak MB", "Score"]]
    for name in samples:
        score, megabytes = median(column(name, "score")), median(column(name, "megabytes"))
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
    parser.add_argument("tables", nargs="*", help="of dapper, scaling, flows and release; all by default")
    parser.add_argument("--peer", help="the Python that has DAPPER")
    parser.add_argument("--rounds", type=int, default=5)
    options = parser.parse_args()
    chosen = options.tables or [*["dapper"] * bool(options.peer), "scaling", "flows", "release"]

    if "dapper" in chosen:
        for warming in ("balance=penalty", "--config formula_pendulum.yaml", "model=lorenz63", LETKF):
            bda(warming)
        script(options.peer, "peer.py pendulum_numba 0")
        compare(*against_dapper(options.peer), options.rounds)
    if "scaling" in chosen:
        compare(*scaling(), options.rounds)
    if "flows" in chosen:
        compare(*flows(), options.rounds)
    if "release" in chosen:
        with checked_out(RELEASE) as folder:
            for source, warming in product((folder, ""), ("swing.yaml", "formula_pendulum.yaml duration=1")):
                bda(f"--config {warming}", source=source)
                bda("duration=1", source=source)
            compare(*against_release(folder), options.rounds)


if __name__ == "__main__":
    main()
