"""What the numerical code shares with whoever runs it."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field


@dataclass
class Monitor:
    """`poll` is called often, and may raise `Interrupted`. Solvers count their failures here."""

    threads: int = 1
    poll: Callable[[], None] = lambda: None
    unconverged: Counter[str] = field(default_factory=Counter)

    def count(self, solver: str, failures: int) -> None:
        if failures:
            self.unconverged[solver] += failures
