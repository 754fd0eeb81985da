"""Generated kernels, as Python functions that are ready to compile."""

import hashlib
import math
from functools import cache
from typing import Any

import numpy as np

from bda_cli.formulas.tables import piecewise
from bda_cli.kernels import cache as disk
from bda_cli.kernels.lanes import lanes, larger, where


def generated(kind: str, *arguments: Any) -> dict[str, Any]:
    """What `generate.KIND(*arguments)` defines. SymPy is imported only when the cache lacks its source."""
    key = f"source {kind} {arguments}"
    source = disk.load(key)
    if source is None:
        from bda_cli.formulas import generate

        source = getattr(generate, kind)(*arguments).encode()
        disk.save(key, source)
    return _defined(source.decode())


@cache
def _defined(source: str) -> dict[str, Any]:
    known = {"math": math, "nan": math.nan, "inf": math.inf, "array": np.array, "__name__": __name__}
    known |= {"lanes": lanes, "larger": larger, "where": where, "piecewise": piecewise}
    space = dict(known)
    exec(source, space)  # it holds only our own names and numbers
    definitions = {name: each for name, each in space.items() if name not in known and name[0] != "_"}
    for definition in filter(callable, definitions.values()):
        # The kernel cache knows this package's functions by their names.
        definition.__qualname__ = f"{hashlib.sha256(source.encode()).hexdigest()}.{definition.__name__}"
    return definitions
