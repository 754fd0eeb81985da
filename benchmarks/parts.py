"""Where one seed's time goes, in the cases that are compared with DAPPER. Prints a Markdown table.

Each part has a stopwatch, which stands still while another part runs. A cell is the least over the rounds.
"""

import gc
import json
import sys
import time
from collections import Counter
from collections.abc import Callable
from tempfile import TemporaryDirectory
from typing import Any

from bench import LORENZ96
from measure import ONE_THREAD, timed

from bda_cli import run
from bda_cli.experiment import Run
from bda_cli.experiment.twin import Twin
from bda_cli.filters import Esrf
from bda_cli.filters.postprocessing import PostProcessing
from bda_cli.integrators import Propagator
from bda_cli.integrators.control import StepControl
from bda_cli.reproduce.findings import markdown

CASES = {"Plain": "balance=none", "Blend": "balance=blend", "Lorenz-96": LORENZ96}
ROUNDS = 9
TRUTH = "The truth"
STEPS = "The members' steps"
ANALYSIS = "Analysis and rotation"
CYCLE = "The rest of the cycle"
CHECKS = "Checks of the step"
DIAGNOSTICS = "Diagnostics"
FILE = "File and scores"


class Stopwatches:
    def __init__(self) -> None:
        self.seconds = Counter[str]()
        self.running = [""]

    def on(self, part: str, function: Callable[..., Any]) -> Callable[..., Any]:
        def watched(*arguments: Any, **keywords: Any) -> Any:
            outer = self.running[-1]
            if outer in (TRUTH, CHECKS):  # which include their steps
                return function(*arguments, **keywords)
            self.running.append(part)
            started = time.perf_counter()
            result = function(*arguments, **keywords)
            taken = time.perf_counter() - started
            self.seconds[self.running.pop()] += taken
            self.seconds[outer] -= taken
            return result

        return watched


def one_seed(overrides: list[str]) -> dict[str, float]:
    gc.freeze()  # as the command does
    gc.set_threshold(50_000)
    with TemporaryDirectory() as out:
        run(*overrides, "duration=1", out=f"{out}/warm")
        watches = Stopwatches()
        for owner, name, part in [
            (Twin, "advance", TRUTH),
            (Esrf, "analyse", ANALYSIS),
            (PostProcessing, "rotated", ANALYSIS),
            (Propagator, "step", STEPS),
            (Run, "_batch", CYCLE),
            (StepControl, "check", CHECKS),
            (sys.modules[Run.__module__], "summarise", DIAGNOSTICS),
        ]:
            setattr(owner, name, watches.on(part, getattr(owner, name)))
        sys.modules["bda_cli.jobs.execute"].warm_up = lambda setup: None
        (result,) = run(*overrides, out=f"{out}/timed")
    return {**watches.seconds, FILE: result.seconds + watches.seconds[""]}


def in_a_fresh_process(overrides: str) -> Any:
    *_, output = timed([sys.executable, __file__, *overrides.split()], 1, ONE_THREAD)
    return json.loads(output.splitlines()[-1])


def main() -> None:
    rounds = [{case: in_a_fresh_process(words) for case, words in CASES.items()} for _ in range(ROUNDS)]
    parts = (TRUTH, STEPS, ANALYSIS, CYCLE, CHECKS, DIAGNOSTICS, FILE)
    least = {part: [min(each[case][part] for each in rounds) for case in CASES] for part in parts}
    least["All"] = [sum(column) for column in zip(*least.values(), strict=True)]
    print(
        markdown([["ms", *CASES], *([part, *(f"{1e3 * s:.0f}" for s in row)] for part, row in least.items())])
    )


if __name__ == "__main__":
    if sys.argv[1:]:
        print(json.dumps(one_seed(sys.argv[1:])))
    else:
        main()
