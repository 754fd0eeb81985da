"""Opening an HDF5 file to read it."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py


@contextmanager
def opened(path: Path) -> Iterator[Any]:
    """Through a file object: that takes no lock, and so cannot clash with how anyone else has it open."""
    with path.open("rb") as stream, h5py.File(stream, "r") as file:
        yield file
