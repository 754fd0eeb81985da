"""The folder of `bda analyse`. It holds one whole analysis, and only what bda wrote there is replaced."""

import fcntl
import os
import shutil
import tempfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from bda_cli.common.errors import InputError
from bda_cli.common.files import PARTIAL, temporary
from bda_cli.offline.members import Member
from bda_cli.results import folder, increment
from bda_cli.results.increment import Manifest

_STAGING = ".analysis."


def names_of(members: Sequence[Member]) -> list[Member]:
    """Within the folder, each has its own name. Members of one name keep the folders that tell them apart."""
    paths = [Path(os.path.normpath(each.path)) for each in members]
    above = os.path.commonpath(paths)
    distinct = len({each.name for each in paths}) == len(paths)
    names = [Path(each.name) if distinct else each.relative_to(above) for each in paths]
    return [
        Member(name, [name / file.relative_to(member.path) for file in member.files])
        for name, member in zip(names, members, strict=True)
    ]


def check_replaceable(out: Path, members: Sequence[Member]) -> None:
    """Raise `InputError` if the analysis would take the place of anything but an earlier one."""
    sources = {_identity(file) for member in members for file in member.files}
    targets = [file for member in names_of(members) for file in member.files]
    for name in (*targets, Path(increment.NAME)):
        if (out / name).exists() and _identity(out / name) in sources:
            raise InputError(
                f"--out {out} holds the members themselves, which are never changed. Name another folder."
            )
        for link in (out / each for each in (name, *name.parents[:-1])):
            if link.is_symlink():
                raise InputError(
                    f"{link} is a link, which bda did not make. Remove it, or choose another --out."
                )
    earlier = _earlier(out, targets)
    for name in targets:
        if (out / name).exists() and not _is_unchanged(out, str(name), earlier):
            raise InputError(
                f"{out / name} exists, and is from no earlier analysis, or has been changed since. Move it,"
                " or choose another --out."
            )


@contextmanager
def staging(out: Path) -> Iterator[Path]:
    """A hidden folder within `out`, which no other command writes to meanwhile. It leaves no trace."""
    new = [each for each in (out, *out.parents) if not each.exists()]
    folder.make(out)
    handle = os.open(out, os.O_RDONLY)
    try:
        if _locked(handle, out):
            for stale in out.glob(f"{_STAGING}*{PARTIAL}"):  # of a command that was killed
                shutil.rmtree(stale, ignore_errors=True)
        with temporary(Path(tempfile.mkdtemp(PARTIAL, _STAGING, out)).absolute()) as staged:
            yield staged
    finally:
        os.close(handle)
        with suppress(OSError):
            for each in new:
                each.rmdir()


def manifest_of(staged: Path, names: Sequence[Path]) -> Manifest:
    """Of these files, which are on disk when it returns."""
    for name in names:
        _flush(staged / name)
    return {str(name): ((staged / name).stat().st_mtime_ns, _checksum(staged / name)) for name in names}


def publish(staged: Path, out: Path, members: Sequence[Member]) -> None:
    """Give the staged files their names, and remove the members that only the earlier analysis had."""
    check_replaceable(out, members)
    names = [file for member in names_of(members) for file in member.files]
    earlier = _earlier(out, names)
    sources = {_identity(file) for member in members for file in member.files}
    stale = [
        out / name for name in earlier.keys() - set(map(str, names)) if _is_unchanged(out, name, earlier)
    ]
    _flush(staged / increment.NAME)
    for name in names:
        folder.make((out / name).parent)
    for name in (*names, Path(increment.NAME)):
        (staged / name).replace(out / name)
    for path in stale:
        if _identity(path) not in sources:
            path.unlink()
            with suppress(OSError):
                path.parent.rmdir()


def _earlier(out: Path, names: Sequence[Path]) -> Manifest:
    """Release 1.2 kept no list of its files. It wrote its summary just after them."""
    summary = out / increment.NAME
    if not summary.exists():
        return {}
    manifest = increment.manifest(summary)
    if manifest is not None:
        return manifest
    times = {str(name): (out / name).stat().st_mtime_ns for name in names if (out / name).is_file()}
    return {name: (time, 0) for name, time in times.items() if time <= summary.stat().st_mtime_ns + 10**9}


def _is_unchanged(out: Path, name: str, manifest: Manifest) -> bool:
    path = out / name
    inside = path.resolve() == out.resolve() / name
    if name not in manifest or not (inside and path.is_file()):
        return False
    time, checksum = manifest[name]
    return path.stat().st_mtime_ns == time or _checksum(path) == checksum


def _locked(handle: int, out: Path) -> bool:
    try:
        fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        raise InputError(f"Another bda is writing to {out}. Wait for it, or choose another --out.") from None
    except OSError:
        return False  # some cluster file systems have no locks
    return True


def _identity(path: Path) -> tuple[int, int]:
    found = path.stat()
    return found.st_dev, found.st_ino


def _flush(path: Path) -> None:
    with path.open("r+b") as file:
        os.fsync(file.fileno())


def _checksum(path: Path) -> int:
    checksum = 0
    with path.open("rb") as file:
        while block := file.read(2**22):
            checksum = zlib.crc32(block, checksum)
    return checksum
