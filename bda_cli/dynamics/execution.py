"""Running a kernel over the members of an ensemble, on one thread or several."""

import os
from collections.abc import Callable
from itertools import pairwise
from typing import Any

from bda_cli.common.machine import helpers
from bda_cli.dynamics.block import Launch, WorkSpaces
from bda_cli.kernels.lanes import WIDTH


def on_threads(
    kernel: Callable[..., int],
    launch: Launch,
    arguments: tuple[Any, ...],
    work: WorkSpaces,
    band: int,
    threads: int,
) -> int:
    """Threads take whole blocks of members, so no result depends on their number."""

    def share(bounds: tuple[int, int]) -> int:
        return kernel(launch._replace(work=work[band], first=bounds[0], last=bounds[1]), *arguments)

    blocks = -(-launch.last // WIDTH)
    own, *others = pairwise(min(launch.last, blocks * i // threads * WIDTH) for i in range(threads + 1))
    failures = helpers(len(others), os.getpid()).map(share, others)
    return share(own) + sum(failures)
