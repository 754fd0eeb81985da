"""Results go to standard output, and progress and warnings to standard error. No text is read as markup."""

import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from itertools import zip_longest
from typing import TextIO

from bda_cli.common.text import printable

# Exit codes
FAILED = 1
BAD_INPUT = 2
INTERRUPTED = 130

_QUIET_SECONDS = 15  # between lines of progress, where they cannot be animated


def say(text: str = "") -> None:
    _write(printable(text), sys.stdout)


def notify(text: str) -> None:
    _write(printable(text), sys.stderr)


def _write(text: str, stream: TextIO) -> None:
    encoding = stream.encoding or "utf-8"
    print(text.encode(encoding, "replace").decode(encoding), file=stream, flush=True)


def table(header: Sequence[str], rows: Sequence[Sequence[str]], marked: int | None = None) -> None:
    """Long cells wrap on a terminal. In a pipe, a row is always one line."""
    if not sys.stdout.isatty():
        cells = [[printable(cell).replace("\n", " ") for cell in row] for row in (header, *rows)]
        widths = [max(map(len, column)) for column in zip_longest(*cells, fillvalue="")]
        first, *rest = ("  ".join(map(str.ljust, row, widths)).rstrip() for row in cells)
        _write("\n".join([first, "─" * (sum(widths) + 2 * len(widths) - 2), *rest]), sys.stdout)
        return
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    grid = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True, padding=(0, 1))
    for title in header:
        grid.add_column(Text(printable(title)), overflow="fold")
    for index, row in enumerate(rows):
        grid.add_row(*(Text(printable(cell)) for cell in row), style="bold" if index == marked else None)
    console = Console()
    with console.capture() as captured:
        console.print(grid)
    _write("\n".join(line.rstrip() for line in captured.get().splitlines()), sys.stdout)


@contextmanager
def progress(title: str) -> Iterator[Callable[[float, int], None]]:
    """Yields a function of the runs done and their total. Nothing shows before its first call."""
    if not sys.stderr.isatty():
        last = 0.0

        def line(done: float, total: int) -> None:
            nonlocal last
            last = last or time.monotonic()
            if time.monotonic() - last > _QUIET_SECONDS:
                last = time.monotonic()
                notify(f"{title}: {done / total:.0%}")

        yield line
        return

    from rich.console import Console
    from rich.progress import Progress, TextColumn

    # Drawn on each call and not by a thread, so that workers can be forked meanwhile.
    columns = (*Progress.get_default_columns(), TextColumn("{task.fields[runs]}"))
    bar = Progress(*columns, console=Console(stderr=True), auto_refresh=False, transient=True)
    task = bar.add_task(title, runs="")

    def draw(done: float, total: int) -> None:
        bar.update(task, completed=done, total=total, runs=f"{int(done)}/{total} runs" if total > 1 else "")
        bar.start()
        bar.refresh()

    try:
        yield draw
    finally:
        if bar.live.is_started:
            bar.stop()
