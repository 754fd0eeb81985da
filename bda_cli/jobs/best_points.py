"""The best point of each candidate of a fit, kept beside its result, to go on from after a stop."""

import json
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import numpy as np

from bda_cli.common.arrays import Array
from bda_cli.common.files import atomically
from bda_cli.fitting.candidates import Kind
from bda_cli.fitting.search import Search
from bda_cli.results import folder

_SECONDS = 2.0  # between saves


class BestPoints:
    def __init__(self, result: Path) -> None:
        self.path = folder.best_points(result)
        self.due = time.monotonic() + _SECONDS

    def load(self) -> dict[Kind, Array]:
        """None from a file that is missing or damaged."""
        with suppress(OSError, ValueError, TypeError):
            return {Kind(*kind): np.array(x, float) for kind, x in json.loads(self.path.read_bytes())}
        return {}

    def save(self, search: Search) -> None:
        points = search.resumed | {kind: each.point.x for kind, each in search.candidates.items()}
        with suppress(OSError), atomically(self.path) as partial:  # the fit matters more
            partial.write_text(json.dumps([(kind, x.tolist()) for kind, x in points.items()]))

    def keeping(self, report: Callable[[Search], None]) -> Callable[[Search], None]:
        """`report`, with a save now and then, since a process that is killed cannot make one."""

        def both(search: Search) -> None:
            if time.monotonic() > self.due:
                self.save(search)
                self.due = time.monotonic() + _SECONDS
            report(search)

        return both

    def discard(self) -> None:
        self.path.unlink(missing_ok=True)
