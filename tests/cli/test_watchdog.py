"""Ctrl-C ends a command even inside compiled code."""

import signal
import subprocess
import sys
from contextlib import suppress

SCRIPT = """
import numba
from bda_cli.cli.watchdog import watch
from bda_cli.jobs.stop import Stop

@numba.njit(nogil=True)
def spin(x):
    while x > 0:
        x = x * 0.5 + 1
    return x

spin(0.0)
watch()
with Stop().listening():
    print(flush=True)
    spin(1.0)
"""


def test_a_kernel_that_never_returns_is_ended():
    with subprocess.Popen(
        [sys.executable, "-c", SCRIPT], stdout=subprocess.PIPE, stderr=subprocess.PIPE
    ) as process:
        try:
            process.stdout.readline()
            for _ in range(30):
                with suppress(subprocess.TimeoutExpired):
                    process.wait(0.5)
                process.send_signal(signal.SIGINT)
            assert process.poll() == 130
        finally:
            process.kill()
