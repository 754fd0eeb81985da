"""Compiled kernels on disk.

Numba's own cache misses a change in a called function, raises on a damaged file, and cannot hold generated
code. Here an entry is one checksummed file, named after everything that it depends on.
"""

import hashlib
import os
import pickle
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from llvmlite import binding as llvm
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.runtime import rtsys
from numba.core.serialize import dumps

from bda_cli.common.files import atomically

on_compile: list[Callable[[], None]] = []  # called before each compilation, which takes seconds


def directory() -> Path:
    if chosen := os.environ.get("BDA_CACHE_DIR"):
        return Path(chosen)
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "bda"


def load(key: str) -> bytes | None:
    """What was saved under the key, or None if it is absent or damaged."""
    try:
        content = _path(key).read_bytes()
    except (OSError, RuntimeError):
        return None
    checksum, payload = content[:32], content[32:]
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
    """A digest of the tool chain, and of every source file that holds or generates compiled code."""
    digest = hashlib.sha256(f"{sys.version} {numba.__version__}".encode())
    package = Path(__file__).parents[1]
    for path in sorted(package.rglob("*.py")):
        source = path.read_bytes()
        if path.parent.name in ("kernels", "formulas") or b"from bda_cli.kernels" in source:
            digest.update(source)
    return digest.hexdigest()[:16]


class KernelCache(NullCache):  # type: ignore[misc]
    """The cache of one function, in the shape that a Numba dispatcher asks for."""

    def __init__(self, identity: str) -> None:
        self.identity = identity

    def _key(self, signature: Any, codegen: Any) -> str:
        return f"{self.identity} {signature} {codegen.magic_tuple()}"  # the last names the processor

    def load_overload(self, signature: Any, context: Any) -> Any:
        payload = load(self._key(signature, context.codegen()))
        if payload is None:
            for listener in on_compile:
                listener()
            return None
        rtsys.initialize(context)
        return CompileResult._rebuild(context, *pickle.loads(payload))

    def save_overload(self, signature: Any, result: Any) -> None:
        """Without what only a compiled caller or a debugger would need, since loading that is slow."""
        (name, kind, (code, _)), described, *rest, environments = result._reduce()
        symbols = described.llvm_cpython_wrapper_name, described.llvm_cfunc_wrapper_name
        index = llvm.parse_assembly("".join(f'define void @"{each}"() {{ret void}}' for each in symbols))
        entry = (
            (name, kind, (code, index.as_bitcode())),
            described,
            *rest,
            [e for e in environments if e.consts],
        )
        save(self._key(signature, result.codegen), dumps(entry))
