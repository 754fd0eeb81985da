"""Stopping on request, at a moment when the results can be saved."""

import os
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from bda_cli.common.errors import Interrupted
from bda_cli.common.signals import WILL_END


@dataclass
class Stop:
    """A request comes from a signal, from the end of the `parent` process, or from a `marker` file."""

    parent: int | None = None
    marker: Path | None = None  # reaches other machines too
    signalled: bool = False

    def requested(self) -> bool:
        """Whoever is told yes must save and end. So from then on, the watchdog leaves the process alone."""
        if self.signalled:
            WILL_END.set()
        return self.signalled or self.orphaned() or bool(self.marker and self.marker.exists())

    def poll(self) -> None:
        """Raise `Interrupted` if there is a request."""
        if self.requested():
            raise Interrupted

    def orphaned(self) -> bool:
        return self.parent is not None and os.getppid() != self.parent

    @contextmanager
    def listening(self, *more: signal.Signals) -> Iterator[Self]:
        """Take Ctrl-C, SIGTERM and a closed terminal as requests."""
        numbers = [signal.SIGINT, signal.SIGTERM, *more]
        if signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # as under nohup
            numbers.append(signal.SIGHUP)
        if threading.current_thread() is not threading.main_thread():
            numbers = []
        previous = {number: signal.signal(number, self._note) for number in numbers}
        try:
            yield self
        finally:
            for number, handler in previous.items():
                signal.signal(number, handler or signal.SIG_DFL)

    def _note(self, number: int, frame: object) -> None:
        self.signalled = True
