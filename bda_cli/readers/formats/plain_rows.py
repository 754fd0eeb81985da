"""The rows of a large text file, by Arrow's parser.

Whatever is in any way unusual is left to the slow reader.
"""

import io
import re
from dataclasses import replace
from functools import cache
from itertools import islice
from pathlib import Path
from typing import IO

import numpy as np
import pyarrow as arrow
from pyarrow import csv

from bda_cli.readers import cells
from bda_cli.readers.formats.frames import from_arrow
from bda_cli.readers.table import Table

_TAIL = 2**18  # bytes
_MISSING = sorted(
    {form for word in cells.MISSING for form in (word, word.upper(), word.title())} | {"NaN", "NaT"}
)


def _opened(source: Path | bytes) -> IO[bytes]:
    return source.open("rb") if isinstance(source, Path) else io.BytesIO(source)


def ends(source: Path | bytes, first: int, last: int) -> bytes | None:
    """That many lines from either end; None for an encoding of several bytes, or few and long lines."""
    with _opened(source) as file:
        head = b"".join(islice(file, first))
        if b"\0" in head or re.search(rb"\r(?!\n)", head) or file.seek(0, io.SEEK_END) < len(head) + _TAIL:
            return None
        file.seek(-_TAIL, io.SEEK_END)
        return head + b"".join(file.readlines()[1:][-last:])


def completed(sample: Table, source: Path | bytes, delimiter: str, width: int) -> Table | None:
    """The table whose layout the sample shows."""
    first = sample.places[0]
    broken = any("skipped, such" in note or "comment" in note for note in sample.notes)
    if sample.doubt or broken or sample.places[-1] - first + 1 != len(sample.places):
        return None
    numeric = [at for at in range(width) if sample.is_numeric(at)]
    # A double would round the digits of a long stamp away.
    exact = [at for at in numeric if re.fullmatch(r"\d{8,}[.,]\d{6,}", sample.column(at)[0] or "")]
    with _opened(source) as file:
        for _ in range(first - 1):
            file.readline()
        body = file
        if delimiter == " ":
            body = io.BytesIO(re.sub(rb"(?m)^ | (?=\r?$)", b"", re.sub(rb"[ \t]{2,}|\t", b" ", file.read())))
        try:
            content = csv.read_csv(
                body,
                csv.ReadOptions(autogenerate_column_names=True, use_threads=False),
                csv.ParseOptions(delimiter=delimiter, ignore_empty_lines=False),
                csv.ConvertOptions(
                    column_types={f"f{at}": arrow.string() for at in exact},
                    null_values=_MISSING,
                    decimal_point=sample.mark,
                    true_values=[],
                    false_values=[],
                ),
                memory_pool=arrow.system_memory_pool(),
            )
        except arrow.ArrowException:
            return None
    kinds = content.schema.types
    if len(kinds) != width or any(
        not arrow.types.is_primitive(kinds[at]) for at in numeric if at not in exact
    ):
        return None
    rows = content.num_rows
    columns = dict(enumerate(content.columns))
    headings = [
        each._replace(unit="UTC") if at < width and getattr(kinds[at], "tz", None) else each
        for at, each in enumerate(sample.headings)
    ]
    del content
    column = cache(lambda at: from_arrow(columns.pop(at)) if at < width else [""] * rows)
    table = replace(sample, headings=headings, column=column, places=np.arange(first, first + rows))
    # An empty line is no row, which the slow reader knows.
    filled = table.filled(0)
    if not filled.all() and not np.any([table.filled(at) for at in range(width)], axis=0).all():
        return None
    return table
