"""Ending a process that cannot hear Ctrl-C, because it is inside one long call of compiled code.

Python runs a signal's handler only between such calls. Nothing is lost but the time since the last
checkpoint, as every file takes its name only when it is whole.
"""

import os
import signal
import threading

from bda_cli.cli.terminal import INTERRUPTED
from bda_cli.common.files import remove_unfinished
from bda_cli.common.signals import HEARD

_PATIENCE = 1.2  # seconds


def watch() -> None:
    """In this process, and in each that it forks."""
    _start()
    os.register_at_fork(after_in_child=_start)


def end_at_once() -> None:
    remove_unfinished()
    os._exit(INTERRUPTED)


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
    if not HEARD.wait(_PATIENCE):
        os.write(2, b"Interrupted. To go on, repeat the command with the same --out.\n")
        end_at_once()
