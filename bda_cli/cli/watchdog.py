"""Ending a process that does not act on Ctrl-C, because it is inside one long computation.

Nothing is lost but the time since the last checkpoint, as every file takes its name only when it is whole.
"""

import os
import signal
import threading

from bda_cli.cli.terminal import INTERRUPTED
from bda_cli.common.files import remove_temporaries
from bda_cli.common.signals import WILL_END

_PATIENCE = 1.2  # seconds for the work to notice a signal
_TIDYING = 0.5  # seconds for the libraries' exit handlers


def watch() -> None:
    """In this process, and in each that it forks."""
    _start()
    os.register_at_fork(after_in_child=_start)


def end_at_once() -> None:
    remove_temporaries()
    os._exit(INTERRUPTED)


def end_soon() -> None:
    """Once all is saved. Python would otherwise wait for every thread that still computes."""
    timer = threading.Timer(_TIDYING, end_at_once)
    timer.daemon = True
    timer.start()


def _start() -> None:
    if threading.current_thread() is not threading.main_thread():
        return
    reading, writing = os.pipe()
    os.set_blocking(writing, False)
    signal.set_wakeup_fd(writing, warn_on_full_buffer=False)
    threading.Thread(target=_wait, args=(reading,), daemon=True).start()


def _wait(signals: int) -> None:
    while os.read(signals, 1)[0] not in (signal.SIGINT, signal.SIGTERM):
        pass
    if not WILL_END.wait(_PATIENCE):
        os.write(2, b"Interrupted. To go on, repeat the command with the same --out.\n")
        end_at_once()
