"""Compiled kernels on disk.

Numba's own cache misses a change in a called function, raises on a damaged file, and cannot hold generated
code. Here an entry is one checksummed file, named after everything that it depends on.
"""

import hashlib
import os
import re
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path

import numba

from bda_cli.common.files import atomically

_NUMERICAL = "kernels", "formulas", "dynamics", "integrators", "models", "observations", "balance", "filters"
on_compile: list[Callable[[], None]] = []  # called before each compilation, which takes seconds


def directory() -> Path:
    chosen = os.environ.get("BDA_CACHE_DIR")
    if chosen:
        return Path(chosen)
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "bda"


def load(key: str) -> bytes | None:
    """What was saved under the key, or None if it is absent or damaged."""
    try:
        content = _path(key).read_bytes()
    except (OSError, RuntimeError):
        return None
    checksum = content[:32]
    payload = content[32:]
    return payload if hashlib.sha256(payload).digest() == checksum else None


def save(key: str, payload: bytes) -> None:
    """Best effort: without a writable cache, the next run compiles again."""
    with suppress(OSError, RuntimeError):
        path = _path(key)
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        with atomically(path) as partial:
            partial.write_bytes(hashlib.sha256(payload).digest() + payload)


def _path(key: str) -> Path:
    return directory() / _build() / hashlib.sha256(key.encode()).hexdigest()[:32]


@cache
def _build() -> str:
    """A digest of the tool chain and of our compiled code's sources."""
    digest = hashlib.sha256(f"{sys.version} {numba.__version__}".encode())
    for path in sources():
        digest.update(path.read_bytes())
    return digest.hexdigest()[:16]


def sources() -> list[Path]:
    """The files that hold or generate compiled code, and those from which they import types and constants."""
    package = Path(__file__).parents[1]
    found = set[str]()
    for folder in _NUMERICAL:
        for path in (package / folder).glob("*.py"):
            text = path.read_bytes()
            if folder in ("kernels", "formulas") or b"from bda_cli.kernels." in text:
                imported = re.findall(rb"\nfrom bda_cli\.([\w.]+) import", text)
                found |= {f"{folder}.{path.stem}", *map(bytes.decode, imported)}
    paths = [package / f"{name.replace('.', '/')}.py" for name in sorted(found)]
    return [path for path in paths if path.is_file()]
