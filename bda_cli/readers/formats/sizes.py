"""The limits on a file's size, which hold for what it unpacks to."""

import zipfile
from pathlib import Path

from bda_cli.common import limits
from bda_cli.common.errors import InputError


def check_values(path: object, count: float) -> None:
    if count > limits.DATA_VALUES:
        raise InputError(f"{path} holds more than the limit of {limits.DATA_VALUES:,} values. Split it.")


def check_bytes(path: object, count: float, limit: int | None = None) -> None:
    limit = limit or limits.DATA_BYTES
    if count > limit:
        raise InputError(
            f"{path} is larger than the limit of {limit // 2**20} MB, unpacked. Shorten or split it."
        )


def check_archive(path: Path, limit: int | None = None) -> None:
    """Python's zipfile unpacks no more than a member declares."""
    with zipfile.ZipFile(path) as archive:
        check_bytes(path, sum(member.file_size for member in archive.infolist()), limit)
