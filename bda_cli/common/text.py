"""Users' files as text, whatever they were saved in, and users' text made safe to show."""

import codecs
import re
from pathlib import Path

from bda_cli.common.errors import InputError

HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"

# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}


def read_bytes(path: Path, limit: int) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(limit + 1)
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: {getattr(error, 'strerror', error)}. Check the path.") from None
    if len(data) > limit:
        raise InputError(f"{path} is larger than the limit of {limit // 2**20} MB. Shorten or split it.")
    return data


def is_hdf5(path: Path) -> bool:
    try:
        if not path.is_file():  # a look into a pipe would use up its start
            return False
        with path.open("rb") as file:
            offset = 0
            while (found := file.read(len(HDF5_SIGNATURE))) and found != HDF5_SIGNATURE:
                offset = max(512, 2 * offset)
                file.seek(offset)  # the sizes that a user block may have
            return bool(found)
    except (OSError, ValueError):
        return False


def read_text(path: Path, limit: int, encoding: str | None = None) -> str:
    return decoded(read_bytes(path, limit), path, encoding)


def decoded(data: bytes, path: object, encoding: str | None = None) -> str:
    """The text with \\n line endings. Unmarked text that is not UTF-8 is taken for Windows-1252."""
    try:
        text = data.decode(encoding or _encoding(data))
    except LookupError:
        raise InputError(f"{path}: {encoding!r} is not an encoding. Give one such as cp1251.") from None
    except UnicodeError:
        text = "\0"
    if "\0" in text:
        raise InputError(
            f"{path} is not a text file, and in no other format that bda reads here. Save it as plain"
            " text, in UTF-8."
        )
    # Ctrl-Z ends DOS files.
    return re.sub(r"\r+\n|\r", "\n", text.replace("\ufeff", "").rstrip("\x1a"))


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    even = data[0:2000:2].count(0)
    odd = data[1:2000:2].count(0)
    if max(even, odd) > len(data[:2000]) / 4:
        return "utf-16-le" if odd > even else "utf-16-be"
    for encoding in ("utf-8", "cp1252"):
        try:
            data.decode(encoding)
        except UnicodeDecodeError:
            continue
        return encoding
    return "latin-1"


def printable(text: str) -> str:
    """The text with control characters, which a terminal would obey, spelled out."""
    return "".join(c if c.isprintable() or c == "\n" else ascii(c)[1:-1] for c in text)


def log_warning(message: str) -> None:
    """For users of the Python API, whose log may well be a terminal."""
    import logging

    logging.getLogger("bda_cli").warning(printable(message))


def spreadsheet_safe(text: str) -> str:
    """A spreadsheet runs text that starts like a formula, unless an apostrophe comes first."""
    text = re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", lambda control: printable(control[0]), text)
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text
