"""The best point of each candidate of a fit, kept beside its result, to go on from after a stop."""

import json
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import numpy as np

from bda_cli.common.arrays import Array
from bda_cli.common.files import atomically
from bda_cli.fitting.choose import Candidate, Kind
from bda_cli.fitting.problem import Fit
from bda_cli.results import folder

_SECONDS = 2.0  # between saves, and between lines of progress


class BestSoFar:
    """Watches a search. It saves now and then, since a process that is killed cannot."""

    def __init__(self, result: Path, announce: Callable[[str], None]) -> None:
        self.path = folder.best_points(result)
        self.announce = announce
        self.resumed = self._load()
        self.fit: Fit | None = None
        self.passes = 0
        self.due = 0.0

    @property
    def best(self) -> Candidate | None:
        return self.fit.best if self.fit else None

    def watch(self, fit: Fit) -> None:
        self.fit = fit
        self.passes += 1
        if time.monotonic() > self.due:
            self.save()
            best = fit.best
            state = f"log-likelihood {best.point.log_likelihood:.1f}" if best else "looking for a start"
            self.announce(f"Fitting, pass {self.passes}: {state}")
            self.due = time.monotonic() + _SECONDS

    def save(self) -> None:
        if not (self.fit and self.fit.candidates):
            return
        points = self.resumed | {kind: each.point.x for kind, each in self.fit.candidates.items()}
        with suppress(OSError), atomically(self.path) as partial:  # the fit matters more
            partial.write_text(json.dumps([(kind, x.tolist()) for kind, x in points.items()]))

    def discard(self) -> None:
        self.path.unlink(missing_ok=True)

    def _load(self) -> dict[Kind, Array]:
        """None from a file that is missing or damaged."""
        with suppress(OSError, ValueError, TypeError):
            return {Kind(*kind): np.array(x, float) for kind, x in json.loads(self.path.read_bytes())}
        return {}
