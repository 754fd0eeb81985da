"""Writing so that a file under its final name is always whole."""

import errno
import os
import secrets
import shutil
import stat
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

PARTIAL = ".partial"

_temporaries: set[Path] = set()  # of this process


@contextmanager
def atomically(path: Path) -> Iterator[Path]:
    """Yield a temporary path, and give it the final name only once it is written and on disk.

    A link stays a link. A pipe, a device or an open descriptor cannot be replaced, and is yielded itself.
    """
    if (path.exists() and not path.is_file()) or str(path).startswith(("/dev/std", "/dev/fd/")):
        yield path
        return
    path = path.resolve() if path.is_symlink() else path
    partial = path.with_name(f"{path.name}.{secrets.token_hex(4)}{PARTIAL}")
    with temporary(partial):
        yield partial
        with partial.open("r+b") as written:
            os.fsync(written.fileno())
        with suppress(OSError):  # most often, there is no earlier file
            partial.chmod(stat.S_IMODE(path.stat().st_mode))
        partial.replace(path)


@contextmanager
def temporary(path: Path) -> Iterator[Path]:
    """A file or folder that is removed afterwards, also if the process has to end at once."""
    _temporaries.add(path)
    try:
        yield path
    finally:
        _remove(path)
        _temporaries.discard(path)


def remove_temporaries() -> None:
    """For a process that is about to end without unwinding."""
    for path in _temporaries.copy():
        _remove(path)


def _remove(path: Path) -> None:
    if path.is_dir():
        shutil.rmtree(path, ignore_errors=True)
    else:
        with suppress(OSError):
            path.unlink()


def check_room(folder: Path, size: int) -> None:
    """Raise the `OSError` that writing that many bytes there would, for a library that cannot take one."""
    if not hasattr(os, "posix_fallocate"):
        if shutil.disk_usage(folder).free < size:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        return
    with tempfile.TemporaryFile(dir=folder) as file:
        try:
            os.posix_fallocate(file.fileno(), 0, max(size, 1))
        except OSError as error:
            if error.errno not in (errno.EINVAL, errno.EOPNOTSUPP):  # some file systems cannot reserve
                raise
