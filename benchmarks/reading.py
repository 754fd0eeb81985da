"""Read a CSV file, by `bda` or by `pandas`, and print the seconds that it took."""

import json
import sys
import time
from pathlib import Path

reader, path = sys.argv[1:]
if reader == "pandas":
    import pandas as pd

    started = time.perf_counter()
    rows = len(pd.read_csv(path))
else:
    from bda_cli.readers.formats import plain_rows  # noqa: F401 (its import is not timed, as that of pandas is not)
    from bda_cli.readers.source import Source

    started = time.perf_counter()
    source = Source(path=path)
    rows = len(source.series(source.table(), [1, 2, 3]).since(0))
assert rows == 10**6
seconds = time.perf_counter() - started
# The peak that a parent is told includes its own size at the fork, which here is the larger.
peak = Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]
print(json.dumps({"seconds": seconds, "megabytes": int(peak) / 1024}))
