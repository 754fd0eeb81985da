"""What this process may use of its machine."""

import os
import resource
from collections.abc import Callable
from concurrent.futures import Executor
from contextlib import suppress
from functools import cache
from itertools import pairwise
from pathlib import Path
from typing import TypeVar

from bda_cli.common import limits

T = TypeVar("T")


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@cache
def available_memory() -> float:
    return limits.MEMORY_SHARE * min(
        [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"), *cgroup_limits(), *process_limits()]
    )


def used_memory() -> float:
    """The bytes that this process holds, or 0 where the system does not say."""
    with suppress(OSError):
        return int(Path("/proc/self/statm").read_text().split()[1]) * resource.getpagesize()
    return 0


def process_limits() -> list[int]:
    """What `ulimit -v` and `ulimit -d` leave to this process."""
    pages = [0] * 6
    with suppress(OSError):
        pages = [int(each) for each in Path("/proc/self/statm").read_text().split()]
    used = {resource.RLIMIT_AS: pages[0], resource.RLIMIT_DATA: pages[5]}
    caps = {kind: resource.getrlimit(kind)[0] for kind in used}
    return [
        max(cap - used[kind] * resource.getpagesize(), 0)
        for kind, cap in caps.items()
        if cap != resource.RLIM_INFINITY
    ]


def cgroup_limits(root: Path = Path("/")) -> list[int]:
    """The memory limits that a container or Slurm sets on this process's control groups and parents."""
    found = []
    with suppress(OSError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if controllers and "memory" not in controllers.split(","):
                continue
            mount, name = ("memory", "memory.limit_in_bytes") if controllers else ("", "memory.max")
            own = Path(group.lstrip("/"))
            for folder in (own, *own.parents):
                with suppress(OSError, ValueError):  # absent, or "max"
                    found.append(int((root / "sys/fs/cgroup" / mount / folder / name).read_text()))
    return found


@cache
def helpers(count: int, process: int) -> Executor:
    """Threads that last, since starting them costs as much as they gain. A forked process needs its own."""
    from concurrent.futures import ThreadPoolExecutor

    return ThreadPoolExecutor(count)


def in_parts(work: Callable[[int, int], T], count: int, threads: int) -> list[T]:
    """`work(first, last)` for equal parts of range(count), one on each thread."""
    threads = max(min(threads, count), 1)
    own, *others = pairwise(count * i // threads for i in range(threads + 1))
    pending = [helpers(len(others), os.getpid()).submit(work, *part) for part in others]
    try:
        return [work(*own), *(each.result() for each in pending)]
    finally:
        for each in pending:  # none may still write when an error has unwound this
            each.exception()
