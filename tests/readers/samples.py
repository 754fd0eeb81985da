"""Five values, which every sample file holds."""

import numpy as np

from bda_cli.readers.source import Source

X = np.array([1.5, 1.62, 1.71, 1.83, 1.94])
STEPS = np.arange(5)
T = STEPS / 10
GAP = np.where(np.arange(5) == 2, np.nan, X)
DAY = 86400


def read(column="x", path="data", **keys):
    source = Source(path=None if "data" in keys else path, **keys)
    table = source.table([column] if isinstance(column, str) else [])
    return source.series(table, [table.locate(column, "key")])


def holds(series, times=T, values=X):
    np.testing.assert_array_equal(series.since(0), times)
    np.testing.assert_allclose(series.values[:, 0], values, rtol=1e-12)


def rows(header, times=T, form="{t},{x}"):
    return (
        header
        + "\n"
        + "".join(form.format(t=t, x=x, i=i) + "\n" for i, (t, x) in enumerate(zip(times, X, strict=True)))
    )
